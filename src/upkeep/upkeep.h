#pragma once

#include "state/state.h"
#include "upkeep/policy.h"

namespace vecmend {

/// Runs the jobs that the policy says are due.
class Upkeep {
 public:
  explicit Upkeep(State& state) : state_(state) {}

  [[nodiscard]] UpkeepFacts facts() const;

  void run(const WorkOptions& work, bool learning = false);

  /// Fits codes to the stored vectors together with `incoming`, and encodes the stored ones.
  void refit(VectorsView incoming, const WorkOptions& work);
  void compact(const WorkOptions& work);

 private:
  void close_gaps();

  State& state_;
};

}  // namespace vecmend
