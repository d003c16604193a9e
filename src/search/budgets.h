#pragma once

#include <cstddef>

#include "storage/space.h"

namespace vecmend {

/// How many nodes a walk may score before it gives way to a scan of the `admitted`.
class Budgets {
 public:
  /// Scans are far cheaper if they are `shared` among many queries, and so is the exact one.
  Budgets(const Space& space, bool shared);

  /// The walk and the scan together then cost less than twice an exact scan.
  [[nodiscard]] std::size_t walk(std::size_t admitted) const;

  /// For a walk whose length is not known beforehand. It may also cost no more than the scan.
  [[nodiscard]] std::size_t settling(std::size_t admitted) const;

  /// Whether a walk that must know this many of the nearest nodes is likely to settle in its
  /// budget.
  [[nodiscard]] bool is_worth_settling(double depth, std::size_t budget) const;

 private:
  // In nodes walked, for each that is admitted.
  double scan_;
  double spare_;
  double least_length_;
};

}  // namespace vecmend
