#pragma once

#include <cstddef>
#include <cstdint>
#include <type_traits>
#include <utility>

namespace vecmend {

/// Zeroed memory on a cache-line boundary, or a private mapping of part of a file.
///
/// A large block takes up no memory until it is written to, and asks for huge pages, without which
/// a walk over the graph spends much of its time on TLB misses.
class Memory {
 public:
  Memory() = default;
  explicit Memory(std::size_t bytes);

  /// Writes to the mapping do not reach the file. Empty if the system refuses to map it.
  static Memory map_file(int descriptor, std::uint64_t offset, std::size_t bytes);

  Memory(Memory&& other) noexcept { swap(other); }
  Memory& operator=(Memory&& other) noexcept {
    swap(other);
    return *this;
  }
  ~Memory();

  [[nodiscard]] std::byte* data() const { return data_; }

 private:
  void swap(Memory& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(block_, other.block_);
    std::swap(mapped_bytes_, other.mapped_bytes_);
  }

  std::byte* data_ = nullptr;
  void* block_ = nullptr;
  std::size_t mapped_bytes_ = 0;  // zero when the block comes from the heap
};

/// A zeroed array of fixed size.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  explicit Buffer(std::size_t count) : memory_(count * sizeof(T)) {}
  explicit Buffer(Memory memory) : memory_(std::move(memory)) {}

  [[nodiscard]] T* data() const { return reinterpret_cast<T*>(memory_.data()); }
  T& operator[](std::size_t index) const { return data()[index]; }

 private:
  Memory memory_;
};

inline constexpr std::size_t kCacheLine = 64;

constexpr std::size_t round_up(std::size_t value, std::size_t multiple) {
  return (value + multiple - 1) / multiple * multiple;
}

inline void prefetch(const void* address, std::size_t bytes = kCacheLine) {
  for (std::size_t offset = 0; offset < bytes; offset += kCacheLine) {
    __builtin_prefetch(static_cast<const char*>(address) + offset);
  }
  asm volatile("");  // or GCC finds that its callers have no effect, and deletes the calls
}

}  // namespace vecmend
