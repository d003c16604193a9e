// The scheduler. These run under ThreadSanitizer too.

#include "platform/scheduler.h"

#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <deque>
#include <system_error>
#include <thread>

#include "platform/system.h"
#include "support.h"
#include "support/work_meter.h"

namespace vecmend::test {
namespace {

using std::chrono::hours;
using std::chrono::milliseconds;
using Next = std::optional<Chore::Delay>;

void await(const std::function<bool()>& holds) {
  while (!holds()) std::this_thread::sleep_for(milliseconds(1));
}

/// Each step seems to take 10 ms of CPU time.
struct SchedulerSystem : System {
  double thread_cpu_seconds() override {
    thread_local double used = 0;
    ++clock_reads;
    return used += 0.01;
  }
  std::thread start_thread(std::function<void()> body) override {
    if (refuses) throw std::system_error(EAGAIN, std::generic_category());
    ++started;
    return System::start_thread(std::move(body));
  }
  std::atomic<int> clock_reads = 0;
  std::atomic<int> started = 0;
  bool refuses = false;
};

TEST(SchedulerTest, OnlyLearningPausesInItsWorkAndDoesSoEvenly) {
  std::atomic<int> pausing = -1;
  Chore learning(Chore::Lane::kLearning, [&] {
    charge(kWorkPerPause);
    pausing = pause_in_work != nullptr ? 1 : 0;
    return Next();
  });
  learning.wake();
  await([&] { return pausing >= 0; });
  EXPECT_EQ(pausing, 1);
  EXPECT_EQ(pause_in_work, nullptr);

  static int pauses = 0;
  pause_in_work = []() noexcept { ++pauses; };
  for (const WorkUnits units : {WorkUnits{1}, WorkUnits{1000}, kWorkPerPause}) {
    pauses = 0;
    for (WorkUnits i = 0; i < kWorkPerPause; ++i) charge(units);
    EXPECT_EQ(pauses, static_cast<int>(units));
  }
  pause_in_work = nullptr;
}

TEST(SchedulerTest, ChoresShareOneBudgetAndAThreadForEachLane) {
  SchedulerSystem system;
  const SystemOverride in_force(system);
  std::atomic<int> steps = 0;
  std::deque<Chore> chores;
  const auto start = Chore::Clock::now();
  for (int i = 0; i < 12; ++i) {
    chores
        .emplace_back(i % 2 == 0 ? Chore::Lane::kLearning : Chore::Lane::kSaving,
                      [&]() -> Next { return ++steps, std::nullopt; })
        .wake();
  }
  await([&] { return steps == 12; });
  // The last step of each lane has yet to be paid for, and the other lane may be one ahead.
  EXPECT_GE(Chore::Clock::now() - start, 9 * milliseconds(10) / Chore::kShare);
  EXPECT_LE(system.started, 2);
}

TEST(SchedulerTest, AFrugalOrDistantChoreHoldsUpNoOther) {
  SchedulerSystem system;
  const SystemOverride in_force(system);
  std::atomic<int> frugal_steps = 0;
  std::atomic<int> steps = 0;
  Chore frugal(Chore::Lane::kLearning, [&]() -> Next { return ++frugal_steps, milliseconds(0); });
  Chore other(Chore::Lane::kLearning, [&]() -> Next { return ++steps, hours(1); });
  frugal.set_share(1e-300);
  frugal.wake();
  for (int round = 1; round <= 3; ++round) {
    other.wake();
    await([&] { return steps == round; });
  }
  EXPECT_EQ(frugal_steps, 1);
}

TEST(SchedulerTest, NoWakeIsLostAndNoStepFollowsACancel) {
  std::atomic<int> asked = 0;
  std::atomic<int> seen = 0;
  bool is_cancelled = false;  // ThreadSanitizer sees a step that overlaps a change to it
  Chore chore(Chore::Lane::kSaving, [&]() -> Next {
    EXPECT_FALSE(is_cancelled);
    seen = asked.load();
    std::this_thread::yield();
    return std::nullopt;
  });
  for (int round = 0; round < 100; ++round) {
    for (int i = 0; i < 3; ++i) ++asked, chore.wake();
    await([&] { return seen == asked; });
    chore.wake();
    chore.cancel();
    is_cancelled = true;
    std::this_thread::yield();
    is_cancelled = false;
  }
}

TEST(SchedulerTest, LearnersShareAThreadAndSleepOnceTheyHaveLearnt) {
  SchedulerSystem system;
  std::deque<Index> indexes;
  for (int i = 0; i < 5; ++i) indexes.emplace_back(8).add(gaussian(50, 8, 1), {}, {1});
  const SystemOverride in_force(system);
  for (Index& index : indexes) {
    index.start_learning({.cpu_budget = 1});
    static_cast<void>(index.search(gaussian(1, 8, 2), {}, {1}));
  }
  for (const Index& index : indexes) await([&] { return index.stats().learned_queries == 1; });
  EXPECT_LE(system.started, 1);
  await([&] {
    const int before = system.clock_reads;
    std::this_thread::sleep_for(milliseconds(100));
    return system.clock_reads == before;
  });
  indexes.clear();
}

TEST(SchedulerTest, AForkedChildStartsWithEveryChoreAsleep) {
  std::atomic<int> steps = 0;
  Chore chore(Chore::Lane::kLearning, [&]() -> Next { return ++steps, milliseconds(0); });
  chore.wake();
  for (int forks = 0; forks < 10; ++forks) {
    const pid_t child = fork();
    if (child == 0) {
      alarm(60);
      SchedulerSystem system;
      const SystemOverride in_force(system);
      system.refuses = true;
      const int before = steps;
      if (chore.wake() || steps != before) _exit(1);
      system.refuses = false;
      chore.wake();
      await([&] { return steps > before; });
      chore.cancel();
      _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
  }
}

}  // namespace
}  // namespace vecmend::test
