#include "search/settling.h"

#include <algorithm>
#include <cmath>

#include "search/signs.h"

namespace vecmend {
namespace {

/// The first reading comes at this many nodes for each that is watched.
constexpr double kFirstReading = 1.5;
/// The sample has this many nodes for the square root of the index's size, and its best few are
/// kept.
constexpr double kSamplePerRoot = 8;
constexpr std::size_t kBestOfSample = 32;
/// The cube root of two.
constexpr double kReadingRatio = 1.26;

}  // namespace

void SettlingMeter::reset(std::size_t watched, std::size_t k) {
  watched_ = watched;
  k_ = k;
  next_ = static_cast<std::size_t>(kFirstReading * static_cast<double>(watched));
  readings_ = 0;
}

std::optional<SettlingReading> SettlingMeter::take_reading(const Walk& walk, const Probe& probe) {
  next_ = static_cast<std::size_t>(kReadingRatio * static_cast<double>(walk.seen().size()));
  const std::span<const Candidate> best =
      walk.results().first(std::min(watched_, walk.results().size()));
  std::vector<Candidate>& at_half = earlier_[readings_ % kReadingsPerDoubling];
  std::optional<SettlingReading> reading;
  // Behind a filter the best may hold still while the walk is busy with nearer nodes that it hides.
  if (readings_++ >= kReadingsPerDoubling && best.size() == watched_ &&
      walk.has_passed(best[k_ - 1])) {
    const auto stayed =
        std::upper_bound(at_half.begin(), at_half.end(), best.back().as_expanded()) -
        at_half.begin();
    reading = {walk.seen().size(),
               static_cast<float>(std::ssize(best) - stayed) / static_cast<float>(watched_),
               remoteness(probe, probe.estimate(best.front().cost()))};
  }
  at_half.assign(best.begin(), best.end());
  return reading;
}

std::span<const Node> SettlingWalk::best_of_sample(const Snapshot& snapshot, Probe& probe,
                                                   Node left_out) {
  const Slots& slots = *snapshot.slots;
  const std::size_t extent = slots.extent();
  const auto stride =
      static_cast<std::size_t>(1 + std::sqrt(static_cast<double>(extent)) / kSamplePerRoot);

  for (std::size_t slot = stride / 2; slot < extent; slot += stride) {
    const auto node = static_cast<Node>(slot);
    if (slots.is_live(node) && !slots.is_copy(node) && node != left_out) sample_.push_back(node);
  }
  scan_.keep_only(kBestOfSample);
  scan_.show(probe, sample_);
  best_.clear();
  for (const Candidate candidate : scan_.finish()) best_.push_back(candidate.node());
  return best_;
}

}  // namespace vecmend
