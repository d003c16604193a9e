// What each technique is worth, how near the walk is to the machine's limit, and how it scales.
//
//   ablation FOLDER     a workload: base.npy, log.npy, test.npy and metric.txt
//
// The variants reach into the library, since none of them is part of its interface.

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <functional>
#include <string>
#include <vector>

#include "formats/vector_file.h"
#include "graph/rerank.h"
#include "index/engine.h"
#include "index/relayout.h"
#include "storage/arithmetic.h"

namespace vecmend {
namespace {

constexpr std::size_t kK = 10;
constexpr std::size_t kMostQueries = 1000;
constexpr std::size_t kSlices = 10;
constexpr std::array kTargets{0.95, 0.99};

double seconds(const std::function<void()>& action) {
  const auto start = std::chrono::steady_clock::now();
  action();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// Mean seconds for each action. They take turns in short stints, so that drift hits them alike.
std::vector<double> race(const std::vector<std::function<void(std::size_t)>>& actions,
                         std::size_t stints) {
  std::vector<double> totals(actions.size());
  for (std::size_t stint = 0; stint < stints; ++stint) {
    for (std::size_t i = 0; i < actions.size(); ++i) {
      totals[i] += seconds([&] { actions[i](stint + 3 * i); }) / static_cast<double>(stints);
    }
  }
  return totals;
}

struct Variant {
  std::string name;
  Snapshot snapshot;
  std::function<Effort(std::size_t)> effort = [](std::size_t level) {
    return Effort::patient(level, kK);
  };
};

class Bench {
 public:
  Bench(VectorsView base, VectorsView test, Metric metric)
      : dim_(base.dim()), count_(std::min(kMostQueries, test.rows())) {
    queries_.resize(count_ * dim_);
    for (std::size_t i = 0; i < count_; ++i)
      read_for(metric, test, i * test.rows() / count_, {&queries_[i * dim_], dim_});
    truth_ = exact_search(base, queries(), kK, metric);
  }

  [[nodiscard]] VectorsView queries() const { return {queries_, dim_}; }

  struct Outcome {
    double recall = 0;
    double compared = 0;
  };

  /// Over every `step`-th query from `first`.
  Outcome run(const Variant& variant, std::size_t level, std::size_t first = 0,
              std::size_t step = 1) {
    const Snapshot& snapshot = variant.snapshot;
    Outcome sum;
    for (std::size_t i = first % step; i < count_; i += step) {
      probe_.aim(snapshot.space, {&queries_[i * dim_], dim_});
      walk_.run(*snapshot.graph, probe_, snapshot.origin_for(probe_), variant.effort(level));
      rerank(probe_, walk_.results(), kK, hits_);
      const float limit =
          truth_.distances_of(i).back() + 1e-6F * (1 + std::fabs(truth_.distances_of(i).back()));
      std::size_t right = 0;
      for (const Hit& hit : hits_) {
        if (to_distance(snapshot.space.metric, hit.cost) > limit) break;
        for (Node node = hit.node; node != kNoNode && right < kK;
             node = snapshot.slots->next_copy(node))
          ++right;
      }
      sum.recall += static_cast<double>(right) / kK;
      sum.compared += static_cast<double>(walk_.compared());
    }
    const double queries = static_cast<double>(count_) / static_cast<double>(step);
    return {sum.recall / queries, sum.compared / queries};
  }

  /// About the least level that reaches the recall, or zero.
  std::size_t level_for(const Variant& variant, double target) {
    constexpr double kHopeless = 40000;
    std::size_t low = kK / 2;
    std::size_t high = kK;
    for (Outcome outcome; (outcome = run(variant, high)).recall < target; high *= 3) {
      if (outcome.compared > kHopeless || static_cast<double>(high) > kHopeless) return 0;
      low = high;
    }
    while (high > std::max(kK, low + 1 + low / 12)) {
      const auto middle = static_cast<std::size_t>(std::ceil(std::sqrt(low * high)));
      (run(variant, std::min(middle, high - 1)).recall >= target ? high : low) =
          std::min(middle, high - 1);
    }
    return high;
  }

 private:
  std::size_t dim_;
  std::size_t count_;
  std::vector<float> queries_;
  Neighbours truth_;
  Probe probe_;
  Walk walk_;
  std::vector<Hit> hits_;
};

std::vector<Variant> variants_of(const Snapshot& full, const Snapshot& unaugmented,
                                 const Snapshot& unrepaired) {
  const auto changed = [](auto change) {
    return [change](std::size_t level) {
      Effort effort = Effort::patient(level, kK);
      change(effort);
      return effort;
    };
  };
  std::vector<Variant> variants{{"nothing (the default)", full},
                                {"repair", unrepaired},
                                {"noisy copies of the log", unaugmented}};
  variants.push_back({"stopping by patience (a fixed ef instead)", full,
                      [](std::size_t ef) { return Effort::fixed(ef, kK); }});
  variants.push_back(
      {"scoring in batches", full, changed([](Effort& effort) { effort.batch = 1; })});
  if (full.shortlist) {
    variants.push_back({"the shortlist", full});
    variants.back().snapshot.shortlist = nullptr;
  }
  if (!full.space.codes || !unrepaired.space.codes) return variants;
  if (full.space.codes->codec().parameters().back_lines > 0) {
    variants.push_back({"ruling out by a code's front", full,
                        changed([](Effort& effort) { effort.caution = 1e6F; })});
  }
  variants.push_back({"fitting the codes to the log",
                      with_codec(full, unrepaired.space.codes->shared_codec(), {})});
  variants.push_back({"codes (float32 instead)", with_codec(full, nullptr, {})});
  return variants;
}

void print_ablation(Bench& bench, const std::vector<Variant>& variants) {
  std::vector<std::string> rows(variants.size());
  for (const double target : kTargets) {
    std::vector<std::size_t> levels;
    std::vector<std::function<void(std::size_t)>> actions;
    for (const Variant& variant : variants) {
      const std::size_t level = levels.emplace_back(bench.level_for(variant, target));
      actions.emplace_back([&, level](std::size_t stint) {
        bench.run(variant, level > 0 ? level : kK, stint, kSlices);
      });
    }
    const std::vector<double> times = race(actions, 2 * kSlices);
    for (std::size_t i = 0; i < variants.size(); ++i) {
      rows[i] += levels[i] == 0
                     ? " not reached | - |"
                     : text(" ", std::round(100 * times[i] / times[0]) / 100, " | ",
                            std::lround(bench.run(variants[i], levels[i]).compared), " |");
    }
  }
  std::puts(
      "| without | time at 0.95 | compared | time at 0.99 | compared |\n| --- | --: | --: | --: | "
      "--: |");
  for (std::size_t i = 0; i < variants.size(); ++i)
    std::printf("| %s |%s\n", variants[i].name.c_str(), rows[i].c_str());
}

/// Reads one word of each cache line of random rows, which are asked for well ahead.
std::uint64_t fetch(std::span<const std::uint8_t> first_row, std::span<const Node> nodes) {
  constexpr std::size_t kAhead = 16;
  std::uint64_t sum = 0;
  for (std::size_t i = 0; i + kAhead < nodes.size(); ++i) {
    prefetch(first_row.data() + nodes[i + kAhead] * first_row.size(), first_row.size());
    for (std::size_t line = 0; line < first_row.size(); line += kCacheLine) {
      sum += *(first_row.data() + nodes[i] * first_row.size() + line);
    }
  }
  return sum;
}

void print_limit(Bench& bench, const Variant& full) {
  const Codes& codes = *full.snapshot.space.codes;
  const std::size_t level = std::max(kK, bench.level_for(full, kTargets.back()));
  const double compared =
      bench.run(full, level).compared * static_cast<double>(bench.queries().rows());
  Random random(1);
  std::vector<Node> nodes(static_cast<std::size_t>(compared));
  for (Node& node : nodes) node = static_cast<Node>(random.below(full.snapshot.slots->extent()));
  volatile std::uint64_t sink = 0;
  const std::vector<double> times = race(
      {[&](std::size_t) { bench.run(full, level); },
       [&](std::size_t) { sink = fetch(codes.front(0), nodes); },
       [&](std::size_t) { sink = fetch(codes.front(0), nodes) + fetch(codes.back(0), nodes); }},
      kSlices);
  std::printf(
      "\n| nanoseconds for each vector | |\n| --- | --: |\n| a whole search at 0.99 | %.1f |\n"
      "| a bare loop over as many random fronts, of %zu bytes | %.1f |\n"
      "| the same over whole codes, of %u bytes | %.1f |\n",
      1e9 * times[0] / compared, codes.front(0).size(), 1e9 * times[1] / compared,
      codes.codec().layout().stride, 1e9 * times[2] / compared);
}

void print_scaling(const Index& index, VectorsView queries) {
  const auto one_by_one = [&](std::size_t) {
    for (std::size_t row = 0; row < queries.rows(); ++row)
      static_cast<void>(index.search(queries.slice(row, 1)));
  };
  const auto batch_on = [&](std::size_t threads) {
    return [&, threads](std::size_t) { static_cast<void>(index.search(queries, {}, {threads})); };
  };
  const std::vector<double> times = race({batch_on(1), one_by_one, batch_on(2)}, 3 * kSlices);
  std::printf(
      "\n| default search, %s kernels | |\n| --- | --: |\n| a batch on one thread, queries a "
      "second | %.0f |\n"
      "| one query a call, against that | %.2f |\n| a batch on two threads, against that | %.2f "
      "|\n",
      kernels().name, static_cast<double>(queries.rows()) / times[0], times[0] / times[1],
      times[0] / times[2]);
}

void run(const std::string& folder) {
  std::string metric_name;
  std::ifstream(folder + "/metric.txt") >> metric_name;
  const Metric metric = parse_metric(metric_name);
  formats::Array base = formats::read_array(folder + "/base.npy");
  formats::Array log = formats::read_array(folder + "/log.npy");
  formats::Array test = formats::read_array(folder + "/test.npy");
  Bench bench(base.vectors(), test.vectors(), metric);

  const Index full = build(base.vectors(), log.vectors(), {.metric = metric});
  Index plain = build(base.vectors(), {}, {.metric = metric});
  const auto frozen = [](const Index& index) {
    const auto snapshot = Engine::of(index).pin();
    return with_capacity(*snapshot, snapshot->slots->capacity());
  };
  const Snapshot unrepaired = frozen(plain);
  plain.repair(log.vectors(), {.augment = 0});
  const std::vector<Variant> variants = variants_of(frozen(full), frozen(plain), unrepaired);
  print_ablation(bench, variants);
  if (variants[0].snapshot.space.codes) print_limit(bench, variants[0]);
  print_scaling(full, bench.queries());
}

}  // namespace
}  // namespace vecmend

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("usage: ablation FOLDER\n", stderr);
    return 2;
  }
  try {
    vecmend::run(argv[1]);
  } catch (const std::exception& error) {
    std::fprintf(stderr, "ablation: %s\n", error.what());
    return 1;
  }
}
