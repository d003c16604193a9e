// What a collection promises when its disk fails or fills, and when threads share it. Its filters
// and its agreement with a model are tested from Python.

#include <chrono>
#include <mutex>
#include <thread>

#include "collection_support.h"

namespace vecmend::test {
namespace {

namespace fs = std::filesystem;

/// How many calls there are to fail, beside Linux. Windows syncs no folder and names no file late.
#ifdef _WIN32
constexpr double kShareOfCalls = 0.75;
#else
constexpr double kShareOfCalls = 1;
#endif

std::vector<std::string> numbered_keys(std::size_t first, std::size_t count) {
  std::vector<std::string> keys(count);
  for (std::size_t n = 0; n < count; ++n) keys[n] = std::to_string(first + n);
  return keys;
}

/// Tries a step again if it fails.
void insist(int& errors, const std::function<void()>& step) {
  try {
    step();
  } catch (const IoError&) {
    ++errors;
    step();
  }
}

TEST(CollectionTest, AFailureAtAnyChangeToTheDiskLosesNothingAndLeavesItUsable) {
  FailingDisk disk;
  const SystemOverride in_force(disk);
  int errors = 0;
  for (int call = 0; call == 0 || disk.calls_left < 0; ++call) {
    SCOPED_TRACE(call);
    const Folder folder;
    disk.calls_left = call;
    std::optional<Collection> records;
    insist(errors, [&] { records.emplace(folder / "records", kSmallL2); });
    const Collection reader(folder / "records", kReadOnly);
    for (std::int64_t n = 1; n <= 9; ++n) {
      insist(errors, [&] {
        EXPECT_EQ(last_batch(*records), n - 1);
        EXPECT_EQ(last_batch(reader), n - 1);
        write_batch(*records, n);
        EXPECT_EQ(disk.unsynced, -1);
      });
      if (n % 4 == 0) insist(errors, [&] { n == 4 ? records->checkpoint() : records->erase(); });
    }
    insist(errors, [&] {
      fs::remove_all(folder / "backup");
      reader.backup(folder / "backup");
    });
    records.reset();
    const int left = disk.calls_left.exchange(-1);
    EXPECT_EQ(last_batch(reader), 9);
    for (const char* name : {"records", "backup"})
      ASSERT_EQ(last_batch(Collection(folder / name)), 9);
    EXPECT_EQ(folder.entry_count(), 2);
    disk.calls_left = left;
  }
  EXPECT_GT(errors, 100 * kShareOfCalls);
}

TEST(CollectionTest, AnErasureThatReturnsHasLeftNoOldFile) {
  FailingDisk disk;
  const SystemOverride in_force(disk);
  int errors = 0;
  for (int call = 0; call == 0 || disk.calls_left < 0; ++call) {
    const Folder folder;
    Collection records(folder / "records", kSmallL2);
    disk.calls_left = -1;
    for (const std::int64_t n : {777, 777 + 7}) write_batch(records, n);
    disk.calls_left = call;
    insist(errors, [&] { records.erase(); });
    for (const fs::directory_entry& file : fs::directory_iterator(folder / "records"))
      EXPECT_EQ(read_file(file).find("of batch 777"), std::string::npos) << file << call;
    if (disk.calls_left >= 0) break;
    disk.calls_left = -1;
  }
  EXPECT_GT(errors, 20 * kShareOfCalls);
}

TEST(CollectionTest, AFailureAtAnyStepOfAMigrationLosesNothing) {
  FailingDisk disk;
  const SystemOverride in_force(disk);
  int errors = 0;
  for (int call = 0; call == 0 || disk.calls_left < 0; ++call) {
    SCOPED_TRACE(call);
    const Folder folder;
    const fs::path sample = copy_of_sample("collection-1-killed", folder);
    const Collection reader(sample, kReadOnly);
    disk.calls_left = call;
    insist(errors, [&] { expect_the_sample(Collection(sample)); });
    expect_the_sample(reader);
  }
  EXPECT_GT(errors, 20);
}

TEST(CollectionTest, AReaderSurvivesAFailureAtAnyRead) {
  struct FailingReads : FailingDisk {
    int open(const fs::path& path, OpenMode mode) override {
      return fails() ? -1 : System::open(path, mode);
    }
    std::int64_t read_at(int file, std::uint64_t offset, std::span<std::byte> out) override {
      return fails() ? -1 : System::read_at(file, offset, out);
    }
    bool fails() {
      errno = EIO;
      return is_reading && reads_left-- == 0;
    }
    std::atomic<bool> is_reading = false;
    std::atomic<int> reads_left = 0;
  } disk;
  const SystemOverride in_force(disk);
  int errors = 0;
  for (int call = 0; call == 0 || disk.reads_left < 0; ++call) {
    SCOPED_TRACE(call);
    const Folder folder;
    Collection records(folder / "records", kSmallL2);
    std::optional<Collection> reader;
    disk.reads_left = call;
    for (std::int64_t n = 1; n <= 3; ++n) {
      write_batch(records, n);
      if (n == 2) records.checkpoint();
      disk.is_reading = true;
      insist(errors, [&] {
        if (!reader) reader.emplace(folder / "records", kReadOnly);
        EXPECT_EQ(last_batch(*reader), n);
      });
      disk.is_reading = false;
    }
  }
  EXPECT_GT(errors, 100);
}

TEST(CollectionTest, AReaderThatOpensDuringAWriteForgetsItIfItFails) {
  FailingDisk disk;
  const SystemOverride in_force(disk);
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  write_batch(records, 1);
  std::optional<Collection> reader;
  disk.before_failing = [&] {
    EXPECT_EQ(last_batch(reader.emplace(folder / "records", kReadOnly)), 2);
  };
  disk.calls_left = 2;  // the frame's body and its head are written, and then it is synced
  EXPECT_THROW(write_batch(records, 2), IoError);
  EXPECT_EQ(last_batch(reader.value()), 1);
  write_batch(records, 2);
  EXPECT_EQ(last_batch(reader.value()), 2);
}

/// Has room for so many bytes, in a folder's files and in those that are open and have no name.
class SmallDisk : public FailingDisk {
 public:
  explicit SmallDisk(fs::path folder) : folder_(std::move(folder)) {}

