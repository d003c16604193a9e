#include "io/calibration_sections.h"

#include <algorithm>
#include <cstring>
#include <numeric>
#include <vector>

#include "io/schema.h"

namespace vecmend {
namespace {

struct SavedSigns {
  Familiarity familiarity;
  decltype(Calibration::usual_contrasts) usual_contrasts;
  float scan_reads;
  float usual_centre_distance;
};

void write_shortlists(SectionWriter& out, const PopularNodes& popular) {
  std::vector<Node> nodes;
  std::vector<std::uint32_t> lengths;
  for (const std::vector<Node>& list : popular.lists) {
    nodes.insert(nodes.end(), list.begin(), list.end());
    lengths.push_back(static_cast<std::uint32_t>(list.size()));
  }
  out.array(section::kShortlist, nodes);
  out.array(section::kShortlistLengths, lengths);
  out.array(section::kShortlistCentres, popular.centres);
  out.array(section::kRecentNodes, popular.recent);
}

void check_nodes(const SectionReader& in, const Slots& slots, std::vector<Node> nodes) {
  std::ranges::sort(nodes);
  in.check(std::ranges::adjacent_find(nodes) == nodes.end(), "a list repeats a vector");
  in.check(std::ranges::all_of(
               nodes, [&](Node node) { return node < slots.extent() && slots.in_graph(node); }),
           "a list names no vector");
}

std::vector<Node> read_nodes(SectionReader& in, Tag name, const Slots& slots) {
  if (!in.has(name)) return {};
  std::vector<Node> nodes = in.array<Node>(name);
  check_nodes(in, slots, nodes);
  return nodes;
}

/// Without the lengths, as in version 1, there is one list.
PopularNodes read_shortlists(SectionReader& in, const Slots& slots, std::size_t dim) {
  PopularNodes popular;
  if (!in.has(section::kShortlist)) return popular;
  popular.recent = read_nodes(in, section::kRecentNodes, slots);
  const auto nodes = in.array<Node>(section::kShortlist);
  if (nodes.empty()) return popular;
  std::vector<std::uint32_t> lengths{static_cast<std::uint32_t>(nodes.size())};
  if (in.has(section::kShortlistLengths))
    lengths = in.array<std::uint32_t>(section::kShortlistLengths);
  in.check(lengths.size() <= PopularNodes::kMostLists &&
               std::accumulate(lengths.begin(), lengths.end(), std::size_t{0}) == nodes.size(),
           "the shortlists do not match their lengths");
  if (lengths.size() > 1) {
    popular.centres =
        in.floats_within(section::kShortlistCentres, lengths.size() * dim, -kLargest, kLargest);
  }
  auto first = nodes.begin();
  for (const std::uint32_t length : lengths) {
    in.check(length <= PopularNodes::kLongestList, "a shortlist is too long");
    check_nodes(in, slots, popular.lists.emplace_back(first, first + length));
    first += length;
  }
  return popular;
}

/// For a struct of nothing but floats.
template <class Floats>
Floats read_floats(SectionReader& in, Tag name) {
  std::array<float, sizeof(Floats) / sizeof(float)> values{};
  std::ranges::copy(in.floats_within(name, values.size(), -kLargest, kLargest), values.begin());
  return std::bit_cast<Floats>(values);
}

}  // namespace

void write_calibration(SectionWriter& out, const Snapshot& snapshot) {
  const Calibration none;
  const Calibration& calibration = snapshot.calibration ? *snapshot.calibration : none;
  write_record(
      out, section::kCalibrationFacts,
      CalibrationFacts{calibration.index_size, calibration.size_with_witnesses, snapshot.strictness,
                       snapshot.wanted_newcomers, snapshot.shortlists ? 1U : 0U});
  write_shortlists(out, snapshot.shortlists ? snapshot.shortlists->popular() : PopularNodes());
  out.array(section::kNewcomers, snapshot.newcomers);
  if (calibration.index_size == 0) return;
  out.array(section::kCostSpread, calibration.spread.values());
  out.array(section::kSigns,
            std::array{SavedSigns{calibration.familiarity, calibration.usual_contrasts,
                                  calibration.scan_reads, calibration.usual_centre_distance}});
  for (std::size_t i = 0; i < kCurves; ++i) {
    if (const auto& curve = calibration.curves[i])
      out.array(section::kRecallCurves[i], std::array{*curve});
  }
}

void read_calibration(SectionReader& in, Snapshot& snapshot) {
  const Slots& slots = *snapshot.slots;
  const bool is_old = !in.has(section::kCalibrationFacts);
  const Tag name = is_old ? section::kSettlingFacts : section::kCalibrationFacts;
  const auto facts =
      in.has(name) ? read_record<CalibrationFacts>(in, name, 0) : CalibrationFacts{0, 0, 1, 0, 0};
  in.check(facts.strictness >= 1 && facts.strictness <= kLargest, "a number is out of range");
  snapshot.strictness = static_cast<float>(facts.strictness);
  PopularNodes popular = read_shortlists(in, slots, snapshot.space.dim);
  snapshot.set_shortlists(facts.shortlists_are_current != 0 ? std::move(popular) : PopularNodes());
  if (is_old) return;

  snapshot.newcomers = read_nodes(in, section::kNewcomers, slots);
  in.check(facts.wanted_newcomers <= snapshot.newcomers.size(), "a number is out of range");
  snapshot.wanted_newcomers = facts.wanted_newcomers;
  if (facts.index_size == 0) return;
  const auto signs = read_floats<SavedSigns>(in, section::kSigns);
  Calibration calibration{
      facts.index_size,
      facts.size_with_witnesses,
      CostSpread(in.floats_within(section::kCostSpread, CostSpread::values_for(snapshot.space),
                                  -kLargest, kLargest)),
      signs.familiarity,
      signs.usual_contrasts,
      std::max(0.0F, signs.scan_reads),
      signs.usual_centre_distance};
  for (std::size_t i = 0; i < kCurves; ++i) {
    if (in.has(section::kRecallCurves[i]))
      calibration.curves[i] = read_floats<RecallCurve>(in, section::kRecallCurves[i]);
  }
  snapshot.calibration = std::make_shared<const Calibration>(std::move(calibration));
}

}  // namespace vecmend
