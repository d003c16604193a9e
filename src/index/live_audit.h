#pragma once

#include <cstddef>
#include <deque>
#include <optional>

namespace vecmend {

/// Keeps the results of audits of live queries, and says how strict searches should be.
class LiveAudit {
 public:
  /// Takes in one query that asked for `target`, while searches had this strictness. Returns
  /// another strictness, if the evidence since the last change calls for one.
  std::optional<float> record(double target, double recall, float strictness);

  [[nodiscard]] std::size_t count() const { return count_; }
  /// The mean of the latest few hundred.
  [[nodiscard]] std::optional<double> recall() const;

 private:
  struct Result {
    double target;
    double recall;
  };

  std::size_t count_ = 0;
  std::deque<Result> latest_;
  std::size_t since_change_ = 0;
};

}  // namespace vecmend
