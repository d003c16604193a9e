#pragma once

#include <cstddef>
#include <optional>
#include <string_view>
#include <vector>

namespace vecmend {

/// What a repair found and did. Edges count those added for noisy copies too.
struct RepairReport {
  std::size_t queries = 0;
  /// Queries for which over a tenth of the pairs of neighbours were too hard to travel between, in
  /// the first round of the first pass.
  std::size_t hard_queries = 0;
  /// Queries whose search stalled before it reached their neighbours.
  std::size_t stalled_queries = 0;
  /// Noisy copies of the queries that were repaired as well.
  std::size_t synthetic_queries = 0;
  std::size_t edges_added = 0;
  /// Edges that made way for harder ones.
  std::size_t edges_evicted = 0;
  /// Edges not added, because their source was full of harder ones.
  std::size_t edges_refused = 0;
  std::size_t passes = 0;
  double seconds = 0;
};

struct Stats {
  std::size_t size = 0;
  /// Vectors that are hidden from results but still lie in the graph.
  std::size_t removed = 0;
  /// Vectors equal to another, whose place in the graph they share.
  std::size_t copies = 0;
  std::size_t base_edges = 0;
  std::size_t extra_edges = 0;
  /// The size of one vector's code. Zero while searches walk the vectors themselves.
  std::size_t code_bytes = 0;
  /// Memory in use, not counting what is left in a file.
  std::size_t memory_bytes = 0;
  std::size_t logged_queries = 0;
  /// What `recall` is calibrated on: "queries" as well as the data, "data" alone, or "none" while
  /// searches are exhaustive.
  std::string_view calibration;
  /// The instruction set of the distance kernels.
  std::string_view kernels;
  /// How many queries the cache has answered.
  std::size_t cache_hits = 0;

  bool learning = false;
  std::size_t queued_queries = 0;
  std::size_t learned_queries = 0;
  /// The share of hard queries in each run of 250 learnt ones, oldest first, up to 1,000 runs.
  std::vector<double> hard_share;
  /// How many live queries the learner has checked against a scan, and the mean recall of the
  /// latest.
  std::size_t audited_queries = 0;
  std::optional<double> measured_recall;
  /// The bits that are kept of each value of a full vector. Zero if there are only codes.
  std::size_t value_bits = 0;
};

/// The recall that some queries got, measured against a scan.
struct AuditReport {
  std::size_t queries = 0;
  std::size_t k = 0;
  /// The recall that was asked for.
  double target = 0;
  /// The mean share of answers that were no farther than the k-th true one.
  double recall = 0;
  /// Its 95% confidence interval, for all the queries that these are a sample of.
  double low = 0;
  double high = 0;
  /// The mean when each is asked in a call of its own. It can be lower, since a batch can share a
  /// scan.
  double recall_alone = 0;
};

/// One part of a search.
struct SearchStage {
  /// "shortlist", "cells", "walk", "full list", "scan" or "rerank".
  std::string_view name;
  /// How many vectors it compared with the query.
  std::size_t compared = 0;
  /// Why it ended, in words that are meant for people and may change.
  std::string_view stopped;
};

/// What one query's search did.
struct Explanation {
  /// In the order in which they began.
  std::vector<SearchStage> stages;
  /// The sum over the stages.
  std::size_t compared = 0;
  double seconds = 0;
};

struct VerifyReport {
  std::size_t vectors = 0;
  /// Vectors that no path leads to from the entry point, or that lie in a region which searches
  /// for them do not reach. It should be zero.
  std::size_t unreachable = 0;
};

}  // namespace vecmend
