#include "scan/rerank.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kFewestToJudgeNoise = 5;
/// A thorough rerank first tries this many, spread along the list.
constexpr std::size_t kSpreadSample = 8;
/// A candidate is checked if it lies within this many standard deviations of the noise, and more
/// for each factor of e by which the list is longer than k: the caller is then after higher recall.
constexpr double kDeviations = 2.3;
constexpr double kDeviationsPerLength = 0.5;
/// Near copies share one error, and so show no noise, though the next vector has its own. Noise
/// that seems below this share of the usual is therefore taken to be the usual.
constexpr double kLeastShareOfUsual = 0.2;
constexpr std::size_t kFetchAhead = 2;
/// The cutoff moves little once this many for each result have been checked, and one in this many
/// of the list.
constexpr std::size_t kCheckedPerResult = 6;
/// A forecast judges from this many. The reach that it gives is that of a very long list's rerank,
/// but most stop sooner.
constexpr std::size_t kForecastSample = 16;
constexpr double kFarthestDeviations = 7;
constexpr double kUsualDeviations = 3.5;
/// The best share p of a Gaussian lies about this many times the root of ln(1/p) from its mean.
constexpr double kTailPerRootOfLog = 1.2;

/// The running mean and spread of exact costs minus their estimates.
class Noise {
 public:
  explicit Noise(double usual_deviation = 0) : usual_(usual_deviation) {}

  void add(double error) {
    const double step = error - mean_;
    mean_ += step / ++count_;
    squares_ += step * (error - mean_);
  }

  /// How far below its estimate an exact cost might plausibly be.
  [[nodiscard]] double reach(double deviations) const { return deviations * deviation() - mean_; }

  /// It errs on the high side while there are few errors.
  [[nodiscard]] double deviation() const {
    const double seen = (1 + 2 / count_) * std::sqrt(squares_ / count_);
    return seen < kLeastShareOfUsual * usual_ ? usual_ : seen;
  }

 private:
  double usual_;
  double count_ = 0;
  double mean_ = 0;
  double squares_ = 0;
};

class Reranker {
 public:
  Reranker(Probe& probe, std::span<const Candidate> candidates, std::size_t k,
           std::vector<Hit>& hits, double deviations)
      : probe_(probe),
        candidates_(candidates),
        k_(k),
        hits_(hits),
        deviations_(deviations > 0
                        ? deviations
                        : kDeviations + kDeviationsPerLength *
                                            std::log(1 + static_cast<double>(candidates.size()) /
                                                             static_cast<double>(k))),
        noise_(candidates.empty() ? 0 : probe.usual_noise(candidates[0].node())) {
    hits.clear();
  }

  void sample_noise() {
    for (std::size_t i = 1; i <= kSpreadSample; ++i)
      measure(candidates_[i * (candidates_.size() - 1) / kSpreadSample]);
  }

  /// Returns false if the candidates ran out before it could be sure, or if they seem bound to once
  /// it has checked `judged_at`.
  bool check_candidates(std::size_t judged_at) {
    if (!probe_.can_refine()) {
      for (std::size_t i = 0; i < std::min(candidates_.size(), k_); ++i)
        keep(measure(candidates_[i]));
      return true;
    }
    const std::size_t certain = std::min(candidates_.size(), std::max(k_, kFewestToJudgeNoise));
    double limit = std::numeric_limits<double>::infinity();
    const bool is_plain = probe_.space().vectors->is_plain();
    std::array<double, kRowsSideBySide> costs{};
    for (std::size_t i = 0, run_start = 0, run_end = 0; i < candidates_.size(); ++i) {
      if (i >= certain) {
        limit = cutoff();
        if (probe_.estimate(candidates_[i].cost()) > limit) return true;
        if (i == judged_at && probe_.estimate(candidates_.back().cost()) <= limit) return false;
      }
      if (!is_plain) {
        keep(measure_ahead(i, limit));
        continue;
      }
      if (i == run_end) {
        run_start = i;
        run_end += read_run(i, i < certain ? certain : candidates_.size(), limit, costs);
      }
      keep(note(candidates_[i], costs[i - run_start]));
    }
    return false;
  }

