#pragma once

#include "state/state.h"
#include "upkeep/upkeep.h"
#include "write/write_batch.h"

namespace vecmend {

/// Makes a checked batch so, and then gives upkeep its turn. One thread at a time calls it.
class Applier {
 public:
  explicit Applier(State& state) : state_(state), upkeep_(state) {}

  /// The report is empty unless the batch is a kind of repair.
  RepairReport apply(const CheckedBatch& checked, const WorkOptions& work);

  [[nodiscard]] const Upkeep& upkeep() const { return upkeep_; }

 private:
  void make(const AddVectors& add);
  void make(const RemoveVectors& remove);
  void make(const MarkVectors& mark);
  void make(const RepairForQueries& repair);
  void make(const AddAndRepair& both);
  void make(const LearnQuery& learn);
  void make(const ContinueUpkeep& more);
  void make(const RefreshEdges& refresh);
  void make(const Compact& compact);
  void make(const AdoptGraph& adopt);
  void make(const UpgradeFile& upgrade);
  void make(const RefitCodes& refit);
  void make(const SetStrictness& set);
  void make(const SetLogCapacity& set) { state_.set_log_capacity(set.capacity); }
  void make(const ClearLog& /*clear*/) { state_.log().keep_latest(0); }
  void make(const hnswlib::Settings& settings) { state_.set_hnswlib_settings(settings); }

  // A write that has upkeep starts with one of the first two, and ends with the last.
  void begin(std::size_t changes);
  void begin_large();
  void keep_up();
  [[nodiscard]] bool is_large() const { return !turn_.allowance; }

  void insert(const AddVectors& add);
  void log_queries(VectorsView queries);
  void log_with_witnesses(VectorsView queries);
  void repair_for_latest(VectorsView queries, const RepairOptions& options);

  State& state_;
  Upkeep upkeep_;
  // These belong to the batch in hand.
  const WorkOptions* work_ = nullptr;
  UpkeepTurn turn_;
  WorkUnits charged_before_ = 0;
  RepairReport report_;
};

}  // namespace vecmend
