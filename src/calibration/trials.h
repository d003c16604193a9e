#pragma once

// Queries whose true neighbours are known, on which recall is measured. That is done in slices,
// between which vectors may come and go but no slot may be freed.

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "platform/slice.h"
#include "scan/rerank.h"
#include "state/query_log.h"
#include "support/random.h"

namespace vecmend {

inline constexpr const char* kCalibrating = "calibrating";

/// All but the first are made up, to stand for queries that are unlike the log.
enum class TrialKind : std::uint8_t {
  kWitness,
  kStored,    ///< Hidden from its own search.
  kBlend,     ///< Halfway between two stored vectors, and so often between two clusters.
  kCrowd,     ///< The mean of four, as a user's profile is.
  kOpposite,  ///< A witness or else a stored vector, mirrored.
  kNoise,     ///< A direction that owes nothing to the data.
  kNoisy,     ///< A witness or else a stored vector, with as much noise again.
  kWitnessBlend,
  /// Moved by a part of the difference between two others. It has the signs of the log, but lies
  /// where fewer edges were made, as queries from just beyond the log's edge do.
  kMovedWitness,
};
inline constexpr std::size_t kTrialKinds = 9;

struct Trials {
  struct Facts {
    TrialKind kind;
    /// The stored vector that it is, if it is one.
    Node self = kNoNode;
    /// Nearest first.
    std::vector<Hit> truth{};
    /// How many more full vectors than those it took to find them.
    std::size_t reads = 0;
  };

  /// Draws the latest witnesses if there are enough, and makes up the rest. If `brief`, it takes
  /// half as many.
  Job draw(Slice& slice, const Snapshot& snapshot, const QueryLog& log, bool brief, Random& random);

  /// Finds each trial's nearest by a scan.
  Job find_truth(Slice& slice, const Snapshot& snapshot);

  /// The share of a trial's nearest k that a search has found. Ties count.
  [[nodiscard]] float recall(std::size_t trial, const Slots& slots, std::span<const Hit> hits,
                             std::size_t k) const;

  /// The kind that most queries to come are taken to be of.
  [[nodiscard]] TrialKind usual_kind() const {
    return witnesses > 0 ? TrialKind::kWitness : TrialKind::kStored;
  }
  [[nodiscard]] std::size_t size() const { return facts.size(); }

  /// The nodes that stood for results when the trials were drawn.
  std::vector<Node> nodes;
  /// The witnesses come first.
  std::size_t witnesses = 0;
  std::vector<Probe> probes;
  std::vector<Facts> facts;
};

/// The mean of some recalls, and its standard error.
struct MeanRecall {
  explicit MeanRecall(std::span<const double> recalls);

  double mean = 0;
  double error = 0;
};

}  // namespace vecmend
