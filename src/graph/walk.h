#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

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

  /// Goes on with the last walk, which had `may_grow`, with a longer list and more starts.
  template <class Edges, class Admit = AdmitAll>
  bool go_on(const Edges& edges, Probe& probe, std::span<const Node> starts, const Effort& effort,
             Admit admit = {});

  /// The best admitted nodes of the last walk, by quick cost.
  [[nodiscard]] std::span<const Candidate> results() const {
    return (filtered_ ? admitted_ : frontier_).items();
  }

  /// The same, with those that were turned down.
  [[nodiscard]] std::span<const Candidate> nearest() const { return frontier_.items(); }

  /// How many nodes have got in among the watched results, since this was last asked.
  std::size_t take_gains() { return std::exchange(gains_, 0); }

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

  void meet(Probe& probe, std::span<const Node> starts);

  /// Finishes scoring a batch and takes it into the lists.
  template <class Admit>
  void absorb(Probe& probe, const Effort& effort, Admit& admit);

  template <class Admit>
  void list(std::span<Candidate> promising, const Effort& effort, Admit& admit);

  /// Of very many starts, those that tighten() would drop at once are not worth sorting.
  [[nodiscard]] std::size_t starts_to_list(const Effort& effort) const {
    if (effort.may_grow) return std::max(effort.list_size, effort.keep);
    if (filtered_ || seen().size() <= kFewKeys) return effort.starts_listed;
    return std::min(effort.starts_listed, std::max(effort.list_size, effort.keep));
  }

  /// Sets the bounds from the lists, and drops what lies beyond them unless they may grow.
  void tighten(const Effort& effort);

  /// The nodes that were passed over, and that the bounds would now let in.
  std::span<const Node> take_passed();

  SearchList& kept() { return filtered_ ? admitted_ : frontier_; }

  SearchList frontier_;
  SearchList admitted_;  // used only when some nodes are not admitted
  bool filtered_ = false;
  Seen seen_;
  std::size_t scored_ = 0;  // the seen nodes before this have been given to the scorer
  Scorer scorer_;
  /// For each node that has been scored, what Scorer::begin() says of it.
  std::vector<float> passed_;
  std::vector<Node> revisited_;
  /// Those that were scored in full, and were beyond the bound.
  std::vector<Candidate> reserve_;
  std::size_t gains_ = 0;
  std::size_t cost_ = 0;
  Candidate expand_bound_ = Candidate::last();
  Candidate keep_bound_ = Candidate::last();
  Candidate result_bound_ = Candidate::last();
};

template <class Edges, class Admit, class Done>
bool Walk::run(const Edges& edges, Probe& probe, std::span<const Node> starts, const Effort& effort,
               Admit admit, Done done) {
  filtered_ = !std::is_same_v<Admit, AdmitAll>;
  frontier_.clear();
  admitted_.clear();
  reserve_.clear();
  seen_.reset(edges.capacity());
  scorer_.reset(probe, effort);
  scored_ = cost_ = gains_ = 0;
  expand_bound_ = keep_bound_ = result_bound_ = Candidate::last();
  meet(probe, starts);
  return advance(edges, probe, effort, admit, done);
}

template <class Edges, class Admit>
bool Walk::go_on(const Edges& edges, Probe& probe, std::span<const Node> starts,
                 const Effort& effort, Admit admit) {
  tighten(effort);
  // While the lists are too short to give a bound, the best of the reserve lengthen them.
  for (bool is_short = true; is_short && !reserve_.empty(); tighten(effort)) {
    is_short = !(keep_bound_ < Candidate::last());
    const std::size_t lacking =
        std::max(effort.list_size, effort.keep) - (is_short ? kept().size() : 0);
    auto first = reserve_.end() - static_cast<std::ptrdiff_t>(std::min(
                                      lacking + frontier_.size() - kept().size(), reserve_.size()));
    if (is_short) {
      std::nth_element(reserve_.begin(), first, reserve_.end(),
                       [](Candidate a, Candidate b) { return b < a; });
    } else {
      first = std::partition(reserve_.begin(), reserve_.end(),
                             [&](Candidate other) { return !(other < keep_bound_); });
    }
    list({first, reserve_.end()}, effort, admit);
    reserve_.erase(first, reserve_.end());
  }
  const std::span<const Node> again = take_passed();
  meet(probe, starts);
  if (!again.empty()) {
    // What it says of these is not wanted, so it goes where later nodes' will.
    scorer_.begin(probe, again, Candidate::last(), Candidate::last(), &passed_[scored_]);
    absorb(probe, effort, admit);
    charge(again.size() * probe.space().score_cost());
    tighten(effort);
  }
  gather_batch(edges, probe, effort);
  NeverDone done;
  return advance(edges, probe, effort, admit, done);
}

