// What a collection promises under kills, failing disks and concurrent use. Its filters and its
// agreement with a model are tested from Python.

#include "vecmend/collection.h"

#include <sqlite3.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <map>
#include <set>
#include <thread>

#include "platform/system.h"
#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kRecordDim = 8;
constexpr std::int64_t kRecordsPerBatch = 5;
constexpr std::int64_t kGroups = 7;

/// Batch n replaces the records of one group, so the contents follow from the last n that counts.
void write_batch(Collection& records, std::int64_t n) {
  std::vector<std::string> keys;
  for (std::int64_t i = 0; i < kRecordsPerBatch; ++i)
    keys.push_back(std::to_string(n % kGroups) + "/" + std::to_string(i));
  const std::vector<Metadata> metadata(keys.size(), {{"batch", n}, {"group", n % kGroups}});
  const std::vector<std::optional<std::string>> documents(keys.size(),
                                                          "of batch " + std::to_string(n));
  records.upsert({keys, gaussian(keys.size(), kRecordDim, n), metadata, documents},
                 WriteMode::kReplace, kOneThread);
}

/// Checks that every record is whole, and that no batch is there in part. Returns the groups'
/// batches.
std::set<std::int64_t> batches_in(const Records& all) {
  std::map<std::int64_t, std::int64_t> counts;
  for (std::size_t i = 0; i < all.keys.size(); ++i) {
    const auto n = std::get<std::int64_t>(all.metadata[i].at("batch"));
    ++counts[n];
    EXPECT_EQ(all.documents[i], "of batch " + std::to_string(n));
    const Rows given = gaussian(kRecordsPerBatch, kRecordDim, n);
    EXPECT_TRUE(std::ranges::equal(std::span(all.vectors).subspan(i * kRecordDim, kRecordDim),
                                   given[all.keys[i].back() - '0']));
  }
  std::set<std::int64_t> batches;
  for (const auto& [n, count] : counts) {
    EXPECT_EQ(count, kRecordsPerBatch) << n;
    batches.insert(n);
  }
  return batches;
}

/// The last batch, given that all were written in order.
std::int64_t last_batch(const Collection& records) {
  const std::set<std::int64_t> batches = batches_in(records.get());
  if (batches.empty()) return 0;
  EXPECT_EQ(std::ssize(batches), std::min(kGroups, *batches.rbegin()));
  EXPECT_EQ(*batches.rbegin() - *batches.begin() + 1, std::ssize(batches));
  EXPECT_EQ(batches_in(records.search(gaussian(1, kRecordDim, 0), {.k = 100})[0]), batches);
  return *batches.rbegin();
}

const CollectionOptions kSmallL2{kRecordDim, Metric::kL2};

TEST(CollectionTest, HundredsOfKillsLoseNoWriteThatReturnedAndSplitNoBatch) {
  const Folder folder;
  auto& acknowledged =
      *new (mmap(nullptr, 64, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0))
          std::atomic<std::int64_t>(0);
  Random random(1);
  std::int64_t last = 0;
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
    last = last_batch(Collection(folder / "records", kSmallL2));
    ASSERT_THAT(last, testing::AnyOf(least, least + 1));
  }
  EXPECT_GE(last, 225);
}

/// Fails one call that writes, syncs, cuts or renames a file, whether ours or SQLite's.
class FailingDisk : public System {
 public:
  FailingDisk() {
    self = this;
    vfs_.zName = "failing";
    vfs_.xOpen = [](sqlite3_vfs*, const char* name, sqlite3_file* file, int flags, int* out) {
      const int status = self->real_->xOpen(self->real_, name, file, flags, out);
      if (file->pMethods != nullptr) self->wrap(file, (flags & SQLITE_OPEN_WAL) != 0);
      return status;
    };
    sqlite3_vfs_register(&vfs_, 1);
  }
  ~FailingDisk() override { sqlite3_vfs_unregister(&vfs_); }
  FailingDisk(const FailingDisk&) = delete;
  FailingDisk& operator=(const FailingDisk&) = delete;

  std::int64_t write(int file, std::span<const std::byte> bytes) override {
    return fails() ? -1 : System::write(file, bytes);
  }
  bool sync(int file) override { return !fails() && System::sync(file); }
  bool rename(const std::filesystem::path& from, const std::filesystem::path& to) override {
    return !fails() && System::rename(from, to);
  }

  std::atomic<int> calls_left = -1;
  /// Whether a power cut now would lose part of the write-ahead log.
  std::atomic<bool> has_unsynced_log = false;

 private:
  struct Methods : sqlite3_io_methods {
    const sqlite3_io_methods* real;
    bool is_log;
  };

  bool fails() {
    errno = EIO;
    return calls_left-- == 0;
  }

  static const Methods& methods_of(sqlite3_file* file) {
    return *static_cast<const Methods*>(file->pMethods);
  }

  void wrap(sqlite3_file* file, bool is_log) {
    Methods& methods =
        methods_[{file->pMethods, is_log}] = {*file->pMethods, file->pMethods, is_log};
    methods.xWrite = [](sqlite3_file* own, const void* data, int size, sqlite3_int64 offset) {
      if (methods_of(own).is_log) self->has_unsynced_log = true;
      return self->fails() ? SQLITE_IOERR_WRITE
                           : methods_of(own).real->xWrite(own, data, size, offset);
    };
    methods.xSync = [](sqlite3_file* own, int /*flags*/) {
      if (self->fails()) return SQLITE_IOERR_FSYNC;
      if (methods_of(own).is_log) self->has_unsynced_log = false;
      return SQLITE_OK;
    };
    methods.xTruncate = [](sqlite3_file* own, sqlite3_int64 size) {
      return self->fails() ? SQLITE_IOERR_TRUNCATE : methods_of(own).real->xTruncate(own, size);
    };
    file->pMethods = &methods;
  }

