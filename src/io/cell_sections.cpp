#include "io/cell_sections.h"

#include <algorithm>
#include <vector>

#include "io/schema.h"

namespace vecmend {
namespace {

enum Fact : std::size_t { kAxes, kEntriesAdded, kEntriesAtClustering, kUnused, kFacts };

std::shared_ptr<const Centres> read_centres(SectionReader& in, const BitCoder& coder, Anchor anchor,
                                            std::size_t count) {
  in.check(count > 0 && count % kBitBlock == 0, "the cells do not fill their blocks");
  in.expect(section::kCellCentres, count, Codec::layout_for(coder.axes(), 0).stride);
  auto centres = std::make_shared<const Centres>(coder, anchor, count);
  in.read(section::kCellCentres, std::as_writable_bytes(centres->codes()));
  for (std::size_t cell = 0; cell < count; ++cell) {
    in.check(is_in_range(centres->trailer(cell)), "a centre is out of range");
    centres->pack(cell);
  }
  return centres;
}

}  // namespace

void write_cells(SectionWriter& out, const Snapshot& snapshot) {
  if (!snapshot.cells) return;
  const Cells& cells = *snapshot.cells;
  const BitCoder& coder = cells.coder();
  out.array(section::kCellFacts,
            std::array<std::uint64_t, kFacts>{coder.axes(), cells.entries_added,
                                              cells.entries_at_clustering, 0});
  out.array(section::kCellCentres, cells.centres().codes());
  std::vector<std::uint32_t> sizes;
  std::vector<const std::uint8_t*> blocks;
  for (std::size_t cell = 0; cell < cells.count(); ++cell) {
    sizes.push_back(cells[cell].size);
    for (std::size_t at = 0; at < coder.bytes_for(sizes.back()); at += coder.block_bytes())
      blocks.push_back(cells[cell].blocks.get() + at);
  }
  out.array(section::kCellSizes, sizes);
  out.rows(section::kCellBlocks, blocks.size(), coder.block_bytes(),
           [&](std::size_t i) { return std::as_bytes(std::span(blocks[i], coder.block_bytes())); });
  const std::array coders{&cells.centres().coder(), &coder};
  out.rows(section::kCellDeviations, coders.size(), coder.deviations().size_bytes(),
           [&](std::size_t i) { return std::as_bytes(coders[i]->deviations()); });
}

void read_cells(SectionReader& in, Snapshot& snapshot, bool may_map) {
  if (!in.has(section::kCellFacts) || !snapshot.space.codes) return;
  const Codec& codec = snapshot.space.codes->codec();
  const auto facts = in.array<std::uint64_t>(section::kCellFacts, kFacts);
  const auto axes = static_cast<std::ptrdiff_t>(facts[kAxes]);
  // Without deviations of their own, both kinds of bits are weighed by the sketches'.
  const bool has_own = in.has(section::kCellDeviations);
  in.check(axes > 0 && facts[kAxes] % kBitAxesStep == 0 &&
               facts[kAxes] <=
                   (has_own ? codec.parameters().axes() : codec.parameters().deviations.size()),
           "the cells do not match the codes");
  const std::vector<float> deviations =
      has_own ? in.floats_within(section::kCellDeviations, 2 * facts[kAxes], 1e-12F, 1e9F)
              : codec.parameters().deviations;
  const auto coder_from = [&](std::ptrdiff_t first) {
    return BitCoder({deviations.begin() + first, deviations.begin() + first + axes});
  };
  // Earlier cells under inner product were anchored on the data unless there was a log. They served
  // no search, and are made again.
  if (!has_own && codec.usual_anchor() == Anchor::kLog && !codec.parameters().follows_log) return;
  const auto sizes = in.array<std::uint32_t>(section::kCellSizes);
  const auto centres = read_centres(in, coder_from(0), codec.usual_anchor(), sizes.size());
  const BitCoder coder = coder_from(has_own ? axes : 0);
  std::uint64_t places = 0;
  for (const std::uint32_t size : sizes) places += round_up(size, kBitBlock);
  Cells cells(centres, std::make_shared<const BitCoder>(coder), sizes,
              in.rows(section::kCellBlocks, places / kBitBlock, coder.block_bytes(), may_map));
  const Slots& slots = *snapshot.slots;
  for (std::size_t place = 0; place < places; ++place) {
    const Node node = coder.number(cells.packed().data(), place);
    if (node >= slots.extent() || !slots.in_graph(node)) in.check(false, "a cell names no vector");
  }
  cells.entries_added = facts[kEntriesAdded];
  cells.entries_at_clustering = facts[kEntriesAtClustering];
  snapshot.cells = std::make_shared<const Cells>(std::move(cells));
}

}  // namespace vecmend
