#include "platform/buffer.h"

#include <sys/mman.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>
#include <new>

namespace vecmend {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20;

}  // namespace

Memory::Memory(std::size_t bytes) {
  if (bytes < kHugePage / 2) {
    const std::size_t size = round_up(bytes + 1, kCacheLine);
    block_ = std::aligned_alloc(kCacheLine, size);
    if (block_ == nullptr) throw std::bad_alloc();
    data_ = static_cast<std::byte*>(std::memset(block_, 0, size));
    return;
  }
  const std::size_t size = round_up(bytes, kHugePage) + kHugePage;
  void* block = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (block == MAP_FAILED) throw std::bad_alloc();
  block_ = block;
  mapped_bytes_ = size;
  const auto address = reinterpret_cast<std::uintptr_t>(block);
  data_ = static_cast<std::byte*>(block) + (round_up(address, kHugePage) - address);
#ifdef MADV_HUGEPAGE
  madvise(block, size, MADV_HUGEPAGE);
#endif
}

Memory Memory::map_file(int descriptor, std::uint64_t offset, std::size_t bytes) {
  const std::size_t lead = offset % static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  void* block = mmap(nullptr, lead + bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE,
                     descriptor, static_cast<off_t>(offset - lead));
  Memory memory;
  if (block == MAP_FAILED) return memory;
  memory.block_ = block;
  memory.mapped_bytes_ = lead + bytes;
  memory.data_ = static_cast<std::byte*>(block) + lead;
  return memory;
}

Memory::~Memory() {
  if (mapped_bytes_ > 0) {
    munmap(block_, mapped_bytes_);
  } else {
    std::free(block_);
  }
}

}  // namespace vecmend
