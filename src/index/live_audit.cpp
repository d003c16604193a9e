#include "index/live_audit.h"

#include <algorithm>
#include <cmath>

namespace vecmend {
namespace {

/// Enough to measure recall to about a hundredth, and few enough to follow a change of traffic.
constexpr std::size_t kWindow = 200;
/// It tightens on this many results, if they fall short by this many standard errors. It looks
/// after every result, so two would too often be chance.
constexpr std::size_t kFewestToTighten = 20;
constexpr double kErrors = 2.5;
/// It loosens only after a whole window in which the misses, with that margin, were under this
/// share of those allowed: twice as many would still be enough.
constexpr double kAmpleShare = 0.5;
constexpr float kStep = 2;
/// By then every search is a scan.
constexpr float kStrictest = 64;

}  // namespace

std::optional<float> LiveAudit::record(double target, double recall, float strictness) {
  latest_.push_back({target, recall});
  if (latest_.size() > kWindow) latest_.pop_front();
  ++count_;
  since_change_ = std::min(since_change_ + 1, kWindow);

  double allowed = 0;
  double excess = 0;
  double squares = 0;
  const auto count = static_cast<double>(since_change_);
  for (auto result = latest_.end() - static_cast<std::ptrdiff_t>(since_change_);
       result != latest_.end(); ++result) {
    const double shortfall = result->target - result->recall;
    allowed += (1 - result->target) / count;
    excess += shortfall / count;
    squares += shortfall * shortfall / count;
  }
  const double margin = kErrors * std::sqrt(std::max(0.0, squares - excess * excess) / count);
  float next = strictness;
  if (since_change_ >= kFewestToTighten && excess > margin)
    next = std::min(strictness * kStep, kStrictest);
  if (since_change_ == kWindow && allowed + excess + margin < kAmpleShare * allowed)
    next = std::max(strictness / kStep, 1.0F);
  if (next == strictness) return std::nullopt;
  since_change_ = 0;
  return next;
}

std::optional<double> LiveAudit::recall() const {
  if (latest_.empty()) return std::nullopt;
  double sum = 0;
  for (const Result& result : latest_) sum += result.recall;
  return sum / static_cast<double>(latest_.size());
}

}  // namespace vecmend
