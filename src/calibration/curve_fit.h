#pragma once

#include <span>
#include <vector>

#include "calibration/trials.h"

namespace vecmend {

/// What one trial's search had found after each step. It shows what every limit would do, since a
/// stricter one only goes on for longer. After its last step it has found everything, or has given
/// way to a scan, which does.
struct Course {
  struct Step {
    float doubt;
    float recall;
    /// The part of a walk's doubt that its faintness makes up.
    float faintness = 0;
  };

  TrialKind kind = TrialKind::kWitness;
  float strangeness = 1;
  std::vector<Step> steps{};
};

/// The value that this share of them lie below, or zero if there are none.
float quantile(std::vector<float> values, double share);

/// The loosest limits at which each kind of trial misses no more than this share. Of those, it
/// takes the cheapest for the usual kind.
DoubtLimits fit_limits(std::span<const Course> courses, TrialKind usual_kind, double miss);

/// The correlation of the trials' faintness with the share that they miss, early in their searches.
/// It is one if either never varies.
double worth_of_faintness(std::span<const Course> courses);

}  // namespace vecmend
