#include "lists/cells.h"

#include <algorithm>
#include <utility>

namespace vecmend {

std::size_t Cells::axes_for(const Space& space) {
  constexpr std::size_t kFewestAxes = 128;
  constexpr std::size_t kMostAxes = 512;
  if (!space.codes || !space.is_roomy) return 0;
  const CodecParameters& codec = space.codes->codec().parameters();
  if (codec.encoder.empty() || codec.axes() < kFewestAxes) return 0;
  // Queries that are too far from the data for sketches are better served by the edges of their
  // log.
  if (codec.follows_log && codec.sketch_lines == 0) return 0;
  return std::min(codec.axes(), kMostAxes) / kBitAxesStep * kBitAxesStep;
}

Cells::Cells(std::shared_ptr<const Centres> centres, std::shared_ptr<const BitCoder> entry_coder,
             std::span<const std::uint32_t> sizes, Memory filled)
    : centres_(std::move(centres)), coder_(std::move(entry_coder)), packed_cells_(sizes.size()) {
  const BitCoder& coder = *coder_;
  for (const std::uint32_t size : sizes) {
    packed_bytes_ += coder.bytes_for(size);
    entries_ += size;
  }
  entries_at_clustering = entries_;
  packed_ = std::make_shared<Buffer<std::uint8_t>>(
      filled.data() != nullptr ? std::move(filled) : Memory(packed_bytes_));
  const std::uint8_t* next = packed_->data();
  for (std::size_t first = 0; first < sizes.size(); first += kPage) {
    const auto page = std::make_shared<Page>();
    for (std::size_t cell = first; cell < std::min(sizes.size(), first + kPage); ++cell) {
      (*page)[cell - first] = {{packed_, next}, sizes[cell]};
      next += coder.bytes_for(sizes[cell]);
    }
    pages_.push_back(page);
  }
}

std::size_t Cells::memory_bytes() const {
  return centres_->memory_bytes() + packed_bytes_ + bytes_apart_ + pages_.size() * sizeof(Page);
}

// An entry's cost leaves out its centre's, which a scan adds as the base of its block.
void Cells::write(std::size_t cell, const Codes& codes, std::span<const Node> members,
                  std::uint8_t* blocks, std::size_t first) const {
  constexpr std::size_t kFetchedAhead = 4;
  const BitCoder& coder = *coder_;
  const Codec& codec = codes.codec();
  const auto anchor = static_cast<std::size_t>(centres_->anchor());
  std::vector<float> centre(coder.axes());
  centres_->read(cell, centre.data());
  // Queries that are anchored on the log are not on the same axes as the vectors.
  std::vector<float> pivot(centres_->anchor() == Anchor::kData ? centre.size() : 0);
  // A near query lies about at the centre, and a far one has little of it.
  constexpr float kPivotShare = 0.4F;
  for (std::size_t i = 0; i < pivot.size(); ++i) pivot[i] = kPivotShare * centre[i];
  const float base = centres_->trailer(cell).bias[static_cast<std::size_t>(Errand::kSearching)];
  std::vector<float> residual(codec.parameters().dim);
  for (std::size_t i = 0; i < members.size(); ++i) {
    if (i + kFetchedAhead < members.size()) codes.prefetch_code(members[i + kFetchedAhead]);
    codes.unpack(members[i], residual.data());
    std::ranges::transform(residual, centre, residual.begin(), std::minus());
    coder.set(blocks, first + i, members[i], residual, pivot,
              codec.trailer(codes.front(members[i]).data()).bias[anchor] - base);
  }
  coder.pad(blocks, first + members.size());
}

void Cells::fill(std::size_t cell, const Codes& codes, std::span<const Node> members,
                 std::size_t first) const {
  write(cell, codes, members, packed_->data() + ((*this)[cell].blocks.get() - packed_->data()),
        first);
}

std::uint8_t* Cells::replace(std::size_t cell, std::size_t size) {
  const BitCoder& coder = *coder_;
  const auto blocks = std::make_shared<Buffer<std::uint8_t>>(coder.bytes_for(size));
  const auto page = std::make_shared<Page>(*pages_[cell / kPage]);
  Cell& own = (*page)[cell % kPage];
  bytes_apart_ += coder.bytes_for(size) - (own.is_apart ? coder.bytes_for(own.size) : 0);
  if (!own.is_apart && --packed_cells_ == 0) {
    packed_.reset();
    packed_bytes_ = 0;
  }
  entries_ += size - own.size;
  own = {{blocks, blocks->data()}, static_cast<std::uint32_t>(size), true};
  pages_[cell / kPage] = page;
  constexpr WorkUnits kCostPerCell = 20;
  charge(kCostPerCell * kPage + coder.bytes_for(size) / 8);
  return blocks->data();
}

std::uint8_t* Cells::enlarge(std::size_t cell, std::size_t more) {
  const Cell old = (*this)[cell];
  std::uint8_t* blocks = replace(cell, old.size + more);
  std::copy_n(old.blocks.get(), coder_->bytes_for(old.size), blocks);
  return blocks;
}

void Cells::set_apart(std::size_t cell) {
  if (!(*this)[cell].is_apart) enlarge(cell, 0);
}

void Cells::add(std::size_t cell, const Codes& codes, std::span<const Node> members) {
  const std::size_t first = (*this)[cell].size;
  write(cell, codes, members, enlarge(cell, members.size()), first);
  entries_added += members.size();
}

bool Cells::holds(std::size_t cell, Node node) const {
  const Cell& own = (*this)[cell];
  charge(own.size);
  for (std::size_t place = 0; place < own.size; ++place) {
    if (coder_->number(own.blocks.get(), place) == node) return true;
  }
  return false;
}

void Cells::erase_if(std::size_t cell, const std::function<bool(Node)>& unwanted) {
  constexpr WorkUnits kCostPerEntry = 10;
  const BitCoder& coder = *coder_;
  const Cell old = (*this)[cell];
  charge(kCostPerEntry * old.size);
  std::vector<std::size_t> kept;
  for (std::size_t place = 0; place < old.size; ++place) {
    if (!unwanted(coder.number(old.blocks.get(), place))) kept.push_back(place);
  }
  if (kept.size() == old.size) return;
  std::uint8_t* blocks = replace(cell, kept.size());
  for (std::size_t i = 0; i < kept.size(); ++i) coder.copy(old.blocks.get(), kept[i], blocks, i);
  coder.pad(blocks, kept.size());
}

Cells Cells::renumbered(std::span<const Node> places) const {
  const BitCoder& coder = *coder_;
  std::vector<std::uint32_t> sizes(count());
  for (std::size_t cell = 0; cell < count(); ++cell) sizes[cell] = (*this)[cell].size;
  Cells next(centres_, coder_, sizes);
  next.entries_added = entries_added;
  next.entries_at_clustering = entries_at_clustering;
  std::uint8_t* end = next.packed().data();
  for (std::size_t cell = 0; cell < count(); ++cell)
    end = std::copy_n((*this)[cell].blocks.get(), coder.bytes_for(sizes[cell]), end);
  std::uint8_t* blocks = next.packed().data();
  for (std::size_t place = 0; place < next.packed_bytes_ / coder.block_bytes() * kBitBlock; ++place)
    coder.set_number(blocks, place, places[coder.number(blocks, place)]);
  return next;
}

}  // namespace vecmend
