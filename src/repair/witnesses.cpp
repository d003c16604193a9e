#include "repair/witnesses.h"

#include <algorithm>
#include <vector>

#include "storage/arithmetic.h"
#include "storage/brute_force.h"

namespace vecmend {
namespace {

// This share of a log, and this many queries more, are drawn as witnesses: enough to measure recall
// to about a hundredth. They are at most a quarter of it, and stop growing where more add nothing.
constexpr double kSeedShare = 0.04;
constexpr double kExtraSeeds = 50;
constexpr double kLargestSeedShare = 0.25;
constexpr double kMostSeeds = 800;
/// Past one query in this many, hiding the witnesses' edges would make the graph look much worse
/// than it is.
constexpr std::size_t kWitnessRatio = 6;
/// A paraphrase lies within this share of the squared distance that measures the density.
constexpr double kParaphraseRadius = 0.6;
/// The distance to this many other queries measures the density of the log.
constexpr std::size_t kDensityRank = 32;
/// A query with this many paraphrases is too common to stand for a new one.
constexpr std::size_t kMostRepeats = 256;

}  // namespace

void choose_witnesses(QueryLog& log, std::size_t first_new, Random& random,
                      const WorkOptions& work) {
  const std::size_t fresh = log.size() - first_new;
  if (fresh == 0) return;
  const auto size = static_cast<double>(log.size());
  const double rate =
      std::min({kLargestSeedShare, kSeedShare + kExtraSeeds / size, kMostSeeds / size});
  std::vector<std::size_t> seeds =
      random.sample(fresh, random.round(rate * static_cast<double>(fresh)));
  for (std::size_t& seed : seeds) seed += first_new;

  auto nearest = brute_force(
      Metric::kL2, log[0].values.size(), seeds.size(),
      [&](std::size_t i, std::span<float> out) { log.read(seeds[i], out); }, log.size(),
      [&](std::size_t row, std::span<float> out) { log.read(row, out); }, kMostRepeats, work,
      "choosing witnesses");

  std::size_t room = std::max(seeds.size(), fresh / kWitnessRatio);
  for (std::vector<RankedRow>& group : nearest) {
    const double radius = kParaphraseRadius * group[std::min(kDensityRank, group.size() / 4)].cost;
    std::erase_if(group, [&](const RankedRow& other) { return other.cost > radius; });
    const auto repaired_plainly = [&](const RankedRow& other) {
      return other.row < first_new && !log[other.row].witness;
    };
    if (room == 0 || group.size() == kMostRepeats || std::ranges::any_of(group, repaired_plainly)) {
      continue;
    }
    for (const RankedRow& member : group) {
      if (!log[member.row].witness && room > 0) --room;
      log.make_witness(member.row);
    }
  }
}

std::vector<bool> witnesses_among(QueryLog log, Metric metric, VectorsView queries, Random& random,
                                  const WorkOptions& work) {
  const std::size_t first = log.size();
  std::vector<float> query(queries.dim());
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    read_for(metric, queries, row, query);
    log.append(query);
  }
  choose_witnesses(log, first, random, work);
  std::vector<bool> chosen;
  for (std::size_t i = first; i < log.size(); ++i) chosen.push_back(log[i].witness);
  return chosen;
}

}  // namespace vecmend
