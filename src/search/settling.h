#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "graph/settling_table.h"
#include "graph/snapshot.h"
#include "graph/walk.h"
#include "scan/scan.h"

namespace vecmend {

/// Takes a reading of a walk each time the walk has grown by about
/// a quarter. An object is the working memory of one thread.
class SettlingMeter {
 public:
  void reset(std::size_t watched, std::size_t k);

  /// Call it after each batch. Returns the reading, if one has just been taken.
  std::optional<SettlingReading> measure(const Walk& walk, const Probe& probe) {
    return walk.seen().size() < next_ ? std::nullopt : take_reading(walk, probe);
  }

 private:
  static constexpr std::size_t kReadingsPerDoubling = 3;

  std::optional<SettlingReading> take_reading(const Walk& walk, const Probe& probe);

  std::size_t watched_ = 0;
  std::size_t k_ = 0;
  std::size_t next_ = 0;
  std::size_t readings_ = 0;
  /// The best at each of the last few readings.
  std::array<std::vector<Candidate>, kReadingsPerDoubling> earlier_;
};

/// A walk that goes on until its results have settled. An object is the working memory of one
/// thread.
///
/// A query may have answers in two regions that are far apart, and a walk that reaches one seldom
/// leaves it. So after its approach, it is shown the best of a thin sample of the whole index.
class SettlingWalk {
 public:
  /// Calls `stops(reading)` for each reading, until that returns true or the budget runs out. The
  /// sample never holds `left_out`.
  template <class Edges, class Admit, class Stops>
  void run(Walk& walk, const Snapshot& snapshot, const Edges& edges, Probe& probe,
           const Effort& effort, std::size_t k, Admit admit, Stops stops, Node left_out = kNoNode) {
    Effort approach = Effort::approach(effort.watched);
    approach.budget = effort.budget;
    sample_.clear();
    if (!walk.run(edges, probe, snapshot.starts, approach, admit)) return;
    walk.meet(best_of_sample(snapshot, probe, left_out));
    meter_.reset(effort.watched, k);
    walk.go_on(edges, probe, effort, admit, [&] {
      const std::optional<SettlingReading> reading = meter_.measure(walk, probe);
      return reading && stops(*reading);
    });
  }

  /// How many nodes the last sample held.
  [[nodiscard]] std::size_t sampled() const { return sample_.size(); }

 private:
  std::span<const Node> best_of_sample(const Snapshot& snapshot, Probe& probe, Node left_out);

  SettlingMeter meter_;
  std::vector<Node> sample_;
  Scan scan_;
  std::vector<Node> best_;
};

}  // namespace vecmend
