#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>

#include "scan/candidate.h"

namespace vecmend {

/// How hard a walk tries.
struct Effort {
  static constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();
  // Batches and cautions that were quickest at equal recall, for linking and for searching.
  static constexpr std::size_t kLinkingBatch = 32;
  static constexpr float kLinkingCaution = 1.0F;
  static constexpr std::size_t kSearchBatch = 12;
  static constexpr float kSearchCaution = 1.2F;
  /// The best few change too seldom to show whether a walk is still gaining.
  static constexpr std::size_t kFewestWatched = 10;
  /// Longer approaches make builds slower, and shorter ones need edges added for more vectors.
  static constexpr std::size_t kApproachList = 12;

  /// The walk ends when this many of the best candidates have all been expanded.
  std::size_t list_size = kUnlimited;
  /// A node that gets in among this many of the best is a gain.
  std::size_t watched = 1;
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
  /// Whether it may go on later with a longer list, and so must forget no node.
  bool may_grow = false;
  /// Whether the order of the best few matters, so that rough codes are worth correcting.
  bool ranks_results = false;

  /// How many results a search for k watches, and ranks. The codes' errors may have a long tail, as
  /// among near ties, which the few vectors that are read for one result would not show.
  static std::size_t watched_for(std::size_t k) { return std::max(k, kFewestWatched); }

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

  /// For a walk that a rerank of the best k follows.
  static Effort fixed(std::size_t list_size, std::size_t k) {
    return {.list_size = list_size,
            .watched = k,
            .keep = candidates_for(k),
            .batch = kSearchBatch,
            .caution = kSearchCaution,
            .ranks_results = true};
  }

  /// A short way to the query. Every stored vector is made sure to be found by it, and a search
  /// for a recall that begins at the starts takes it first.
  static Effort approach() { return fixed(kApproachList, kFewestWatched); }
};

}  // namespace vecmend