  /// Whether even the last candidate is about as likely as the k-th to be among the best.
  [[nodiscard]] bool is_far_from_sure() const {
    return probe_.estimate(candidates_.back().cost()) <= hits_.back().cost + noise_.reach(1);
  }

  void check_others(std::span<const Node> all, const std::function<bool(Node)>& admits) {
    double limit = cutoff();
    charge(all.size() * probe_.space().scan_cost());
    while (!all.empty()) {
      const std::span<const Node> some = all.first(std::min(all.size(), Probe::kMostAtOnce));
      all = all.subspan(some.size());
      const auto costs = probe_.score(some);
      for (std::size_t i = 0; i < some.size(); ++i) {
        const Candidate other(costs[i], some[i]);
        if (probe_.estimate(costs[i]) > limit || !(candidates_.back().as_expanded() < other) ||
            (admits && !admits(some[i])))
          continue;
        const Hit hit = measure(other);
        if (hit < hits_.back() && std::ranges::count(hits_, hit.node, &Hit::node) == 0) keep(hit);
        limit = cutoff();
      }
    }
  }

  /// How many full vectors it has read.
  [[nodiscard]] std::size_t finish() const {
    if (!probe_.can_refine()) return 0;
    charge(read_ * probe_.space().read_cost());
    return read_;
  }

 private:
  [[nodiscard]] double cutoff() const { return hits_.back().cost + noise_.reach(deviations_); }

  /// Reads the vectors of a few candidates from `first` on, which is quicker than one at a time. It
  /// stops before `end` and at the limit, and returns how many it read.
  std::size_t read_run(std::size_t first, std::size_t end, double limit, std::span<double> costs) {
    std::array<Node, kRowsSideBySide> nodes{};
    // Runs of about equal length leave no short one for the end.
    const std::size_t runs = round_up(end - first, kRowsSideBySide) / kRowsSideBySide;
    const std::size_t most = round_up(end - first, runs) / runs;
    std::size_t count = 0;
    do {
      nodes[count] = candidates_[first + count].node();
    } while (++count < most && probe_.estimate(candidates_[first + count].cost()) <= limit);
    probe_.exact({nodes.data(), count}, costs.data());
    return count;
  }

  /// A row that must be widened or checked takes long enough for the next ones to arrive meanwhile.
  Hit measure_ahead(std::size_t i, double limit) {
    for (; fetched_ < std::min(candidates_.size(), i + kFetchAhead + 1); ++fetched_) {
      if (probe_.estimate(candidates_[fetched_].cost()) > limit) break;
      probe_.prefetch_exact(candidates_[fetched_].node());
    }
    return measure(candidates_[i]);
  }

  Hit measure(Candidate candidate) {
    return note(candidate, probe_.exact(candidate.node(), candidate.cost()));
  }

  Hit note(Candidate candidate, double cost) {
    noise_.add(cost - probe_.estimate(candidate.cost()));
    ++read_;
    return {cost, candidate.node()};
  }

  /// The candidates come almost in order, so each moves only a few places.
  void keep(Hit hit) {
    hits_.push_back(hit);
    std::size_t place = hits_.size() - 1;
    for (; place > 0 && hit < hits_[place - 1]; --place) hits_[place] = hits_[place - 1];
    hits_[place] = hit;
    if (hits_.size() > k_) hits_.pop_back();
  }

  Probe& probe_;
  std::span<const Candidate> candidates_;
  std::size_t k_;
  std::vector<Hit>& hits_;
  double deviations_;
  Noise noise_;
  std::size_t read_ = 0;
  std::size_t fetched_ = 0;
};

