#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "graph/connectivity.h"
#include "io/calibration_sections.h"
#include "io/cell_sections.h"
#include "io/index_file.h"
#include "io/schema.h"
#include "state/relayout.h"
#include "storage/arithmetic.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

/// Finds every section, and returns the settings.
FileSettings open_sections(SectionReader& in) {
  std::vector<Tag> known{section::kSettings, section::kRecords, section::kQuantizerMean};
  for (const auto group :
       {std::span<const Tag>(section::kAlways), std::span<const Tag>(section::kOfCodes),
        std::span<const Tag>(section::kOfVectors)}) {
    known.insert(known.end(), group.begin(), group.end());
  }
  const bool untagged = in.version() == 1;
  if (untagged) in.name_next({&section::kSettings, 1});
  const auto settings = read_record<FileSettings>(in, section::kSettings, kSettingsInVersion1);
  if (untagged) in.name_next(section::kAlways);
  if (untagged && settings.byte_axes > 0) in.name_next(section::kOfCodes);
  if (untagged && settings.has_vectors != 0) in.name_next(section::kOfVectors);
  in.accept_only(known);
  return settings;
}

Contents contents_for(const SectionReader& in, const FileSettings& settings) {
  in.check(settings.slot_count <= kMaxNodes, "too many vectors");
  in.check(
      std::max({settings.metric, settings.profile, settings.storage, settings.base_graph}) < 256,
      "unknown settings");
  in.check(std::min({settings.degree, settings.ef_construction, settings.max_extra_edges}) > 0,
           "a setting is zero");
  IndexOptions options{.profile = static_cast<Profile>(settings.profile),
                       .storage = static_cast<Storage>(settings.storage),
                       .degree = settings.degree,
                       .ef_construction = settings.ef_construction,
                       .max_extra_edges = settings.max_extra_edges,
                       .log_capacity = settings.log_capacity,
                       .seed = settings.seed,
                       .base_graph = static_cast<BaseGraph>(settings.base_graph),
                       .tau = settings.given_tau,
                       .lean = settings.lean != 0};
  if (options.storage == Storage::kDisk) options.path = in.source().name();
  in.check(settings.tau >= 0 && std::isfinite(settings.tau), "a number is out of range");
  in.check(
      settings.has_vectors != 0 || (options.storage == Storage::kCodes && settings.byte_axes > 0),
      "there are no vectors");
  try {
    Contents contents = empty_contents(settings.dim, static_cast<Metric>(settings.metric), options);
    contents.snapshot.tau = settings.tau;
    contents.hnswlib = {settings.hnswlib_max_elements, settings.hnswlib_m,
                        settings.hnswlib_ef_construction};
    return contents;
  } catch (const InvalidArgument& error) {
    in.check(false, error.what());
    throw;
  }
}

std::shared_ptr<Slots> read_slots(SectionReader& in, Room room, const UpkeepCounters& counters) {
  const std::size_t count = room.now;
  const auto presences = in.array<Presence>(section::kStates, count);
  const auto ids = in.array<Id>(section::kIds, count);
  const auto owners = in.array<Node>(section::kOwners, count);
  auto slots = std::make_shared<Slots>(room);
  for (const bool copies : {false, true}) {
    for (Node node = 0; node < count; ++node) {
      if (presences[node] == Presence::kFree || (owners[node] != kNoNode) != copies) continue;
      in.check(presences[node] <= (copies ? Presence::kRemoved : Presence::kVacant),
               "unknown state");
      in.check(!copies || (owners[node] < count && slots->in_graph(owners[node])),
               "a copy has no original");
      if (has_id(presences[node])) {
        in.check(ids[node] != kNoId && slots->find(ids[node]) == kNoNode,
                 "an id is repeated or reserved");
        in.check(std::cmp_less(ids[node], counters.next_id),
                 "an id is above the largest ever added");
      }
      slots->occupy(node, ids[node], owners[node], presences[node]);
    }
  }
  return slots;
}