  std::int64_t free_space(const fs::path& /*folder*/) override {
    const std::lock_guard lock(mutex_);
    std::map<std::uint64_t, std::uint64_t> sizes;
    FileStatus status;
    for (const int file : written_) {
      if (status_of_file(file, status)) sizes[status.number] = status.size;
    }
    for (const fs::directory_entry& entry : fs::directory_iterator(folder_)) {
      if (status_of_path(entry, status)) sizes[status.number] = status.size;
    }
    std::int64_t free = capacity;
    for (const auto& [number, size] : sizes) free -= static_cast<std::int64_t>(size);
    return std::max<std::int64_t>(free, 0);
  }
  std::int64_t write(int file, std::span<const std::byte> bytes) override {
    return has_room(file, size_of(file) + bytes.size()) ? FailingDisk::write(file, bytes) : -1;
  }
  std::int64_t write_at(int file, std::uint64_t offset, std::span<const std::byte> bytes) override {
    return has_room(file, offset + bytes.size()) ? FailingDisk::write_at(file, offset, bytes) : -1;
  }
  bool allocate(int file, std::uint64_t offset, std::uint64_t bytes) override {
    return has_room(file, offset + bytes) && System::allocate(file, offset, bytes);
  }
  void close(int file) override {
    const std::lock_guard lock(mutex_);
    written_.erase(file);
    System::close(file);
  }

  std::atomic<std::int64_t> capacity = 4 << 20;

 private:
  std::uint64_t size_of(int file) {
    FileStatus status;
    status_of_file(file, status);
    return status.size;
  }
  bool has_room(int file, std::uint64_t end) {
    const bool fits = end <= size_of(file) + free_space(folder_);
    const std::lock_guard lock(mutex_);
    written_.insert(file);
    errno = ENOSPC;
    return fits;
  }

