#pragma once

// The files of a test collection, as TREC and BEIR publish them. The readers throw FormatError.

#include <map>
#include <string>
#include <vector>

#include "vecmend/relevance.h"

namespace vecmend::cli {

/// A query of a test collection.
struct Topic {
  std::string id;
  std::string text;
};

/// BEIR's JSON Lines, lines of an id, a tab and the text, or TREC's topics, whose titles it takes.
std::vector<Topic> read_topics(const std::string& path);

/// By the id of a topic. A line is TREC's "topic 0 key grade", or BEIR's "topic key grade".
std::map<std::string, Judgements> read_judgements(const std::string& path);

}  // namespace vecmend::cli
