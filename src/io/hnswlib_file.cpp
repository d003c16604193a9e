#include "io/hnswlib_file.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <vector>

#include "kernels/half.h"
#include "platform/parallel.h"
#include "storage/arithmetic.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

struct Header {
  std::uint64_t zero;
  std::uint64_t capacity;
  std::uint64_t count;
  std::uint64_t record_bytes;
  std::uint64_t label_offset;
  std::uint64_t vector_offset;
  std::int32_t top_level;
  std::uint32_t entry;
  std::uint64_t upper_degree;
  std::uint64_t bottom_degree;
  std::uint64_t m;
  double level_multiplier;
  std::uint64_t ef_construction;
};
static_assert(sizeof(Header) == 96);

template <class... Parts>
[[noreturn]] void refuse(const Source& source, const Parts&... parts) {
  throw FormatError(text(source.name(), ": ", parts...));
}

template <class T>
T field(const std::vector<std::byte>& record, std::size_t offset) {
  T value;
  std::memcpy(&value, &record[offset], sizeof value);
  return value;
}

/// The file has no magic number, so it is known by how its sizes fit together.
Header read_header(const Source& source) {
  if (source.size() >= sizeof(std::uint64_t) && source.read<std::uint64_t>(0) != 0) {
    const bool pointer =
        source.read<std::array<char, 8>>(0) == std::array{'v', 'e', 'r', 's', 'i', 'o', 'n', ' '};
    refuse(source, "not an hnswlib index",
           pointer ? ", but a Git LFS pointer; fetch the data with `git lfs pull`" : "");
  }
  const auto header = source.read<Header>(0);
  const std::uint64_t vector_bytes = header.label_offset - header.vector_offset;
  if (header.bottom_degree == 0 || header.bottom_degree > 0xffff || header.upper_degree > 0xffff ||
      header.vector_offset != 4 + 4 * header.bottom_degree || vector_bytes % 4 != 0 ||
      vector_bytes == 0 || vector_bytes > 0xffffffff ||
      header.record_bytes != header.label_offset + 8 || header.count > header.capacity ||
      header.count > kMaxNodes) {
    refuse(source, "not an hnswlib index, or its header is damaged");
  }
  source.require(sizeof(Header), header.count * header.record_bytes);
  if (header.count > 0 && header.entry >= header.count)
    refuse(source, "the entry point is no record");
  return header;
}

/// The upper levels are not kept, but their lengths show whether the file is whole.
void check_upper_levels(const Source& source, const Header& header) {
  std::uint64_t offset = sizeof(Header) + header.count * header.record_bytes;
  for (std::uint64_t node = 0; node < header.count; ++node) {
    const auto bytes = source.read<std::uint32_t>(offset);
    if (bytes % (4 + 4 * header.upper_degree) != 0)
      refuse(source, "record ", node, " has damaged levels");
    offset += sizeof bytes + bytes;
  }
  source.require(0, offset);
  if (offset < source.size())
    refuse(source, source.size() - offset, " stray bytes follow the index");
}

void read_vector(const Source& source, const std::byte* bytes, Node node, const Space& space) {
  std::vector<float> vector(space.dim);
  std::memcpy(vector.data(), bytes, space.dim * sizeof(float));
  const float largest = max_magnitude(vector);
  if (!std::isfinite(largest)) refuse(source, "record ", node, " holds NaN or infinity");
  if (space.metric == Metric::kCosine) {
    const double length = normalise(vector);
    if (length != 0 && std::fabs(length - 1) > 1e-3) {
      refuse(source, "record ", node, " has length ", length,
             ", so this is not a cosine index; name the metric that it was built with");
    }
  }
  if (space.vectors->format().halves && largest > kMaxHalf) {
    refuse(source, "record ", node, " holds ", largest, ", which float16 cannot store");
  }
  space.vectors->set(node, vector.data());
}

void read_record(const Source& source, const Header& header, Node node, Contents& contents,
                 std::vector<Id>* repeated_labels) {
  std::vector<std::byte> record(header.record_bytes);
  source.read(sizeof(Header) + node * header.record_bytes, record);
  const Snapshot& snapshot = contents.snapshot;
  read_vector(source, &record[header.vector_offset], node, snapshot.space);

  const std::size_t link_count = field<std::uint16_t>(record, 0);
  if (link_count > header.bottom_degree) refuse(source, "record ", node, " has too many links");
  Graph::Editor row(*snapshot.graph, node);
  for (std::size_t i = 0; i < link_count; ++i) {
    const auto target = field<Node>(record, 4 + 4 * i);
    if (target >= header.count) refuse(source, "record ", node, " links to no record");
    if (target != node && std::ranges::count(row.base, target) == 0) row.base.push_back(target);
  }
  row.commit();

  const auto label = field<Id>(record, header.label_offset);
  const bool marked = (field<std::uint8_t>(record, 2) & 1) != 0;
  if (label == kNoId) refuse(source, "record ", node, " has the label 2^64 - 1, which is reserved");
  // Reusing a deleted record's room can leave its new label on an older record too. The last
  // counts, as in hnswlib, except that a deleted record never hides a live one.
  const Node earlier = snapshot.slots->find(label);
  const bool stale = marked && earlier != kNoNode;
  if (repeated_labels != nullptr && !marked && earlier != kNoNode &&
      snapshot.slots->presence(earlier) == Presence::kLive) {
    repeated_labels->push_back(label);
  }
  snapshot.slots->occupy(node, label, kNoNode,
                         stale    ? Presence::kRemoved
                         : marked ? Presence::kMarked
                                  : Presence::kLive);
  contents.counters.note_id(label);
}

}  // namespace

Contents read_hnswlib(const Source& source, Metric metric, IndexOptions options,
                      const WorkOptions& work, std::vector<Id>* repeated_labels) {
  const Header header = read_header(source);
  check_upper_levels(source, header);
  options.degree = std::max<std::size_t>(header.bottom_degree, 4);
  options.ef_construction = std::clamp<std::size_t>(header.ef_construction, 1, 100'000);
  const std::size_t dim = (header.label_offset - header.vector_offset) / sizeof(float);
  Contents contents;
  try {
    contents = empty_contents(dim, metric, options, header.count);
  } catch (const InvalidArgument& error) {
    throw InvalidArgument(text(source.name(), ": ", error.what()));
  }
  contents.hnswlib = {header.capacity, header.m, header.ef_construction};
  parallel_for(header.count, {1, work.progress}, "reading", [&](std::size_t node) {
    read_record(source, header, static_cast<Node>(node), contents, repeated_labels);
  });
  if (header.count > 0) contents.snapshot.starts = {header.entry};
  return contents;
}

}  // namespace vecmend
