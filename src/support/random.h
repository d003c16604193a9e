#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <numbers>
#include <numeric>
#include <unordered_map>
#include <utility>
#include <vector>

namespace vecmend {

/// SplitMix64's finaliser: every bit of the result depends on every bit of the input.
constexpr std::uint64_t mix_bits(std::uint64_t value) {
  value = (value ^ (value >> 30)) * 0xbf58476d1ce4e5b9ULL;
  value = (value ^ (value >> 27)) * 0x94d049bb133111ebULL;
  return value ^ (value >> 31);
}

/// Seeded random numbers. The standard distributions differ between standard libraries; these
/// don't.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(mix_bits(seed)) {}

  std::uint64_t next() { return mix_bits(state_ += 0x9e3779b97f4a7c15ULL); }
  std::size_t below(std::size_t bound) { return next() % bound; }
  double uniform() { return static_cast<double>(next() >> 11) * 0x1p-53; }
  bool chance(double probability) { return uniform() < probability; }

  float normal() {
    const auto radius = std::sqrt(-2 * std::log(static_cast<float>(1 - uniform())));
    return radius * std::cos(2 * std::numbers::pi_v<float> * static_cast<float>(uniform()));
  }

  /// Rounds up or down so that the result is `value` on average.
  std::size_t round(double value) { return static_cast<std::size_t>(value + uniform()); }

  /// Keeps a random `count` of the items, in random order.
  template <class T>
  void keep(std::vector<T>& items, std::size_t count) {
    if (count > items.size()) count = items.size();
    for (std::size_t i = 0; i < count; ++i) std::swap(items[i], items[i + below(items.size() - i)]);
    items.resize(count);
  }

  /// Up to `count` distinct numbers below `bound`, in random order: those that keep() would keep of
  /// them all, in time that does not depend on `bound`.
  std::vector<std::size_t> sample(std::size_t bound, std::size_t count) {
    // Filling an array is this many times as quick, for each number, as a hash table.
    constexpr std::size_t kArraySpeedUp = 32;
    if (bound / kArraySpeedUp <= count) {
      std::vector<std::size_t> numbers(bound);
      std::iota(numbers.begin(), numbers.end(), 0);
      keep(numbers, count);
      return numbers;
    }
    std::unordered_map<std::size_t, std::size_t> moved(2 * count);
    const auto at = [&](std::size_t place) -> std::size_t& {
      return moved.try_emplace(place, place).first->second;
    };
    std::vector<std::size_t> numbers(count);
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t displaced = at(i);
      numbers[i] = std::exchange(at(i + below(bound - i)), displaced);
    }
    return numbers;
  }

 private:
  std::uint64_t state_;
};

}  // namespace vecmend
