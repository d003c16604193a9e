#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <type_traits>
#include <utility>

#include "graph/effort.h"
#include "graph/scorer.h"
#include "graph/search_list.h"
#include "graph/seen.h"
#include "storage/probe.h"

namespace vecmend {

/// Every node may be a result.
struct AdmitAll {
  bool operator()(Node /*node*/) const { return true; }
};

/// Only the effort ends the walk.
struct NeverDone {
  bool operator()() const { return false; }
};

/// The one beam search, which building, repair and every kind of query share. An object is the
/// working memory of one thread; nothing in a walk costs in proportion to the size of the graph.
class Walk {
 public:
  /// Walks towards the probe's query. Nodes that `admit` turns down are stepping stones: they are
  /// expanded, but are not results and do not count towards the effort.
  ///
  /// `Edges` is Graph, or a view of it. `done` is asked after each batch. Returns false if the
  /// effort's budget ran out.
  template <class Edges, class Admit = AdmitAll, class Done = NeverDone>
  bool run(const Edges& edges, Probe& probe, std::span<const Node> starts, const Effort& effort,
           Admit admit = {}, Done done = {});

  /// Goes on with the last walk, which ran out of patience, with more effort.
  template <class Edges, class Admit = AdmitAll, class Done = NeverDone>
  bool go_on(const Edges& edges, Probe& probe, const Effort& effort, Admit admit = {},
             Done done = {});

  /// Makes the last walk meet these nodes when it goes on. They may be as many as its starts were,
  /// or kFewKeys / 2.
  void meet(std::span<const Node> nodes) {
    seen_.gather([&](auto visit) { std::ranges::for_each(nodes, visit); });
    must_go_on_ = true;
  }

  /// The best admitted nodes of the last walk, by quick cost.
  [[nodiscard]] std::span<const Candidate> results() const {
    return (filtered_ ? admitted_ : frontier_).items();
  }

  /// The same, with those that were turned down.
  [[nodiscard]] std::span<const Candidate> nearest() const { return frontier_.items(); }

  /// Whether every candidate up to this one has been expanded.
  [[nodiscard]] bool has_passed(Candidate candidate) const {
    return candidate < frontier_.nth(frontier_.settled() + 1);
  }

  /// Every node that the last walk scored.
  [[nodiscard]] std::span<const Node> seen() const { return seen_.nodes(); }

  [[nodiscard]] bool has_seen(Node node) const { return seen_.has(node); }

  /// What a walk spends on each node that it scores.
  static WorkUnits node_cost(const Space& space) { return space.score_cost() + kListCost; }

 private:
  /// A batch that beats none of this many leaders is unlikely to change the walk's course.
  static constexpr std::size_t kLeaders = 4;
  /// Merging a batch into a list this long costs as much as scoring one more node.
  static constexpr std::size_t kListedPerNodeCost = 300;
  static constexpr std::size_t kRowsAhead = 4;
  /// Sketches are quick to score, so a batch of them must be this long to cover their misses.
  static constexpr std::size_t kSketchBatch = 24;
  /// For the work meter: what the lists and the edges add to the cost of scoring a node.
  static constexpr WorkUnits kListCost = 25;

  template <class Edges, class Admit, class Done>
  bool advance(const Edges& edges, Probe& probe, const Effort& effort, Admit& admit, Done& done);

  /// Expands candidates, and asks for what is read first of the nodes that they lead to.
  template <class Edges>
  void gather_batch(const Edges& edges, Probe& probe, const Effort& effort);

  /// Finishes scoring a batch and takes it into the lists. Returns how many of it got in among the
  /// watched results.
  template <class Admit>
  std::size_t absorb(Probe& probe, const Effort& effort, Admit& admit);

  /// Of very many starts, those that tighten() would drop at once are not worth sorting.
  [[nodiscard]] std::size_t starts_to_list(const Effort& effort) const {
    if (filtered_ || effort.open_ended || seen().size() <= kFewKeys) return effort.starts_listed;
    const std::size_t held =
        effort.is_patient() ? 2 * Effort::reach(effort.patience) : effort.list_size;
    return std::min(effort.starts_listed, std::max({held, effort.keep, effort.watched}));
  }

  /// Sets the bounds from the lists, and drops what lies beyond them.
  void tighten(const Effort& effort);

  /// Where few nodes are admitted, gains are that much rarer. They also lie where no repair has
  /// been, so even a very short patience grows long.
  [[nodiscard]] std::size_t patience(const Effort& effort) const {
    constexpr std::size_t kUnrepaired = 32;
    if (!filtered_) return effort.patience;
    const std::size_t admitted = admitted_.size() + 1;
    return (effort.patience + kUnrepaired) * std::max(frontier_.size() + 1, admitted) / admitted -
           kUnrepaired;
  }
  SearchList& kept() { return filtered_ ? admitted_ : frontier_; }