void read_graph(SectionReader& in, const IndexOptions& options, Snapshot& snapshot, bool may_map) {
  const Slots& slots = *snapshot.slots;
  const std::size_t count = slots.room().now;
  const auto rows_of = [&](Tag name, std::size_t row_bytes) {
    return RowStore(row_bytes, in.rows(name, slots.room(), row_bytes, may_map));
  };
  RowStore edges = rows_of(section::kEdges, (1 + snapshot.graph->max_edges()) * sizeof(Node));
  snapshot.graph = std::make_shared<Graph>(
      options.degree, options.max_extra_edges, slots.room(), std::move(edges),
      rows_of(section::kEdgeTags, options.max_extra_edges * sizeof(EdgeTag)));
  Graph& graph = *snapshot.graph;

  for (Node node = 0; node < count; ++node) {
    in.check(slots.in_graph(node) || graph.words(node)[0] == 0,
             "a slot outside the graph has edges");
  }
  const std::vector<Node> nodes = slots.graph_nodes();
  // Looking each target up is a cache miss, which is spared if every slot is a node.
  const bool has_gaps = nodes.size() < count;
  const auto check_target = [&](Node target) {
    if (target >= count || (has_gaps && !slots.in_graph(target)))
      in.check(false, "an edge leads to no vector");
  };
  for (const Node node : nodes) {
    in.check(graph.base_count(node) <= std::min(graph.degree(), graph.edge_count(node)) &&
                 graph.edge_count(node) - graph.base_count(node) <= graph.max_extra(),
             "a vector has too many edges");
    graph.for_each_edge(node, check_target);
    graph.count_row(node);
  }
}

void read_starts(SectionReader& in, Snapshot& snapshot) {
  const Slots& slots = *snapshot.slots;
  snapshot.starts = in.array<Node>(section::kStarts);
  for (const Node start : snapshot.starts)
    in.check(start < slots.room().now && slots.in_graph(start), "an edge leads to no vector");
  in.check(snapshot.starts.empty() == (slots.extent() == 0), "there is no entry point");
}

/// Leaves them in the file, unless that cannot be mapped.
void open_records(SectionReader& in, const std::shared_ptr<const Source>& source,
                  Contents& contents) {
  Snapshot& snapshot = contents.snapshot;
  Space& space = snapshot.space;
  const Room room = snapshot.slots->room();
  const RecordLayout layout(space.dim, contents.options.degree, contents.options.max_extra_edges);
  in.expect(section::kRecords, room.now, layout.bytes);
  Memory records = in.map(section::kRecords, room.now * layout.bytes);
  if (records.data() != nullptr) {
    space.disk = std::make_shared<Disk>(Disk{space.disk->folder, source});
  } else {
    records = Memory(room.now * layout.bytes);
    in.read(section::kRecords, {records.data(), room.now * layout.bytes});
  }
  std::vector<bool> in_graph(room.now);
  for (Node node = 0; node < room.now; ++node) in_graph[node] = snapshot.slots->in_graph(node);
  const auto saved = std::make_shared<const SavedNodes>(std::move(records), layout,
                                                        std::move(in_graph), source->name());
  const auto totals = in.array<std::uint64_t>(section::kEdgeTotals, 2);
  snapshot.graph = std::make_shared<Graph>(saved, room, *space.disk, totals.front(), totals.back());
  space.vectors = std::make_shared<VectorStore>(
      space.dim, RowFormat(),
      RowStore(space.dim * sizeof(float), room.most, *space.disk, saved, layout.vector_offset));
  contents.has_parents =
      in.has(section::kParents) && restore_parents(snapshot, in.array<Node>(section::kParents));
}

