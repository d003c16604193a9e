#pragma once

// Writes whose outcome can be told from one number, and a disk that fails when it is told to.

#include <atomic>
#include <cerrno>
#include <functional>
#include <map>
#include <set>

#include "platform/system.h"
#include "support.h"
#include "vecmend/collection.h"

namespace vecmend::test {

constexpr std::size_t kRecordDim = 8;
constexpr std::int64_t kRecordsPerBatch = 5;
constexpr std::int64_t kGroups = 7;

/// Batch n replaces the records of one group, so the contents follow from the last n that counts.
inline void write_batch(Collection& records, std::int64_t n) {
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
inline std::set<std::int64_t> batches_in(const Records& all) {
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
inline std::int64_t last_batch(const Collection& records) {
  const std::set<std::int64_t> batches = batches_in(records.get());
  if (batches.empty()) return 0;
  EXPECT_EQ(std::ssize(batches), std::min(kGroups, *batches.rbegin()));
  EXPECT_EQ(*batches.rbegin() - *batches.begin() + 1, std::ssize(batches));
  EXPECT_EQ(batches_in(records.search(gaussian(1, kRecordDim, 0), {.k = 100})[0]), batches);
  return *batches.rbegin();
}

inline const CollectionOptions kSmallL2{kRecordDim, Metric::kL2};

inline const CollectionOptions kReadOnly{.read_only = true};

/// A copy of a collection that a release saved.
inline std::filesystem::path copy_of_sample(const std::string& name, const Folder& folder) {
  std::filesystem::copy(std::filesystem::path(VECMEND_TEST_DATA) / name, folder / name);
  return folder / name;
}

/// Every sample holds the same records.
inline void expect_the_sample(const Collection& records) {
  const Records all = records.get();
  ASSERT_EQ(all.keys.size(), 29U);
  for (std::int64_t n = 1; n < 30; ++n) {
    const auto x = static_cast<float>(n);
    const std::vector<float> vector{x, 1, 2, -x};
    EXPECT_EQ(all.keys[n - 1], "key " + std::to_string(n));
    EXPECT_EQ(all.metadata[n - 1].at("n"), FieldValue(n));
    EXPECT_EQ(all.documents[n - 1].value_or(""), n % 3 != 0 ? "text " + std::to_string(n) : "");
    for (std::size_t i = 0; i < 4; ++i) EXPECT_NEAR(all.vectors[4 * (n - 1) + i], vector[i], 1e-4);
  }
  const Selector third{.where = Where(R"({"n": 3})")};
  EXPECT_EQ(records.search(gaussian(1, 4, 0), {.among = third})[0].keys.at(0), "key 3");
}

/// Fails one call that changes the disk. It syncs nothing, which no test can tell.
class FailingDisk : public System {
 public:
  std::int64_t write(int file, std::span<const std::byte> bytes) override {
    return fails() ? -1 : System::write(file, bytes);
  }
  std::int64_t write_at(int file, std::uint64_t offset, std::span<const std::byte> bytes) override {
    if (offset > 0) unsynced = file;
    if (!fails()) return System::write_at(file, offset, bytes);
    System::write_at(file, offset, bytes.first(offset > 0 ? bytes.size() / 2 : 0));
    errno = EIO;
    return -1;
  }
  bool truncate(int file, std::uint64_t size) override {
    return !fails() && System::truncate(file, size);
  }
  bool sync(int file) override {
    if (fails()) return false;
    unsynced.compare_exchange_strong(file, -1);
    return true;
  }
  bool give_name(int file, const std::filesystem::path& path) override {
    return !fails() && System::give_name(file, path);
  }
  bool rename(const std::filesystem::path& from, const std::filesystem::path& to) override {
    return !fails() && System::rename(from, to);
  }
  bool remove(const std::filesystem::path& path) override {
    return !fails() && System::remove(path);
  }

  /// How many calls succeed first. Once it is negative, all do.
  std::atomic<int> calls_left = -1;
  /// It runs just before that call.
  std::function<void()> before_failing = [] {};
  /// A file that a power cut now could lose part of, other than its header; or -1.
  std::atomic<int> unsynced = -1;

 private:
  bool fails() {
    if (calls_left-- != 0) return false;
    before_failing();
    errno = EIO;
    return true;
  }
};

}  // namespace vecmend::test
