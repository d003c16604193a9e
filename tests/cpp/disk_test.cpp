// Indexes whose vectors and edges lie on disk.

#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <thread>

#include "platform/system.h"
#include "support.h"
#include "vecmend/diagnosis.h"

namespace vecmend::test {
namespace {

class DiskTest : public testing::Test {
 protected:
  static constexpr std::size_t kWidth = 96;

  Index on_disk(const Rows& rows, const Rows& log = {kWidth}, Metric metric = Metric::kL2,
                const WorkOptions& work = kOneThread) {
    return build(rows, log, {.metric = metric, .index = {.storage = Storage::kDisk, .path = path_}},
                 work);
  }

  Folder folder_;
  std::filesystem::path path_ = folder_ / "index.vmi";
  Rows base_ = clustered(3000, kWidth, 1);
  Rows queries_ = foreign(100, kWidth, 3);
};

TEST_F(DiskTest, EveryKindOfWriteWorksAndNoneTouchesTheSavedFile) {
  Index index = on_disk(base_, foreign(400, kWidth, 2), Metric::kCosine);
  const std::string before = read_file(path_);
  Model model(Metric::kCosine, base_);
  EXPECT_GE(model.recall(index, queries_, {.recall = 0.99}), 0.97);
  EXPECT_LT(index.stats().memory_bytes, base_.values.size() * sizeof(float) * 2 / 3);

  const Rows more = clustered(700, kWidth, 4);
  const auto agrees = [&](const Index& some) {
    EXPECT_EQ(some.ids(), model.ids());
    EXPECT_GE(model.recall(some, queries_, {}), 0.93);
    EXPECT_EQ(some.verify().unreachable, 0U);
  };
  index.remove(id_range(0, 300));
  model.remove(id_range(0, 300));
  index.add(more, id_range(2800, 3500));  // into freed slots and new ones
  model.add(more, id_range(2800, 3500));
  index.repair(foreign(100, kWidth, 5));
  agrees(index);
  index.save(folder_ / "second.vmi");
  const Index second = load(folder_ / "second.vmi");
  agrees(second);
  EXPECT_EQ(second.options().storage, Storage::kDisk);
  EXPECT_EQ(second.stats().base_edges, index.stats().base_edges);
  EXPECT_EQ(second.stats().extra_edges, index.stats().extra_edges);
  index.remove(id_range(300, 1500));
  model.remove(id_range(300, 1500));
  index.compact();
  agrees(index);
  EXPECT_TRUE(read_file(path_) == before);
  EXPECT_EQ(folder_.entry_count(), 2);
}

TEST_F(DiskTest, OneSeedGivesTheSameBytes) {
  on_disk(base_.slice(0, 1200));
  const std::string first = read_file(path_);
  EXPECT_TRUE(saved(on_disk(base_.slice(0, 1200))) == first);
}

TEST_F(DiskTest, ConvertsBothWaysAndOpensFromBytesInMemory) {
  const Index original = build(base_, {}, {.metric = Metric::kL2});
  const Index moved = convert(original, Storage::kDisk, path_);
  const Index back = convert(load(path_), Storage::kFloat32);
  const Index from_bytes = loaded(saved(moved));
  EXPECT_EQ(moved.options().storage, Storage::kDisk);
  EXPECT_EQ(from_bytes.options().storage, Storage::kFloat32);
  for (const Index* index : {&moved, &back, &from_bytes}) {
    EXPECT_TRUE(index->get(index->ids()) == base_.values);
    EXPECT_GE(Model(Metric::kL2, base_).recall(*index, queries_, {}), 0.93);
  }
  EXPECT_THAT([&] { convert(original, Storage::kDisk); }, throws<InvalidArgument>("needs a path"));
  EXPECT_THAT([&] { convert(original, Storage::kFloat16, path_); },
              throws<InvalidArgument>("disk storage alone"));
}

TEST_F(DiskTest, ADamagedOrShortFileIsAnErrorAndNeverAWrongAnswer) {
  const Rows rows = base_.slice(0, 200);
  const Neighbours expected = on_disk(rows).search(queries_, {.recall = 1.0});
  const std::string whole = read_file(path_);
  Random random(1);
  for (int trial = 0; trial < 150; ++trial) {
    std::string bytes = whole;
    const std::size_t place = random.below(bytes.size());
    if (trial % 5 == 0) {
      bytes.resize(place);
    } else {
      bytes[place] ^= 0x10;
    }
    write_file(path_, bytes);
    // Only the checksum of all the records together is never read.
    try {
      Index index = load(path_);
      EXPECT_EQ(index.search(queries_, {.recall = 1.0}).ids, expected.ids) << place;
      EXPECT_GT(place + 2000, whole.size());
    } catch (const FormatError& error) {
      EXPECT_THAT(error.what(), testing::HasSubstr("index.vmi"));
    }
  }
}

TEST_F(DiskTest, AWriteThatMeetsADamagedRecordFailsAndHoldsNoLock) {
  on_disk(base_.slice(0, 600));
  std::string bytes = read_file(path_);
  for (std::size_t place = bytes.size() / 2; place < bytes.size() * 3 / 4; place += 3000)
    bytes[place] ^= 1;
  write_file(path_, bytes);
  Index index = load(path_);
  for (int tries = 0; tries < 2; ++tries)
    EXPECT_THAT([&] { index.add(base_.slice(600, 100)); }, throws<FormatError>("damaged"));
  EXPECT_THAT([&] { index.save(folder_ / "copy"); }, throws<FormatError>("damaged"));
  EXPECT_THAT([&] { static_cast<void>(index.verify()); }, throws<FormatError>("damaged"));
}

TEST_F(DiskTest, AFileThatAnotherProgramCutsIsNoticedButOneThatIsReplacedIsNot) {
  Index index = on_disk(base_.slice(0, 600));
  const Index second = load(path_);
  index.save(path_);
  EXPECT_EQ(second.search(queries_).ids, index.search(queries_).ids);
  Index third = load(path_);
  std::filesystem::resize_file(path_, 5000);
  EXPECT_THAT([&] { static_cast<void>(third.search(queries_)); }, throws<FormatError>("cut short"));
  EXPECT_THAT([&] { static_cast<void>(third.get(id_range(0, 9))); },
              throws<FormatError>("cut short"));
  EXPECT_THAT([&] { third.add(queries_); }, throws<FormatError>("cut short"));
  EXPECT_THAT([&] { third.save(path_); }, throws<FormatError>("cut short"));
  EXPECT_THAT([&] { static_cast<void>(diagnose(third, queries_)); },
              throws<FormatError>("cut short"));
  EXPECT_THAT([&] { static_cast<void>(hardness_matrix(third, queries_[0], 10)); },
              throws<FormatError>("cut short"));
}

TEST_F(DiskTest, AFullDiskIsAnErrorThatChangesNothing) {
  struct FullDisk : System {
    bool allocate(int file, std::uint64_t offset, std::uint64_t bytes) override {
      errno = ENOSPC;
      return allocations-- > 0 && System::allocate(file, offset, bytes);
    }
    std::int64_t free_space(const std::filesystem::path& /*folder*/) override { return 1 << 20; }
    int allocations = 0;
  } system;
  on_disk(base_.slice(0, 600));
  const std::string before = read_file(path_);
  const SystemOverride in_force(system);
  EXPECT_THAT([&] { on_disk(base_); }, throws<IoError>("needs about 5 MiB, but the disk has 1"));
  for (int allowed = 0; allowed < 3; ++allowed) {
    Index index = load(path_);
    system.allocations = allowed;
    EXPECT_THAT([&] { index.add(queries_); }, throws<IoError>("No space left"));
    EXPECT_TRUE(saved(index).size() == before.size());
    EXPECT_EQ(index.ids(), id_range(0, 600));
    system.allocations = 100;
    EXPECT_EQ(index.get(index.add(queries_)), queries_.values);
  }
  EXPECT_TRUE(read_file(path_) == before);
}

TEST_F(DiskTest, AKillAtAnyStageOfABuildLeavesTheLastIndexAlone) {
  on_disk(base_.slice(0, 50));
  const std::string before = read_file(path_);
  for (const std::string_view fatal : {"storing", "linking", "saving"}) {
    const pid_t child = fork();
    if (child == 0) {
      on_disk(base_.slice(0, 600), {kWidth}, Metric::kL2,
              {1, [&](std::string_view stage, std::size_t, std::size_t) {
                 if (stage == fatal) raise(SIGKILL);
               }});
      _exit(0);
    }
    int status = 0;
    waitpid(child, &status, 0);
    EXPECT_TRUE(WIFSIGNALED(status)) << fatal;
    EXPECT_TRUE(read_file(path_) == before);
    EXPECT_EQ(folder_.entry_count(), 1);
  }
}

TEST_F(DiskTest, AForkedChildAndItsParentDoNotSeeEachOthersWrites) {
  Index index = on_disk(base_.slice(0, 600));
  index.add(base_.slice(600, 100));
  const auto go_on_with = [&](const Rows& own) {
    Rows all = base_.slice(0, 700);
    all.append(own.values);
    index.add(own);
    std::this_thread::sleep_for(std::chrono::milliseconds(200));
    return index.get(index.ids()) == all.values && index.verify().unreachable == 0;
  };
  const pid_t child = fork();
  if (child == 0) _exit(go_on_with(base_.slice(1000, 300)) ? 0 : 1);
  EXPECT_TRUE(go_on_with(base_.slice(2000, 200)));
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
}

}  // namespace
}  // namespace vecmend::test
