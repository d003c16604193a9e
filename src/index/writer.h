#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "repair/repair.h"
#include "state/contents.h"
#include "state/publisher.h"
#include "support/random.h"

namespace vecmend {

/// Makes every change to an index, and publishes each to its readers. One thread at a time calls
/// it.
///
/// The methods lie in four files: writer.cpp (room and upkeep), writer_add.cpp, writer_remove.cpp
/// and writer_repair.cpp.
class Writer {
 public:
  Writer(Contents contents, Publisher& publisher);

  [[nodiscard]] const Contents& contents() const { return contents_; }

  std::vector<Id> add(VectorsView vectors, std::span<const Id> ids, const WorkOptions& work);
  /// Like add() and then repair(), but fits the codes and calibrates only once.
  void build(VectorsView vectors, VectorsView queries, const BuildOptions& options,
             const WorkOptions& work);
  /// Gives a graph that was built elsewhere its codes, its starts and its calibration.
  void adopt(const WorkOptions& work);

  void remove(std::span<const Id> ids, const WorkOptions& work);
  void set_marked(std::span<const Id> ids, bool marked);
  void compact(const WorkOptions& work);

  RepairReport repair(VectorsView queries, const RepairOptions& options, const WorkOptions& work);
  /// A repair without its upkeep, so that every node keeps its number.
  RepairReport repair_only(VectorsView queries, const RepairOptions& options,
                           const WorkOptions& work);
  RepairReport learn(VectorsView queries, std::size_t horizon, const WorkOptions& work);
  RepairReport refresh(double fraction, const WorkOptions& work);

  void set_log_capacity(std::size_t capacity);
  void clear_log() { contents_.log.keep_latest(0); }
  void set_hnswlib_settings(const hnswlib::Settings& settings) { contents_.hnswlib = settings; }

 private:
  class LogOverflow;

  [[nodiscard]] const Snapshot& snapshot() const { return contents_.snapshot; }
  [[nodiscard]] Slots& slots() const { return *contents_.snapshot.slots; }
  [[nodiscard]] bool tuned() const { return contents_.options.profile == Profile::kTuned; }
  Random next_random();
  void publish(Snapshot next, std::vector<Node> freed = {});

  // Room and upkeep.
  void ensure_tree();
  std::vector<Node> reserve_slots(std::size_t count);
  void refit(VectorsView incoming, const WorkOptions& work);
  void choose_new_starts(const std::vector<bool>& doomed = {});
  void recalibrate(const WorkOptions& work);
  /// Among other things, recalibrates if the log has grown by this share.
  void upkeep(const WorkOptions& work, double log_growth = 0.25);

  // Adding.
  [[nodiscard]] std::vector<Id> checked_ids(VectorsView vectors, std::span<const Id> ids) const;
  bool refit_is_due(VectorsView incoming);
  void insert(VectorsView vectors, std::span<const Id> ids, const WorkOptions& work);
  void link(std::span<const Node> nodes, std::span<const Id> ids, const WorkOptions& work);
  void relink(const WorkOptions& work);

  // Removing.
  void sweep(const WorkOptions& work);
  void unlink(const std::vector<bool>& doomed, const WorkOptions& work);
  void close_gaps();

  // Repairing.
  RepairReport repair_latest(VectorsView queries, const RepairOptions& options,
                             const RepairPlan& plan, const WorkOptions& work);
  void log_queries(VectorsView queries);
  RepairReport replay_log(double thorough, double light, const WorkOptions& work);
  void repair_with_own_vectors(std::size_t changes, const WorkOptions& work);
  [[nodiscard]] double targets_wanted() const;
  [[nodiscard]] std::size_t widest_round() const;
  [[nodiscard]] RepairPlan plan(const RepairOptions& options) const;
  void plan_copies(RepairBatch& batch, std::optional<double> augment);

  Contents contents_;
  Publisher& publisher_;
  /// Slots below the extent that nobody can reach.
  std::vector<Node> free_;
  /// Parents are not saved, but found again before the first change that needs them.
  bool tree_is_known_ = false;
};

/// Lets the log exceed its capacity for as long as a repair is using the newest entries.
class Writer::LogOverflow {
 public:
  explicit LogOverflow(Contents& contents) : contents_(contents) {}
  ~LogOverflow() { contents_.log.keep_latest(contents_.options.log_capacity); }
  LogOverflow(const LogOverflow&) = delete;
  LogOverflow& operator=(const LogOverflow&) = delete;

 private:
  Contents& contents_;
};

}  // namespace vecmend
