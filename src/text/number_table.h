#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "support/random.h"

namespace vecmend {

/// Finds the number of a key, where the owner can tell the key of a number: each call is given that
/// function. It holds only the numbers, in a fifth of the room of a standard map.
template <class Key>
class NumberTable {
 public:
  [[nodiscard]] std::optional<std::uint32_t> find(Key key, const auto& key_of) const {
    const std::uint32_t number = numbers_[place_of(key, key_of)];
    return number == kNone ? std::nullopt : std::optional(number);
  }

  /// It takes the place of any number with the same key.
  void put(std::uint32_t number, const auto& key_of) {
    if (std::exchange(numbers_[place_of(key_of(number), key_of)], number) != kNone) return;
    if (3 * ++size_ <= 2 * numbers_.size()) return;
    for (const std::uint32_t old :
         std::exchange(numbers_, std::vector(2 * numbers_.size(), kNone))) {
      if (old != kNone) numbers_[place_of(key_of(old), key_of)] = old;
    }
  }

 private:
  static constexpr std::uint32_t kNone = ~std::uint32_t{0};

  [[nodiscard]] std::size_t place_of(Key key, const auto& key_of) const {
    for (std::size_t place = mix_bits(std::hash<Key>()(key));; ++place) {
      place &= numbers_.size() - 1;
      if (numbers_[place] == kNone || key_of(numbers_[place]) == key) return place;
    }
  }

  std::vector<std::uint32_t> numbers_ = std::vector(16, kNone);
  std::size_t size_ = 0;
};

}  // namespace vecmend
