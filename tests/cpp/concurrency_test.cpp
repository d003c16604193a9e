// These run under ThreadSanitizer too.

#include <algorithm>
#include <atomic>
#include <future>
#include <set>
#include <sstream>
#include <thread>

#include "platform/system.h"
#include "support.h"
#include "vecmend/diagnosis.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kBusyDim = 20;
constexpr Id kStable = 700;

/// An id always has the same vector, so any answer can be checked whenever it was given.
Rows vectors_of(std::span<const Id> ids) {
  Rows rows{kBusyDim};
  for (const Id id : ids)
    rows.append(gaussian(1, kBusyDim, id % 7 == 0 ? id / 70 : id).values);  // some are copies
  return rows;
}

void check_answers(const Rows& query, const Neighbours& answers, Id modulus) {
  ASSERT_EQ(std::set(answers.ids.begin(), answers.ids.end()).size(), answers.k);
  const Rows vectors = vectors_of(answers.ids);
  for (std::size_t i = 0; i < answers.k; ++i) {
    ASSERT_EQ(answers.ids[i] % modulus, 0);
    ASSERT_NEAR(answers.distances[i], reference_distance(Metric::kL2, query[0], vectors[i]), 1e-3);
  }
}

TEST(ConcurrencyTest, EveryMethodIsSafeBesideEveryOther) {
  const std::vector<Id> stable = id_range(0, kStable);
  Index index = build(vectors_of(stable), {},
                      {.metric = Metric::kL2, .index = {.degree = 12, .ef_construction = 24}});
  index.start_learning({.sample_rate = 0.02, .cpu_budget = 0.1, .horizon = 50});
  std::atomic<bool> done = false;
  std::vector<std::jthread> threads;
  const auto repeat = [&](auto action) {
    threads.emplace_back([&done, action] {
      for (std::uint64_t turn = 0; !done; ++turn) {
        action(turn);
        std::this_thread::sleep_for(std::chrono::microseconds(200));
      }
    });
  };
  repeat([&](std::uint64_t turn) {
    const Rows query = gaussian(1, kBusyDim, turn);
    check_answers(query, index.search(query, {.ef = 15}), 1);
    check_answers(query, index.search(query), 1);
  });
  repeat([&](std::uint64_t turn) {
    const Rows query = gaussian(1, kBusyDim, turn);
    check_answers(
        query, index.search(query, {.ef = 10, .filter = Filter([](Id id) { return id % 2 == 0; })}),
        2);
    check_answers(query, index.search(query, {.filter = Filter(stable)}), 1);
    const std::vector<Id> id{static_cast<Id>(turn) % kStable};
    ASSERT_TRUE(index.contains(id[0]));
    ASSERT_EQ(index.get(id), vectors_of(id).values);
    // Replacing a vector never takes its id away, even for a moment.
    ASSERT_GE(index.stats().size, stable.size());
    std::vector<Id> listed = index.ids();
    std::ranges::sort(listed);
    ASSERT_TRUE(std::ranges::includes(listed, stable));
    ASSERT_EQ(std::ranges::adjacent_find(listed), listed.end());
  });
  index.set_cache_bytes(5000);
  repeat([&](std::uint64_t turn) {
    const Rows query = gaussian(1, kBusyDim, turn % 3);
    check_answers(query, index.search(query), 1);
    if (turn % 400 == 0) {
      ASSERT_EQ(diagnose(index, query, 3, kOneThread).unreachable, 0U);
    }
  });
  repeat([&](std::uint64_t) {
    const Index snapshot = loaded(saved(index));
    ASSERT_EQ(snapshot.verify().unreachable, 0U);
    ASSERT_EQ(snapshot.get(snapshot.ids()), vectors_of(snapshot.ids()).values);
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  });

  for (Id round = 0; round < 3; ++round) {
    const std::vector<Id> fresh = id_range(1000 * (round + 1), 1000 * (round + 1) + 600);
    const std::vector<Id> replaced = id_range(100 * round, 100 * round + 100);
    index.add(vectors_of(fresh), fresh, {2});
    index.add(vectors_of(replaced), replaced, {2});
    index.repair(foreign(20, kBusyDim, round), {.augment = 1}, {2});
    index.remove(std::span(fresh).subspan(round == 2 ? 0 : 100), {2});
    if (round % 2 == 1) index.compact({2});
    if (round == 2) index.refresh(0.05, {2});
  }
  done = true;
  threads.clear();
  index.stop_learning();
  EXPECT_EQ(index.size(), stable.size() + 200);
  EXPECT_EQ(index.verify().unreachable, 0U);
}

