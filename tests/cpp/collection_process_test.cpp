// What a collection promises when processes share it, fork and are killed.

#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <thread>

#include "collection_support.h"

namespace vecmend::test {
namespace {

/// The child exits with zero unless a check fails or `body` throws.
pid_t start_child(const std::function<void()>& body) {
  const pid_t child = fork();
  if (child != 0) return child;
  alarm(60);
  EXPECT_NO_THROW(body());
  _exit(testing::Test::HasFailure() ? 1 : 0);
}

int status_at_end(pid_t child) {
  int status = -1;
  waitpid(child, &status, 0);
  return status;
}

/// A number that forked children share.
std::atomic<std::int64_t>& shared_number() {
  return *new (mmap(nullptr, 64, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))
      std::atomic<std::int64_t>(0);
}

/// Runs `body` in a child, and returns whether that was killed at this change to the disk.
bool is_killed_at(int call, const std::function<void()>& body) {
  const int status = status_at_end(start_child([&] {
    FailingDisk disk;
    disk.calls_left = call;
    disk.before_failing = [] { raise(SIGKILL); };
    const SystemOverride in_force(disk);
    body();
  }));
  EXPECT_THAT(status, testing::AnyOf(0, SIGKILL));
  return status == SIGKILL;
}

TEST(CollectionTest, HundredsOfKillsLoseNoWriteThatReturnedAndSplitNoBatch) {
  const Folder folder;
  auto& acknowledged = shared_number();
  Random random(1);
  std::int64_t last = 0;
  std::optional<Collection> reader;
  for (int kills = 0; kills < 300; ++kills) {
    const pid_t child = fork();
    if (child == 0) {
      Collection records(folder / "records", kSmallL2);
      for (std::int64_t n = last + 1;; ++n) {
        write_batch(records, n);
        acknowledged = n;
        if (n % 4 == 0) records.checkpoint();
        if (n % 23 == 0) records.erase();
      }
    }
    // Most kills come once it is writing, however slow the machine is. The rest meet it opening.
    for (int naps = 0; kills % 4 != 0 && acknowledged <= last && naps < 100'000; ++naps)
      usleep(100);
    usleep(static_cast<useconds_t>(random.below(6000)));
    kill(child, SIGKILL);
    int status = 0;
    waitpid(child, &status, 0);
    ASSERT_TRUE(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    const std::int64_t least = std::max(last, acknowledged.load());
    if (reader) {
      ASSERT_THAT(last_batch(*reader), testing::AnyOf(least, least + 1));
    }
    last = last_batch(Collection(folder / "records", kSmallL2));
    ASSERT_THAT(last, testing::AnyOf(least, least + 1));
    if (kills % 10 == 0) reader.emplace(folder / "records", kReadOnly);
    ASSERT_EQ(last_batch(reader.value()), last);
  }
  EXPECT_GE(last, 225);
}

TEST(CollectionTest, AKillAtAnyStepOfAMigrationLosesNothing) {
  FailingDisk quick;
  const SystemOverride in_force(quick);
  for (const char* name : {"collection-1", "collection-1-killed"}) {
    int call = 0;
    for (bool was_killed = true; was_killed; ++call) {
      SCOPED_TRACE(name + (" at " + std::to_string(call)));
      const Folder folder;
      const std::filesystem::path sample = copy_of_sample(name, folder);
      was_killed = is_killed_at(call, [&] { const Collection migrated(sample); });
      expect_the_sample(Collection(sample, kReadOnly));
      expect_the_sample(Collection(sample));
      // The lock, the database, the journal, the catalog and the index.
      EXPECT_EQ(std::distance(std::filesystem::directory_iterator(sample), {}), 5);
    }
    EXPECT_GT(call, 20);
  }
}

TEST(CollectionTest, AKillAtAnyStepOfItsLifeLosesNothing) {
  FailingDisk quick;
  const SystemOverride in_force(quick);
  auto& acknowledged = shared_number();
  int call = 0;
  for (bool was_killed = true; was_killed; ++call) {
    SCOPED_TRACE(call);
    const Folder folder;
    acknowledged = 0;
    was_killed = is_killed_at(call, [&] {
      Collection records(folder / "records", kSmallL2);
      for (std::int64_t n = 1; n <= 9; ++n) {
        write_batch(records, n);
        acknowledged = n;
        if (n % 4 == 0) n == 4 ? records.checkpoint() : records.erase();
      }
      records.backup(folder / "backup");
    });
    const std::int64_t seen = Collection::options_of(folder / "records")
                                  ? last_batch(Collection(folder / "records", kReadOnly))
                                  : 0;
    ASSERT_THAT(seen, testing::AnyOf(acknowledged.load(), acknowledged + 1));
    Collection records(folder / "records", kSmallL2);
    ASSERT_EQ(last_batch(records), seen);
    write_batch(records, seen + 1);
    if (!std::filesystem::exists(folder / "backup")) records.backup(folder / "backup");
    EXPECT_GE(last_batch(Collection(folder / "backup", kReadOnly)), seen);
    EXPECT_EQ(folder.entry_count(), 2);
  }
  EXPECT_GT(call, 100);
}

TEST(CollectionTest, OtherProcessesSeeEveryWriteAndHoldNoneUpIfStoppedOrKilled) {
  const Folder folder;
  auto& acknowledged = shared_number();
  auto& reads = shared_number();
  Collection records(folder / "records", kSmallL2);
  std::int64_t n = 0;
  const auto write_some = [&] {
    for (int i = 0; i < 3; ++i) {
      write_batch(records, ++n);
      acknowledged = n;
      if (n % 5 == 0) n % 10 == 0 ? records.erase() : records.checkpoint();
    }
  };
  write_some();
  for (int round = 0; round < 10; ++round) {
    const pid_t child = start_child([&] {
      std::optional<Collection> reader;
      for (; !HasFailure(); ++reads) {
        const std::int64_t least = acknowledged;
        if (!reader || reads % 8 == 0) reader.emplace(folder / "records", kReadOnly);
        const std::set<std::int64_t> batches = batches_in(reader->get());
        EXPECT_GE(*batches.rbegin(), least);
      }
    });
    const auto let_it_read = [&] {
      const std::int64_t enough = reads + 2;
      for (int naps = 0; reads < enough && naps < 20'000; ++naps) usleep(500);
      EXPECT_GE(reads, enough);
    };
    let_it_read();
    write_some();
    kill(child, SIGSTOP);
    write_some();
    kill(child, SIGCONT);
    let_it_read();
    kill(child, SIGKILL);
    write_some();
    ASSERT_EQ(status_at_end(child), SIGKILL);
  }
}

TEST(CollectionTest, OneProcessSharesItsWriterAndAnotherIsRefused) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  const Collection reader(folder / "records", kReadOnly);
  {
    Collection second(folder / "records");
    write_batch(second, 1);
  }
  EXPECT_EQ(status_at_end(start_child([&] {
              EXPECT_THAT([&] { write_batch(records, 2); }, throws<Error>("forked child"));
              { const Collection dropped = std::move(records); }
              EXPECT_THAT([&] { Collection(folder / "records", {}); },
                          throws<IoError>("another process"));
              EXPECT_EQ(last_batch(reader), 1);
            })),
            0);
  write_batch(records, 2);
  EXPECT_EQ(last_batch(records), 2);
}

TEST(CollectionTest, AChildThatIsForkedDuringACheckpointCanRead) {
  FailingDisk quick;
  const SystemOverride in_force(quick);
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  for (std::int64_t n = 1; n <= kGroups; ++n) write_batch(records, n);
  const std::jthread saving([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) records.erase();
  });
  for (int round = 0; round < 100; ++round) {
    ASSERT_EQ(status_at_end(start_child([&] {
                EXPECT_EQ(last_batch(Collection(folder / "records", kReadOnly)), kGroups);
              })),
              0);
  }
}

}  // namespace
}  // namespace vecmend::test
