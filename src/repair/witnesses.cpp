#include "repair/witnesses.h"

#include <algorithm>
#include <vector>

#include "storage/brute_force.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostSeeds = 800;
/// The distance to this many other queries measures the density of the log.
constexpr std::size_t kDensityRank = 32;
constexpr std::size_t kMostRepeats = 256;

}  // namespace

void choose_witnesses(QueryLog& log, std::size_t first_new, Random& random,
                      const WorkOptions& work) {
  const std::size_t fresh = log.size() - first_new;
  if (fresh == 0) return;
  const auto size = static_cast<double>(log.size());
  const double rate = std::min({0.25, 0.04 + 50 / size, kMostSeeds / size});
  std::vector<std::size_t> seeds =
      random.sample(fresh, random.round(rate * static_cast<double>(fresh)));
  for (std::size_t& seed : seeds) seed += first_new;

  auto nearest = brute_force(
      Metric::kL2, log[0].values->size(), seeds.size(),
      [&](std::size_t i, std::span<float> out) { log.read(seeds[i], out); }, log.size(),
      [&](std::size_t row, std::span<float> out) { log.read(row, out); }, kMostRepeats, work,
      "choosing witnesses");

  // Past this share, hiding the witnesses' edges would make the graph look much worse than it is.
  std::size_t room = std::max(seeds.size(), fresh / 6);
  for (std::vector<RankedRow>& group : nearest) {
    const double radius = 0.6 * group[std::min(kDensityRank, group.size() / 4)].cost;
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

}  // namespace vecmend
