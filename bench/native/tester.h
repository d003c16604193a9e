#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "scan/rerank.h"
#include "workload.h"

namespace vecmend::bench {

/// A way to search, whose effort grows with a level.
struct Variant {
  std::string name;
  Snapshot snapshot;
  /// If not, the level is an ef.
  bool settles = true;
  std::function<void(Effort&)> change = [](Effort&) {};
};

/// Searches for a workload's test queries, and knows their true neighbours.
class Tester {
 public:
  static constexpr std::size_t kMostQueries = 2000;

  explicit Tester(const Workload& workload);

  [[nodiscard]] const Matrix& queries() const { return queries_; }
  [[nodiscard]] double recall(const Neighbours& answers) const;

  struct Outcome {
    double recall = 0;
    double compared = 0;
  };
  [[nodiscard]] Outcome run(const Variant& variant, std::size_t level, std::size_t k,
                            std::span<const std::size_t> rows) const;
  /// For every query, on every core.
  [[nodiscard]] Outcome run(const Variant& variant, std::size_t level, std::size_t k) const;

  /// An action for race(): each stint searches for another of `slices` parts of the queries.
  [[nodiscard]] std::function<void(std::size_t)> racer(const Variant& variant, std::size_t level,
                                                       std::size_t k, std::size_t slices) const;

  /// About the least level from `least` up that reaches the recall, or zero.
  [[nodiscard]] std::size_t level_for(const Variant& variant, std::size_t k, double target,
                                      std::size_t least = 2) const;

 private:
  /// An answer this near is right, so that ties count.
  [[nodiscard]] float limit(std::size_t row, std::size_t k) const;

  Metric metric_;
  Matrix queries_;
  std::vector<std::size_t> all_;
  Neighbours truth_;
};

}  // namespace vecmend::bench
