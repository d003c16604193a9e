#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>
#include <thread>

#include "io/schema.h"
#include "kernels/kernels.h"
#include "saved_sections.h"
#include "support.h"

namespace vecmend::test {
namespace {

constexpr std::size_t kWidth = 20;

/// Has something in every section of its file: codes, a log, copies, and removed and freed slots.
Index full_index() {
  Rows base = clustered(1100, kWidth, 1);
  base.append(base.slice(0, 20).values);
  Index index = build(base, foreign(150, kWidth, 2), {.index = {.degree = 6, .max_extra_edges = 6}},
                      kOneThread);
  index.remove(id_range(10, 80), kOneThread);
  index.remove(id_range(100, 105), kOneThread);
  return index;
}

class FileTest : public testing::Test {
 protected:
  Folder folder_;
  std::filesystem::path path_ = folder_ / "index.vmi";
  Index index_ = full_index();
  std::string bytes_ = saved(index_);
  Rows queries_ = foreign(10, kWidth, 3);
};

TEST_F(FileTest, ALoadedIndexIsTheSameIndexMappedOrNot) {
  index_.save(path_);
  for (const bool mmap : {false, true}) {
    Index again = load(path_, {mmap});
    EXPECT_EQ(again.search(queries_).ids, index_.search(queries_).ids);
    EXPECT_EQ(again.search(queries_).distances, index_.search(queries_).distances);
    EXPECT_EQ(again.options().degree, 6U);
    EXPECT_EQ(again.stats().extra_edges, index_.stats().extra_edges);
    EXPECT_EQ(again.stats().memory_bytes + 50'000 < index_.stats().memory_bytes, mmap);
    const Rows more = clustered(200, kWidth, 4);
    for (const std::size_t count : {5, 200}) {  // into freed slots, then past the end of the file
      const std::vector<Id> ids = again.add(more.slice(0, count));
      EXPECT_LT(reference_distance(Metric::kCosine, again.get({ids.data(), 1}), more[0]), 1e-6);
    }
    EXPECT_TRUE(read_file(path_) == bytes_);
  }
}

TEST_F(FileTest, AMappedIndexMaySaveOverItsOwnFile) {
  index_.save(path_);
  const Index mapped = load(path_, {true});
  mapped.save(path_);
  EXPECT_EQ(mapped.search(queries_).ids, load(path_).search(queries_).ids);
}

TEST_F(FileTest, SaysWhatKindOfWrongAFileIs) {
  EXPECT_THAT([&] { load(path_); }, throws<IoError>("index.vmi: cannot open: No such file"));
  EXPECT_THAT([&] { load(folder_ / ""); }, throws<IoError>("Is a directory"));
  EXPECT_THAT([] { loaded("id,x,y\n1,2,3\n"); }, throws<FormatError>("not a vecmend index"));
  EXPECT_THAT([] { loaded(std::string(200, '\0')); }, throws<FormatError>("vecmend import"));
  EXPECT_THAT([&] { loaded(bytes_ + "x"); }, throws<FormatError>("1 stray bytes"));
  bytes_[8] = 3;
  const std::uint32_t checksum = kernels().crc32c(0, bytes_.data(), 44);
  std::memcpy(&bytes_[44], &checksum, 4);
  EXPECT_THAT([&] { loaded(bytes_); }, throws<FormatError>("format version 3"));
}

TEST_F(FileTest, EveryCutIsReported) {
  for (std::size_t size = 0; size < bytes_.size();
       size += size < 600 || bytes_.size() - size < 1100 ? 1 : 997) {
    write_file(path_, bytes_.substr(0, size));
    ASSERT_THAT([&] { load(path_, {size % 2 == 0}); }, throws<FormatError>("cut short")) << size;
  }
}

TEST_F(FileTest, AnAlteredByteGivesAnErrorOrTheRightAnswers) {
  const Neighbours right = index_.search(queries_);
  Random random(1);
  std::size_t caught_late = 0;
  for (std::size_t place = 0; place < bytes_.size();
       place += place < 400 ? 1 : 1 + random.below(500)) {
    std::string altered = bytes_;
    altered[place] = static_cast<char>(altered[place] ^ (1 + random.below(255)));
    ASSERT_THROW(loaded(altered), FormatError) << place;
    write_file(path_, altered);
    bool opened = false;
    try {
      const Index mapped = load(path_, {true});
      opened = true;
      ASSERT_EQ(mapped.search(queries_).distances, right.distances) << place;
      ASSERT_TRUE(saved(mapped) == saved(loaded(bytes_))) << place;
    } catch (const FormatError&) {
      caught_late += opened ? 1 : 0;
    }
  }
  EXPECT_GT(caught_late, 100U);
}

TEST_F(FileTest, ImpossibleContentsAreRefusedDespiteValidChecksums) {
  Sections sections = sections_of(bytes_);
  ASSERT_TRUE(with_checksums(sections) == bytes_);
  const auto with = [&](Tag name, std::size_t offset, auto value) {
    Sections changed = sections;
    std::memcpy(&payload_of(changed, name)[offset], &value, sizeof value);
    return [bytes = with_checksums(changed)] { loaded(bytes); };
  };
  const auto setting = [](std::size_t place) { return place * sizeof(Field) + Field::kNameBytes; };
  EXPECT_THAT(with(section::kSettings, setting(0), std::uint64_t{1} << 40),
              throws<FormatError>("the dimension"));
  EXPECT_THAT(with(section::kSettings, setting(12), std::uint64_t{2'000'000'000}),
              throws<FormatError>("wrong length"));
  EXPECT_THAT(with(section::kStates, 200, std::uint8_t{9}), throws<FormatError>("unknown state"));
  EXPECT_THAT(with(section::kIds, 1600, Id{201}), throws<FormatError>("an id is repeated"));
  EXPECT_THAT(with(section::kOwners, 800, std::uint32_t{200}), throws<FormatError>("no original"));
  const std::size_t row = 200 * payload_of(sections, section::kEdges).size() /
                          payload_of(sections, section::kStates).size();
  EXPECT_THAT(with(section::kEdges, row, std::uint32_t{999}),
              throws<FormatError>("too many edges"));
  EXPECT_THAT(with(section::kEdges, row / 10, std::uint32_t{999}),
              throws<FormatError>("outside the graph"));
  EXPECT_THAT(with(section::kEdges, row + 4, std::uint32_t{5000}),
              throws<FormatError>("leads to no vector"));

  // Whatever is accepted must also be safe to use, which the sanitizers see to.
  Random random(2);
  std::size_t refused = 0;
  for (int trial = 0; trial < 300; ++trial) {
    auto changed = sections;
    auto& section = changed[random.below(changed.size())].payload;
    if (section.empty()) continue;
    section[random.below(section.size())] = static_cast<std::byte>(random.next());
    try {
      Index index = loaded(with_checksums(changed));
      EXPECT_EQ(index.search(queries_).ids.size(), 100U);
      index.repair(queries_.slice(0, 1), {.augment = 0});
    } catch (const FormatError&) {
      ++refused;
    }
  }
  EXPECT_GT(refused, 50U);
}

TEST_F(FileTest, ASectionThatThreadsReadInPartsHasOneChecksum) {
  const Rows rows = gaussian(450, 11'111, 1);
  std::string bytes =
      saved(build(rows, {}, {.metric = Metric::kL2, .index = {.degree = 4, .ef_construction = 4}}));
  EXPECT_TRUE(loaded(bytes).get(id_range(0, 450)) == rows.values);
  ++bytes[bytes.size() - kCacheLine - 2];  // the checksum itself, just before the last section
  EXPECT_THAT([&] { loaded(bytes); }, throws<FormatError>("fails its checksum"));
}

TEST_F(FileTest, ALaterReleaseMayAddFieldsAndSectionsInAnyOrder) {
  Sections sections = sections_of(bytes_);
  const Field unknown{{'n', 'e', 'w'}, 7};
  const auto field = std::as_bytes(std::span(&unknown, 1));
  for (const Tag name : {section::kSettings, section::kCounters}) {
    payload_of(sections, name)
        .insert(payload_of(sections, name).begin(), field.begin(), field.end());
  }
  sections.push_back({tag("note"), std::vector<std::byte>(1000, std::byte{0x5a})});
  Random(1).keep(sections, sections.size());
  std::string later = with_checksums(sections);
  EXPECT_TRUE(saved(loaded(later)) == saved(loaded(bytes_)));

  ++later[later.find(std::string(1000, 0x5a)) + 500];
  EXPECT_THAT([&] { loaded(later); }, throws<FormatError>("fails its checksum"));
}

TEST_F(FileTest, ASectionThatMustBeUnderstoodIsNeverSkipped) {
  const auto changed = [&](auto change) {
    Sections sections = sections_of(bytes_);
    change(sections);
    return [bytes = with_checksums(sections)] { loaded(bytes); };
  };
  EXPECT_THAT(changed([](Sections& all) {
                all.push_back({tag("NEW\n"), {}});
              }),
              throws<FormatError>("section \"NEW?\" to be understood"));
  EXPECT_THAT(changed([](Sections& all) { all.push_back(all[3]); }),
              throws<FormatError>("is repeated"));
  EXPECT_THAT(changed([](Sections& all) { all.pop_back(); }),
              throws<FormatError>("\"VECS\" is missing"));
}

TEST_F(FileTest, AFullDiskLeavesThePreviousFile) {
  build(gaussian(5, kWidth, 1)).save(path_);
  const std::string previous = read_file(path_);
  rlimit limit{};
  getrlimit(RLIMIT_FSIZE, &limit);
  const rlimit small{bytes_.size() / 2, limit.rlim_max};
  std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  EXPECT_THAT([&] { index_.save(path_); }, throws<IoError>("cannot write"));
  setrlimit(RLIMIT_FSIZE, &limit);
  EXPECT_TRUE(read_file(path_) == previous);
  EXPECT_EQ(folder_.entry_count(), 1);
  EXPECT_THAT([&] { index_.save("/dev/full"); }, throws<IoError>("No space left on device"));
}

TEST_F(FileTest, AKillAtAnyMomentOfASaveLeavesAWholeFile) {
  const Index other = build(clustered(900, kWidth, 5));
  const std::string other_bytes = saved(other);
  const auto start = std::chrono::steady_clock::now();
  index_.save(path_);
  const auto one_save = std::chrono::steady_clock::now() - start;
  Random random(3);
  int replaced = 0;
  for (int kills = 0; kills < 200 || replaced == 0; ++kills) {
    const pid_t child = fork();
    ASSERT_GE(child, 0);
    if (child == 0) {
      for (int saves = 0;; ++saves) (saves % 2 == 0 ? other : index_).save(path_);
    }
    std::this_thread::sleep_for(one_save * (4 + kills / 50) * random.uniform());
    kill(child, SIGKILL);
    waitpid(child, nullptr, 0);
    const std::string found = read_file(path_);
    ASSERT_TRUE(found == bytes_ || found == other_bytes) << "kill " << kills;
    replaced += found == other_bytes ? 1 : 0;
  }
}

TEST_F(FileTest, ASaveKeepsPermissionsAndFollowsLinks) {
  write_file(path_, "old");
  chmod(path_.c_str(), 0600);
  std::filesystem::create_symlink("index.vmi", folder_ / "link");
  index_.save(folder_ / "link");
  EXPECT_TRUE(read_file(path_) == bytes_);
  EXPECT_EQ(std::filesystem::status(path_).permissions(),
            static_cast<std::filesystem::perms>(0600));
}

}  // namespace
}  // namespace vecmend::test