  SearchList frontier_;
  SearchList admitted_;  // used only when some nodes are not admitted
  bool filtered_ = false;
  bool must_go_on_ = false;
  Seen seen_;
  std::size_t scored_ = 0;  // the seen nodes before this have been given to the scorer
  Scorer scorer_;
  PatienceMeter meter_;
  std::size_t cost_ = 0;
  std::size_t deepest_ = 0;  // the most candidates that have ever been settled at once
  Candidate expand_bound_ = Candidate::last();
  Candidate keep_bound_ = Candidate::last();
  Candidate result_bound_ = Candidate::last();
};

template <class Edges, class Admit, class Done>
bool Walk::run(const Edges& edges, Probe& probe, std::span<const Node> starts, const Effort& effort,
               Admit admit, Done done) {
  const std::size_t most_per_batch =
      kSketchBatch + effort.batch + edges.max_edges() + std::max(starts.size(), kFewKeys / 2);
  filtered_ = !std::is_same_v<Admit, AdmitAll>;
  frontier_.clear();
  admitted_.clear();
  seen_.reset(edges.capacity(), most_per_batch);
  scorer_.reset(most_per_batch, effort.caution);
  scored_ = deepest_ = cost_ = 0;
  meter_ = {};
  must_go_on_ = false;
  expand_bound_ = keep_bound_ = result_bound_ = Candidate::last();

  seen_.gather([&](auto visit) { std::ranges::for_each(starts, visit); });
  if (!probe.has_sketches()) probe.prefetch_fronts(seen());
  return advance(edges, probe, effort, admit, done);
}

template <class Edges, class Admit, class Done>
bool Walk::go_on(const Edges& edges, Probe& probe, const Effort& effort, Admit admit, Done done) {
  if (!std::exchange(must_go_on_, false) && effort.is_patient() &&
      meter_.is_spent(patience(effort)))
    return true;
  tighten(effort);
  gather_batch(edges, probe, effort);
  return advance(edges, probe, effort, admit, done);
}

template <class Edges, class Admit, class Done>
bool Walk::advance(const Edges& edges, Probe& probe, const Effort& effort, Admit& admit,
                   Done& done) {
  const std::size_t cost_before = cost_;
  const bool overlaps = (probe.has_sketches() || probe.has_backs()) && effort.batch > 1;
  while (scored_ < seen().size()) {
    const std::size_t batch_size = seen().size() - scored_;
    scorer_.begin(probe, seen().subspan(scored_), keep_bound_, result_bound_);
    scored_ = seen().size();
    cost_ += batch_size + frontier_.size() / kListedPerNodeCost;
    if (cost_ > effort.budget) break;
    // While the rest of the codes arrive, the next batch can be asked for, unless this one may
    // change its course.
    if (overlaps && kept().size() >= kLeaders &&
        scorer_.best_guess() > kept().nth(kLeaders).cost()) {
      gather_batch(edges, probe, effort);
    }
    const std::size_t gains = absorb(probe, effort, admit);
    if (effort.is_patient() && meter_.gives_up(batch_size, gains, effort, patience(effort))) break;
    if (done()) break;
    frontier_.for_each_upcoming(kRowsAhead, [&](Node node) { edges.prefetch_edges(node); });
    tighten(effort);
    gather_batch(edges, probe, effort);
  }
  charge((cost_ - cost_before) * node_cost(probe.space()));
  return cost_ <= effort.budget;
}

template <class Edges>
void Walk::gather_batch(const Edges& edges, Probe& probe, const Effort& effort) {
  const bool sketches = probe.has_sketches();
  const std::size_t batch =
      sketches && effort.batch > 1 ? std::max(kSketchBatch, effort.batch) : effort.batch;
  std::size_t asked_for = seen().size();
  while (seen().size() - scored_ < batch) {
    Candidate* next = frontier_.next();
    if (next == nullptr || expand_bound_ < *next) break;
    *next = next->as_expanded();
    seen_.gather([&](auto visit) { edges.for_each_edge(next->node(), visit); });
    // A long burst of prefetches is partly dropped. Codes are slower for being asked for in parts.
    if (sketches) probe.prefetch_sketches(seen().subspan(std::exchange(asked_for, seen().size())));
  }
  if (!sketches) probe.prefetch_fronts(seen().subspan(asked_for));
}

template <class Admit>
std::size_t Walk::absorb(Probe& probe, const Effort& effort, Admit& admit) {
  std::span<Candidate> promising = scorer_.finish(
      probe, keep_bound_, frontier_.size() == 0 ? starts_to_list(effort) : Effort::kUnlimited);
  const Candidate to_beat = kept().nth(effort.watched);
  frontier_.insert(promising);
  if constexpr (!std::is_same_v<Admit, AdmitAll>) {
    const auto turned_down = [&](Candidate candidate) { return !admit(candidate.node()); };
    promising = {promising.begin(),
                 std::remove_if(promising.begin(), promising.end(), turned_down)};
    admitted_.insert(promising);
  }
  if (kept().size() < effort.watched) return effort.watched;
  std::size_t gains = 0;
  while (gains < promising.size() && promising[gains] < to_beat) ++gains;
  return gains;
}

inline void Walk::tighten(const Effort& effort) {
  const Candidate last_to_rerank = kept().nth(effort.keep);
  result_bound_ = kept().nth(effort.watched);
  Candidate drop_bound = last_to_rerank;
  if (effort.is_patient() || effort.open_ended) {
    // A candidate too far down the list to be reached with the patience left is not worth taking
    // in. That depth grows as the walk goes on, so some that lie beyond it are held in reserve.
    deepest_ = std::max(deepest_, frontier_.settled());
    const std::size_t depth =
        deepest_ + effort.reach(effort.open_ended ? 2 * scored_ : patience(effort));
    expand_bound_ = std::max(frontier_.nth(depth), last_to_rerank);
    drop_bound = frontier_.nth(2 * depth);
  } else {
    expand_bound_ = kept().nth(effort.list_size);
  }
  keep_bound_ = std::max(expand_bound_, last_to_rerank);
  frontier_.drop_after(std::max(keep_bound_, drop_bound));
  admitted_.drop_after(std::max(keep_bound_, drop_bound));
}

}  // namespace vecmend
