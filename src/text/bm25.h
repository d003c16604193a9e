#pragma once

#include <memory>
#include <string_view>

#include "ranking/ranker.h"
#include "text/analyzer.h"
#include "text/inverted_index.h"

namespace vecmend {

/// Gives a row this document, with the count of each of its terms.
void put_text(InvertedIndex& index, Analyzer& analyzer, Row row, InvertedIndex::Stamp stamp,
              std::string_view document);

/// ln(1 + (N - n + 0.5) / (n + 0.5)), where n of N documents have a term.
double inverse_frequency(std::size_t having, std::size_t all);

/// Ranks by BM25 in Lucene's form. The index must not change while the result lives.
std::unique_ptr<Retriever> rank_by_text(const InvertedIndex& index, Analyzer& analyzer,
                                        std::string_view query, Stages stages = nullptr);

}  // namespace vecmend
