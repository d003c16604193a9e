#include "lists/cell_scan.h"

#include <algorithm>
#include <limits>

namespace vecmend {
namespace {

/// Blocks are listed this many at a time, past the end of their cell, which saves a guess at its
/// size.
constexpr std::size_t kBlocksAtOnce = 8;
/// For the work meter: the bytes of blocks that are fetched, scored and chosen from in a unit.
constexpr std::size_t kBlockBytesPerUnit = 20;

}  // namespace

bool CellScan::start(const Cells& cells, const Probe& probe) {
  if (probe.anchor() != cells.centres().anchor() ||
      !finder_.aim(cells.centres(), Errand::kSearching, probe.coded().on_axes,
                   probe.coded().axes_factor))
    return false;
  cells_ = &cells;
  scanned_ = cells.count();
  next_limit_ = std::numeric_limits<float>::infinity();
  is_scanned_.assign(cells.count(), false);
  return true;
}

std::size_t CellScan::list_blocks(std::span<const Candidate> cells) {
  const std::size_t block_bytes = cells_->centres().coder().block_bytes();
  std::size_t most = kBlocksAtOnce;
  for (const Candidate candidate : cells) most += (*cells_)[candidate.node()].size / kBitBlock + 1;
  if (blocks_.size() < most) {
    blocks_.resize(most);
    bases_.resize(most);
  }
  std::size_t count = 0;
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
    scanned_ += cell.size;
  }
  charge(count * block_bytes / kBlockBytesPerUnit);
  return count;
}

void CellScan::widen(std::size_t width) {
  const std::size_t blocks = list_blocks(finder_.nearest(std::min(width, cells_->count())));
  entries_ = blocks * kBitBlock;
  if (costs_.size() < entries_) {
    costs_.resize(entries_);
    places_.resize(entries_);
  }
  kernels_->score_bits(blocks_.data(), bases_.data(), blocks, finder_.bit_query(), costs_.data());
  limit_ = next_limit_;
}

std::vector<Node>& CellScan::best(std::size_t wanted) {
  std::size_t count =
      limit_ == std::numeric_limits<float>::infinity()
          ? std::numeric_limits<std::size_t>::max()
          : kernels_->select_within(costs_.data(), entries_, limit_, places_.data());
  if (count > wanted) count = kernels_->select(costs_.data(), entries_, wanted, 0, places_.data());

  const BitCoder& coder = cells_->centres().coder();
  best_.resize(count);
  float worst = -std::numeric_limits<float>::infinity();
  for (std::size_t i = 0; i < count; ++i) {
    best_[i] = coder.number(blocks_[places_[i] / kBitBlock], places_[i] % kBitBlock);
    worst = std::max(worst, costs_[places_[i]]);
  }
  next_limit_ = count >= wanted ? std::min(limit_, worst) : limit_;
  return best_;
}

}  // namespace vecmend
