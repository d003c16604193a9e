#pragma once

// The sections of an index file, and the fields of those that are records. docs/file-format.md says
// what each holds. A name that has been released never changes its meaning.

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <limits>
#include <string_view>
#include <vector>

#include "io/sections.h"
#include "state/counters.h"

namespace vecmend {
namespace section {

inline constexpr Tag kSettings = tag("SETS");
inline constexpr Tag kCounters = tag("CNTS");
inline constexpr Tag kStates = tag("STAT");
inline constexpr Tag kIds = tag("IDEN");
inline constexpr Tag kOwners = tag("OWNR");
inline constexpr Tag kEdges = tag("EDGE");
inline constexpr Tag kEdgeTags = tag("ETAG");
inline constexpr Tag kStarts = tag("STRT");
inline constexpr Tag kShortlist = tag("shrt");
inline constexpr Tag kShortlistLengths = tag("shln");
inline constexpr Tag kShortlistCentres = tag("shcn");
inline constexpr Tag kRecentNodes = tag("shrc");
inline constexpr Tag kCalibrationFacts = tag("cali");
inline constexpr Tag kCostSpread = tag("casp");
inline constexpr Tag kSigns = tag("casi");
/// For each of the Seeds that has one.
inline constexpr std::array kRecallCurves{tag("cu_0"), tag("cu_1"), tag("cu_2")};
inline constexpr Tag kNewcomers = tag("newc");
/// Of an earlier kind of calibration, only these facts are still read.
inline constexpr Tag kSettlingFacts = tag("setl");
inline constexpr Tag kLogScales = tag("LSCL");
inline constexpr Tag kLogWitnesses = tag("LWIT");
inline constexpr Tag kLogValues = tag("LVAL");
inline constexpr Tag kCodecScalars = tag("CSCA");
inline constexpr Tag kDataMean = tag("CDMN");
inline constexpr Tag kQueryMean = tag("CQMN");
inline constexpr Tag kSteps = tag("CSTP");
inline constexpr Tag kEncoder = tag("CENC");
inline constexpr Tag kProjection = tag("CPRJ");
inline constexpr Tag kProjectionScales = tag("CPSC");
inline constexpr Tag kFronts = tag("CFRO");
inline constexpr Tag kBacks = tag("CBAK");
inline constexpr Tag kSketchShape = tag("ksha");
inline constexpr Tag kDeviations = tag("kdev");
inline constexpr Tag kSketches = tag("kbit");
inline constexpr Tag kCellFacts = tag("cell");
inline constexpr Tag kCellCentres = tag("clcn");
inline constexpr Tag kCellSizes = tag("clsz");
inline constexpr Tag kCellBlocks = tag("clbl");
inline constexpr Tag kCellDeviations = tag("cldv");
inline constexpr Tag kRowChecksums = tag("VSUM");
inline constexpr Tag kVectors = tag("VECS");
inline constexpr Tag kQuantizerMean = tag("VMEA");
// On disk, these take the place of the edges, their tags, the vectors and their checksums.
inline constexpr Tag kRecords = tag("NODE");
inline constexpr Tag kEdgeTotals = tag("edgn");
inline constexpr Tag kParents = tag("prnt");

// Version 1 has no tags. It holds the settings, then the first of these groups, then each of the
// others if the settings say so.
inline constexpr std::array kAlways{
    kCounters,   kStates,     kIds,        kOwners,       kEdges,      kEdgeTags,   kStarts,
    kShortlist,  tag("rlog"), tag("rl_0"), tag("rl_1"),   tag("rl_2"), tag("rdat"), tag("rd_0"),
    tag("rd_1"), tag("rd_2"), kLogScales,  kLogWitnesses, kLogValues};
inline constexpr std::array kOfCodes{kCodecScalars, kDataMean,         kQueryMean, kSteps, kEncoder,
                                     kProjection,   kProjectionScales, kFronts,    kBacks};
inline constexpr std::array kOfVectors{kRowChecksums, kVectors};

}  // namespace section

inline constexpr float kLargest = std::numeric_limits<float>::max();

/// One entry of a record. A reader skips a name that it does not know, and takes one that is
/// missing to be zero.
struct Field {
  static constexpr std::size_t kNameBytes = 32;

