// Work that is cut short must leave a usable index. This program replaces operator new, to make it
// fail.

#include <algorithm>
#include <atomic>
#include <cstdlib>
#include <functional>
#include <new>

#include "support.h"

namespace {

/// Counts down, and the allocation that finds it at zero fails.
std::atomic<std::int64_t> allocations_left = -1;

}  // namespace

[[gnu::noinline]] void* operator new(std::size_t bytes) {
  void* memory = allocations_left-- == 0 ? nullptr : std::malloc(bytes + 1);
  if (memory == nullptr) throw std::bad_alloc();
  return memory;
}
[[gnu::noinline]] void* operator new(std::size_t bytes, const std::nothrow_t& /*tag*/) noexcept {
  return std::malloc(bytes + 1);
}
[[gnu::noinline]] void operator delete(void* memory) noexcept {
  std::free(memory);
}
[[gnu::noinline]] void operator delete(void* memory, std::size_t /*bytes*/) noexcept {
  std::free(memory);
}

namespace vecmend::test {
namespace {

constexpr std::size_t kDim = 20;
/// The sanitizers are slow, so under them the work is cut short at fewer points.
#ifdef VECMEND_SANITIZED
constexpr int kStride = 4;
#else
constexpr int kStride = 1;
#endif

struct Operation {
  const char* name;
  std::size_t initial_size;
  std::function<void(Index&, const WorkOptions&)> run;
};

const Rows& all_rows() {
  static const Rows rows = clustered(1400, kDim, 1);
  return rows;
}

std::vector<Operation> operations() {
  const auto add = [](Id first, Id last) {
    return [rows = all_rows().slice(first, last - first), ids = id_range(first, last)](
               Index& index, const WorkOptions& work) { index.add(rows, ids, work); };
  };
  return {
      {"first_add", 0, add(0, 30)},
      {"add", 700, add(650, 1400)},
      {"remove", 1100,
       [ids = id_range(0, 900)](Index& index, const WorkOptions& work) {
         index.remove(ids, work);
       }},
      {"repair", 1100,
       [log = foreign(210, kDim, 3)](Index& index, const WorkOptions& work) {
         index.repair(log, {.rounds = {{10}}, .augment = 0.2}, work);
       }},
      {"refresh", 1100, [](Index& index, const WorkOptions& work) { index.refresh(0.1, work); }}};
}

class FaultTest : public testing::TestWithParam<Operation> {
 protected:
  /// Each id holds its own vector and can be found, and the index can still be saved and changed.
  static void expect_usable(Index& index) {
    ASSERT_EQ(index.verify().unreachable, 0U);
    Model model(Metric::kL2);
    for (const Id id : index.ids()) {
      model.add(all_rows().slice(id, 1), {&id, 1});
      ASSERT_EQ(index.get({&id, 1}), model.at(id));
    }
    const Rows more = clustered(3, kDim, 4);
    model.add(more, index.add(more, id_range(5000, 5003), kOneThread));
    ASSERT_GE(model.recall(loaded(saved(index)), clustered(5, kDim, 5), {.ef = 150}), 0.95);
    ASSERT_EQ(index.verify().unreachable, 0U);
  }

  std::string initial_ = saved(
      build(all_rows().slice(0, GetParam().initial_size), foreign(20, kDim, 2),
            {.metric = Metric::kL2, .index = {.degree = 12, .ef_construction = 20}}, kOneThread));
};

TEST_P(FaultTest, RunningOutOfMemoryLeavesTheIndexUsable) {
  Index counted = loaded(initial_);
  const std::int64_t before = allocations_left = -1;
  GetParam().run(counted, kOneThread);
  const std::int64_t total = before - allocations_left;
  Random random(1);
  int failures = 0;
  for (std::int64_t trial = 0; trial < 60; trial += kStride) {
    Index index = loaded(initial_);
    // The first and last few are where snapshots are made and published.
    const std::int64_t point = trial < 20   ? trial
                               : trial < 30 ? total + 19 - trial
                                            : static_cast<std::int64_t>(random.below(total));
    allocations_left = point;
    try {
      GetParam().run(index, kOneThread);
    } catch (const std::bad_alloc&) {
      ++failures;
    }
    allocations_left = -1;
    ASSERT_NO_FATAL_FAILURE(expect_usable(index)) << "allocation " << point << " of " << total;
  }
  EXPECT_GT(failures, 30 / kStride);
}

TEST_P(FaultTest, ACallbackThatThrowsLeavesTheIndexUsable) {
  struct Interrupted {};
  int interruptions = 0;
  for (int calls = 0;; calls += 1 + calls * kStride / 8, ++interruptions) {
    Index index = loaded(initial_);
    int left = calls;
    try {
      GetParam().run(index, {2, [&](std::string_view, std::size_t, std::size_t) {
                               if (left-- == 0) throw Interrupted();
                             }});
      break;
    } catch (const Interrupted&) {
      ASSERT_NO_FATAL_FAILURE(expect_usable(index)) << "call " << calls;
    }
  }
  EXPECT_GT(interruptions, 3);
}

INSTANTIATE_TEST_SUITE_P(All, FaultTest, testing::ValuesIn(operations()),
                         [](const auto& instance) { return instance.param.name; });

}  // namespace
}  // namespace vecmend::test