QueryLog read_log(SectionReader& in, std::size_t dim, bool may_map) {
  const auto scales = in.floats_within(section::kLogScales,
                                       in.size(section::kLogScales) / sizeof(float), 0, kLargest);
  const auto witnesses = in.array<std::uint8_t>(section::kLogWitnesses, scales.size());
  in.expect(section::kLogValues, scales.size(), dim * sizeof(std::int16_t));
  const auto mapped =
      std::make_shared<Memory>(may_map ? in.map_to_check(section::kLogValues) : Memory());
  QueryLog log;
  if (const auto* values = reinterpret_cast<const std::int16_t*>(mapped->data())) {
    for (std::size_t i = 0; i < scales.size(); ++i)
      log.append({scales[i], witnesses[i] != 0, {values + i * dim, dim}, mapped});
    log.note_mapped();
    return log;
  }
  const auto values = in.array<std::int16_t>(section::kLogValues);
  for (std::size_t i = 0; i < scales.size(); ++i) {
    const auto row =
        std::make_shared<std::vector<std::int16_t>>(&values[i * dim], &values[i * dim] + dim);
    log.append({scales[i], witnesses[i] != 0, *row, row});
  }
  return log;
}

std::shared_ptr<const Codec> read_codec(SectionReader& in, const FileSettings& settings) {
  // Fitted values lie many orders of magnitude inside these, and no product of them overflows.
  constexpr float kHuge = 1e9F;
  constexpr float kTiny = 1e-12F;
  CodecParameters p;
  p.metric = static_cast<Metric>(settings.metric);
  p.dim = settings.dim;
  p.byte_axes = settings.byte_axes;
  p.nibble_axes = settings.nibble_axes;
  p.back_lines = settings.back_lines;
  const bool rotated = settings.rotated != 0;
  in.check(p.byte_axes <= p.dim && p.nibble_axes <= p.dim - p.byte_axes &&
               (rotated || p.byte_axes == p.dim) &&
               p.back_lines <= p.nibble_axes / 128 + (p.nibble_axes % 128 > 0 ? 1 : 0),
           "the codes do not match the dimension");
  const auto scalars = in.array<double>(section::kCodecScalars, 2);
  in.check(scalars[0] > 1e-60 && scalars[0] < 1e60 && scalars[1] >= 0 && scalars[1] <= kLargest,
           "a number is out of range");
  p.unit = scalars[0];
  p.typical_error = static_cast<float>(scalars[1]);
  p.data_mean = in.floats_within(section::kDataMean, p.dim, -kLargest, kLargest);
  p.query_mean = in.floats_within(section::kQueryMean, p.dim, -kLargest, kLargest);
  p.steps = in.floats_within(section::kSteps, p.axes(), kTiny, kHuge);
  const std::size_t matrix_rows = rotated ? p.axes() : 0;
  p.encoder = in.floats_within(section::kEncoder, matrix_rows * p.dim, -kHuge, kHuge);
  p.projection = in.array<std::int8_t>(section::kProjection, matrix_rows * p.dim);
  p.projection_scales = in.floats_within(section::kProjectionScales, matrix_rows, kTiny, kHuge);
  p.follows_log = settings.follows_log != 0;
  if (in.has(section::kSketchShape)) {
    const auto shape = in.array<std::uint64_t>(section::kSketchShape, 2);
    in.check(shape[0] > 0 && shape[0] <= p.axes() / kCacheLine,
             "the sketches do not match the codes");
    p.sketch_lines = shape[0];
    p.follows_log = shape.back() != 0;
    p.deviations = in.floats_within(section::kDeviations, p.axes(), kTiny, kHuge);
  }
  return std::make_shared<const Codec>(std::move(p));
}

std::shared_ptr<Codes> read_codes(SectionReader& in, const FileSettings& settings, Room room,
                                  bool may_map) {
  const std::shared_ptr<const Codec> codec = read_codec(in, settings);
  const std::size_t count = settings.slot_count;
  const std::size_t sketch_bytes = codec->sketch_layout().stride;
  Memory fronts = in.rows(section::kFronts, room, codec->front_layout().stride, may_map);
  Memory backs = in.rows(section::kBacks, room, codec->back_layout().stride, may_map);
  auto codes = std::make_shared<Codes>(
      codec, std::move(fronts), std::move(backs),
      sketch_bytes > 0 ? in.rows(section::kSketches, room, sketch_bytes, may_map) : Memory(0));
  const auto check_trailers = [&](const CodeLayout& layout, const std::uint8_t* code) {
    for (Node node = 0; node < count; ++node, code += layout.stride) {
      const CodeTrailer& trailer =
          reinterpret_cast<const CodeTrailer*>(code + layout.nibble_offset)[-1];
      in.check(is_in_range(trailer), "a code is out of range");
    }
  };
  check_trailers(codec->front_layout(), codes->front(0).data());
  if (sketch_bytes > 0) check_trailers(codec->sketch_layout(), codes->sketch(0).data());
  return codes;
}

