#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace vecmend {

/// The state of a walk that goes on until its results have settled.
struct SettlingReading {
  /// How many nodes it has scored.
  std::size_t length = 0;
  /// The share of its best hundred or so that it found in the second half of those. Unlike
  /// patience, this means much the same for every kind of query on one graph.
  float late_share = 0;
  /// How far its best result is from the query.
  float remoteness = 0;
};

/// When such a walk may stop. The fields, in this order, are part of the file format.
struct SettlingRule {
  float late_share = 0;
  /// A query that is remote from its results may be caught in a cluster where they hold still, so
  /// it must also walk this far.
  float remoteness = 0;
  std::uint32_t remote_length = 0;
  /// What the worst kind of query that was tried got.
  float recall = 0;

  [[nodiscard]] bool is_met(const SettlingReading& reading) const {
    return reading.late_share <= late_share &&
           (reading.length >= remote_length || reading.remoteness < remoteness);
  }
};

struct SettlingTable {
  static constexpr std::array<std::size_t, 2> kSizes{10, 100};

  /// How many of the best a search for k watches.
  static std::size_t watched_for(std::size_t k);

  /// For each of kSizes, the cheapest rule for each recall, in rising order. Empty if the index is
  /// too small to be worth walking.
  std::array<std::vector<SettlingRule>, kSizes.size()> rules;
  /// How many vectors the index held then; zero if it has not been measured.
  std::size_t index_size = 0;

  /// Nothing, if only a scan delivers this recall.
  [[nodiscard]] std::optional<SettlingRule> rule_for(std::size_t k, double recall,
                                                     std::size_t size_now) const;
};

}  // namespace vecmend