  /// Padded with zeros.
  std::array<char, kNameBytes> name{};
  std::uint64_t bits = 0;
};

struct FileSettings {
  std::uint64_t dim;
  std::uint64_t metric;
  std::uint64_t profile;
  std::uint64_t storage;
  std::uint64_t degree;
  std::uint64_t ef_construction;
  std::uint64_t max_extra_edges;
  std::uint64_t log_capacity;
  std::uint64_t seed;
  std::uint64_t base_graph;
  /// As the user gave it, and as it is in force.
  double given_tau;
  double tau;
  std::uint64_t slot_count;
  std::uint64_t has_vectors;
  /// Zero if there are no codes.
  std::uint64_t byte_axes;
  std::uint64_t nibble_axes;
  std::uint64_t back_lines;
  std::uint64_t rotated;
  std::uint64_t hnswlib_max_elements;
  std::uint64_t hnswlib_m;
  std::uint64_t hnswlib_ef_construction;
  std::uint64_t lean;
  std::uint64_t follows_log;
  /// Zero unless the vectors are quantized.
  std::uint64_t vector_bits;
};

struct CalibrationFacts {
  /// Zero if recall has not been measured.
  std::uint64_t index_size;
  std::uint64_t size_with_witnesses;
  double strictness;
  std::uint64_t wanted_newcomers;
  /// Whether the shortlists, with the recent nodes, know of every node.
  std::uint64_t shortlists_are_current;
};

// Version 1 has no names. It holds this many fields of each record, in the order below.
inline constexpr std::size_t kSettingsInVersion1 = 21;
inline constexpr std::size_t kCountersInVersion1 = 12;

#define VECMEND_SAVED(name) visit(#name, record.name)

void for_each_saved_field(FileSettings& record, auto visit) {
  VECMEND_SAVED(dim);
  VECMEND_SAVED(metric);
  VECMEND_SAVED(profile);
  VECMEND_SAVED(storage);
  VECMEND_SAVED(degree);
  VECMEND_SAVED(ef_construction);
  VECMEND_SAVED(max_extra_edges);
  VECMEND_SAVED(log_capacity);
  VECMEND_SAVED(seed);
  VECMEND_SAVED(base_graph);
  VECMEND_SAVED(given_tau);
  VECMEND_SAVED(tau);
  VECMEND_SAVED(slot_count);
  VECMEND_SAVED(has_vectors);
  VECMEND_SAVED(byte_axes);
  VECMEND_SAVED(nibble_axes);
  VECMEND_SAVED(back_lines);
  VECMEND_SAVED(rotated);
  VECMEND_SAVED(hnswlib_max_elements);
  VECMEND_SAVED(hnswlib_m);
  VECMEND_SAVED(hnswlib_ef_construction);
  VECMEND_SAVED(lean);
  VECMEND_SAVED(follows_log);
  VECMEND_SAVED(vector_bits);
}

void for_each_saved_field(UpkeepCounters& record, auto visit) {
  VECMEND_SAVED(next_id);
  VECMEND_SAVED(random_draws);
  VECMEND_SAVED(queries_seen);
  VECMEND_SAVED(size_at_fit);
  VECMEND_SAVED(added_since_fit);
  VECMEND_SAVED(misfits_since_fit);
  VECMEND_SAVED(queries_at_fit);
  VECMEND_SAVED(size_at_starts);
  VECMEND_SAVED(changes_since_calibration);
  VECMEND_SAVED(queries_at_calibration);
  VECMEND_SAVED(learned_since_ageing);
  VECMEND_SAVED(queries_replayed);
  VECMEND_SAVED(opened_with_upkeep_due);
  VECMEND_SAVED(changes_since_self_search);
}

void for_each_saved_field(CalibrationFacts& record, auto visit) {
  VECMEND_SAVED(index_size);
  VECMEND_SAVED(size_with_witnesses);
  VECMEND_SAVED(strictness);
  VECMEND_SAVED(wanted_newcomers);
  VECMEND_SAVED(shortlists_are_current);
}

#undef VECMEND_SAVED

template <class Record>
void write_record(SectionWriter& out, Tag name, Record record) {
  std::vector<Field> fields;
  for_each_saved_field(record, [&](std::string_view field_name, auto value) {
    Field& field = fields.emplace_back();
    field_name.copy(field.name.data(), field.name.size());
    field.bits = std::bit_cast<std::uint64_t>(value);
  });
  out.array(name, fields);
}

template <class Record>
Record read_record(SectionReader& in, Tag name, std::size_t count_in_version_1) {
  Record record{};
  if (in.version() == 1) {
    const auto values = in.array<std::uint64_t>(name, count_in_version_1);
    std::size_t place = 0;
    for_each_saved_field(record, [&]<class T>(std::string_view, T& value) {
      if (place < values.size()) value = std::bit_cast<T>(values[place++]);
    });
    return record;
  }
  for (const Field& field : in.array<Field>(name)) {
    const std::string_view found(field.name.begin(), std::ranges::find(field.name, 0));
    for_each_saved_field(record, [&]<class T>(std::string_view wanted, T& value) {
      if (found == wanted) value = std::bit_cast<T>(field.bits);
    });
  }
  return record;
}

}  // namespace vecmend