RowFormat read_format(SectionReader& in, const FileSettings& settings) {
  const auto storage = static_cast<Storage>(settings.storage);
  if (settings.vector_bits == 0) return {storage == Storage::kFloat16};
  in.check(storage == Storage::kQuantized && settings.vector_bits >= ScalarQuantizer::kFewestBits &&
               settings.vector_bits <= ScalarQuantizer::kMostBits,
           "the vectors' bits do not match their storage");
  constexpr float kLimit = ScalarQuantizer::kLargestMean;
  return {.quantizer = std::make_shared<const ScalarQuantizer>(
              static_cast<Metric>(settings.metric),
              in.floats_within(section::kQuantizerMean, settings.dim, -kLimit, kLimit),
              settings.vector_bits)};
}

std::shared_ptr<VectorStore> read_vectors(SectionReader& in, const RowFormat& format,
                                          std::size_t dim, Room room, Mapping mapping) {
  const std::size_t count = room.now;
  const std::size_t row_bytes = format.bytes(dim);
  std::vector<std::uint32_t> checksums = in.array<std::uint32_t>(section::kRowChecksums, count);
  in.expect(section::kVectors, count, row_bytes);
  Memory mapped =
      mapping != Mapping::kNothing ? in.map(section::kVectors, room.most * row_bytes) : Memory();
  const bool is_mapped = mapped.data() != nullptr;
  if (is_mapped && mapping == Mapping::kVectors) {
    return std::make_shared<VectorStore>(dim, format, std::move(mapped), std::move(checksums),
                                         in.source().name());
  }
  auto vectors = std::make_shared<VectorStore>(
      dim, format, RowStore(row_bytes, is_mapped ? std::move(mapped) : Memory(room * row_bytes)));
  const auto check_rows = [&](std::size_t first, std::size_t last) {
    for (auto node = static_cast<Node>(first); node < last; ++node)
      vectors->check(node, checksums[node], in.source().name());
  };
  if (is_mapped) {
    check_rows(0, count);
  } else {
    in.read_rows(section::kVectors, {vectors->bytes(0).data(), count * row_bytes}, row_bytes,
                 check_rows);
  }
  return vectors;
}

}  // namespace

Contents read_index(const std::shared_ptr<const Source>& source, Mapping mapping) {
  const bool maps_all = mapping == Mapping::kEverything;
  SectionReader in(*source);
  const FileSettings settings = open_sections(in);
  Contents contents = contents_for(in, settings);
  contents.counters = read_record<UpkeepCounters>(in, section::kCounters, kCountersInVersion1);
  Snapshot& snapshot = contents.snapshot;
  Space& space = snapshot.space;
  const Room room = maps_all ? Room(settings.slot_count)
                             : room_for(settings.slot_count, settings.slot_count, snapshot);
  snapshot.slots = read_slots(in, room, contents.counters);
  read_starts(in, snapshot);
  space.disk ? open_records(in, source, contents)
             : read_graph(in, contents.options, snapshot, maps_all);
  contents.defers_parents = maps_all;
  contents.is_version_1 = in.version() == 1;
  contents.has_old_calibration = !in.has(section::kCalibrationFacts);
  contents.log = read_log(in, space.dim, space.disk || maps_all);
  if (settings.byte_axes > 0) space.codes = read_codes(in, settings, room, maps_all);
  if (!space.disk) {
    space.vectors = settings.has_vectors != 0
                        ? read_vectors(in, read_format(in, settings), space.dim, room, mapping)
                        : nullptr;
  }
  read_calibration(in, snapshot);
  read_cells(in, snapshot, maps_all);
  in.check_the_rest();
  return contents;
}

}  // namespace vecmend
