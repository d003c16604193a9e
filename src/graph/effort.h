#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>

namespace vecmend {

/// How hard a walk tries.
struct Effort {
  static constexpr std::size_t kUnlimited = std::numeric_limits<std::size_t>::max();

  /// The walk ends when this many of the best candidates have all been expanded.
  std::size_t list_size = kUnlimited;
  /// It also ends once it has scored `patience` nodes in a row with none getting into the best
  /// `watched`.
  std::size_t patience = kUnlimited;
  std::size_t watched = 1;
  /// At least this many candidates are kept for the rerank, expanded or not.
  std::size_t keep = 1;
  /// Candidates are expanded until this many new nodes can be scored together, so that their cache
  /// misses overlap. One gives the textbook order.
  std::size_t batch = 1;
  /// A code's back is read unless its front rules it out by this many standard deviations.
  float caution = 4;
  /// The walk gives up once it has scored more nodes than this.
  std::size_t budget = kUnlimited;

  [[nodiscard]] bool is_patient() const { return patience != kUnlimited; }

  /// The paper's greedy search with a list of this size.
  static Effort textbook(std::size_t list_size) {
    return {.list_size = list_size, .keep = list_size};
  }

  /// The same list, for finding neighbours to link, where the order of steps does not matter.
  static Effort wide(std::size_t list_size) {
    return {.list_size = list_size, .keep = list_size, .batch = 32, .caution = 1.0F};
  }

  /// A fixed list size, for a walk that a rerank of the best k follows.
  static Effort fixed(std::size_t list_size, std::size_t k) {
    return {.list_size = list_size, .keep = k + k / 4 + 4, .batch = 12, .caution = 1.7F};
  }

  /// Goes on for as long as this query's best k keep improving.
  static Effort patient(std::size_t patience, std::size_t k) {
    Effort effort = fixed(kUnlimited, k);
    effort.patience = patience;
    effort.watched = std::max<std::size_t>(k, 3);
    return effort;
  }
};

}  // namespace vecmend
