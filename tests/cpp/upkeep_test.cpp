#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <future>
#include <set>
#include <thread>

#include "index/engine.h"
#include "platform/system.h"
#include "search/search.h"
#include "support.h"
#include "upkeep/policy.h"

namespace vecmend::test {
namespace {

/// An index of 10,000 that needs nothing.
UpkeepFacts settled() {
  return {.counters = {.size_at_fit = 10'000, .size_at_starts = 10'000},
          .live = 10'000,
          .extent = 10'000,
          .slot_bytes = 2000,
          .fewest_to_fit = 1000};
}

TEST(UpkeepPolicyTest, EachJobFallsDueForItsOwnReason) {
  const auto after = [](auto change) {
    UpkeepFacts facts = settled();
    change(facts);
    return next_job(facts);
  };
  using Facts = UpkeepFacts&;
  EXPECT_EQ(after([](Facts) {}), std::nullopt);
  EXPECT_EQ(after([](Facts f) { f.removed = 500; }), std::nullopt);
  EXPECT_EQ(after([](Facts f) { f.removed = 501; }), UpkeepJob::kSweep);
  EXPECT_EQ(after([](Facts f) { f.removed = 1, f.compacting = true; }), UpkeepJob::kSweep);
  EXPECT_EQ(after([](Facts f) { f.removed = std::exchange(f.live, 0); }), UpkeepJob::kReset);
  EXPECT_EQ(after([](Facts f) { f.counters.added_since_fit = 10'000; }), UpkeepJob::kFitCodec);
  EXPECT_EQ(after([](Facts f) { f.counters.queries_seen = 200; }), UpkeepJob::kFitCodec);
  EXPECT_EQ(
      after([](Facts f) { f.counters.added_since_fit = 10'000, f.fit = FitProgress::kUnderWay; }),
      std::nullopt);
  EXPECT_EQ(after([](Facts f) { f.fit = FitProgress::kReady; }), UpkeepJob::kAdoptCodec);
  EXPECT_EQ(after([](Facts f) { f.counters.size_at_starts = 5000; }), UpkeepJob::kChooseStarts);
  EXPECT_EQ(after([](Facts f) { f.counters.changes_since_calibration = 4000; }),
            UpkeepJob::kCalibrate);
  EXPECT_EQ(after([](Facts f) { f.may_drop_vectors = true; }), UpkeepJob::kDropVectors);
  EXPECT_EQ(after([](Facts f) { f.horizon = 80, f.counters.learned_since_ageing = 11; }),
            UpkeepJob::kAgeEdges);
  // Closing gaps cannot be cut into slices.
  EXPECT_EQ(after([](Facts f) { f.extent = 50'000; }), std::nullopt);
  EXPECT_EQ(after([](Facts f) { f.extent = 50'000, f.unlimited = true; }), UpkeepJob::kCloseGaps);
}

TEST(UpkeepPolicyTest, AWritePaysInProportionToItsSize) {
  UpkeepFacts facts = settled();
  EXPECT_EQ(upkeep_allowance(facts, 1), kUpkeepSlice);
  EXPECT_EQ(upkeep_allowance(facts, 100), 100 * kUpkeepSlice);
  EXPECT_EQ(upkeep_allowance(facts, 500), std::nullopt);
  facts.removed = 9000;
  EXPECT_EQ(upkeep_allowance(facts, 1), 3 * kUpkeepSlice);
}

constexpr std::size_t kStreamDim = 32;

class SingleWritesTest : public testing::TestWithParam<Metric> {};

// Each save comes in the midst of some job.
TEST_P(SingleWritesTest, DoBoundedWorkAndLeaveAWholeIndexAfterEach) {
  Rows rows = clustered(6000, kStreamDim, 1);
  for (std::size_t row = 100; row < rows.size(); row += 9)
    std::ranges::copy(rows[row / 2], rows[row].begin());
  const Rows log = foreign(600, kStreamDim, 2);
  Index index = build(rows.slice(0, 2000), log, {.metric = GetParam()}, kOneThread);
  Model model(GetParam(), rows.slice(0, 2000));
  std::vector<Id> ids = model.ids();
  std::set<std::string> stages;
  const WorkOptions work{
      1, [&](std::string_view stage, std::size_t, std::size_t) { stages.emplace(stage); }};
  Random random(3);
  WorkUnits most = 0;
  for (Id step = 2000; step < 8000; ++step) {
    const WorkUnits before = work_charged;
    const std::size_t place = random.below(ids.size());
    if (step < 6000 && step % 5 != 0) {
      const Id id = step % 7 == 0 ? ids[place] : ids.emplace_back(step);
      model.add(rows.slice(step, 1), index.add(rows.slice(step, 1), {&id, 1}, work));
    } else {
      index.remove({&ids[place], 1}, work);
      model.remove({&ids[place], 1});
      ids.erase(ids.begin() + static_cast<std::ptrdiff_t>(place));
    }
    most = std::max(most, work_charged - before);
    if (step % 23 != 0) continue;
    ASSERT_EQ(index.verify().unreachable, 0U) << step;
    const Index copy = loaded(saved(index));
    ASSERT_EQ(copy.ids(), model.ids()) << step;
    const auto totals = [](const Stats& stats) {
      return std::tuple(stats.base_edges, stats.extra_edges, stats.copies, stats.removed);
    };
    ASSERT_EQ(totals(index.stats()), totals(copy.stats())) << step;
  }
  EXPECT_LT(most, 3 * kUpkeepSlice);
  EXPECT_THAT(stages, testing::IsSupersetOf({"encoding", "unlinking", "repairing", "calibrating"}));
  EXPECT_LT(index.stats().removed, index.size() / 8);
  EXPECT_GE(model.recall(index, foreign(400, kStreamDim, 4), {}), 0.93);
}

INSTANTIATE_TEST_SUITE_P(All, SingleWritesTest, kAllMetrics, metric_name);

Index grown_singly(const Rows& rows) {
  Index index(rows.dim, Metric::kL2, {.degree = 12, .ef_construction = 30});
  for (Id row = 0; row < static_cast<Id>(rows.size()); ++row) {
    index.add(rows.slice(row, 1), {}, kOneThread);
    if (row % 4 == 3) index.remove(id_range(row / 2, row / 2 + 1), kOneThread);
  }
  return index;
}

TEST(UpkeepTest, TheBytesDependOnNeitherTheBackgroundsSpeedNorRoomToGrow) {
  struct Cramped : System {
    std::thread start_thread(std::function<void()> body) override {
      ++fits;
      return System::start_thread([body = std::move(body)] {
        std::this_thread::sleep_for(std::chrono::milliseconds(300));
        body();
      });
    }
    bool limits_addresses() override { return true; }
    int fits = 0;
  } cramped;
  const Rows rows = clustered(5000, 64, 1);
  const Index usual = grown_singly(rows);
  EXPECT_GT(usual.stats().code_bytes, 0U);
  const SystemOverride in_force(cramped);
  EXPECT_TRUE(saved(grown_singly(rows)) == saved(usual));
  EXPECT_GE(cramped.fits, 2);
}

TEST(UpkeepTest, ALargeIndexGrowsWithoutMovingEvenIfMapped) {
  const Rows rows = clustered(4000, 400, 1);
  const Folder folder;
  build(rows.slice(0, 1500), {}, {.metric = Metric::kL2, .index = {.ef_construction = 20}})
      .save(folder / "index");
  for (const bool mmap : {false, true}) {
    Index index = load(folder / "index", {mmap});
    const auto before = Engine::of(index).pin();
    index.add(rows.slice(1500, 2500));
    const auto after = Engine::of(index).pin();
    EXPECT_EQ(after->graph, before->graph);
    EXPECT_EQ(after->space.vectors, before->space.vectors);
    EXPECT_EQ(loaded(saved(index)).get(index.ids()), rows.values);
    // A search that began before the refit meets the new vectors, so the old codes have them too.
    ASSERT_NE(after->space.codes, before->space.codes);
    const Neighbours found =
        search_snapshot(*before, Profile::kTuned, rows.slice(3900, 100), {.k = 1, .ef = 200}, {});
    EXPECT_GE(Model(Metric::kL2, rows).recall(rows.slice(3900, 100), found), 0.95);
  }
}

TEST(UpkeepTest, AProgramThatOpensTheIndexForEachSmallWriteStillGetsItsUpkeep) {
  Index index = build(clustered(6000, kStreamDim, 1));
  index.remove(id_range(0, 285));
  ASSERT_EQ(index.stats().removed, 285U);
  for (Id id = 285; id < 292; ++id) {
    index = loaded(saved(index));
    index.remove({&id, 1}, kOneThread);
    ASSERT_TRUE(id > 286 || index.stats().removed > 285);
  }
  EXPECT_LT(index.stats().removed, 5U);
}

TEST(UpkeepTest, ASliceThatIsInterruptedIsDoneAgain) {
  const Rows rows = clustered(3000, kStreamDim, 1);
  Index index = build(rows, foreign(200, kStreamDim, 2), {.index = {.degree = 8}}, kOneThread);
  Random random(1);
  int interruptions = 0;
  const WorkOptions work{1, [&](std::string_view, std::size_t, std::size_t) {
                           if (random.chance(0.03)) throw std::runtime_error("interrupted");
                         }};
  for (Id id = 0; id < 1500; ++id) {
    try {
      index.remove({&id, 1}, work);
    } catch (const std::runtime_error&) {
      ++interruptions;
      ASSERT_EQ(index.verify().unreachable, 0U) << id;
    }
  }
  EXPECT_GT(interruptions, 10);
  index.compact();
  EXPECT_EQ(index.ids(), id_range(1500, 3000));
  EXPECT_EQ(index.stats().removed, 0U);
  EXPECT_EQ(index.verify().unreachable, 0U);
}

TEST(UpkeepTest, AChildThatIsForkedDuringAFitFitsForItself) {
  struct HeldBack : System {
    std::thread start_thread(std::function<void()> body) override {
      held = std::move(body);
      // A thread that is starting or ending may hold a sanitizer's lock, which the child would
      // need.
      std::promise<void> started;
      const std::future<void> is_running = started.get_future();
      std::thread idle([running = std::move(started), end = forked.get_future()]() mutable {
        running.set_value();
        end.wait();
      });
      is_running.wait();
      return idle;
    }
    std::function<void()> held;
    std::promise<void> forked;
  } system;
  const Rows rows = clustered(1100, kStreamDim, 1);
  Index index = build(rows.slice(0, 999));
  {
    const SystemOverride in_force(system);
    for (std::size_t row = 999; !system.held; ++row) index.add(rows.slice(row, 1), {}, kOneThread);
  }
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    index.compact(kOneThread);
    _exit(index.stats().code_bytes > 0 ? 0 : 1);
  }
  system.forked.set_value();
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  EXPECT_EQ(index.stats().code_bytes, 0U);
}

}  // namespace
}  // namespace vecmend::test
