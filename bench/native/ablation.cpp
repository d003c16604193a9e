// Takes the default index apart, and prints tables in Markdown. The parts are:
//
//   recall       what `recall` delivers, and what other rules for stopping would cost
//   techniques   what each technique is worth
//   limit        how near a search is to the machine's limit
//   scaling      single queries and two threads, against a batch on one

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>

#include "index/engine.h"
#include "repair/repair.h"
#include "stopping.h"
#include "storage/codec_fit.h"
#include "support/text.h"
#include "upkeep/clustering.h"
#include "upkeep/refit.h"

namespace vecmend::bench {
namespace {

constexpr std::size_t kK = 10;
constexpr std::size_t kParts = 10;
constexpr std::array kTargets{0.95, 0.99};

/// The same base graph and codes, repaired in another way.
Snapshot repaired(const Snapshot& full, const Matrix& log, const RepairPlan& plan) {
  Snapshot snapshot = unrepaired(full, full.graph->max_extra());
  snapshot.shortlists = full.shortlists;
  repair_graph(snapshot, {.count = log.rows(), .read = log.reader()}, plan, {});
  return snapshot;
}

/// The same graph, with other codes or none.
Snapshot with_codec(const Snapshot& full, const std::shared_ptr<const Codec>& codec) {
  Contents contents;
  contents.snapshot = full;
  State state(std::move(contents));
  run_whole({}, [&](Slice& slice) { return adopt_codec(slice, state, codec); });
  cluster_before_repair(state, {});
  return state.snapshot();
}

std::vector<Variant> variants_of(const Index& index, const Workload& workload) {
  const Snapshot full = *Engine::of(index).pin();
  std::vector<Variant> variants{{"nothing (the default)", full},
                                {"repair", unrepaired(full, full.graph->max_extra())}};
  RepairPlan plan = plan_repair({.rounds = {{100}, {10}}}, Profile::kTuned);
  variants.push_back({"our rounds (100 and 10 instead)", repaired(full, workload.log, plan)});
  plan.follows_log = false;
  variants.push_back(
      {"those, and choosing edges as the log sees them", repaired(full, workload.log, plan)});
  variants.push_back({"settling (a fixed ef instead)", full, false});
  variants.push_back({"scoring in batches", full, true, [](Effort& e) { e.batch = 1; }});
  if (full.shortlists) {
    variants.push_back({"the shortlist", full});
    variants.back().snapshot.shortlists = nullptr;
  }
  if (full.cells) {
    variants.push_back({"cells", full});
    variants.back().snapshot.cells = nullptr;
  }
  if (!full.space.codes) return variants;
  if (full.space.codes->codec().parameters().back_lines > 0) {
    variants.push_back(
        {"ruling out by a code's front", full, true, [](Effort& e) { e.caution = 1e6F; }});
  }
  const std::size_t dim = workload.base.dim;
  FitSample sample{workload.metric, dim, workload.base.spaced(fit_sample_size(dim)).values, {}};
  variants.push_back(
      {"fitting the codes to the log", with_codec(full, fit_codec(std::move(sample), {}))});
  variants.push_back({"codes (float32 instead)", with_codec(full, nullptr)});
  return variants;
}

void print_techniques(const Tester& tester, const std::vector<Variant>& variants) {
  std::vector<std::string> rows(variants.size());
  for (const double target : kTargets) {
    std::vector<std::size_t> levels;
    std::vector<std::function<void(std::size_t)>> actions;
    for (const Variant& variant : variants) {
      levels.push_back(tester.level_for(variant, kK, target, kK));
      actions.push_back(tester.racer(variant, std::max(levels.back(), kK), kK, kParts));
    }
    const std::vector<double> times = race(actions, kParts);
    for (std::size_t i = 0; i < variants.size(); ++i) {
      rows[i] += levels[i] == 0
                     ? " not reached | - |"
                     : text(" ", std::round(100 * times[i] / times[0]) / 100, "x | ",
                            std::lround(tester.run(variants[i], levels[i], kK).compared), " |");
    }
  }
  std::puts(
      "\n| without, at k=10 | time at 0.95 | compared | time at 0.99 | compared |\n"
      "| --- | --: | --: | --: | --: |");
  for (std::size_t i = 0; i < variants.size(); ++i) {
    std::printf("| %s |%s\n", variants[i].name.c_str(), rows[i].c_str());
  }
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

void print_limit(const Tester& tester, const Variant& full) {
  if (!full.snapshot.space.codes) return;
  const Codes& codes = *full.snapshot.space.codes;
  const std::size_t level = std::max(kK, tester.level_for(full, kK, kTargets.back()));
  const double compared =
      tester.run(full, level, kK).compared * static_cast<double>(tester.queries().rows()) / kParts;
  Random random(1);
  std::vector<Node> nodes(static_cast<std::size_t>(compared));
  for (Node& node : nodes) node = static_cast<Node>(random.below(full.snapshot.slots->extent()));
  volatile std::uint64_t sink = 0;
  const std::vector<double> times = race(
      {tester.racer(full, level, kK, kParts),
       [&](std::size_t) { sink = fetch(codes.front(0), nodes); },
       [&](std::size_t) { sink = fetch(codes.front(0), nodes) + fetch(codes.back(0), nodes); }},
      3 * kParts);
  std::printf(
      "\n| nanoseconds for each vector | |\n| --- | --: |\n| a whole search at 0.99 | %.1f |\n"
      "| a bare loop over as many random fronts, of %zu bytes | %.1f |\n"
      "| the same over whole codes, of %u bytes | %.1f |\n",
      1e9 * times[0] / compared, codes.front(0).size(), 1e9 * times[1] / compared,
      codes.codec().layout().stride, 1e9 * times[2] / compared);
}

void print_scaling(const Index& index, VectorsView queries) {
  const auto one_by_one = [&](std::size_t) {
    for (std::size_t row = 0; row < queries.rows(); ++row) {
      static_cast<void>(index.search(queries.slice(row, 1)));
    }
  };
  const auto batch_on = [&](std::size_t threads) {
    return [&, threads](std::size_t) { static_cast<void>(index.search(queries, {}, {threads})); };
  };
  const std::vector<double> times = race({batch_on(1), one_by_one, batch_on(2)}, 2 * kParts);
  std::printf(
      "\n| default search, %s kernels | |\n| --- | --: |\n"
      "| a batch on one thread, queries a second | %.0f |\n"
      "| one query a call, against that | %.2f |\n"
      "| a batch on two threads, against that | %.2f |\n",
      kernels().name, static_cast<double>(queries.rows()) / times[0], times[0] / times[1],
      times[0] / times[2]);
}

void take_apart(const std::vector<std::string>& arguments) {
  const std::array parts{"recall", "techniques", "limit", "scaling"};
  for (const std::string& part : std::span(arguments).subspan(1)) {
    if (std::ranges::count(parts, part) == 0) throw Error("there is no part " + part);
  }
  const auto wanted = [&](std::size_t part) {
    return arguments.size() == 1 || std::ranges::count(arguments, parts.at(part)) > 0;
  };
  const Workload workload(arguments[0]);
  const Tester tester(workload);
  const Index index = build(workload.base.view(), workload.log.view(), {.metric = workload.metric});
  const Variant full{"", *Engine::of(index).pin()};
  if (wanted(0)) {
    print_delivery(tester, index);
    print_stopping_rules(tester, full.snapshot, workload.log);
  }
  if (wanted(1)) print_techniques(tester, variants_of(index, workload));
  if (wanted(2)) print_limit(tester, full);
  if (wanted(3)) print_scaling(index, tester.queries().view());
}

}  // namespace
}  // namespace vecmend::bench

int main(int argc, char** argv) {
  return vecmend::bench::run_program(argc, argv,
                                     "ablation FOLDER [recall] [techniques] [limit] [scaling]",
                                     vecmend::bench::take_apart);
}
