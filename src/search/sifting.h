#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "graph/snapshot.h"
#include "lists/sieve.h"
#include "scan/rerank.h"
#include "search/admission.h"
#include "search/full_sift.h"

namespace vecmend {

/// The part of a search that uses a shortlist: start(), then answer() if nothing is hidden, and if
/// that will not do, a full sift or a walk from starts(). An object is the working memory of one
/// thread.
class Sifting {
 public:
  /// Does nothing more for a query that has no shortlist. `effort` is a patience or a list size.
  /// A caller that knows the query's cluster may give it.
  void start(const Snapshot& snapshot, const Probe& probe, std::size_t effort,
             std::optional<std::size_t> cluster = {});

  /// Puts the best k of the shortlist in `hits`, or none if it has too few. Returns false if better
  /// ones may lie elsewhere. The lower the recall that is asked for, the more doubt it puts up
  /// with.
  bool answer(const Familiarity& familiarity, Probe& probe, std::size_t k, bool is_witness,
              double recall, std::vector<Hit>& hits);

  /// After an answer, goes deeper if that holds ids which the query leaves out. Returns the same.
  bool leave_out(const Admission& admission, Probe& probe, std::size_t k, std::vector<Hit>& hits);

  /// After an answer that will not do, puts the query down for a full sift.
  void hand_over(FullSift& full) { full.add(sieve_); }

  /// The same, but it runs the sift for this query alone. Returns false if that gives no answer.
  bool answer_in_full(Probe& probe, const Admission* admission, std::size_t k,
                      std::vector<Hit>& hits);

  /// Where a walk begins that keeps this many results, if one node in `stretch` is admitted.
  std::span<const Node> starts(std::size_t keep, double stretch = 1);

  /// What that walk needs besides its own patience, if the list was too short for the query.
  [[nodiscard]] std::size_t more_patience() const;

  /// How many vectors have been compared with the query since start().
  [[nodiscard]] std::size_t compared() const { return sifts_ ? sieve_.sifted() + ranked_ : 0; }

 private:
  /// Puts the best `wanted` in `hits`, or none if the list has too few.
  void rank(Probe& probe, std::size_t wanted, std::vector<Hit>& hits);

  const Snapshot* snapshot_ = nullptr;
  bool sifts_ = false;
  std::size_t effort_ = 0;
  std::size_t ranked_ = 0;
  Sieve sieve_;
  FullSift full_;
  std::vector<Node> starts_;
};

}  // namespace vecmend
