#include "scan/tile_scan.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "platform/buffer.h"

namespace vecmend {
namespace {

/// A run of tiles fills about half of a core's second cache.
constexpr std::size_t kRunBytes = std::size_t{256} << 10;
constexpr std::size_t kTiledAhead = 8;

void lay_out(const Codes& codes, std::span<const Node> nodes, std::uint8_t* tiles) {
  const std::size_t stride = codes.codec().layout().stride;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const Node ahead = nodes[std::min(i + kTiledAhead, nodes.size() - 1)];
    prefetch(codes.front(ahead).data(), codes.front(ahead).size());
    prefetch(codes.back(ahead).data(), codes.back(ahead).size());
    std::uint8_t* cell = tiles + (i - i % kTileCodes) * stride + i % kTileCodes * 4;
    for (const std::span<const std::uint8_t> part : {codes.front(nodes[i]), codes.back(nodes[i])}) {
      for (std::size_t byte = 0; byte < part.size(); byte += 4, cell += 4 * kTileCodes)
        std::memcpy(cell, &part[byte], 4);
    }
  }
}

/// Queries against whole codes, in the form that the kernel takes. The last is repeated to fill its
/// group.
class TileQueries {
 public:
  TileQueries(std::span<const Probe> probes, const CodeLayout& layout)
      : words_(probes.size() * layout.scanned_bytes) {
    std::int16_t* wide = words_.data();
    for (const Probe& probe : probes) {
      CodeQuery& query = queries_.emplace_back(probe.front_query());
      std::copy_n(query.wide, layout.scanned_bytes, wide);
      for (std::size_t i = 0; i < layout.scanned_bytes; i += 4) std::swap(wide[i + 1], wide[i + 2]);
      query.wide = wide;
      query.offset += probe.back_query().offset;
      wide += layout.scanned_bytes;
    }
    while (queries_.size() % kTileQueries != 0) queries_.push_back(CodeQuery(queries_.back()));
  }

  [[nodiscard]] const CodeQuery* from(std::size_t first) const { return &queries_[first]; }

 private:
  std::vector<std::int16_t> words_;
  std::vector<CodeQuery> queries_;
};

}  // namespace

void scan_in_tiles(std::span<const Probe> probes, std::span<const Node> nodes,
                   std::span<Scan> scans) {
  const Space& space = probes.front().space();
  const CodeLayout& layout = space.codes->codec().layout();
  charge(static_cast<WorkUnits>(space.shared_scan_cost() *
                                static_cast<double>(probes.size() * nodes.size())));
  const TileQueries queries(probes, layout);
  const std::size_t longest =
      round_up(std::min(kRunBytes / layout.stride, nodes.size()), kTileCodes);
  const Buffer<std::uint8_t> tiles(longest * layout.stride);
  const Buffer<float> costs(kTileQueries * longest);
  while (!nodes.empty()) {
    const std::span<const Node> run = nodes.first(std::min(longest, nodes.size()));
    nodes = nodes.subspan(run.size());
    lay_out(*space.codes, run, tiles.data());
    const std::size_t width = round_up(run.size(), kTileCodes);
    for (std::size_t first = 0; first < probes.size(); first += kTileQueries) {
      kernels().score_tiles(layout, tiles.data(), width / kTileCodes, queries.from(first),
                            costs.data());
      for (std::size_t i = first; i < std::min(probes.size(), first + kTileQueries); ++i)
        scans[i].show(run, &costs[(i - first) * width]);
    }
  }
}

}  // namespace vecmend
