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

 private:
  void make(const AddVectors& add);
  void make(const RemoveVectors& remove);
  void make(const MarkVectors& mark);
  void make(const RepairForQueries& repair);
  void make(const AddAndRepair& both);
  void make(const LearnQueries& learn);
  void make(const RefreshEdges& refresh);
  void make(const Compact& compact);
  void make(const AdoptGraph& adopt);
  void make(const SetLogCapacity& set) { state_.set_log_capacity(set.capacity); }
  void make(const ClearLog& /*clear*/) { state_.log().keep_latest(0); }
  void make(const hnswlib::Settings& settings) { state_.set_hnswlib_settings(settings); }

  void insert(const AddVectors& add);
  void log_queries(VectorsView queries);
  void repair_for_latest(VectorsView queries, const RepairOptions& options, bool renews = false);

  State& state_;
  Upkeep upkeep_;
  // These belong to the batch in hand.
  const WorkOptions* work_ = nullptr;
  RepairReport report_;
};

}  // namespace vecmend
