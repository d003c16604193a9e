#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "registry.h"

namespace vecmend::server {

/// What a server tells its operators: Prometheus's metrics, and the status page. Both describe only
/// the busiest of the open collections, and open none. Any thread may call it.
class Monitor {
 public:
  static constexpr std::chrono::seconds kSampleInterval{10};
  static constexpr std::size_t kMostShown = 20;

  /// One collection during one interval.
  struct Sample {
    std::optional<double> records{};
    std::optional<double> median_ms{};
    std::optional<double> p99_ms{};
    std::optional<double> recall{};
  };

  explicit Monitor(Registry& registry) : registry_(registry) {}

  void count_response(int status) { ++responses_.at(static_cast<std::size_t>(status)); }
  Latencies read_times;
  Latencies write_times;

  /// Call it once in each interval.
  void take_samples();

  [[nodiscard]] std::string metrics() const;
  [[nodiscard]] std::string status_page() const;

 private:
  /// An open collection at one moment.
  struct Reading {
    Described description;
    std::uint64_t serial;
    std::size_t records;
    CollectionStats stats;
    Latencies::Counts counts;
    double query_seconds;
  };

  struct History {
    void add(const Reading& reading);

    std::deque<Sample> samples;
    Latencies::Counts counts{};
  };

  [[nodiscard]] std::vector<Reading> read_busiest() const;

  Registry& registry_;
  std::array<std::atomic<std::uint64_t>, 600> responses_{};
  mutable std::mutex mutex_;
  std::map<std::uint64_t, History> histories_;  // by the serial of an opening
};

}  // namespace vecmend::server