inline void Walk::meet(Probe& probe, std::span<const Node> starts) {
  seen_.gather(starts.size(), [&](auto visit) { std::ranges::for_each(starts, visit); });
  if (!probe.has_sketches()) return probe.prefetch_fronts(seen().subspan(scored_));
  if (scored_ > 0) probe.prefetch_sketches(seen().subspan(scored_));
}

inline std::span<const Node> Walk::take_passed() {
  constexpr float kTaken = std::numeric_limits<float>::infinity();
  const std::size_t count = round_up(scored_, kSiftBlock);
  passed_.resize(std::max(passed_.size(), 2 * count + 1));
  revisited_.resize(std::max(revisited_.size(), count));
  std::fill(&passed_[scored_], &passed_[count], kTaken);
  const float limit =
      keep_bound_ < Candidate::last() ? keep_bound_.cost() : std::numeric_limits<float>::max();
  const std::span<Node> nodes(
      revisited_.data(), kernels().select_within(passed_.data(), count, limit, revisited_.data()));
  Node* end = nodes.data();
  for (const std::uint32_t place : nodes) {
    if (place >= scored_) break;  // as only a limit that is not finite lets happen
    passed_[place] = kTaken;
    *end++ = seen()[place];
  }
  return {nodes.data(), end};
}

template <class Edges, class Admit, class Done>
bool Walk::advance(const Edges& edges, Probe& probe, const Effort& effort, Admit& admit,
                   Done& done) {
  const std::size_t cost_before = cost_;
  const bool overlaps = (probe.has_sketches() || scorer_.corrects()) && effort.batch > 1;
  while (scored_ < seen().size()) {
    const std::size_t batch_size = seen().size() - scored_;
    if (passed_.size() < seen().size()) passed_.resize(2 * seen().size());
    scorer_.begin(probe, seen().subspan(scored_), keep_bound_, result_bound_, &passed_[scored_]);
    scored_ = seen().size();
    cost_ += batch_size + frontier_.size() / kListedPerNodeCost;
    if (cost_ > effort.budget) break;
    // While the rest of the codes arrive, the next batch can be asked for, unless this one may
    // change its course.
    if (overlaps && kept().size() >= kLeaders &&
        scorer_.best_guess() > kept().nth(kLeaders).cost()) {
      gather_batch(edges, probe, effort);
    }
    absorb(probe, effort, admit);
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
    seen_.gather(edges.max_edges() + 1,
                 [&](auto visit) { edges.for_each_edge(next->node(), visit); });
    // A long burst of prefetches is partly dropped. Codes are slower for being asked for in parts.
    if (sketches) probe.prefetch_sketches(seen().subspan(std::exchange(asked_for, seen().size())));
  }
  if (!sketches) probe.prefetch_fronts(seen().subspan(asked_for));
}

template <class Admit>
void Walk::absorb(Probe& probe, const Effort& effort, Admit& admit) {
  const std::size_t most = frontier_.size() == 0 ? starts_to_list(effort) : Effort::kUnlimited;
  list(scorer_.finish(probe, keep_bound_, most, effort.may_grow ? &reserve_ : nullptr), effort,
       admit);
}

template <class Admit>
void Walk::list(std::span<Candidate> promising, const Effort& effort, Admit& admit) {
  const Candidate to_beat = kept().nth(effort.watched);
  frontier_.insert(promising);
  if constexpr (!std::is_same_v<Admit, AdmitAll>) {
    const auto turned_down = [&](Candidate candidate) { return !admit(candidate.node()); };
    promising = {promising.begin(),
                 std::remove_if(promising.begin(), promising.end(), turned_down)};
    admitted_.insert(promising);
  }
  for (std::size_t i = 0; i < promising.size() && promising[i] < to_beat; ++i) ++gains_;
}

inline void Walk::tighten(const Effort& effort) {
  result_bound_ = kept().nth(effort.watched);
  expand_bound_ = kept().nth(effort.list_size);
  keep_bound_ = std::max(expand_bound_, kept().nth(effort.keep));
  if (effort.may_grow) return;
  frontier_.drop_after(keep_bound_);
  admitted_.drop_after(keep_bound_);
}

}  // namespace vecmend
