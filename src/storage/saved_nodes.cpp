#include "storage/saved_nodes.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <utility>

#include "kernels/kernels.h"
#include "platform/system.h"
#include "storage/arithmetic.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

RecordLayout::RecordLayout(std::size_t dim, std::size_t degree, std::size_t max_extra)
    : most_base(degree),
      most_extra(max_extra),
      vector_offset((1 + degree + max_extra) * sizeof(Node)),
      tags_offset(vector_offset + dim * sizeof(float)),
      bytes(round_up(tags_offset + 2 * max_extra + sizeof(std::uint32_t), kCacheLine)) {
  // A record that crosses no more pages than it must is worth up to one part in this many.
  constexpr std::size_t kWasteRatio = 8;
  const std::size_t aligned = bytes < kPage ? std::bit_ceil(bytes) : round_up(bytes, kPage);
  if ((aligned - bytes) * kWasteRatio <= aligned) bytes = aligned;
}

std::uint32_t RecordLayout::checksum(Node node, const std::byte* record) const {
  return kernels().crc32c(kernels().crc32c(0, &node, sizeof node), record,
                          bytes - sizeof(std::uint32_t));
}

SavedNodes::SavedNodes(Memory records, RecordLayout layout, std::vector<bool> in_graph,
                       std::string name)
    : records_(std::move(records)),
      layout_(layout),
      in_graph_(std::move(in_graph)),
      name_(std::move(name)),
      checked_(size()) {
  os().expect_random_reads(records_.data(), size() * layout_.bytes);
}

void SavedNodes::check(Node node) const {
  const std::byte* record = unchecked(node).data();
  const auto* words = reinterpret_cast<const std::uint32_t*>(record);
  if (layout_.checksum(node, record) != words[layout_.bytes / sizeof *words - 1])
    throw FormatError(text(name_, ": the file is damaged: node ", node, " fails its checksum"));
  const std::size_t base = words[0] >> 16;
  const std::size_t all = words[0] & 0xffff;
  const std::span vector(reinterpret_cast<const float*>(record + layout_.vector_offset),
                         reinterpret_cast<const float*>(record + layout_.tags_offset));
  const bool possible =
      base <= std::min(all, layout_.most_base) && all - base <= layout_.most_extra &&
      (all == 0 || in_graph_[node]) &&
      std::all_of(words + 1, words + 1 + all,
                  [this](Node target) { return target < size() && in_graph_[target]; }) &&
      std::isfinite(max_magnitude(vector));
  if (!possible)
    throw FormatError(
        text(name_, ": impossible contents: node ", node, " has a wrong edge or value"));
  checked_.set(node);
}

}  // namespace vecmend
