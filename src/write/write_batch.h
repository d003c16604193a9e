#pragma once

// Every change that can be asked of an index, as a value. A batch borrows its vectors and ids.

#include <cstddef>
#include <span>
#include <utility>
#include <variant>
#include <vector>

#include "state/contents.h"
#include "vecmend/hnswlib.h"

namespace vecmend {

struct AddVectors {
  VectorsView vectors;
  /// If there are none, checking gives each row one.
  std::vector<Id> ids;
  /// Whether a large add to an index on disk is refused unless there is also room to save it.
  bool needs_room_to_save = true;
};

struct RemoveVectors {
  std::span<const Id> ids;
};

/// hnswlib's deletion, which can be undone.
struct MarkVectors {
  std::span<const Id> ids;
  bool marked;
};

struct RepairForQueries {
  VectorsView queries;
  RepairOptions options{};
  /// Leaves upkeep out, so that every node keeps its number.
  bool is_trial = false;
};

/// Like the one and then the other, but the codes are fitted and recall is calibrated only once.
struct AddAndRepair {
  AddVectors add;
  RepairForQueries repair;
};

/// One query from live traffic, or one of its noisy copies. Each is a write of its own, so that
/// other writers never wait for long.
struct LearnQuery {
  VectorsView query;
  bool is_witness;
  /// Zero for the query itself. One past its last copy, nothing is done.
  std::size_t copy;
  std::size_t horizon;
};

/// A slice of upkeep for the learner, with no other change.
struct ContinueUpkeep {
  std::size_t horizon;
};

struct RefreshEdges {
  double fraction;
};

struct Compact {};

/// Gives a graph that was built elsewhere its codes, its starts and its calibration.
struct AdoptGraph {};

/// Calibrates an index from an older file. One of version 1 may also have buried regions to dig
/// out.
struct UpgradeFile {
  bool is_version_1;
};

/// Fits the codes anew, for an index whose storage has changed.
struct RefitCodes {};

struct SetStrictness {
  float strictness;
};

struct SetLogCapacity {
  std::size_t capacity;
};

struct ClearLog {};

using WriteBatch =
    std::variant<AddVectors, RemoveVectors, MarkVectors, RepairForQueries, AddAndRepair, LearnQuery,
                 ContinueUpkeep, RefreshEdges, Compact, AdoptGraph, UpgradeFile, RefitCodes,
                 SetStrictness, SetLogCapacity, ClearLog, hnswlib::Settings>;

/// A batch that has no fault, for the contents that it was checked against.
class CheckedBatch {
 public:
  /// Throws InvalidArgument or UnknownId, naming the cause.
  CheckedBatch(WriteBatch batch, const Contents& contents);

  [[nodiscard]] const WriteBatch& batch() const { return batch_; }

 private:
  WriteBatch batch_;
};

}  // namespace vecmend
