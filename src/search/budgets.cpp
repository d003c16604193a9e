#include "search/budgets.h"

#include <algorithm>

#include "graph/walk.h"

namespace vecmend {
namespace {

/// The costs are estimates, so a walk and a scan are held to this many exact scans, and not two.
constexpr double kMostExactScans = 1.4;
/// A shared scan may itself give way to the exact one, which leaves a walk only this many of it.
constexpr double kMostSharedScans = 2;
/// Few walks settle in fewer than this many nodes for each that they must know. Beside a shared
/// scan, the sample that such a walk scores is no longer a trifle.
constexpr double kLeastLength = 8;
constexpr double kLeastLengthWhenShared = 14;

}  // namespace

Budgets::Budgets(const Space& space, bool shared)
    : least_length_(shared ? kLeastLengthWhenShared : kLeastLength) {
  const double scan = shared ? space.shared_scan_cost() : static_cast<double>(space.scan_cost());
  const double exact =
      shared ? space.shared_exact_scan_cost() : static_cast<double>(space.exact_scan_cost());
  const auto node = static_cast<double>(Walk::node_cost(space));
  scan_ = scan / node;
  spare_ = std::max(0.0, kMostExactScans * exact - scan) / node;
  if (shared) spare_ = std::min(spare_, kMostSharedScans * scan_);
}

std::size_t Budgets::walk(std::size_t admitted) const {
  return static_cast<std::size_t>(spare_ * static_cast<double>(admitted));
}

std::size_t Budgets::settling(std::size_t admitted) const {
  return static_cast<std::size_t>(std::min(spare_, scan_) * static_cast<double>(admitted));
}

bool Budgets::is_worth_settling(double depth, std::size_t budget) const {
  return least_length_ * depth < static_cast<double>(budget);
}

}  // namespace vecmend
