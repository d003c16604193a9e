#include "storage/precision.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <mutex>
#include <numeric>
#include <vector>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr const char* kChoosingBits = "choosing bits";

/// The trials are stored vectors, logged queries, and directions that owe nothing to the data. The
/// last are the hardest, and stand for a kind of query that no log has shown. An inner product is
/// unchanged if a dimension shrinks in the vectors and grows in the queries, as a factorisation may
/// leave it. So under that metric a fourth group weighs each dimension against its deviation.
struct TrialGroup {
  std::size_t count;
  double tolerated_loss;
};
enum : std::uint8_t { kStored, kLogged, kScattered, kWhitened };
constexpr std::array<TrialGroup, 4> kTrialGroups{
    {{128, 0.009}, {128, 0.009}, {64, 0.028}, {64, 0.028}}};
/// Over the median dimension's. Some models have dead dimensions, which no query weighs.
constexpr double kGreatestWeight = 100;
/// The loss is averaged over these sizes of answer, which is steadier than any one. The first few
/// results give few events to count, so they may seem to lose this many times as much.
constexpr std::array<std::size_t, 5> kAboutTen{8, 9, 10, 11, 12};
constexpr std::array<std::size_t, 3> kAboutOne{1, 2, 3};
constexpr double kLeewayForFirst = 2;
/// The bits that are in use may lose this many times as much, or chance would widen them in time.
constexpr double kLeewayForBitsInUse = 1.4;
constexpr std::size_t kRivals = 24;
/// Each trial is rounded this many times, around means that lie this share of the way to some
/// vector. So vectors that are quantized already get fresh errors too.
constexpr std::size_t kRoundings = 2;
constexpr float kMeanMoved = 0.05F;
constexpr std::size_t kSampledForMean = 1024;
/// A step of the search for the trials' neighbours takes about this many products, in a slice.
constexpr std::size_t kProductsAtOnce = 20'000'000;
constexpr std::size_t kRowsAtOnceUnlimited = 4096;

class RoundingTrials {
 public:
  explicit RoundingTrials(const VectorsToRound& vectors) : vectors_(vectors) {}

  Job draw(Slice& slice, Random& random, std::span<const float> mean) {
    const std::size_t last = vectors_.metric == Metric::kInnerProduct ? kWhitened : kScattered;
    std::vector<double> squares(mean.size());
    for (std::size_t group = 0; group <= last; ++group) {
      const std::size_t bound = group == kLogged ? vectors_.logged_queries : vectors_.rows;
      const std::vector<std::size_t> picks = random.sample(bound, kTrialGroups[group].count);
      co_await slice.in_order(picks.size(), [&](std::size_t i) {
        std::vector<float> query =
            read(group == kLogged ? vectors_.read_query : vectors_.read, picks[i]);
        for (std::size_t j = 0; group == kStored && j < query.size(); ++j)
          squares[j] += std::pow(double{query[j]} - mean[j], 2);
        if (group >= kScattered) scatter(query, mean, random);
        if (group == kWhitened) whiten(query, squares);
        trials_.push_back({group, group == kStored ? picks[i] : vectors_.rows, std::move(query)});
      });
    }
  }

  Job find_rivals(Slice& slice) {
    const std::size_t step = slice.is_unlimited()
                                 ? kRowsAtOnceUnlimited
                                 : 1 + kProductsAtOnce / (trials_.size() * (vectors_.dim + 64));
    std::mutex mutex;
    co_await slice.for_ranges(vectors_.rows, step, kChoosingBits,
                              [&](std::size_t first, std::size_t last) {
                                const auto found = nearest_among(first, last);
                                const std::lock_guard lock(mutex);
                                for (std::size_t i = 0; i < found.size(); ++i)
                                  trials_[i].meet(found[i], first);
                              });
  }

  /// Sets `is_enough` to whether no group loses more than `leeway` times what it may.
  Job round(Slice& slice, std::span<const ScalarQuantizer> quantizers, double leeway,
            bool& is_enough) {
    std::vector<std::array<double, 2>> losses(trials_.size() * quantizers.size());
    co_await slice.for_each(losses.size(), kChoosingBits, [&](std::size_t i) {
      losses[i] = losses_of(trials_[i / quantizers.size()], quantizers[i % quantizers.size()]);
    });
    std::array<std::array<double, 2>, kTrialGroups.size()> excesses{};
    for (std::size_t i = 0; i < losses.size(); ++i) {
      const std::size_t group = trials_[i / quantizers.size()].group;
      const double tolerated = leeway * kTrialGroups[group].tolerated_loss;
      excesses[group][0] += losses[i][0] - tolerated;
      excesses[group][1] += losses[i][1] - kLeewayForFirst * tolerated;
    }
    is_enough = std::ranges::all_of(excesses, [](auto two) { return std::ranges::max(two) <= 0; });
  }

 private:
  struct Trial {
    std::size_t group;
    /// The row that it is, if it is one.
    std::size_t self;
    std::vector<float> query;
    /// Nearest first.
    std::vector<RankedRow> rivals{};

    void meet(std::span<const RankedRow> found, std::size_t first) {
      const std::ptrdiff_t known = std::ssize(rivals);
      for (const RankedRow other : found) {
        if (first + other.row != self) rivals.push_back({other.cost, first + other.row});
      }
      std::ranges::inplace_merge(rivals, rivals.begin() + known);
      rivals.resize(std::min(rivals.size(), kRivals));
    }
  };

