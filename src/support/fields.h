#pragma once

// The fields of the public reports, by name, for the fronts that turn them into JSON and into
// dictionaries. `for_each_field(report, visit)` calls `visit(name, value)` for each.

#include "vecmend/diagnosis.h"
#include "vecmend/reports.h"

#define VECMEND_FIELD(name) visit(#name, report.name)

namespace vecmend {

void for_each_field(const RepairReport& report, auto visit) {
  VECMEND_FIELD(queries);
  VECMEND_FIELD(hard_queries);
  VECMEND_FIELD(stalled_queries);
  VECMEND_FIELD(synthetic_queries);
  VECMEND_FIELD(edges_added);
  VECMEND_FIELD(edges_evicted);
  VECMEND_FIELD(edges_refused);
  VECMEND_FIELD(passes);
  VECMEND_FIELD(seconds);
}

void for_each_field(const Stats& report, auto visit) {
  VECMEND_FIELD(size);
  VECMEND_FIELD(removed);
  VECMEND_FIELD(copies);
  VECMEND_FIELD(base_edges);
  VECMEND_FIELD(extra_edges);
  VECMEND_FIELD(code_bytes);
  VECMEND_FIELD(memory_bytes);
  VECMEND_FIELD(logged_queries);
  VECMEND_FIELD(calibration);
  VECMEND_FIELD(kernels);
  VECMEND_FIELD(cache_hits);
  VECMEND_FIELD(learning);
  VECMEND_FIELD(queued_queries);
  VECMEND_FIELD(learned_queries);
  VECMEND_FIELD(hard_share);
  VECMEND_FIELD(audited_queries);
  VECMEND_FIELD(measured_recall);
  VECMEND_FIELD(value_bits);
}

void for_each_field(const AuditReport& report, auto visit) {
  VECMEND_FIELD(queries);
  VECMEND_FIELD(k);
  VECMEND_FIELD(target);
  VECMEND_FIELD(recall);
  VECMEND_FIELD(low);
  VECMEND_FIELD(high);
  VECMEND_FIELD(recall_alone);
}

void for_each_field(const SearchStage& report, auto visit) {
  VECMEND_FIELD(name);
  VECMEND_FIELD(compared);
  VECMEND_FIELD(stopped);
}

void for_each_field(const Explanation& report, auto visit) {
  VECMEND_FIELD(stages);
  VECMEND_FIELD(compared);
  VECMEND_FIELD(seconds);
}

void for_each_field(const Shift& report, auto visit) {
  VECMEND_FIELD(mahalanobis);
  VECMEND_FIELD(mahalanobis_of_data);
  VECMEND_FIELD(wasserstein);
  VECMEND_FIELD(wasserstein_of_data);
}

void for_each_field(const CurvePoint& report, auto visit) {
  VECMEND_FIELD(ef);
  VECMEND_FIELD(recall);
  VECMEND_FIELD(distances);
}

void for_each_field(const TrialRepair& report, auto visit) {
  VECMEND_FIELD(repaired_queries);
  VECMEND_FIELD(measured_queries);
  VECMEND_FIELD(edges_added);
  VECMEND_FIELD(before);
  VECMEND_FIELD(after);
  VECMEND_FIELD(recall);
  VECMEND_FIELD(gain);
}

void for_each_field(const NeighbourGraph& report, auto visit) {
  VECMEND_FIELD(sources);
  VECMEND_FIELD(targets);
  VECMEND_FIELD(found);
}

void for_each_field(const HardQuery& report, auto visit) {
  VECMEND_FIELD(row);
  VECMEND_FIELD(ids);
  VECMEND_FIELD(x);
  VECMEND_FIELD(y);
  VECMEND_FIELD(before);
  VECMEND_FIELD(after_trial);
  VECMEND_FIELD(after_own_repair);
}

void for_each_field(const Diagnosis& report, auto visit) {
  VECMEND_FIELD(k);
  VECMEND_FIELD(ef);
  VECMEND_FIELD(vectors);
  VECMEND_FIELD(copies);
  VECMEND_FIELD(unreachable);
  VECMEND_FIELD(rows);
  VECMEND_FIELD(recall);
  VECMEND_FIELD(hardness);
  VECMEND_FIELD(hard_pairs);
  VECMEND_FIELD(stalled_queries);
  VECMEND_FIELD(shift);
  VECMEND_FIELD(trial);
  VECMEND_FIELD(hardest);
}

template <class T>
concept HasFields = requires(const T& report) {
  for_each_field(report, [](const char*, const auto&) {});
};

}  // namespace vecmend

#undef VECMEND_FIELD
