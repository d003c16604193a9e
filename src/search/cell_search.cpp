#include "search/cell_search.h"

#include <cmath>

#include "search/signs.h"

namespace vecmend {
namespace {

/// The walk starts from this many entries for each result, and this many besides. It takes this
/// share more for each factor of e in the count of cells.
constexpr double kEntriesPerResult = 2.7;
constexpr double kEntriesBesides = 16;
constexpr double kEntriesPerLogOfWidth = 0.3;
/// Its patience is this much for each step of effort, and this many entries are scanned for each
/// unit of that. Both are part of the file format, since recall is recorded by steps.
constexpr std::size_t kPatiencePerStep = 4;
constexpr double kEntriesPerPatience = 11;
/// A walk with a list of fixed size has this many entries scanned for each place in it, and more
/// for each place that a result has, since the caller then wants a high recall. That stops at so
/// many.
constexpr double kEntriesPerListed = 45;
constexpr double kMoreEntriesPerListed = 25;
constexpr double kMostEntriesPerListed = 180;
/// No scan takes in fewer cells than this, nor more than this share of them.
constexpr std::size_t kFewestCells = 2;
constexpr double kMostShareOfCells = 0.35;
/// A second scan repeats some of the work of the first, so it must be this many times as wide.
constexpr double kLeastWidening = 1.4;
/// A query that needs far more is one that cells suit badly, so the walk does the rest.
constexpr std::size_t kMostWidening = 3;

}  // namespace

bool CellSearch::start(const Snapshot& snapshot, const Probe& probe, double stretch) {
  snapshot_ = &snapshot;
  stretch_ = stretch;
  return snapshot.cells && scan_.start(*snapshot.cells, probe);
}

std::span<const Node> CellSearch::starts(std::size_t list_size, std::size_t k) {
  list_size = std::min(list_size, snapshot_->slots->extent());
  const auto listed = static_cast<double>(list_size);
  const std::size_t width = cells_holding(
      listed * std::min(kMostEntriesPerListed, kEntriesPerListed + kMoreEntriesPerListed * listed /
                                                                       static_cast<double>(k)));
  scan_.widen(width);
  return best(entries_for(width, (list_size + 2 * k) / 3));
}

std::span<const Node> CellSearch::best(std::size_t entries) {
  std::vector<Node>& nodes = scan_.best(entries);
  nodes.push_back(snapshot_->starts.front());  // since the cells may all be empty
  return nodes;
}

std::size_t CellSearch::cells_holding(double entries) const {
  const Cells& cells = *snapshot_->cells;
  const double share =
      std::min(stretch_ * entries / static_cast<double>(cells.entries() + 1), kMostShareOfCells);
  return std::max(kFewestCells,
                  static_cast<std::size_t>(share * static_cast<double>(cells.count())));
}

std::size_t CellSearch::width_for(std::size_t patience) const {
  return cells_holding(kEntriesPerPatience * static_cast<double>(patience));
}

std::size_t CellSearch::entries_for(std::size_t width, std::size_t results) {
  return static_cast<std::size_t>(
      (kEntriesPerResult * static_cast<double>(results) + kEntriesBesides) *
      (1 + kEntriesPerLogOfWidth * std::log(static_cast<double>(width))));
}

Effort CellSearch::effort_for(std::size_t steps, std::size_t k) {
  Effort effort = patient_effort(kPatiencePerStep * steps, k);
  effort.starts_listed = std::max(effort.keep, 2 * Effort::reach(effort.patience));
  return effort;
}

std::size_t CellSearch::widened(std::size_t width, std::size_t patience) const {
  const std::size_t wider = std::min(width_for(patience), kMostWidening * width);
  return static_cast<double>(wider) >= kLeastWidening * static_cast<double>(width) ? wider : width;
}

}  // namespace vecmend
