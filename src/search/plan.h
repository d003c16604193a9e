#pragma once

#include <cstddef>
#include <cstdint>

#include "graph/effort.h"
#include "search/doubt.h"

namespace vecmend {

enum class Stop : std::uint8_t {
  /// After one step, when a walk's list has been expanded or a scan has ended.
  kAtEnd,
  /// It takes longer and longer steps, until its rule is met.
  kSettled,
};

/// One way to a query's nearest. docs/design.md has a table of those that are made.
struct Plan {
  Seeds seeds = Seeds::kEverything;
  /// Whether a walk goes on from the seeds.
  bool walks = false;
  Stop stop = Stop::kAtEnd;
  /// For the first step: the walk's effort, the entries of inverted lists that are scanned, and how
  /// many of the best of those the walk starts from.
  Effort effort{};
  std::size_t scanned = 0;
  std::size_t taken = 0;
  StopRule rule{};
  /// One node in this many is admitted.
  double stretch = 1;
  /// It gives way to the next plan once it seems that settling would take more work than this.
  double worth = 0;
  /// A shortlist that would have to be up to this many times longer to settle still answers.
  float lack_tolerated = 1;
  /// A scan of everything passes over a node whose sketch is this many standard deviations out of
  /// the results. At zero it reads every code.
  float screen = 0;
};

}  // namespace vecmend