TEST(ConcurrencyTest, ReadersDoNotWaitForAWriter) {
  const Rows base = gaussian(800, kBusyDim, 1);
  Index index = build(base, {}, {.index = {.ef_construction = 20}});
  std::set<std::string> stages;
  // The writer stands still, in the midst of its work, until another thread has finished reading.
  const WorkOptions pausing{1, [&](std::string_view stage, std::size_t, std::size_t) {
                              if (!stages.emplace(stage).second) return;
                              const auto read = [&] {
                                return index.stats().size > 0 &&
                                       index.search(base.slice(700, 1), {.ef = 50}).ids[0] == 700;
                              };
                              EXPECT_TRUE(std::async(std::launch::async, read).get()) << stage;
                            }};
  index.add(gaussian(300, kBusyDim, 2), {}, pausing);
  index.repair(gaussian(10, kBusyDim, 3), {}, pausing);
  index.remove(id_range(0, 100), pausing);
  EXPECT_THAT(stages, testing::IsSupersetOf({"encoding", "linking", "repairing", "unlinking"}));
}

TEST(ConcurrencyTest, AWriterDoesNotWaitForAReader) {
  const Rows base = gaussian(900, kBusyDim, 1);
  Index index = build(base, {}, {.metric = Metric::kL2, .index = {.ef_construction = 20}});
  std::once_flag once;
  const auto change_meanwhile = [&](Id) {
    std::call_once(once, [&] {
      index.remove(id_range(100, 400));
      index.add(gaussian(300, kBusyDim, 2));
    });
    return true;
  };
  const Neighbours answers =
      index.search(base.slice(0, 1), {.k = 1, .ef = 20, .filter = Filter(change_meanwhile)});
  EXPECT_EQ(answers.ids[0], 0);
  EXPECT_EQ(index.size(), 900U);
}

TEST(ConcurrencyTest, AnIdThatIsReplacedDuringAScanComesBackOnce) {
  const Rows base = gaussian(400, kBusyDim, 1);
  for (const Id replaced : {60, 390}) {  // behind the scan, and ahead of it
    Index index = build(base, {}, {.index = {.ef_construction = 20}});
    index.remove(id_range(replaced == 60 ? 300 : 0,
                          replaced == 60 ? 350 : 50));  // frees slots on its other side
    const Rows vector = base.slice(replaced, 1);
    bool done = false;
    const auto replace_meanwhile = [&](Id id) {
      if (id == 200 && !std::exchange(done, true)) index.add(vector, {&replaced, 1});
      return true;
    };
    Rows queries = vector;
    queries.append(vector.values);
    const Neighbours answers =
        index.search(queries, {.filter = Filter(replace_meanwhile)}, kOneThread);
    EXPECT_EQ(std::ranges::count(answers.ids_of(0), replaced), 1);
    EXPECT_EQ(std::ranges::count(answers.ids_of(1), replaced), 1);
  }
}

TEST(ConcurrencyTest, AnIdThatIsReplacedAgainAndAgainIsNeverMissing) {
  const Rows base = gaussian(2000, kBusyDim, 1);
  Index index = build(base, {}, {.metric = Metric::kL2, .index = {.ef_construction = 30}});
  Rows queries{kBusyDim};
  for (int row = 0; row < 3000; ++row) queries.append(base[7]);
  const std::vector<Id> most = id_range(0, 1800);
  for (const Filter& filter : {Filter(), Filter(most), Filter([](Id id) { return id < 1800; })}) {
    std::atomic<bool> done = false;
    std::jthread replacer([&] {
      for (int turn = 0; !done; ++turn) {
        Rows near = base.slice(7, 1);
        near[0][turn % kBusyDim] += 1e-3F * static_cast<float>(turn % 3);
        index.add(near, id_range(7, 8), kOneThread);
        std::this_thread::sleep_for(std::chrono::microseconds(500));
      }
    });
    const Neighbours found =
        index.search(queries, {.k = 1, .ef = 60, .filter = filter}, kOneThread);
    done = true;
    EXPECT_EQ(std::ranges::count(found.ids, 7), 3000);
  }
}

