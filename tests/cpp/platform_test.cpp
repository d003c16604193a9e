// The platform layer, with parts of the system replaced. These run under ThreadSanitizer too.

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <chrono>
#include <system_error>
#include <thread>

#include "kernels/kernels.h"
#include "platform/control_group.h"
#include "platform/cpu.h"
#include "platform/file.h"
#include "platform/parallel.h"
#include "platform/system.h"
#include "support.h"
#include "support/progress_bar.h"

namespace vecmend::test {
namespace {

/// A machine of 64 CPUs, whose /proc and /sys hold these files.
class Container : public System {
 public:
  explicit Container(const std::map<std::string, std::string>& files) {
    for (const auto& [path, text] : files) {
      std::filesystem::create_directories((root_ / path.substr(1)).parent_path());
      write_file(root_ / path.substr(1), text);
    }
  }
  int open(const std::filesystem::path& path, OpenMode mode) override {
    return System::open(root_ / path.relative_path(), mode);
  }
  std::size_t allowed_cpus() override { return allowed; }

  std::size_t allowed = 64;

 private:
  Folder root_;
};

constexpr const char* kVersion2Mount =
    "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n";

std::optional<double> quota_in(const std::map<std::string, std::string>& files) {
  Container container(files);
  const SystemOverride in_force(container);
  return cpu_quota();
}

TEST(CpuCountTest, TheQuotaIsTheLeastOnTheWayUpTheGroups) {
  EXPECT_EQ(quota_in({}), std::nullopt);
  std::map<std::string, std::string> files{{"/proc/self/mountinfo", kVersion2Mount},
                                           {"/proc/self/cgroup", "0::/pod/app\n"},
                                           {"/sys/fs/cgroup/pod/app/cpu.max", "max 100000\n"},
                                           {"/sys/fs/cgroup/other/cpu.max", "1000 100000\n"}};
  EXPECT_EQ(quota_in(files), std::nullopt);
  files["/sys/fs/cgroup/pod/cpu.max"] = "400000 100000\n";
  EXPECT_EQ(quota_in(files), 4);
  files["/sys/fs/cgroup/pod/app/cpu.max"] = "75000 50000\n";
  EXPECT_EQ(quota_in(files), 1.5);
}

TEST(MemoryLimitTest, IsTheLeastOfTheMachinesAndTheGroups) {
  const auto memory_in = [](const char* limit) {
    Container container({{"/proc/self/mountinfo", kVersion2Mount},
                         {"/proc/self/cgroup", "0::/pod/app\n"},
                         {"/sys/fs/cgroup/pod/app/memory.max", "max\n"},
                         {"/sys/fs/cgroup/pod/memory.max", limit}});
    const SystemOverride in_force(container);
    return usable_memory();
  };
  EXPECT_EQ(memory_in("1000000\n"), 1000000U);
  EXPECT_EQ(memory_in("max\n"), os().physical_memory());
  EXPECT_EQ(memory_in("9223372036854771712\n"), os().physical_memory());
}

TEST(CpuCountTest, VersionOneIsReadWhereAContainerSeesIt) {
  std::map<std::string, std::string> files{
      {"/proc/self/mountinfo",
       "31 25 0:27 /docker/f0 /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n"
       "32 25 0:28 /docker/f0 /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n"},
      {"/proc/self/cgroup", "5:cpuset:/docker/f0\n4:cpu,cpuacct:/docker/f0\n"},
      {"/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n"},
      {"/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n"}};
  EXPECT_EQ(quota_in(files), std::nullopt);
  files["/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us"] = "300000\n";
  EXPECT_EQ(quota_in(files), 3);
}

TEST(CpuCountTest, TheDefaultRespectsBothTheQuotaAndTheAffinityMask) {
  Container container({{"/proc/self/mountinfo", kVersion2Mount},
                       {"/proc/self/cgroup", "0::/\n"},
                       {"/sys/fs/cgroup/cpu.max", "250000 100000\n"}});
  const SystemOverride in_force(container);
  EXPECT_EQ(thread_count({}), 3U);
  EXPECT_EQ(thread_count({7}), 7U);
  container.allowed = 2;
  EXPECT_EQ(thread_count({}), 2U);
}

#ifdef __x86_64__
TEST(CpuFeaturesTest, KernelsNeedEveryFeatureThatTheyUse) {
  const CpuFeatures all{true, true, true, true, true, true, true, true, true, true, true};
  const auto without = [&](bool CpuFeatures::*feature) {
    CpuFeatures has = all;
    has.*feature = false;
    return std::string(kernels_for(has, 0)->name);
  };
  for (const auto feature : {&CpuFeatures::sse4_2, &CpuFeatures::popcnt, &CpuFeatures::avx,
                             &CpuFeatures::avx2, &CpuFeatures::fma, &CpuFeatures::f16c}) {
    EXPECT_EQ(without(feature), "portable");
  }
  for (const auto feature : {&CpuFeatures::avx512f, &CpuFeatures::avx512bw, &CpuFeatures::avx512dq,
                             &CpuFeatures::avx512vl}) {
    EXPECT_EQ(without(feature), "avx2");
  }
  EXPECT_EQ(without(&CpuFeatures::avx512vnni), "avx512");
  EXPECT_EQ(without(&CpuFeatures::neon), "avx512_vnni");
}
#endif

struct CountedThreads : System {
  std::thread start_thread(std::function<void()> body) override {
    if (++started > most) throw std::system_error(EAGAIN, std::generic_category());
    return System::start_thread(std::move(body));
  }
  std::atomic<int> started = 0;
  int most = 1000;
};

/// Returns only if `threads` of them are inside the loop at once.
void meet(std::size_t threads) {
  std::atomic<std::size_t> arrived = 0;
  parallel_for(threads, {threads}, "", [&](std::size_t) {
    for (++arrived; arrived < threads;) std::this_thread::yield();
  });
}

TEST(ThreadPoolTest, ThreadsServeManyCalls) {
  CountedThreads system;
  const SystemOverride in_force(system);
  for (int call = 0; call < 100; ++call) meet(4);
  EXPECT_LE(system.started, 3);
}

TEST(ThreadPoolTest, LoopsNestAndDoWithoutThreadsThatCannotStart) {
  CountedThreads system;
  system.most = 1;
  const SystemOverride in_force(system);
  std::atomic<std::size_t> sum = 0;
  parallel_for(20, {16}, "", [&](std::size_t i) {
    parallel_for(20, {16}, "", [&](std::size_t j) { sum += 20 * i + j; });
  });
  EXPECT_EQ(sum, 399U * 400 / 2);
}

// A fork by another thread during such a step would leave the child with a lock that nobody holds.
TEST(ThreadPoolTest, NoFirstUseRegistersAForkHandler) {
  struct CountedHandlers : System {
    void on_fork(void (*before)(), void (*in_parent)(), void (*in_child)()) override {
      ++count;
      System::on_fork(before, in_parent, in_child);
    }
    std::atomic<int> count = 0;
  } system;
  const SystemOverride in_force(system);
  meet(2);
  const Index index(4);
  EXPECT_EQ(system.count, 0);
}

// ThreadSanitizer cannot follow new threads in a forked child, so its run leaves this out.
TEST(ThreadPoolTest, AForkedChildHasAPoolOfItsOwn) {
  std::atomic<bool> done = false;
  const std::jthread busy([&] {
    while (!done) meet(3);
  });
  for (int forks = 0; forks < 20; ++forks) {
    const pid_t child = fork();
    if (child == 0) {
      alarm(60);
      meet(3);
      _exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    EXPECT_EQ(status, 0);
  }
  done = true;
}

/// Fails the call to do with files that finds `calls_left` at zero.
struct FailingFiles : System {
  bool fails() {
    if (calls_left-- != 0) return false;
    errno = EIO;
    return true;
  }
  int open(const std::filesystem::path& path, OpenMode mode) override {
    const bool refused = mode == OpenMode::kCreateNameless && !has_nameless_files;
    return refused || fails() ? -1 : System::open(path, mode);
  }
  std::int64_t write(int file, std::span<const std::byte> bytes) override {
    return fails() ? -1
                   : System::write(file, bytes.first(std::min<std::size_t>(bytes.size(), 5000)));
  }
  std::int64_t read_at(int file, std::uint64_t offset, std::span<std::byte> out) override {
    return fails()
               ? -1
               : System::read_at(file, offset, out.first(std::min<std::size_t>(out.size(), 5000)));
  }
  bool sync(int file) override { return !fails() && System::sync(file); }
  bool give_name(int file, const std::filesystem::path& path) override {
    return !fails() && System::give_name(file, path);
  }
  bool rename(const std::filesystem::path& from, const std::filesystem::path& to) override {
    return !fails() && System::rename(from, to);
  }

  int calls_left = 0;
  bool has_nameless_files = true;
};

TEST(SystemFaultTest, ASaveThatFailsAtAnyCallLeavesAWholeFileAndNothingElse) {
  const Index index = build(gaussian(60, 8, 1), {}, {}, kOneThread);
  const std::string bytes = saved(index);
  FailingFiles system;
  for (const bool nameless : {true, false}) {
    system.has_nameless_files = nameless;
    int errors = 0;
    for (int call = 0; call == 0 || system.calls_left < 0; ++call) {
      const Folder folder;
      write_file(folder / "index", "previous");
      system.calls_left = call;
      const SystemOverride in_force(system);
      try {
        index.save(folder / "index");
        EXPECT_TRUE(read_file(folder / "index") == bytes) << call;
      } catch (const IoError& error) {
        errors += error.error_number() == EIO ? 1 : 0;
        EXPECT_THAT(read_file(folder / "index"), testing::AnyOf("previous", bytes)) << call;
      }
      EXPECT_EQ(folder.entry_count(), 1) << call;
    }
    EXPECT_GE(errors, 8);
  }
}

TEST(SystemFaultTest, AReadThatFailsIsReportedAndNotTakenForDamage) {
  const Folder folder;
  const Index index = build(gaussian(60, 8, 1), {}, {}, kOneThread);
  index.save(folder / "index");
  FailingFiles system;
  const SystemOverride in_force(system);
  for (int call = 0; call < 60; call += 3) {
    system.calls_left = call;
    EXPECT_THAT([&] { load(folder / "index"); }, throws<IoError>("Input/output error")) << call;
  }
  system.calls_left = -1;
  EXPECT_EQ(load(folder / "index").ids(), index.ids());
}

TEST(SystemFaultTest, AnAddThatGetsNoMemoryChangesNothing) {
  struct NoMemory : System {
    bool commit(void* /*address*/, std::size_t /*bytes*/) override { return false; }
  } system;
  const Rows rows = gaussian(900, 2048, 1);
  Index index =
      build(rows.slice(0, 300), {}, {.index = {.degree = 4, .ef_construction = 4}}, kOneThread);
  {
    const SystemOverride in_force(system);
    EXPECT_THROW(index.add(rows.slice(300, 600)), std::bad_alloc);
  }
  EXPECT_EQ(index.ids(), id_range(0, 300));
  index.add(rows.slice(300, 100));
  EXPECT_EQ(index.verify().unreachable, 0U);
}

}  // namespace
TEST(SaveTest, KeepsTheOwnerAndWritesThroughADescriptorsName) {
  const Folder folder;
  const Index index = build(gaussian(60, 8, 1), {}, {}, kOneThread);
  index.save(folder / "index");
  const uid_t owner = geteuid() == 0 ? 1234 : geteuid();
  ASSERT_EQ(chown((folder / "index").c_str(), owner, getegid()), 0);
  index.save(folder / "index");
  struct stat status {};
  stat((folder / "index").c_str(), &status);
  EXPECT_EQ(status.st_uid, owner);

  write_file(folder / "nameless", std::string(100'000, 'x'));
  const Descriptor file(open((folder / "nameless").c_str(), O_RDWR));
  std::filesystem::remove(folder / "nameless");
  const std::string name = "/proc/self/fd/" + std::to_string(file.number());
  index.save(name);
  EXPECT_TRUE(read_file(name) == saved(index));
  EXPECT_EQ(folder.entry_count(), 1);
}

// NFS takes an exclusive lock only on a file that is open for writing.
TEST(SaveTest, ALockedFileIsOpenForWriting) {
  const Folder folder;
  write_file(folder / "index", "bytes");
  EXPECT_EQ(fcntl(lock_file(folder / "index", [] {}).number(), F_GETFL) & O_ACCMODE, O_RDWR);
}

TEST(ProgressBarTest, NeverGoesBackwardsAndFollowsThePace) {
  ProgressBar bar;
  EXPECT_THAT(bar.line("searching", 0, 100, 0), testing::HasSubstr(" 0% searching"));
  EXPECT_THAT(bar.line("searching", 50, 100, 300),
              testing::HasSubstr("49% searching, about 5 min left"));
  bar = {};
  int last = 0;
  for (const char* stage :
       {"storing", "linking", "repairing", "repairing", "calibrating", "saving"}) {
    for (std::size_t done = 0; done <= 10; ++done) {
      const std::string line = bar.line(stage, done, 10, 1);
      const int shown = std::stoi(line.substr(line.find(']') + 1));
      EXPECT_GE(shown, last);
      last = shown;
    }
  }
  EXPECT_GE(last, 95);
}

}  // namespace vecmend::test
