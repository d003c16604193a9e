#pragma once

#include <vector>

#include "collection/opened.h"

namespace vecmend {

/// A search's queries, and the rows that each leaves out, in one view.
class Question {
 public:
  /// Throws InvalidArgument or UnknownId.
  Question(const View& view, VectorsView queries, const QueryOptions& options);

  [[nodiscard]] std::size_t size() const { return size_; }
  /// Empty if the queries are only text.
  [[nodiscard]] VectorsView queries() const {
    return liked_.empty() ? given_ : VectorsView(liked_, dim_);
  }
  [[nodiscard]] Exclusions exclude() const { return {excluded_, offsets_}; }
  [[nodiscard]] double recall() const { return recall_; }

 private:
  VectorsView given_;
  std::size_t size_;
  std::size_t dim_;
  double recall_;
  std::vector<float> liked_;
  std::vector<Id> excluded_;
  std::vector<std::size_t> offsets_;
};

/// One query's records, best first.
struct Answer {
  std::vector<Entry> entries;
  std::vector<float> distances;
  std::vector<float> scores;
};

std::vector<Answer> find_answers(Opened& opened, const View& view, VectorsView queries,
                                 const QueryOptions& options, const WorkOptions& work);
std::vector<Records> fill_answers(const View& view, std::span<const Answer> answers, Parts parts);

Explanation explain_answer(Opened& opened, const View& view, VectorsView query,
                           const QueryOptions& options);

/// The entries that get() returns.
std::vector<Entry> list_entries(const View& view, const Selector& selector,
                                const GetOptions& options);

[[noreturn]] void throw_unknown_key(std::string_view argument, const std::string& key);

}  // namespace vecmend
