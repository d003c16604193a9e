#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "graph/snapshot.h"
#include "lists/cell_scan.h"
#include "lists/shortlist_scan.h"
#include "scan/rerank.h"
#include "scan/sketch_screen.h"
#include "search/admission.h"
#include "search/plan.h"
#include "vecmend/reports.h"

namespace vecmend {

/// Makes a search a trial. It sees the index as it would be had it never met the query: with no
/// edge that was made for a witness, and without the query's own node.
struct Rehearsal {
  Node self = kNoNode;
  /// Is given the doubt after each step, in place of the plan's limit. Returns whether to stop.
  std::function<bool(float doubt)> stops;
};

/// What a plan is run for.
struct Task {
  const Snapshot& snapshot;
  Probe& probe;
  std::size_t k;
  /// Null if every node may be a result. A scan of everything needs one.
  const Admission* admission = nullptr;
  /// Nodes that a walk starts from besides its seeds.
  std::span<const Node> hints{};
  /// The cluster of the query, if that is known.
  std::optional<std::size_t> cluster{};
  const Rehearsal* rehearsal = nullptr;
  /// If this is set, each stage that runs is added to it.
  std::vector<SearchStage>* stages = nullptr;
};

/// Runs plans, for searches, calibration and repair alike. An object is the working memory of one
/// thread.
class Executor {
 public:
  /// Returns false if the plan gave way to the next.
  bool execute(const Plan& plan, const Task& task);

  /// Ranks the best k that the plan in hand has found so far, as it does when it ends.
  void rank(const Task& task);

  /// The best k. After a scan of everything each is an admitted slot, and otherwise an owner.
  [[nodiscard]] std::span<const Hit> hits() const { return hits_; }
  /// The walk of the last plan that had one.
  [[nodiscard]] const Walk& walk() const { return walk_; }
  /// How many vectors it has compared with queries, since this was last asked.
  std::size_t take_compared() { return std::exchange(compared_, 0); }

 private:
  template <class Edges, class Admit>
  bool walk(const Task& task, const Edges& edges, Admit admit);
  std::span<const Node> seeds(const Task& task, std::size_t scanned, std::size_t taken,
                              std::optional<float> bound = {});
  [[nodiscard]] float limit_for(const Task& task, std::size_t depth) const;
  bool settle_in_shortlist(const Task& task, std::size_t cluster);
  bool scan_full_list(const Task& task);
  void scan_everything(const Task& task);
  void rerank_all(const Task& task, std::span<const Candidate> candidates, std::size_t k,
                  const RerankOptions& options);
  void note(const Task& task, std::string_view name, std::size_t compared, std::string_view why);

  const Plan* plan_ = nullptr;
  /// Empty if every node is admitted.
  std::function<bool(Node)> admits_;
  /// Null if the plan has none.
  ListScan* lists_ = nullptr;
  CellScan cells_;
  ShortlistScan shortlist_;
  std::vector<Node> seeds_;
  Walk walk_;
  std::size_t list_size_ = 0;
  SketchScreen screen_;
  Scan scan_;
  std::vector<Hit> hits_;
  std::size_t compared_ = 0;
};

}  // namespace vecmend
