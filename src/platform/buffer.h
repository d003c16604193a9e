#pragma once

#include <cstddef>
#include <cstdint>
#include <new>
#include <type_traits>
#include <utility>
#include <vector>

namespace vecmend {

/// The size of an array that can grow without moving.
struct Room {
  // NOLINTNEXTLINE(google-explicit-constructor): a plain count is a room that cannot grow
  Room(std::size_t count = 0) : now(count), most(count) {}
  Room(std::size_t usable, std::size_t reserved) : now(usable), most(reserved) {}

  Room operator*(std::size_t factor) const { return {now * factor, most * factor}; }

  std::size_t now;
  std::size_t most;
};

/// Zeroed memory on a cache-line boundary, which may begin with a private view of part of a file.
///
/// A large block takes up no memory until it is written to, and asks for huge pages, without which
/// a walk over the graph spends much of its time on TLB misses.
class Memory {
 public:
  Memory() = default;
  explicit Memory(Room bytes);

  /// The first `bytes.now` are the file's, and writes do not reach it. Empty if the system refuses.
  static Memory map_file(int descriptor, std::uint64_t offset, Room bytes);

  /// How many bytes of addresses one more index may reserve beyond its needs. It may be zero.
  static std::size_t addresses_to_spare();

  Memory(Memory&& other) noexcept { swap(other); }
  Memory& operator=(Memory&& other) noexcept {
    swap(other);
    return *this;
  }
  ~Memory();

  [[nodiscard]] std::byte* data() const { return data_; }

  /// Makes this many bytes usable, which must be within its room. Others may be reading meanwhile.
  void grow(std::size_t bytes);

 private:
  bool reserve(std::size_t bytes);

  void swap(Memory& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(usable_, other.usable_);
    std::swap(block_, other.block_);
    std::swap(reserved_, other.reserved_);
  }

  std::byte* data_ = nullptr;
  std::size_t usable_ = 0;
  void* block_ = nullptr;
  std::size_t reserved_ = 0;  // zero when the block comes from the heap
};

/// A zeroed array that never moves.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  explicit Buffer(Room count) : memory_(count * sizeof(T)) {}
  explicit Buffer(Memory memory) : memory_(std::move(memory)) {}

  [[nodiscard]] T* data() const { return reinterpret_cast<T*>(memory_.data()); }
  T& operator[](std::size_t index) const { return data()[index]; }
  void grow(std::size_t count) { memory_.grow(count * sizeof(T)); }

 private:
  Memory memory_;
};

/// Working memory with an entry for each of very many things, few of which are ever touched. Its
/// user leaves it all zeros.
template <class T>
class SparseTable {
 public:
  void cover(std::size_t count) {
    if (count <= size_) return;
    entries_ = Buffer<T>(count);
    size_ = count;
  }

  [[nodiscard]] T* data() const { return entries_.data(); }
  T& operator[](std::size_t index) const { return entries_[index]; }

 private:
  Buffer<T> entries_;
  std::size_t size_ = 0;
};

inline constexpr std::size_t kCacheLine = 64;

template <class T>
struct LineAllocator {
  using value_type = T;  // NOLINT(readability-identifier-naming)

  LineAllocator() = default;
  template <class Other>
  explicit LineAllocator(const LineAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new (count * sizeof(T), std::align_val_t{kCacheLine}));
  }
  void deallocate(T* values, std::size_t /*count*/) {
    ::operator delete (values, std::align_val_t{kCacheLine});
  }
  bool operator==(const LineAllocator&) const = default;
};

/// A vector for kernels to work on. It begins a cache line, so no register's worth straddles two.
template <class T>
using LineVector = std::vector<T, LineAllocator<T>>;

constexpr std::size_t round_up(std::size_t value, std::size_t multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

inline void prefetch(const void* address, std::size_t bytes = kCacheLine) {
  for (std::size_t offset = 0; offset < bytes; offset += kCacheLine) {
    __builtin_prefetch(static_cast<const char*>(address) + offset);
  }
  asm volatile("");  // or GCC finds that its callers have no effect, and deletes the calls
}

/// Reads a byte for the sake of its cache line. A CPU may drop a prefetch, but not this.
inline void touch(const std::uint8_t* address) {
  [[maybe_unused]] const std::uint8_t byte = *static_cast<const volatile std::uint8_t*>(address);
}

}  // namespace vecmend
