#include "platform/buffer.h"

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <new>

#include "platform/system.h"

namespace vecmend {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20;
/// A block grows by this much while a huge page would be mostly waste. No system's page is larger.
constexpr std::size_t kSmallStep = std::size_t{64} << 10;

/// A quarter of the 47 bits that x86-64 gives a process.
constexpr std::size_t kAddressBudget = std::size_t{1} << 45;
/// An index takes at most one part in this many of what is left, so that thousands get some.
constexpr std::size_t kBudgetParts = 256;
std::atomic<std::size_t> addresses_reserved = 0;

std::size_t gap_to_multiple(const void* address, std::size_t multiple) {
  const auto number = reinterpret_cast<std::uintptr_t>(address);
  return round_up(number, multiple) - number;
}

}  // namespace

Memory::Memory(Room bytes) : Memory() {
  if (bytes.most < kHugePage / 2) {
    usable_ = round_up(bytes.most + 1, kCacheLine);
    block_ = std::calloc(usable_ + kCacheLine, 1);  // Windows has no aligned_alloc
    if (block_ == nullptr) throw std::bad_alloc();
    data_ = static_cast<std::byte*>(block_) + gap_to_multiple(block_, kCacheLine);
    return;
  }
  if (!reserve(bytes.most)) throw std::bad_alloc();
  grow(bytes.now);
}

/// Leaves `data_` at the start of a huge page, with whole ones after it.
bool Memory::reserve(std::size_t bytes) {
  const std::size_t size = round_up(bytes, kHugePage) + kHugePage;
  block_ = os().reserve(size);
  if (block_ == nullptr) return false;
  reserved_ = size;
  addresses_reserved += size;
  data_ = static_cast<std::byte*>(block_) + gap_to_multiple(block_, kHugePage);
  return true;
}

void Memory::grow(std::size_t bytes) {
  if (bytes <= usable_) return;
  const std::size_t step = bytes < kHugePage / 2 ? kSmallStep : kHugePage;
  const std::size_t usable = bytes + gap_to_multiple(data_ + bytes, step);
  if (!os().commit(data_ + usable_, usable - usable_)) throw std::bad_alloc();
  usable_ = usable;
}

Memory Memory::map_file(int descriptor, std::uint64_t offset, Room bytes) {
  const std::size_t lead = offset % os().page_size();
  Memory memory;
  if (!memory.reserve(lead + bytes.most) ||
      !os().map(memory.data_, lead + bytes.now, descriptor, offset - lead)) {
    return {};
  }
  memory.data_ += lead;
  memory.usable_ = round_up(lead + bytes.now, os().page_size()) - lead;
  return memory;
}

// What lies in memory cannot outgrow it, so there is no use in more.
std::size_t Memory::addresses_to_spare() {
  if (os().limits_addresses()) return 0;
  const std::size_t left =
      kAddressBudget - std::min<std::size_t>(addresses_reserved, kAddressBudget);
  // Some systems have far fewer addresses, so it tries for twice as many as it offers.
  for (std::size_t bytes = std::min(os().physical_memory(), left / kBudgetParts); bytes > kHugePage;
       bytes /= 4) {
    if (void* trial = os().reserve(2 * bytes)) {
      os().release(trial, 2 * bytes);
      return bytes;
    }
  }
  return 0;
}

Memory::~Memory() {
  if (reserved_ > 0) {
    os().release(block_, reserved_);
    addresses_reserved -= reserved_;
  } else {
    std::free(block_);
  }
}

}  // namespace vecmend