void read_costs(Probe& probe, std::span<const Node> nodes, double* costs) {
  charge(nodes.size() * probe.space().score_cost());
  if (probe.can_refine()) return probe.exact(nodes, costs);
  while (!nodes.empty()) {
    const std::span<const Node> some = nodes.first(std::min(nodes.size(), Probe::kMostAtOnce));
    nodes = nodes.subspan(some.size());
    const auto quick = probe.score(some);
    for (std::size_t i = 0; i < some.size(); ++i) *costs++ = probe.estimate(quick[i]);
  }
}

}  // namespace

Reranked rerank(Probe& probe, std::span<const Candidate> candidates, std::size_t k,
                std::vector<Hit>& hits, const RerankOptions& options) {
  Reranker reranker(probe, candidates, k, hits, options.deviations);
  if (options.is_thorough && probe.can_refine() && candidates.size() > k) reranker.sample_noise();
  const bool is_sure = reranker.check_candidates(
      options.may_give_up ? std::max(kCheckedPerResult * k, candidates.size() / kCheckedPerResult)
                          : candidates.size());
  if (!is_sure && hits.size() == k && options.others.size() > candidates.size() &&
      (options.is_thorough || reranker.is_far_from_sure()))
    reranker.check_others(options.others, options.admits);
  return {reranker.finish(), is_sure};
}

RerankForecast forecast_rerank(Probe& probe, std::span<const Node> nodes, std::size_t k) {
  if (!probe.can_refine() || nodes.size() < std::max(kForecastSample, k)) return {};
  std::array<Node, kForecastSample> sample{};
  for (std::size_t i = 0; i < sample.size(); ++i)
    sample[i] = nodes[i * nodes.size() / sample.size()];
  const auto costs = probe.score(sample);
  Noise noise;
  Noise spread;
  for (std::size_t i = 0; i < sample.size(); ++i) {
    noise.add(probe.exact(sample[i], costs[i]) - probe.estimate(costs[i]));
    spread.add(probe.estimate(costs[i]));
  }
  const auto count = static_cast<double>(nodes.size());
  const double kth = kTailPerRootOfLog * std::sqrt(std::log(count / static_cast<double>(k)));
  const double last = kth - kUsualDeviations * noise.deviation() / spread.deviation();
  const double reach =
      kFarthestDeviations * noise.deviation() / (probe.estimate(1) - probe.estimate(0));
  if (!std::isfinite(last) || !std::isfinite(reach)) return {.reads = count};
  return {saturate(reach), count * std::erfc(last / std::numbers::sqrt2) / 2};
}

void rank_all(Probe& probe, std::span<const Node> nodes, std::size_t k, std::vector<Hit>& hits) {
  // NOLINTBEGIN(cppcoreguidelines-pro-type-member-init): clearing them would take as long as a sort
  std::array<double, kFewKeys> costs;
  std::array<Candidate, kFewKeys> keys;
  // NOLINTEND(cppcoreguidelines-pro-type-member-init)
  hits.resize(nodes.size());
  for (std::size_t first = 0; first < nodes.size(); first += kFewKeys) {
    const std::span<const Node> some =
        nodes.subspan(first, std::min(kFewKeys, nodes.size() - first));
    read_costs(probe, some, costs.data());
    for (Node i = 0; i < some.size(); ++i) keys[i] = Candidate(saturate(costs[i]), i);
    kernels().sort_few(reinterpret_cast<std::int64_t*>(keys.data()), some.size());
    Hit* run = &hits[first];
    for (std::size_t i = 0; i < some.size(); ++i)
      run[i] = {costs[keys[i].node()], some[keys[i].node()]};
    // Costs beyond the range of a float all tie as keys.
    if (!std::is_sorted(run, run + some.size())) std::sort(run, run + some.size());
    if (first > 0) std::inplace_merge(hits.data(), run, run + some.size());
  }
  hits.resize(std::min(k, hits.size()));
}

}  // namespace vecmend
