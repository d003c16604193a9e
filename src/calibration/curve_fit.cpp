#include "calibration/curve_fit.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace vecmend {
namespace {

/// Queries to come lie a little farther from the log than its own do, so misses count this much.
/// A few trials leave more kinds of query out, so that grows by this many over their number.
constexpr double kMissFactor = 1.02;
constexpr double kMissFactorPerTrial = 30;
/// Queries unlike the witnesses may be harder than any that are made up, and all hard in one way,
/// so the made-up ones get only this share of the misses.
constexpr double kShareForStrangers = 0.75;
/// This many standard errors are held back from a kind's mean, less what luck may cost the user.
/// The made-up kinds are several, and taking the worst of them holds some back already.
constexpr double kErrorsForWitnesses = 3;
constexpr double kErrorsForOthers = 2;
constexpr double kTolerableLuck = 0.014;
/// How far short each kind may fall, for the sake of the usual queries that the signs take some of
/// it for. No sign tells a blend of witnesses from a witness. Real queries from beyond the log's
/// edge are harder than moved witnesses, so those get the share for strangers instead.
constexpr std::array<double, kTrialKinds> kShortfalls{0,     0.012, 0.012, 0.012, 0.012,
                                                      0.012, 0.012, 0.03,  0};
/// Fewer of a kind than this take another way for the most part, so they count as so many.
constexpr std::size_t kFewestOfAKind = 24;
constexpr std::array kSteepnesses{1.0F, 2.5F, 6.0F};
/// Doubt falls by about this much for each factor of e in a search's work.
constexpr float kUsualFall = 2.2F;
/// No limit lets more than this share of the usual trials stop at their first step.
constexpr double kMostStoppingAtOnce = 0.9;
constexpr int kHalvings = 11;
constexpr WorkUnits kCostPerCourse = 30;

/// What a kind may miss. Only under the limit for witnesses does that depend on the kind.
double miss_allowed(std::size_t kind, double miss, bool for_witnesses) {
  if (!for_witnesses) return miss;
  return static_cast<TrialKind>(kind) == TrialKind::kMovedWitness ? kShareForStrangers * miss
                                                                  : miss + kShortfalls[kind];
}

/// Whether no kind misses more than it is allowed.
bool delivers(std::span<const Course> courses, DoubtLimits limits, double miss,
              bool for_witnesses) {
  std::array<std::vector<double>, kTrialKinds> recalls;
  for (const Course& course : courses) {
    const auto stop = std::ranges::find_if(
        course.steps,
        [limit = limits.at(course.strangeness)](Course::Step step) { return step.doubt <= limit; });
    recalls[static_cast<std::size_t>(course.kind)].push_back(
        stop != course.steps.end() ? stop->recall : 1);
  }
  charge(kCostPerCourse * courses.size());
  for (std::size_t kind = 0; kind < kTrialKinds; ++kind) {
    const bool are_witnesses = static_cast<TrialKind>(kind) == TrialKind::kWitness;
    if (recalls[kind].empty()) continue;
    if (!are_witnesses) recalls[kind].resize(std::max(recalls[kind].size(), kFewestOfAKind), 1);
    const MeanRecall got(recalls[kind]);
    const double held_back = std::max(
        0.0, (are_witnesses ? kErrorsForWitnesses : kErrorsForOthers) * got.error - kTolerableLuck);
    const auto count = static_cast<double>(recalls[kind].size());
    const double factor = kMissFactor + (are_witnesses ? kMissFactorPerTrial / count : 0);
    if (factor * (1 - got.mean) + held_back > miss_allowed(kind, miss, for_witnesses)) return false;
  }
  return true;
}

/// About what the searches of one kind cost, but for a factor.
double cost_of(std::span<const Course> courses, TrialKind kind, DoubtLimits limits) {
  double sum = 0;
  for (const Course& course : courses) {
    if (course.kind == kind) sum += std::exp(-limits.at(course.strangeness) / kUsualFall);
  }
  return sum;
}

/// The highest value from `low` to `high` for which `holds` does.
template <class Holds>
float highest(float low, float high, Holds holds) {
  for (int halving = 0; halving < kHalvings; ++halving) {
    const float middle = (low + high) / 2;
    (holds(middle) ? low : high) = middle;
  }
  return low;
}

/// If the first step is enough for the trials, they show nothing wrong with any higher limit. But a
/// search that must go deeper than they did, for a larger k or past an exclusion, would stop there
/// too.
float loosest_limit(std::span<const Course> courses, TrialKind usual_kind) {
  const bool has_usual = std::ranges::count(courses, usual_kind, &Course::kind) > 0;
  std::vector<float> doubts;
  for (const Course& course : courses) {
    const float doubt = course.steps.front().doubt;
    if ((course.kind == usual_kind || !has_usual) && !std::isnan(doubt)) doubts.push_back(doubt);
  }
  if (doubts.empty()) return RecallCurve::kUnreachable;
  return std::max(RecallCurve::kUnreachable, quantile(doubts, kMostStoppingAtOnce));
}

}  // namespace

float quantile(std::vector<float> values, double share) {
  if (values.empty()) return 0;
  const auto place =
      values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

DoubtLimits fit_limits(std::span<const Course> courses, TrialKind usual_kind, double miss) {
  const float loosest = loosest_limit(courses, usual_kind);
  const float strange = highest(RecallCurve::kUnreachable, loosest, [&](float limit) {
    return delivers(courses, {limit, limit}, kShareForStrangers * miss, false);
  });
  if (usual_kind != TrialKind::kWitness) miss *= kShareForStrangers;
  if (std::ranges::count(courses, usual_kind, &Course::kind) == 0) return {strange, strange};
  DoubtLimits best{strange, strange};
  for (const float steepness : kSteepnesses) {
    const float usual = highest(strange, loosest, [&](float limit) {
      return delivers(courses, {limit, strange, steepness}, miss,
                      usual_kind == TrialKind::kWitness);
    });
    const DoubtLimits limits{usual, strange, steepness};
    if (cost_of(courses, usual_kind, limits) < cost_of(courses, usual_kind, best)) best = limits;
  }
  return best;
}

double worth_of_faintness(std::span<const Course> courses) {
  constexpr std::size_t kEarlySteps = 3;
  const auto mean_of = [&](auto term) {
    double sum = 0;
    for (const Course& course : courses)
      sum += term(course.steps[std::min(kEarlySteps, course.steps.size()) - 1]);
    return sum / static_cast<double>(std::max<std::size_t>(courses.size(), 1));
  };
  const double faintness = mean_of([](Course::Step step) { return step.faintness; });
  const double recall = mean_of([](Course::Step step) { return step.recall; });
  const double spreads =
      mean_of([&](Course::Step step) { return std::pow(step.faintness - faintness, 2); }) *
      mean_of([&](Course::Step step) { return std::pow(step.recall - recall, 2); });
  const double together = mean_of(
      [&](Course::Step step) { return (step.faintness - faintness) * (recall - step.recall); });
  return spreads > 0 ? together / std::sqrt(spreads) : 1;
}

}  // namespace vecmend