  fs::path folder_;
  std::mutex mutex_;
  std::set<int> written_;
};

TEST(CollectionTest, DeletingAndErasingMakeRoomOnAFullDisk) {
  const Folder folder;
  SmallDisk disk(folder / "records");
  const SystemOverride in_force(disk);
  const std::vector<std::optional<std::string>> documents(20, std::string(3000, 'x'));
  std::optional<Collection> records(std::in_place, folder / "records", kSmallL2);
  const auto add = [&](std::size_t first) {
    records->upsert({numbered_keys(first, 20), gaussian(20, kRecordDim, first), {}, documents});
  };
  const auto fill = [&] {
    for (std::size_t first = 0; first < 2000; first += 20) add(first);
  };
  EXPECT_THAT(fill, throws<IoError>("No space left"));
  const std::size_t size = records->size();
  ASSERT_GT(size, 200U);
  disk.capacity -= disk.free_space({});  // another program takes what was left
  records.reset();
  records.emplace(folder / "records");
  EXPECT_EQ(records->remove({numbered_keys(0, 1)}), 1U);
  records->erase();
  EXPECT_EQ(records->remove({numbered_keys(0, size / 2)}), size / 2 - 1);
  records->erase();
  add(5000);
  EXPECT_EQ(Collection(folder / "records", kReadOnly).get().keys.size(), size - size / 2 + 20);
}

TEST(CollectionTest, OpensThoughTheDiskHasNoRoomToSaveItsJournal) {
#ifdef _WIN32
  GTEST_SKIP() << "Windows has no disk storage";
#endif
  struct NearlyFull : System {
    std::int64_t free_space(const fs::path& /*folder*/) override { return room; }
    bool rename(const fs::path& from, const fs::path& to) override {
      errno = ENOSPC;
      return to.extension() != ".vmi" && System::rename(from, to);
    }
    std::atomic<std::int64_t> room = 1 << 30;
  } disk;
  const SystemOverride in_force(disk);
  const Folder folder;
  Collection(folder / "records", {.dim = kRecordDim, .storage = Storage::kDisk})
      .upsert({numbered_keys(0, 1100), gaussian(1100, kRecordDim, 1)});
  disk.room = 1000;
  const CollectionStats stats = Collection(folder / "records").stats();
  EXPECT_EQ(stats.index.size, 1100U);
  EXPECT_EQ(stats.journalled, 1100U);
}

TEST(CollectionTest, ALearnerThatFailedIsStartedAgainByLaterSearches) {
#ifdef _WIN32
  GTEST_SKIP() << "Windows has no disk storage";
#endif
  struct FailingInTheBackground : System {
    bool status_of_file(int file, FileStatus& status) override {
      errno = EIO;
      return (!fails || std::this_thread::get_id() == caller) &&
             System::status_of_file(file, status);
    }
    std::thread::id caller = std::this_thread::get_id();
    std::atomic<bool> fails = false;
  } disk;
  const SystemOverride in_force(disk);
  const Folder folder;
  Collection(folder / "records", {.dim = kRecordDim, .storage = Storage::kDisk})
      .upsert({numbered_keys(0, 1100), gaussian(1100, kRecordDim, 1)});
  const Collection records(folder / "records");
  const auto is_learning_after_search = [&] {
    static_cast<void>(records.search(gaussian(1, kRecordDim, 2), {}, kOneThread));
    return records.stats().index.learning;
  };
  ASSERT_TRUE(is_learning_after_search());
  disk.fails = true;
  for (int tries = 0; is_learning_after_search(); ++tries) {
    ASSERT_LT(tries, 3000);
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  disk.fails = false;
  for (int searches = 0; !is_learning_after_search(); ++searches) ASSERT_LT(searches, 1024);
}

TEST(CollectionTest, ReadersAndBackupsSeeEachWriteWholeOrNotAtAll) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  for (std::int64_t n = 1; n <= kGroups; ++n) write_batch(records, n);
  const Collection reader(folder / "records", kReadOnly);
  constexpr std::int64_t kLast = 400;
  std::atomic<std::int64_t> acknowledged = kGroups;
  const std::jthread writer([&] {
    for (std::int64_t n = kGroups + 1; n <= kLast; ++n) {
      write_batch(records, n);
      acknowledged = n;
      if (n % 130 == 0) records.erase();
    }
  });
  const std::jthread filtering([&] {
    const QueryOptions options{.k = 10, .among = {.where = Where(R"({"group": 3})")}};
    for (int round = 0; acknowledged < kLast; ++round) {
      const Collection& one = round % 2 == 0 ? records : reader;
      ASSERT_EQ(batches_in(one.match(gaussian(1, kRecordDim, 1), options).read({})).size(), 1U);
      if (round % 40 == 0) records.checkpoint();
    }
  });
  for (int round = 0; acknowledged < kLast; ++round) {
    const Collection& one = round % 2 == 0 ? records : reader;
    const std::int64_t least = acknowledged;
    const std::set<std::int64_t> batches = batches_in(one.get());
    ASSERT_EQ(std::ssize(batches), kGroups);
    ASSERT_GE(*batches.rbegin(), least);
    for (const std::size_t k : {35, 100}) {
      for (const Records& found : one.search(gaussian(3, kRecordDim, 2), {.k = k}))
        ASSERT_EQ(std::ssize(batches_in(found)), kGroups);
    }
    if (round % 25 != 0) continue;
    const fs::path copy = folder / std::to_string(round);
    one.backup(copy);
    EXPECT_GE(last_batch(Collection(copy)), least);
  }
}

TEST(CollectionTest, ACheckpointComesByItselfAndReadersMoveToIt) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  const Collection reader(folder / "records", kReadOnly);
  records.upsert({numbered_keys(0, 200), gaussian(200, kRecordDim, 1)});
  for (int naps = 0; naps < 6000 && reader.stats().journalled + records.stats().journalled > 0;
       ++naps)
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  EXPECT_EQ(reader.stats().journalled + records.stats().journalled, 0U);
  EXPECT_EQ(reader.verify().vectors, 200U);
}

TEST(CollectionTest, WritesGoOnWhileReadersAndDeletionsMatchText) {
  const Folder folder;
  Collection records(folder / "records", kSmallL2);
  for (const std::int64_t n : {1, 2}) write_batch(records, n);
  // The first text that it is shown waits for another thread to write that batch.
  const auto odd_ones_after_writing = [&](std::int64_t n) {
    return Where::field("#document", "$regex", std::to_string(n), [&, n](const std::string&) {
      return [&, n, once = std::make_shared<std::once_flag>()](std::string_view text) {
        std::call_once(*once, [&] { std::jthread([&] { write_batch(records, n); }); });
        return text.back() % 2 == 1;
      };
    });
  };
  EXPECT_EQ(records.count({.where = odd_ones_after_writing(3)}), 5U);
  // Batch 8 replaces batch 1, which the filter has admitted by then.
  EXPECT_EQ(records.remove({.where = odd_ones_after_writing(8)}), 5U);
  EXPECT_THAT(batches_in(records.get()), testing::ElementsAre(2, 8));
  EXPECT_EQ(records.remove({.where = odd_ones_after_writing(9)}), 5U);
  EXPECT_THAT(batches_in(records.get()), testing::ElementsAre(8));
}

}  // namespace
}  // namespace vecmend::test
