#pragma once

// Exact top-k over posting lists by MaxScore (Turtle and Flood, 1995), a window at a time.

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "ranking/ranker.h"
#include "text/inverted_index.h"

namespace vecmend {

struct QueryTerm {
  const PostingList* list;
  float weight;
};

/// Ranks the documents that have any of the terms, by the sum of `weight * impact(value, length)`.
/// The size of an impact must not fall as the value grows, or as the length shrinks.
///
/// Once the k-th best score is above all that the weakest terms could add up to, a document that
/// has only those terms cannot win. Their lists are then no longer read through, but only sought
/// in, for the documents that the *essential* terms bring up.
///
/// Each product is a float and each sum a double, so the order of adding does not change a score.
template <class Impact>
class MaxScore final : public Retriever {
 public:
  MaxScore(const InvertedIndex& index, std::vector<QueryTerm> terms, Impact impact, Stages stages)
      : index_(index), terms_(std::move(terms)), impact_(impact), stages_(stages) {
    std::ranges::sort(terms_, {}, [this](QueryTerm term) { return bound(term); });
    for (const QueryTerm term : terms_) {
      reach_.push_back(reach_.back() + bound(term));
      postings_ += term.list->size();
    }
  }

  std::vector<Scored> best(std::size_t k, const Bitmap* admitted) override {
    if (admitted != nullptr && admitted->size() * terms_.size() * kPostingsPerSeek < postings_)
      return best_of_few(k, admitted->rows());
    Pass pass{k, admitted};
    for (const QueryTerm term : terms_) pass.cursors.emplace_back(*term.list);
    while (read_window(pass)) {
      for (std::size_t term = pass.first_essential; term-- > 0;) add_term(term, pass);
      for (const auto [number, sum] : pass.candidates) {
        const InvertedIndex::Document document = index_.documents()[number];
        if (!document.is_gone()) offer({document.row, sum}, pass);
      }
      while (pass.first_essential < terms_.size() && reach_[pass.first_essential + 1] < pass.bar)
        ++pass.first_essential;
    }
    note(stages_, {"words", pass.scored,
                   pass.first_essential > 0 ? "no other document could score enough"
                                            : "every match was scored"});
    std::ranges::sort(pass.best, is_better);
    return std::move(pass.best);
  }

  std::vector<double> scores(std::span<const Row> rows) override {
    std::vector<double> all;
    for (const std::optional<double> sum : sums_of(rows)) all.push_back(sum.value_or(0));
    return all;
  }

 private:
  static constexpr DocumentNumber kWindow = 2048;
  /// About how many postings can be read in the time of seeking one.
  static constexpr std::size_t kPostingsPerSeek = 16;

  struct Candidate {
    DocumentNumber document;
    double sum;
  };

  struct Pass {
    std::size_t k;
    const Bitmap* admitted;
    std::vector<PostingList::Cursor> cursors{};
    std::size_t first_essential = 0;
    /// A heap, with the worst on top.
    std::vector<Scored> best{};
    /// The score of that one, once there are k.
    double bar = -std::numeric_limits<double>::infinity();
    std::vector<Candidate> candidates{};
    std::size_t scored = 0;
    std::array<double, kWindow> sums{};
    std::array<std::uint64_t, kWindow / 64> matched{};
  };

  /// The margin covers rounding.
  [[nodiscard]] double bound(QueryTerm term) const {
    const float most = impact_(term.list->largest_value(), term.list->least_length());
    return std::fabs(term.weight * most) * (1 + 1e-5);
  }

  [[nodiscard]] float product(QueryTerm term, const PostingList::Cursor& at) const {
    return term.weight * impact_(at.value(), at.length());
  }

  /// Nothing for a row that has none of the terms.
  [[nodiscard]] std::vector<std::optional<double>> sums_of(std::span<const Row> rows) const {
    std::vector<std::pair<DocumentNumber, std::size_t>> sought;
    for (std::size_t i = 0; i < rows.size(); ++i) sought.emplace_back(index_.number_of(rows[i]), i);
    std::ranges::sort(sought);
    std::vector<std::optional<double>> sums(rows.size());
    for (const QueryTerm term : terms_) {
      PostingList::Cursor at(*term.list);
      for (const auto& [document, i] : sought) {
        if (at.seek(document)) sums[i] = sums[i].value_or(0) + product(term, at);
      }
    }
    return sums;
  }

  [[nodiscard]] std::vector<Scored> best_of_few(std::size_t k, const std::vector<Row>& rows) const {
    std::vector<Scored> hits;
    const std::vector<std::optional<double>> sums = sums_of(rows);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      if (const std::optional<double> sum = sums[i]) hits.push_back({rows[i], *sum});
    }
    note(stages_, {"words", rows.size(), "every admitted record was scored"});
    keep_best(hits, k);
    return hits;
  }

  /// Sums the essential terms over the next window, and makes candidates of those that may yet win.
  bool read_window(Pass& pass) const {
    DocumentNumber first = PostingList::kEnd;
    for (std::size_t term = pass.first_essential; term < terms_.size(); ++term)
      first = std::min(first, pass.cursors[term].document());
    if (first == PostingList::kEnd) return false;
    const DocumentNumber end = first + std::min(kWindow, PostingList::kEnd - first);
    for (std::size_t term = pass.first_essential; term < terms_.size(); ++term) {
      PostingList::Cursor at = pass.cursors[term];
      const QueryTerm own = terms_[term];
      for (; at.document() < end; at.next()) {
        const DocumentNumber place = at.document() - first;
        pass.sums[place] += product(own, at);
        pass.matched[place / 64] |= std::uint64_t{1} << place % 64;
      }
      pass.cursors[term] = at;
    }
    pass.candidates.clear();
    const double needed = pass.bar - reach_[pass.first_essential];
    for (DocumentNumber word = 0; word < pass.matched.size(); ++word) {
      for (std::uint64_t bits = std::exchange(pass.matched[word], 0); bits != 0; bits &= bits - 1) {
        const DocumentNumber place = word * 64 + std::countr_zero(bits);
        const double sum = std::exchange(pass.sums[place], 0);
        ++pass.scored;
        if (sum < needed) continue;
        if (!pass.admitted || pass.admitted->contains(index_.documents()[first + place].row))
          pass.candidates.push_back({first + place, sum});
      }
    }
    return true;
  }

  /// Adds a term that is not essential, and drops the candidates that can no longer win.
  void add_term(std::size_t term, Pass& pass) const {
    PostingList::Cursor at = pass.cursors[term];
    const double needed = pass.bar - reach_[term];
    std::size_t kept = 0;
    for (Candidate candidate : pass.candidates) {
      if (at.seek(candidate.document)) candidate.sum += product(terms_[term], at);
      pass.candidates[kept] = candidate;
      kept += candidate.sum >= needed ? 1 : 0;
    }
    pass.candidates.resize(kept);
    pass.cursors[term] = at;
  }

  static void offer(Scored hit, Pass& pass) {
    if (pass.best.size() == pass.k) {
      if (!is_better(hit, pass.best.front())) return;
      std::ranges::pop_heap(pass.best, is_better);
      pass.best.pop_back();
    }
    pass.best.push_back(hit);
    std::ranges::push_heap(pass.best, is_better);
    if (pass.best.size() == pass.k) pass.bar = pass.best.front().score;
  }

  const InvertedIndex& index_;
  std::vector<QueryTerm> terms_;  // the weakest first
  /// The most that the first so many terms can add up to.
  std::vector<double> reach_{0};
  std::size_t postings_ = 0;
  Impact impact_;
  Stages stages_;
};

}  // namespace vecmend
