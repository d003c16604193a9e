#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>

#include "scan/candidate.h"

namespace vecmend {

/// How hard a walk tries.
struct Effort {
  static constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();
  /// Expanding a candidate meets about this many new nodes, and a few more are always in reach.
  static constexpr std::size_t kNodesPerExpansion = 20;
  static constexpr std::size_t kLeastReach = 4;
  // Batches and cautions that were quickest at equal recall, for linking and for searching.
  static constexpr std::size_t kLinkingBatch = 32;
  static constexpr float kLinkingCaution = 1.0F;
  static constexpr std::size_t kSearchBatch = 12;
  static constexpr float kSearchCaution = 1.2F;
  /// The best one or two change too seldom to show whether a walk is still gaining.
  static constexpr std::size_t kFewestWatched = 3;
  /// One gain renews the patience for each so many results, up to this many gains.
  static constexpr std::size_t kResultsPerGain = 8;
  static constexpr std::size_t kMostGainsToRenew = 12;

  // Longer approaches make builds slower, and shorter ones need edges added for more vectors.
  static constexpr std::size_t kApproachPatience = 128;
  static constexpr std::size_t kWatchedOnApproach = 6;
  static constexpr std::size_t kKeptOnApproach = 100;

  /// The walk ends when this many of the best candidates have all been expanded.
  std::size_t list_size = kUnlimited;
  /// It also ends once it has scored `patience` nodes in a row with none getting into the best
  /// `watched`.
  std::size_t patience = kUnlimited;
  std::size_t watched = 1;
  /// It takes this many nodes getting in to renew the patience in full. With more than one, a walk
  /// ends when gains have grown rare, which for a long list of results is well before they cease.
  std::size_t gains_to_renew = 1;
  /// At least this many candidates are kept for the rerank, expanded or not.
  std::size_t keep = 1;
  /// If there are far more starts than this, only about so many of the best are listed.
  std::size_t starts_listed = kUnlimited;
  /// Candidates are expanded until this many new nodes can be scored together, so that their cache
  /// misses overlap. One gives the textbook order.
  std::size_t batch = 1;
  /// A code's back is read unless its front rules it out of the list by this many standard
  /// deviations, and out of the watched results by a few more.
  float caution = 4;
  /// The walk gives up once it has cost more than scoring this many nodes does.
  std::size_t budget = kUnlimited;
  /// The list grows with the walk, which goes on until its caller says that it is done.
  bool open_ended = false;

  [[nodiscard]] bool is_patient() const { return patience != kUnlimited; }

  /// About how many more candidates this much patience is enough to expand.
  static std::size_t reach(std::size_t patience) {
    return patience / kNodesPerExpansion + kLeastReach;
  }

  /// The paper's greedy search with a list of this size.
  static Effort textbook(std::size_t list_size) {
    return {.list_size = list_size, .keep = list_size};
  }

  /// The same list, for finding neighbours to link, where the order of steps does not matter.
  static Effort wide(std::size_t list_size) {
    return {.list_size = list_size,
            .keep = list_size,
            .batch = kLinkingBatch,
            .caution = kLinkingCaution};
  }

  /// A fixed list size, for a walk that a rerank of the best k follows.
  static Effort fixed(std::size_t list_size, std::size_t k) {
    return {.list_size = list_size,
            .watched = k,
            .keep = candidates_for(k),
            .batch = kSearchBatch,
            .caution = kSearchCaution};
  }

  /// Goes on for as long as this query's best k keep improving.
  static Effort patient(std::size_t patience, std::size_t k) {
    Effort effort = fixed(kUnlimited, k);
    effort.patience = patience;
    effort.watched = std::max(k, kFewestWatched);
    effort.gains_to_renew = std::clamp<std::size_t>(k / kResultsPerGain, 1, kMostGainsToRenew);
    return effort;
  }

  /// A short way to the query. Every stored vector is made sure to be found by it, and a search
  /// that nothing vouches for begins with it.
  static Effort approach(std::size_t keep = kKeptOnApproach) {
    Effort effort = patient(kApproachPatience, kWatchedOnApproach);
    effort.keep = keep;
    return effort;
  }

  /// Keeps the best `watched`, for a caller that decides by them when to stop.
  static Effort watching(std::size_t watched) {
    Effort effort = fixed(kUnlimited, watched);
    effort.keep = watched;
    effort.open_ended = true;
    return effort;
  }
};

/// How much of its patience a walk has used up.
class PatienceMeter {
 public:
  /// Takes in a batch of `nodes`, of which `gains` got in among the watched results.
  bool gives_up(std::size_t nodes, std::size_t gains, const Effort& effort, std::size_t patience) {
    used_ += nodes;
    if (gains >= effort.gains_to_renew) {
      used_ = 0;
    } else if (gains > 0) {
      used_ -= std::min(used_, gains * patience / effort.gains_to_renew);
    }
    return is_spent(patience);
  }

  [[nodiscard]] bool is_spent(std::size_t patience) const { return used_ > patience; }

 private:
  std::size_t used_ = 0;
};

}  // namespace vecmend