  static inline FailingDisk* self = nullptr;
  sqlite3_vfs* real_ = sqlite3_vfs_find(nullptr);
  sqlite3_vfs vfs_ = *real_;
  std::map<std::pair<const sqlite3_io_methods*, bool>, Methods> methods_;
};

TEST(CollectionTest, OpensThoughTheDiskHasNoRoomToSaveItsJournal) {
  struct NearlyFull : System {
    std::int64_t free_space(const std::filesystem::path& /*folder*/) override { return room; }
    bool rename(const std::filesystem::path& from, const std::filesystem::path& to) override {
      errno = ENOSPC;
      return to.extension() != ".vmi" && System::rename(from, to);
    }
    std::atomic<std::int64_t> room = 1 << 30;
  } disk;
  const SystemOverride in_force(disk);
  const Folder folder;
  std::vector<std::string> keys(1100);
  for (std::size_t n = 0; n < keys.size(); ++n) keys[n] = std::to_string(n);
  {
    Collection records(folder / "records", {.dim = kRecordDim, .storage = Storage::kDisk});
    records.upsert({keys, gaussian(keys.size(), kRecordDim, 1)});
    records.backup(folder / "copy");
  }
  ASSERT_FALSE(std::filesystem::exists(folder / "copy" / "index-1.vmi"));
  disk.room = 1000;
  EXPECT_EQ(Collection(folder / "copy").size(), keys.size());
}

TEST(CollectionTest, AFailureAtAnyWriteSyncOrRenameLosesNothingAndLeavesItUsable) {
  FailingDisk disk;
  const SystemOverride in_force(disk);
  int errors = 0;
  for (int call = 0; call == 0 || disk.calls_left < 0; ++call) {
    const Folder folder;
    disk.calls_left = call;
    // Each step is tried again if it fails.
    const auto insist = [&](const auto& step) {
      try {
        step();
      } catch (const IoError&) {
        ++errors;
        step();
      }
    };
    std::optional<Collection> records;
    insist([&] { records.emplace(folder / "records", kSmallL2); });
    for (std::int64_t n = 1; n <= 9; n += 1) {
      insist([&] {
        EXPECT_EQ(last_batch(*records), n - 1) << call;
        write_batch(*records, n);
        EXPECT_FALSE(disk.has_unsynced_log) << call;
      });
      if (n % 4 == 0) insist([&] { n == 4 ? records->checkpoint() : records->erase(); });
    }
    insist([&] {
      std::filesystem::remove_all(folder / "backup");
      records->backup(folder / "backup");
    });
    records.reset();
    const int left = disk.calls_left.exchange(-1);
    for (const char* name : {"records", "backup"})
      ASSERT_EQ(last_batch(Collection(folder / name)), 9) << call;
    EXPECT_EQ(folder.entry_count(), 2) << call;

    disk.calls_left = left;
  }
  EXPECT_GT(errors, 100);
}

TEST(CollectionTest, ReadersAndBackupsSeeEachWriteWholeOrNotAtAll) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  for (std::int64_t n = 1; n <= kGroups; ++n) write_batch(records, n);
  std::atomic<bool> done = false;
  std::jthread writer([&] {
    for (std::int64_t n = kGroups + 1; n < 500; ++n) write_batch(records, n);
    done = true;
  });
  const std::jthread filtering([&] {
    const QueryOptions options{.k = 10, .among = {.where = Where(R"({"group": 3})")}};
    while (!done)
      ASSERT_EQ(batches_in(records.search(gaussian(1, kRecordDim, 1), options)[0]).size(), 1U);
  });
  for (int round = 0; !done; ++round) {
    ASSERT_EQ(std::ssize(batches_in(records.get())), kGroups);
    for (const std::size_t k : {35, 100}) {
      for (const Records& found : records.search(gaussian(3, kRecordDim, 2), {.k = k}))
        ASSERT_EQ(std::ssize(batches_in(found)), kGroups);
    }
    if (round % 50 != 0) continue;
    const std::filesystem::path copy = folder / std::to_string(round);
    records.backup(copy);
    EXPECT_GE(last_batch(Collection(copy)), kGroups);
  }
  // 2,500 records have been replaced, so a checkpoint has come by itself.
  for (int naps = 0; naps < 3000 && records.stats().journalled >= 1000; ++naps) usleep(10'000);
  EXPECT_LT(records.stats().journalled, 1000U);
}

TEST(CollectionTest, ASecondOpenerAndAForkedChildAreRefused) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  EXPECT_THAT([&] { Collection(folder / "records", {}); }, throws<IoError>("another process"));
  const pid_t child = fork();
  if (child == 0) {
    try {
      write_batch(records, 1);
    } catch (const Error&) {
      { const Collection dropped = std::move(records); }
      _exit(0);
    }
    _exit(1);
  }
  int status = -1;
  waitpid(child, &status, 0);
  EXPECT_EQ(status, 0);
  EXPECT_THAT([&] { Collection(folder / "records", {}); }, throws<IoError>("another process"));
  write_batch(records, 1);
  EXPECT_EQ(last_batch(records), 1);
}

}  // namespace
}  // namespace vecmend::test
