#include "search/sifting.h"

#include <algorithm>
#include <functional>
#include <iterator>

#include "search/signs.h"

namespace vecmend {
namespace {

/// A search sifts this many nodes for each unit of its effort, and this many for each result.
constexpr std::size_t kSiftedPerEffort = 9;
constexpr std::size_t kSiftedPerResult = 4;
/// It also goes this many times as far as the middle one of its best lies, and once more for each
/// so many units.
constexpr std::size_t kLeastReach = 2;
constexpr std::size_t kEffortPerReach = 2;
/// If it would go more than this many times past the end of its list, a walk makes up for that,
/// with a unit of patience for each so many nodes.
constexpr std::size_t kLackTolerated = 2;
constexpr std::size_t kLackedPerPatience = 32;
constexpr std::size_t kMostLacked = 16 * PopularNodes::kLongestList;
/// A query that is stranger than this, as one witness in twenty is, may want nodes that no logged
/// query did. So its list is not enough at this recall or above. At a lower one it sifts further,
/// and may be this much stranger for each share that it may miss, up to a limit.
constexpr float kUsualStrangeness = 6;
constexpr double kStrictRecall = 0.99;
constexpr double kStrangenessPerMiss = 300;
constexpr double kStrangestForList = 15;

/// At first a search allows for this many excluded nodes ahead of each result. A list is no guide
/// beyond this many in all.
constexpr std::size_t kFirstExcludedPerResult = 5;
constexpr std::size_t kMostExcludedAhead = 200;

std::size_t length_for(std::size_t effort, std::size_t wanted) {
  return kSiftedPerEffort * std::min(effort, PopularNodes::kLongestList) +
         kSiftedPerResult * wanted;
}

double strangest_for(double recall) {
  return std::min(kUsualStrangeness + kStrangenessPerMiss * (kStrictRecall - recall),
                  kStrangestForList);
}

std::size_t reach_for(std::size_t effort) {
  return kLeastReach + std::min(effort, PopularNodes::kLongestList) / kEffortPerReach;
}

}  // namespace

void Sifting::start(const Snapshot& snapshot, const Probe& probe, std::size_t effort,
                    std::optional<std::size_t> cluster) {
  snapshot_ = &snapshot;
  sifts_ = snapshot.sifts_for(probe);
  effort_ = effort;
  ranked_ = 0;
  if (!sifts_) return;
  const Shortlists& lists = *snapshot.shortlists;
  if (!cluster) cluster = lists.cluster_of(probe.query());
  sieve_.start(lists.list(*cluster), probe);
}

void Sifting::rank(Probe& probe, std::size_t wanted, std::vector<Hit>& hits) {
  const std::span<const Node> best =
      sieve_.best(wanted, length_for(effort_, wanted), reach_for(effort_));
  if (best.size() < wanted) return hits.clear();
  for (const Node node : best) snapshot_->slots->prefetch_id(node);
  rank_all(probe, best, wanted, hits);
  ranked_ += best.size();
}

bool Sifting::answer(const Familiarity& familiarity, Probe& probe, std::size_t k, bool is_witness,
                     double recall, std::vector<Hit>& hits) {
  if (!sifts_ || !snapshot_->shortlists_are_current) {
    hits.clear();
    return false;
  }
  rank(probe, std::max(k, kSignsNearest), hits);
  if (hits.empty()) return false;
  const Grade grade(*snapshot_, familiarity, probe.anchor(),
                    read_signs(*snapshot_->graph, probe, hits, is_witness), is_witness);
  hits.resize(k);
  if (more_patience() > 0) return false;
  if (grade.strangeness() < kUsualStrangeness) return true;
  effort_ = grade.patience_for(effort_);
  if (!(grade.strangeness() < strangest_for(recall))) return false;
  rank(probe, k, hits);
  return !hits.empty() && more_patience() == 0;
}

bool Sifting::leave_out(const Admission& admission, Probe& probe, std::size_t k,
                        std::vector<Hit>& hits) {
  if (std::ranges::all_of(hits, std::cref(admission), &Hit::node)) return true;
  const std::size_t most = admission.excluded.size();
  for (std::size_t ahead = std::min(most, kFirstExcludedPerResult * k); ahead <= kMostExcludedAhead;
       ahead = std::min(most, 2 * ahead)) {
    const std::span<const Node> best =
        sieve_.best(k + ahead, length_for(effort_, k + ahead), reach_for(effort_));
    if (more_patience() > 0 || best.size() < k + ahead) return false;
    starts_.clear();
    std::ranges::copy_if(best, std::back_inserter(starts_), std::cref(admission));
    if (best.size() - starts_.size() > ahead && ahead < most) continue;
    rank_all(probe, starts_, k, hits);
    ranked_ += starts_.size();
    return true;
  }
  return false;
}

bool Sifting::answer_in_full(Probe& probe, const Admission* admission, std::size_t k,
                             std::vector<Hit>& hits) {
  const Shortlists& lists = *snapshot_->shortlists;
  full_.clear();
  hand_over(full_);
  full_.run(lists);
  const std::size_t compared = full_.answer(0, lists, probe, admission, k, hits);
  ranked_ += compared;
  return compared > 0;
}

std::span<const Node> Sifting::starts(std::size_t keep, double stretch) {
  if (!sifts_) return snapshot_->starts;
  const auto stretched = [stretch](std::size_t count) {
    return static_cast<std::size_t>(
        std::min(stretch * static_cast<double>(count), double{PopularNodes::kLongestList}));
  };
  const std::span<const Node> best =
      sieve_.best(stretched(keep), stretched(length_for(effort_, keep)), reach_for(effort_));
  starts_.assign(best.begin(), best.end());
  starts_.push_back(snapshot_->starts.front());
  return starts_;
}

std::size_t Sifting::more_patience() const {
  if (!sifts_ || sieve_.lacked() <= kLackTolerated * sieve_.sifted()) return 0;
  return std::min(sieve_.lacked(), kMostLacked) / kLackedPerPatience;
}

}  // namespace vecmend
