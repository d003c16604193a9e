#include "lists/cell_scan.h"

#include <algorithm>
#include <utility>

namespace vecmend {
namespace {

/// Blocks are listed this many at a time, past the end of their cell, which saves a guess at its
/// size.
constexpr std::size_t kBlocksAtOnce = 8;
/// For the work meter: the bytes of blocks that are fetched, scored and chosen from in a unit.
constexpr std::size_t kBlockBytesPerUnit = 20;
/// No scan takes in fewer cells than this, nor more than this share of them.
constexpr std::size_t kFewestCells = 2;
constexpr double kMostShareOfCells = 0.4;
/// For each so many of the nearest, it takes one more from across the query.
constexpr std::size_t kCellsPerCellAcross = 7;

}  // namespace

bool CellScan::start(const Cells& cells, const Probe& probe) {
  if (probe.anchor() != cells.centres().anchor() ||
      !finder_.aim(cells.centres(), Errand::kSearching, probe.coded().on_axes,
                   probe.coded().axes_factor))
    return false;
  cells.coder().prepare(finder_.point(), tables_);
  cells_ = &cells;
  compared_ = cells.count();
  size_ = 0;
  share_ = -1;
  is_scanned_.assign(cells.count(), false);
  return true;
}

std::size_t CellScan::list_blocks(std::span<const Candidate> cells) {
  const std::size_t block_bytes = cells_->coder().block_bytes();
  const std::size_t first = size_ / kBitBlock;
  std::size_t most = first + kBlocksAtOnce;
  for (const Candidate candidate : cells) most += (*cells_)[candidate.node()].size / kBitBlock + 1;
  if (blocks_.size() < most) {
    blocks_.resize(most);
    bases_.resize(most);
  }
  std::size_t count = first;
  for (const Candidate candidate : cells) {
    if (is_scanned_[candidate.node()]) continue;
    is_scanned_[candidate.node()] = true;
    const Cells::Cell& cell = (*cells_)[candidate.node()];
    const std::size_t end = count + round_up(cell.size, kBitBlock) / kBitBlock;
    auto block = reinterpret_cast<std::uintptr_t>(cell.blocks.get());
    for (; count < end; count += kBlocksAtOnce) {
      std::fill_n(&bases_[count], kBlocksAtOnce, candidate.cost());
      for (std::size_t i = 0; i < kBlocksAtOnce; ++i, block += block_bytes)
        blocks_[count + i] =
            reinterpret_cast<const std::uint8_t*>(block);  // NOLINT(performance-no-int-to-ptr)
    }
    count = end;
    compared_ += cell.size;
  }
  charge((count - first) * block_bytes / kBlockBytesPerUnit);
  return count - first;
}

void CellScan::widen(std::size_t entries) {
  const double share = std::min(
      static_cast<double>(entries) / static_cast<double>(cells_->entries() + 1), kMostShareOfCells);
  const std::size_t width = std::max(
      kFewestCells, static_cast<std::size_t>(share * static_cast<double>(cells_->count())));
  if (std::exchange(share_, share) >= share) return;
  const std::span<Candidate> nearest = finder_.nearest(width);
  // The cells near a query are often crowded, and then fewer will do.
  std::size_t taken = nearest.size();
  if (taken <= kFewKeys) {
    kernels_->sort_few(reinterpret_cast<std::int64_t*>(nearest.data()), taken);
    std::size_t held = 0;
    for (taken = 0;
         taken < nearest.size() && (taken < kFewestCells || held < entries + entries / 4); ++taken)
      held += (*cells_)[nearest[taken].node()].size;
  }
  const Node best = std::min_element(nearest.begin(), nearest.end())->node();
  score(nearest.first(taken));
  score(finder_.across_from(best, 1 + width / kCellsPerCellAcross));
}

void CellScan::score(std::span<const Candidate> cells) {
  const std::size_t first = size_ / kBitBlock;
  const std::size_t count = list_blocks(cells);
  size_ += count * kBitBlock;
  if (costs_.size() < size_) {
    costs_.resize(size_);
    places_.resize(size_);
  }
  kernels_->score_bits(&blocks_[first], &bases_[first], count, tables_.query,
                       costs_.data() + first * kBitBlock);
}

std::span<const Node> CellScan::best(std::size_t wanted) {
  const BitCoder& coder = cells_->coder();
  const std::span<Node> best(places_.data(),
                             kernels_->select(costs_.data(), size_, wanted, 0, places_.data()));
  for (Node& place : best) place = coder.number(blocks_[place / kBitBlock], place % kBitBlock);
  return best;
}

}  // namespace vecmend
