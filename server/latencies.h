#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <numeric>

namespace vecmend::server {

/// A histogram of seconds, to which any thread may add.
class Latencies {
 public:
  static constexpr std::array kBounds{0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025,
                                      0.05,   0.1,     0.25,   0.5,   1.0,    2.5,   10.0};
  /// One for each bound, and one for the rest.
  using Counts = std::array<std::uint64_t, kBounds.size() + 1>;

  void add(double seconds) {
    ++counts_[static_cast<std::size_t>(std::ranges::lower_bound(kBounds, seconds) -
                                       kBounds.begin())];
    nanoseconds_ += static_cast<std::uint64_t>(seconds * 1e9);
  }

  [[nodiscard]] double seconds() const { return static_cast<double>(nanoseconds_) / 1e9; }
  [[nodiscard]] Counts counts() const {
    Counts now{};
    std::ranges::copy(counts_, now.begin());
    return now;
  }

  /// Taking the times to be spread evenly within a bucket. There must be some.
  static double quantile(const Counts& counts, double share) {
    double left = share * static_cast<double>(std::reduce(counts.begin(), counts.end()));
    for (std::size_t i = 0; i < kBounds.size(); left -= static_cast<double>(counts[i++])) {
      const double low = i > 0 ? kBounds[i - 1] : 0;
      if (left <= static_cast<double>(counts[i]))
        return low + (kBounds[i] - low) * left / static_cast<double>(counts[i]);
    }
    return kBounds.back();
  }

 private:
  std::array<std::atomic<std::uint64_t>, kBounds.size() + 1> counts_{};
  std::atomic<std::uint64_t> nanoseconds_ = 0;
};

}  // namespace vecmend::server
