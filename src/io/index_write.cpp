#include <array>
#include <vector>

#include "io/calibration_sections.h"
#include "io/cell_sections.h"
#include "io/index_file.h"
#include "io/schema.h"

namespace vecmend {
namespace {

using Bytes = std::span<const std::byte>;

FileSettings settings_of(const FrozenContents& frozen) {
  const Contents& contents = frozen.contents;
  const Space& space = contents.snapshot.space;
  const IndexOptions& options = contents.options;
  const CodecParameters no_codec;
  const CodecParameters& codec = space.codes ? space.codes->codec().parameters() : no_codec;
  return {.dim = space.dim,
          .metric = static_cast<std::uint64_t>(space.metric),
          .profile = static_cast<std::uint64_t>(options.profile),
          .storage = static_cast<std::uint64_t>(options.storage),
          .degree = options.degree,
          .ef_construction = options.ef_construction,
          .max_extra_edges = options.max_extra_edges,
          .log_capacity = options.log_capacity,
          .seed = options.seed,
          .base_graph = static_cast<std::uint64_t>(options.base_graph),
          .given_tau = options.tau,
          .tau = contents.snapshot.tau,
          .slot_count = frozen.extent(),
          .has_vectors = space.vectors ? 1U : 0U,
          .byte_axes = codec.byte_axes,
          .nibble_axes = codec.nibble_axes,
          .back_lines = codec.back_lines,
          .rotated = codec.encoder.empty() ? 0U : 1U,
          .hnswlib_max_elements = contents.hnswlib.max_elements,
          .hnswlib_m = contents.hnswlib.m,
          .hnswlib_ef_construction = contents.hnswlib.ef_construction,
          .lean = options.lean ? 1U : 0U,
          .follows_log = codec.follows_log ? 1U : 0U,
          .vector_bits = space.quantizer() != nullptr ? space.quantizer()->bits() : 0};
}

std::vector<Node> owners_of(const FrozenContents& frozen) {
  std::vector<Node> owners(frozen.extent(), kNoNode);
  for (const auto& [copy, owner] : frozen.copies) owners[copy] = owner;
  return owners;
}

void write_slots(SectionWriter& out, const FrozenContents& frozen, std::span<const Node> owners) {
  std::vector<Id> ids(frozen.extent(), kNoId);
  for (Node node = 0; node < frozen.extent(); ++node) {
    if (has_id(frozen.presences[node])) ids[node] = frozen.pin->slots->id(node);
  }
  out.array(section::kStates, frozen.presences);
  out.array(section::kIds, ids);
  out.array(section::kOwners, owners);
}

void write_edges(SectionWriter& out, const FrozenContents& frozen, std::span<const Node> owners) {
  const Graph& graph = *frozen.contents.snapshot.graph;
  const auto in_graph = [&](Node node) {
    return frozen.is_occupied(node) && owners[node] == kNoNode;
  };
  std::vector<Node> words(1 + graph.max_edges());
  out.rows(section::kEdges, frozen.extent(), words.size() * sizeof(Node), [&](Node node) {
    if (!in_graph(node)) return Bytes();
    frozen.graph->read_words(node, words);
    return std::as_bytes(std::span(words));
  });
  std::vector<EdgeTag> tags(graph.max_extra());
  out.rows(section::kEdgeTags, frozen.extent(), tags.size() * sizeof(EdgeTag), [&](Node node) {
    if (!in_graph(node)) return Bytes();
    frozen.graph->read_tags(node, tags);
    return std::as_bytes(std::span(tags));
  });
}

void write_records(SectionWriter& out, const FrozenContents& frozen, std::span<const Node> owners,
                   const Progress& progress) {
  constexpr Node kRecordsPerReport = 4096;
  const Snapshot& snapshot = frozen.contents.snapshot;
  const RecordLayout layout(snapshot.space.dim, snapshot.graph->degree(),
                            snapshot.graph->max_extra());
  const Buffer<Node> words(layout.bytes / sizeof(Node));
  auto* record = reinterpret_cast<std::byte*>(words.data());
  std::array<std::uint64_t, 2> totals{};
  out.align_next(RecordLayout::kPage);
  out.rows(section::kRecords, frozen.extent(), layout.bytes, [&](Node node) {
    if (progress && node % kRecordsPerReport == 0) progress("saving", node, frozen.extent());
    std::fill_n(record, layout.bytes, std::byte());
    if (frozen.is_occupied(node))
      std::ranges::copy(snapshot.space.vectors->bytes(node), record + layout.vector_offset);
    if (frozen.is_occupied(node) && owners[node] == kNoNode) {
      frozen.graph->read_words(node, {words.data(), layout.vector_offset / sizeof(Node)});
      frozen.graph->read_tags(
          node, {reinterpret_cast<EdgeTag*>(record + layout.tags_offset), layout.most_extra});
    }
    totals[0] += words[0] >> 16;
    totals[1] += (words[0] & 0xffff) - (words[0] >> 16);
    words[layout.bytes / sizeof(Node) - 1] = layout.checksum(node, record);
    return Bytes(record, layout.bytes);
  });
  out.array(section::kEdgeTotals, totals);
  out.array(section::kParents, frozen.parents);
}

void write_log(SectionWriter& out, const QueryLog& log, std::size_t dim) {
  std::vector<float> scales;
  std::vector<std::uint8_t> witnesses;
  for (std::size_t i = 0; i < log.size(); ++i) {
    scales.push_back(log[i].scale);
    witnesses.push_back(log[i].witness ? 1 : 0);
  }
  out.array(section::kLogScales, scales);
  out.array(section::kLogWitnesses, witnesses);
  out.rows(section::kLogValues, log.size(), dim * sizeof(std::int16_t),
           [&](std::size_t i) { return std::as_bytes(log[i].values); });
}

void write_codes(SectionWriter& out, const Codes& codes, const FrozenContents& frozen) {
  const CodecParameters& codec = codes.codec().parameters();
  out.array(section::kCodecScalars, std::array{codec.unit, double{codec.typical_error}});
  out.array(section::kDataMean, codec.data_mean);
  out.array(section::kQueryMean, codec.query_mean);
  out.array(section::kSteps, codec.steps);
  out.array(section::kEncoder, codec.encoder);
  out.array(section::kProjection, codec.projection);
  out.array(section::kProjectionScales, codec.projection_scales);
  const auto write_part = [&](Tag name, auto part) {
    out.rows(name, frozen.extent(), (codes.*part)(0).size(), [&](Node node) {
      return frozen.is_occupied(node) ? std::as_bytes((codes.*part)(node)) : Bytes();
    });
  };
  write_part(section::kFronts, &Codes::front);
  write_part(section::kBacks, &Codes::back);
  if (codec.sketch_lines == 0) return;
  out.array(section::kSketchShape,
            std::array<std::uint64_t, 2>{codec.sketch_lines, codec.follows_log ? 1U : 0U});
  out.array(section::kDeviations, codec.deviations);
  write_part(section::kSketches, &Codes::sketch);
}

void write_vectors(SectionWriter& out, const VectorStore& vectors, const FrozenContents& frozen) {
  const std::vector<std::byte> zeros(vectors.row_bytes());
  const auto row = [&](Node node) {
    return frozen.is_occupied(node) ? Bytes(vectors.bytes(node)) : Bytes(zeros);
  };
  std::vector<std::uint32_t> checksums(frozen.extent());
  for (Node node = 0; node < frozen.extent(); ++node) {
    checksums[node] = kernels().crc32c(0, row(node).data(), zeros.size());
  }
  if (const auto& quantizer = vectors.format().quantizer)
    out.array(section::kQuantizerMean, quantizer->mean());
  out.array(section::kRowChecksums, checksums);
  out.rows(section::kVectors, frozen.extent(), zeros.size(), row);
}

}  // namespace

void write_index(const FrozenContents& frozen, const Sink& sink, const Progress& progress) {
  const Contents& contents = frozen.contents;
  const Snapshot& snapshot = contents.snapshot;
  snapshot.space.check_file();
  SectionWriter out(sink);
  write_record(out, section::kSettings, settings_of(frozen));
  write_record(out, section::kCounters, contents.counters);
  const std::vector<Node> owners = owners_of(frozen);
  write_slots(out, frozen, owners);
  if (!snapshot.space.disk) write_edges(out, frozen, owners);
  out.array(section::kStarts, snapshot.starts);
  write_calibration(out, snapshot);
  write_log(out, contents.log, snapshot.space.dim);
  if (snapshot.space.codes) write_codes(out, *snapshot.space.codes, frozen);
  write_cells(out, snapshot);
  if (snapshot.space.disk) {
    write_records(out, frozen, owners, progress);
  } else if (snapshot.space.vectors) {
    write_vectors(out, *snapshot.space.vectors, frozen);
  }
  snapshot.space.check_file();
  out.finish();
}

}  // namespace vecmend
