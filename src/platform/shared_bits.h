#pragma once

#include <cstddef>
#include <cstdint>

#include "platform/buffer.h"
#include "support/shared.h"

namespace vecmend {

/// Flags that start clear, and that any thread may set. One that sees a flag set also sees all that
/// was written before it was. They take a bit each, so that millions of them stay in the cache.
class SharedBits {
 public:
  SharedBits() = default;
  explicit SharedBits(std::size_t count) : words_(count / 64 + 1) {}

  [[nodiscard]] bool has(std::size_t place) const {
    return ((load_shared(words_[place / 64]) >> (place % 64)) & 1) != 0;
  }
  void set(std::size_t place) const {
    __atomic_fetch_or(&words_[place / 64], std::uint64_t{1} << (place % 64), __ATOMIC_RELEASE);
  }
  void prefetch_flag(std::size_t place) const { prefetch(&words_[place / 64]); }

 private:
  Buffer<std::uint64_t> words_;
};

}  // namespace vecmend