/// Calls `action` when the first bytes reach it.
class InterruptedBuffer : public std::stringbuf {
 public:
  explicit InterruptedBuffer(std::function<void()> action) : action_(std::move(action)) {}

 protected:
  std::streamsize xsputn(const char* data, std::streamsize count) override {
    if (action_) std::exchange(action_, nullptr)();
    return std::stringbuf::xsputn(data, count);
  }

 private:
  std::function<void()> action_;
};

TEST(ConcurrencyTest, WritersGoOnDuringASaveWhichHoldsTheIndexAsItWas) {
  Index index = build(vectors_of(id_range(0, 2500)), foreign(50, kBusyDim, 1),
                      {.index = {.ef_construction = 20}});
  index.remove(id_range(0, 200));
  const std::string before = saved(index);
  InterruptedBuffer buffer([&] {
    std::jthread([&] {
      index.remove(id_range(1000, 2400));
      index.add(gaussian(1500, kBusyDim, 2));
      index.repair(foreign(20, kBusyDim, 3));
      index.clear_log();
    });
  });
  std::ostream out(&buffer);
  index.save(out);
  EXPECT_EQ(index.size(), 2400U);
  EXPECT_TRUE(buffer.str() == before);
}

TEST(ConcurrencyTest, ASlowSaveDoesNotReplaceTheFileOfALaterOne) {
  struct Overtaken : System {
    bool sync(int file) override {
      if (meanwhile) std::exchange(meanwhile, nullptr)();
      return System::sync(file);
    }
    std::function<void()> meanwhile;
  } system;
  const Folder folder;
  Index index = build(gaussian(10, kBusyDim, 1));
  const SystemOverride in_force(system);
  for (const char* later : {"first", "other"}) {
    system.meanwhile = [&] {
      index.add(gaussian(1, kBusyDim, index.size()));
      index.save(folder / later);
    };
    index.save(folder / "first");
    EXPECT_EQ(load(folder / "first").size(), 11U);
  }
  EXPECT_EQ(load(folder / "other").size(), 12U);
}

TEST(ConcurrencyTest, AProgressCallbackMaySaveAndVerify) {
  Index index(kBusyDim, Metric::kL2, {.degree = 12, .ef_construction = 24, .log_capacity = 10});
  std::set<std::size_t> sizes;
  const WorkOptions work{3, [&](std::string_view stage, std::size_t, std::size_t) {
                           ASSERT_EQ(index.verify().unreachable, 0U) << stage;
                           const Index copy = loaded(saved(index));
                           ASSERT_EQ(copy.get(copy.ids()), vectors_of(copy.ids()).values) << stage;
                           ASSERT_LE(copy.stats().logged_queries, 10U);
                           sizes.insert(copy.size());
                         }};
  index.add(vectors_of(id_range(0, 1200)), {}, work);
  index.repair(foreign(30, kBusyDim, 1), {}, work);
  index.remove(id_range(0, 200), work);
  EXPECT_GT(sizes.size(), 8U);
}

TEST(ConcurrencyTest, WritingFromAProgressCallbackIsRefusedAndNotADeadlock) {
  Index index(kBusyDim);
  const WorkOptions work{1, [&](std::string_view, std::size_t, std::size_t) { index.compact(); }};
  EXPECT_THAT([&] { index.add(gaussian(5, kBusyDim, 1), {}, work); },
              throws<InvalidArgument>("progress callback"));
}

}  // namespace
}  // namespace vecmend::test