  [[nodiscard]] std::vector<float> read(const RowReader& reader, std::size_t number) const {
    std::vector<float> values(vectors_.dim);
    reader(number, values);
    return values;
  }

  /// Points a vector anywhere, at the same distance from the middle of the data.
  void scatter(std::vector<float>& values, std::span<const float> mean, Random& random) const {
    const double deviation =
        std::sqrt(exact_cost(Metric::kL2, values.data(), mean.data(), mean.size()) /
                  static_cast<double>(mean.size()));
    for (std::size_t i = 0; i < values.size(); ++i)
      values[i] =
          saturate((vectors_.metric == Metric::kL2 ? mean[i] : 0) + deviation * random.normal());
    charge(30 * values.size());
  }

  static void whiten(std::vector<float>& values, const std::vector<double>& squares) {
    std::vector<double> sorted = squares;
    const auto middle = sorted.begin() + std::ssize(sorted) / 2;
    std::ranges::nth_element(sorted, middle);
    const double usual = *middle;
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (squares[i] > 0)
        values[i] = saturate(values[i] * std::min(std::sqrt(usual / squares[i]), kGreatestWeight));
    }
  }

  [[nodiscard]] std::vector<std::vector<RankedRow>> nearest_among(std::size_t first,
                                                                  std::size_t last) const {
    charge(trials_.size() * ((last - first) * (vectors_.dim / 24 + 20) + vectors_.dim / 2));
    return brute_force(
        vectors_.metric, vectors_.dim, trials_.size(),
        [this](std::size_t i, std::span<float> out) {
          std::ranges::copy(trials_[i].query, out.begin());
        },
        last - first, [&](std::size_t i, std::span<float> out) { vectors_.read(first + i, out); },
        kRivals + 1, {1}, kChoosingBits);
  }

  /// The share of the nearest ten, and of the nearest one, that rounding replaces.
  [[nodiscard]] std::array<double, 2> losses_of(const Trial& trial,
                                                const ScalarQuantizer& quantizer) const {
    const auto cost_of = [&](const std::vector<float>& values) {
      return exact_cost(vectors_.metric, trial.query.data(), values.data(), values.size());
    };
    std::vector<std::byte> packed(quantizer.row_bytes());
    std::vector<double> truth;
    std::vector<std::pair<double, double>> rounded;
    for (const RankedRow rival : trial.rivals) {
      std::vector<float> values = read(vectors_.read, rival.row);
      truth.push_back(cost_of(values));
      quantizer.encode(values.data(), packed.data());
      quantizer.decode(packed.data(), values.data());
      rounded.emplace_back(cost_of(values), truth.back());
    }
    charge(4 * truth.size() * vectors_.dim);
    std::ranges::sort(truth);
    std::ranges::sort(rounded);
    const auto loss_at = [&](std::span<const std::size_t> sizes) {
      double loss = 0;
      for (const std::size_t k : sizes) {
        for (std::size_t i = 0; k <= truth.size() && i < k; ++i)
          loss += rounded[i].second > truth[k - 1] ? 1 / static_cast<double>(k * sizes.size()) : 0;
      }
      return loss;
    };
    return {loss_at(kAboutTen), loss_at(kAboutOne)};
  }

  const VectorsToRound& vectors_;
  std::vector<Trial> trials_;
};

/// Moves the mean this share of the way to a row.
void move_mean(std::vector<float>& mean, const VectorsToRound& vectors, std::size_t row,
               double share) {
  std::vector<float> values(vectors.dim);
  vectors.read(row, values);
  for (std::size_t i = 0; i < mean.size(); ++i)
    mean[i] = saturate(std::lerp(double{mean[i]}, double{values[i]}, share));
  charge(2 * mean.size());
}

}  // namespace

Job choose_quantizer(Slice& slice, const VectorsToRound& vectors, Random& random,
                     std::shared_ptr<const ScalarQuantizer>& quantizer) {
  const std::size_t had = quantizer ? quantizer->bits() : 0;
  if (had == ScalarQuantizer::kMostBits || vectors.rows == 0) co_return;
  std::vector<float> mean(vectors.dim);
  if (quantizer) {
    std::ranges::copy(quantizer->mean(), mean.begin());
  } else {
    co_await slice.in_order(kSampledForMean, [&](std::size_t i) {
      move_mean(mean, vectors, random.below(vectors.rows), 1 / static_cast<double>(i + 1));
    });
  }
  RoundingTrials trials(vectors);
  co_await trials.draw(slice, random, mean);
  co_await trials.find_rivals(slice);

  std::size_t bits = std::max(had, ScalarQuantizer::kFewestBits);
  bool is_enough = false;
  for (;; ++bits) {
    std::vector<ScalarQuantizer> moved;
    while (moved.size() < kRoundings) {
      std::vector<float> its_mean = mean;
      move_mean(its_mean, vectors, random.below(vectors.rows), kMeanMoved);
      moved.emplace_back(vectors.metric, its_mean, bits);
    }
    co_await trials.round(slice, moved, bits == had ? kLeewayForBitsInUse : 1, is_enough);
    if (is_enough || bits == ScalarQuantizer::kMostBits) break;
  }
  auto chosen = std::make_shared<const ScalarQuantizer>(vectors.metric, mean, bits);
  if (had > 0 ? bits > had : is_enough && chosen->row_bytes() < vectors.dim * sizeof(float))
    quantizer = std::move(chosen);
}

}  // namespace vecmend
