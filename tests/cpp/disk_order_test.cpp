// The order in which an index on disk lays out, links and reads its rows.

#include <algorithm>
#include <stdexcept>

#include "platform/system.h"
#include "storage/row_store.h"
#include "support.h"
#include "write/regions.h"

namespace vecmend::test {
namespace {

template <class Number>
std::vector<Number> every(std::size_t step, std::size_t count) {
  std::vector<Number> numbers(count);
  for (std::size_t i = 0; i < count; ++i) numbers[i] = static_cast<Number>(i * step);
  return numbers;
}

std::vector<Node> dealt(const Rows& rows, const WorkOptions& work = kOneThread) {
  Random random(1);
  return slots_by_region(every<Node>(1, rows.size()), Metric::kL2, rows,
                         every<std::size_t>(1, rows.size()), random, work);
}

/// The mean distance between the vectors of slots that lie side by side.
double mean_step(const Rows& rows, std::span<const Node> slots) {
  std::vector<std::size_t> row_in(slots.size());
  for (std::size_t row = 0; row < slots.size(); ++row) row_in.at(slots[row]) = row;
  double sum = 0;
  for (std::size_t slot = 1; slot < slots.size(); ++slot)
    sum += reference_distance(Metric::kL2, rows[row_in[slot - 1]], rows[row_in[slot]]);
  return sum / static_cast<double>(slots.size() - 1);
}

TEST(Regions, NearVectorsGetNearSlotsInFewRunsWhateverTheThreads) {
  const Rows rows = gaussian(60'000, 3, 1);
  const std::vector<Node> slots = dealt(rows);
  EXPECT_LT(mean_step(rows, slots), mean_step(rows, every<Node>(1, rows.size())) / 4);
  EXPECT_EQ(dealt(rows, {3}), slots);

  std::vector<bool> written(slots.size());
  std::size_t runs = 0;
  for (const Node slot : slots) {
    runs += slot == 0 || !written[slot - 1] ? 1 : 0;
    written[slot] = true;
  }
  EXPECT_LE(runs, 64U);
}

TEST(Regions, EachSlotIsDealtOnceWhateverTheVectors) {
  for (const float scale : {1.0F, 0.0F, 1e-40F, 5e37F}) {
    for (const std::size_t count : {1, 5, 9000}) {
      Rows rows = gaussian(2 * count, 5, 2);
      for (float& value : rows.values) value *= scale;
      const std::vector<Node> given = every<Node>(3, count);
      Random random(1);
      std::vector<Node> slots = slots_by_region({given.rbegin(), given.rend()}, Metric::kL2, rows,
                                                every<std::size_t>(2, count), random, kOneThread);
      std::ranges::sort(slots);
      EXPECT_EQ(slots, given) << scale;
    }
  }
}

TEST(Regions, ALargeAddOnDiskKeepsIdsAndRecallAndMayBeCancelled) {
  constexpr std::size_t kWidth = 6;
  constexpr Id kFirst = 2000;
  constexpr Id kCount = 100'500;
  const Folder folder;
  const Rows first = gaussian(kFirst, kWidth, 1);
  Index index = build(
      first, {},
      {.metric = Metric::kL2,
       .index = {.storage = Storage::kDisk, .ef_construction = 32, .path = folder / "index.vmi"}});
  Model model(Metric::kL2, first);
  index.remove(id_range(0, 900));  // which frees slots for the add
  model.remove(id_range(0, 900));

  // The new vectors lie where the index has none, and drift as they come.
  Rows more = gaussian(kCount, kWidth, 2);
  for (std::size_t row = 0; row < more.size(); ++row)
    more[row][0] += 8 + static_cast<float>(row) / 5000;
  std::vector<Id> ids = id_range(kFirst - 100, kFirst - 100 + kCount);
  ids[70'000] = ids[5];

  const auto cancel = [](std::string_view stage, std::size_t, std::size_t) {
    if (stage == "arranging") throw std::range_error("cancelled");
  };
  EXPECT_THROW(index.add(more, ids, {2, cancel}), std::range_error);
  EXPECT_EQ(index.ids(), model.ids());

  index.add(more, ids);
  model.add(more, ids);
  index.save(folder / "index.vmi");
  const Index again = load(folder / "index.vmi");
  ASSERT_EQ(again.ids(), model.ids());
  Rows expected{kWidth};
  for (const Id id : model.ids()) expected.append(model.at(id));
  EXPECT_TRUE(again.get(model.ids()) == expected.values);
  EXPECT_EQ(again.verify().unreachable, 0U);
  Rows queries = gaussian(30, kWidth, 3);
  for (std::size_t row = 0; row < queries.size(); ++row) queries[row][0] += static_cast<float>(row);
  EXPECT_GE(model.recall(queries, again.search(queries, {.ef = 40})), 0.97);
}

/// A system whose threads are always reading from the disk.
struct BusyDisk : System {
  std::uint64_t disk_reads() override { return ++looks; }
  bool is_in_memory(const void* /*address*/) override { return has_rows; }
  void read_ahead(const void* /*address*/, std::size_t bytes) override {
    ++requests;
    bytes_asked += bytes;
  }
  std::uint64_t looks = 0;
  bool has_rows = true;
  std::size_t requests = 0;
  std::size_t bytes_asked = 0;
};

class ReadAhead : public testing::Test {
 protected:
  static constexpr std::size_t kRows = 20'000;

  Node any_row() { return static_cast<Node>(random_.below(kRows)); }

  Folder folder_;
  Disk disk_{folder_ / "."};
  RowStore edges_{256, {kRows, kRows}, &disk_};
  BusyDisk system_;
  Random random_{1};
};

TEST_F(ReadAhead, RowsAreAskedForOnlyWhileSomeAreMissing) {
  const SystemOverride in_force(system_);
  const auto requests_for_a_walk = [&](bool has_rows) {
    system_.has_rows = has_rows;
    system_.requests = 0;
    for (int hop = 0; hop < 10'000; ++hop) edges_.prefetch_row(any_row(), 64);
    return system_.requests;
  };
  EXPECT_GT(requests_for_a_walk(false), 9000U);
  requests_for_a_walk(true);
  EXPECT_EQ(requests_for_a_walk(true), 0U);
  EXPECT_GT(requests_for_a_walk(false), 9000U);
}

TEST_F(ReadAhead, AWalkOverTheEdgesDoesNotHideAPassOverTheVectors) {
  constexpr std::size_t kVectors = 2000;
  const RowStore vectors(2048, {kVectors, kVectors}, &disk_);
  const SystemOverride in_force(system_);
  for (Node node = 0; node < kVectors; ++node) {
    static_cast<void>(vectors.row(node));
    for (int hop = 0; hop < 30; ++hop) static_cast<void>(edges_.row(any_row()));
  }
  EXPECT_GE(system_.bytes_asked, kVectors * vectors.row_bytes());
  EXPECT_LT(system_.requests, kVectors / 20);
}

#ifdef __linux__
TEST_F(ReadAhead, TheSystemKnowsWhichRowsAreInMemory) {
  *edges_.own(0) = std::byte{1};
  EXPECT_TRUE(os().is_in_memory(edges_.own(1)));
  EXPECT_FALSE(os().is_in_memory(edges_.own(kRows - 1)));
}
#endif

}  // namespace
}  // namespace vecmend::test
