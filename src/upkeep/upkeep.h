#pragma once

#include <optional>

#include "platform/slice.h"
#include "state/state.h"
#include "upkeep/policy.h"
#include "upkeep/refit.h"

namespace vecmend {

/// What a write is, as far as upkeep cares.
struct UpkeepTurn {
  /// Nothing if the write is to finish all upkeep.
  std::optional<WorkUnits> allowance{};
  bool compacting = false;
  std::optional<std::size_t> horizon{};
};

/// Runs the jobs that the policy says are due, one at a time, a slice after each write.
///
/// Only a job frees or renumbers slots, so the nodes that a job knows of stay good until it ends.
class Upkeep {
 public:
  explicit Upkeep(State& state);

  [[nodiscard]] UpkeepFacts facts(const UpkeepTurn& turn = {});

  /// Before a write of this many changes: how much upkeep it is to do.
  std::optional<WorkUnits> allowance_for(std::size_t changes);
  /// Before a write that has no limit, and so may do anything to the index.
  void finish_job(const WorkOptions& work);
  /// After a write, which did this much work of its own.
  void run(const UpkeepTurn& turn, WorkUnits own_work, const WorkOptions& work);

  /// Whether the last run() left a job half done, or due.
  [[nodiscard]] bool is_busy() const { return busy_; }
  [[nodiscard]] bool is_fitting() const { return refit_.has_value(); }

  /// From start to end: fits codes to the stored vectors and `incoming`, and encodes the stored.
  void refit(VectorsView incoming, const WorkOptions& work);

 private:
  bool go_on();
  Job perform(UpkeepJob job);
  void reset();
  void drop_vectors();

  State& state_;
  bool written_to_ = false;
  bool busy_ = false;
  /// Whether the write in hand would rather wait for a fit than let the result depend on timing.
  bool reproducible_ = true;
  std::optional<UpkeepJob> last_job_;
  std::optional<Refit> refit_;
  Slice slice_;
  std::optional<Job> job_;  // last, since it refers to the rest
};

}  // namespace vecmend
