#include "io/cell_sections.h"

#include <algorithm>
#include <vector>

#include "io/schema.h"

namespace vecmend {
namespace {

enum Fact : std::size_t { kAxes, kEntriesAdded, kEntriesAtClustering, kIndexSize, kFacts };

std::shared_ptr<const Centres> read_centres(SectionReader& in, const Codec& codec,
                                            std::size_t count) {
  in.check(count > 0 && count % kBitBlock == 0, "the cells do not fill their blocks");
  in.expect(section::kCellCentres, count, Codec::layout_for(BitCoder::axes_for(codec), 0).stride);
  auto centres = std::make_shared<const Centres>(codec, count);
  in.read(section::kCellCentres, std::as_writable_bytes(centres->codes()));
  for (std::size_t cell = 0; cell < count; ++cell) {
    in.check(is_in_range(centres->trailer(cell)), "a centre is out of range");
    centres->pack(cell);
  }
  return centres;
}

CellTable read_table(SectionReader& in, std::size_t index_size) {
  CellTable table;
  table.efforts.index_size = index_size;
  for (std::size_t i = 0; i < section::kCellRecalls.size(); ++i)
    table.efforts.recalls[i] = in.ladder(section::kCellRecalls[i], RecallTable::kMostRungs);
  std::ranges::copy(in.floats_within(section::kCellsCheaperFrom, table.cheaper_from.size(), 0, 2),
                    table.cheaper_from.begin());
  return table;
}

}  // namespace

void write_cells(SectionWriter& out, const Snapshot& snapshot) {
  if (!snapshot.cells) return;
  const Cells& cells = *snapshot.cells;
  const BitCoder& coder = cells.centres().coder();
  const CellTable& table = snapshot.cell_table;
  out.array(section::kCellFacts, std::array<std::uint64_t, kFacts>{
                                     coder.axes(), cells.entries_added, cells.entries_at_clustering,
                                     table.efforts.index_size});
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
  for (std::size_t i = 0; i < section::kCellRecalls.size(); ++i)
    out.array(section::kCellRecalls[i], table.efforts.recalls[i]);
  out.array(section::kCellsCheaperFrom, table.cheaper_from);
}

void read_cells(SectionReader& in, Snapshot& snapshot) {
  if (!in.has(section::kCellFacts) || !Cells::suit(snapshot.space)) return;
  const Codec& codec = snapshot.space.codes->codec();
  const auto facts = in.array<std::uint64_t>(section::kCellFacts, kFacts);
  // Cells of another shape are made again at the next calibration.
  if (facts[kAxes] != BitCoder::axes_for(codec)) return;
  const auto sizes = in.array<std::uint32_t>(section::kCellSizes);
  const std::shared_ptr<const Centres> centres = read_centres(in, codec, sizes.size());
  const BitCoder& coder = centres->coder();
  std::uint64_t places = 0;
  for (const std::uint32_t size : sizes) places += round_up(size, kBitBlock);
  in.expect(section::kCellBlocks, places / kBitBlock, coder.block_bytes());
  Cells cells(centres, sizes);
  in.read(section::kCellBlocks, std::as_writable_bytes(cells.packed()));
  const Slots& slots = *snapshot.slots;
  for (std::size_t place = 0; place < places; ++place) {
    const Node node = coder.number(cells.packed().data(), place);
    if (node >= slots.extent() || !slots.in_graph(node)) in.check(false, "a cell names no vector");
  }
  cells.entries_added = facts[kEntriesAdded];
  cells.entries_at_clustering = facts[kEntriesAtClustering];
  snapshot.cells = std::make_shared<const Cells>(std::move(cells));
  snapshot.cell_table = read_table(in, facts[kIndexSize]);
}

}  // namespace vecmend
