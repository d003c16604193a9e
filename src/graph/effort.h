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
  /// It takes this many nodes getting in to renew the patience in full. With more than one, a walk
  /// ends when gains have grown rare, which for a long list of results is well before they cease.
  std::size_t gains_to_renew = 1;
  /// At least this many candidates are kept for the rerank, expanded or not.
  std::size_t keep = 1;
  /// Candidates are expanded until this many new nodes can be scored together, so that their cache
  /// misses overlap. One gives the textbook order.
  std::size_t batch = 1;
  /// A code's back is read unless its front rules it out of the list by this many standard
  /// deviations, and out of the watched results by a few more.
  float caution = 4;
  /// The walk gives up once it has scored more nodes than this.
  std::size_t budget = kUnlimited;

  [[nodiscard]] bool is_patient() const { return patience != kUnlimited; }

  /// About how many more candidates this much patience is enough to expand.
  static std::size_t reach(std::size_t patience) { return patience / 20 + 4; }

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
    return {
        .list_size = list_size, .watched = k, .keep = k + k / 4 + 4, .batch = 12, .caution = 1.2F};
  }

  /// Goes on for as long as this query's best k keep improving.
  static Effort patient(std::size_t patience, std::size_t k) {
    Effort effort = fixed(kUnlimited, k);
    effort.patience = patience;
    effort.watched = std::max<std::size_t>(k, 3);
    effort.gains_to_renew = std::clamp<std::size_t>(k / 8, 1, 12);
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
    return used_ > patience;
  }

 private:
  std::size_t used_ = 0;
};

}  // namespace vecmend
