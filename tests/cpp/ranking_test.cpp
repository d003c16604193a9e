// Postings, top-k and the stages of a ranking, each against a plain reference.

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "ranking/diversity.h"
#include "ranking/fusion.h"
#include "ranking/grouping.h"
#include "support.h"
#include "text/bm25.h"
#include "vecmend/relevance.h"

namespace vecmend::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

std::vector<std::string> terms_of(std::string_view text, const std::string& language = "english") {
  std::vector<std::string> terms;
  Analyzer(language).for_each_term(text, [&](std::string_view term) { terms.emplace_back(term); });
  return terms;
}

TEST(Analyzer, StemsAndDropsStopWords) {
  EXPECT_THAT(terms_of("The runner's RUNNING, boundary-layers!"),
              ElementsAre("runner", "run", "boundari", "layer"));
  EXPECT_THAT(terms_of("The runs", "none"), ElementsAre("the", "runs"));
  EXPECT_EQ(terms_of("die Häuser", "german"), terms_of("Haus", "german"));
  EXPECT_THROW(Analyzer("klingon"), InvalidArgument);
}

TEST(Analyzer, IgnoresCaseWidthAccentsAndInvisibleCharacters) {
  for (const auto& [one, other] :
       std::vector<std::pair<const char*, const char*>>{{"Straße", "STRASSE"},
                                                        {"ＡＢＣ１２", "abc12"},
                                                        {"résumé", "resume"},
                                                        {"re\u0301sume\u0301", "résumé"},
                                                        {"ΟΔΟΣ", "οδός"},
                                                        {"ﬁsh", "fish"},
                                                        {"hy\u00adphen", "hyphen"},
                                                        {"one\u200btwo", "one two"},
                                                        {"ｶﾞｽ", "ガス"},
                                                        {"⼈", "人"},
                                                        {"\u1112\u1161\u11ab", "한"},
                                                        {"كَتَبَ", "كتب"},
                                                        {"a\xff\xc3z", "a z"}}) {
    EXPECT_EQ(terms_of(one), terms_of(other)) << one;
    EXPECT_FALSE(terms_of(one).empty());
  }
  EXPECT_NE(terms_of("ガス"), terms_of("カス"));
  EXPECT_THAT(terms_of("हिन्दी भाषा"), ElementsAre("हिन्दी", "भाषा"));
}

TEST(Analyzer, PairsThePartsOfCodesAndUnspacedCharacters) {
  EXPECT_THAT(terms_of("ERR-4012."), ElementsAre("err", "4012", "err4012"));
  EXPECT_THAT(terms_of("ERR - 4012"), ElementsAre("err", "4012"));
  EXPECT_THAT(terms_of("1.23 max_len"), ElementsAre("1", "23", "1.23", "max", "len", "maxlen"));
  EXPECT_THAT(terms_of("東京iPhone都。市🙂"),
              ElementsAre("東", "京", "東京", "iphon", "都", "市", "🙂"));
}

TEST(Analyzer, TakesAnyBytes) {
  const std::vector<std::string> pieces{"a",      "7",    "-",    "_",   " ", "\u0301",
                                        "東",     "\xe6", "\x80", "ｶ",   "ﾞ", "\u200d",
                                        "\u3164", "🙂", "ﷺ",    {'\0'}};
  Random random(1);
  for (int trial = 0; trial < 3000; ++trial) {
    std::string text;
    const std::size_t kinds = 1 + random.below(pieces.size());
    for (std::size_t left = random.below(200); left > 0; --left)
      text += pieces[(trial + random.below(kinds)) % pieces.size()];
    for (const std::string& term : terms_of(text)) ASSERT_FALSE(term.empty()) << text;
  }
  EXPECT_THAT(terms_of(std::string(100'000, 'x')), ElementsAre(std::string(255, 'x')));
}

/// A few words are common, and most are rare.
std::vector<int> some_words(Random& random, std::size_t most) {
  std::vector<int> words(random.below(most + 1));
  for (int& word : words) word = static_cast<int>(std::pow(400, random.uniform()));
  return words;
}

std::string spelt(const std::vector<int>& words) {
  std::string text;
  for (const int word : words) text += "w" + std::to_string(word) + " ";
  return text;
}

std::map<Row, double> plain_bm25(const std::map<Row, std::vector<int>>& documents,
                                 const std::vector<int>& query) {
  const auto size = static_cast<double>(documents.size());
  double mean = 0;
  for (const auto& [row, words] : documents) mean += static_cast<double>(words.size()) / size;
  std::map<Row, double> scores;
  for (const int word : query) {
    std::map<Row, double> counts;
    for (const auto& [row, words] : documents) {
      if (const auto count = std::count(words.begin(), words.end(), word)) counts[row] = count;
    }
    const auto having = static_cast<double>(counts.size());
    for (const auto& [row, count] : counts) {
      const auto length = static_cast<double>(documents.at(row).size());
      scores[row] += std::log(1 + (size - having + 0.5) / (having + 0.5)) * count /
                     (count + 1.5 * (0.25 + 0.75 * length / mean));
    }
  }
  return scores;
}

std::string saved(InvertedIndex& index) {
  std::string bytes;
  index.compact(true);
  index.write("signature", [&](std::string_view part) { bytes += part; });
  return bytes;
}

TEST(Bm25, IsExactThroughChangesFiltersAndSaving) {
  Random random(2);
  Analyzer analyzer("none");
  InvertedIndex index;
  std::map<Row, std::vector<int>> documents;
  std::set<std::string_view> reasons;
  for (int round = 0; round < 24; ++round) {
    for (std::size_t left = round == 0 ? 12'000 : random.below(900); left > 0; --left) {
      const Row row = ~static_cast<Row>(random.below(9000) * 1000);
      if (random.chance(0.15)) {
        index.remove(row);
        documents.erase(row);
      } else {
        put_text(index, analyzer, row, row, spelt(documents[row] = some_words(random, 14)));
      }
    }
    index.compact();
    if (round % 8 == 7) index = InvertedIndex::read("signature", saved(index)).value();
    ASSERT_EQ(index.rows().size(), documents.size());

    for (const double share : {1.0, 1.0, 0.3, 0.003}) {
      Bitmap admitted;
      for (const auto& [row, words] : documents) {
        if (random.chance(share)) admitted.add(row);
      }
      const std::vector<int> query = some_words(random, 8);
      std::map<Row, double> scores = plain_bm25(documents, query);
      std::erase_if(scores, [&](const auto& score) { return !admitted.contains(score.first); });
      std::vector<SearchStage> stages;
      const auto ranker = rank_by_text(index, analyzer, spelt(query), &stages);
      const Bitmap* filter = share < 1 ? &admitted : nullptr;
      std::vector<Scored> all = ranker->best(documents.size(), filter);
      ASSERT_EQ(all.size(), scores.size());
      ASSERT_TRUE(std::ranges::is_sorted(all, is_better));
      for (const Scored& hit : all) ASSERT_NEAR(hit.score, scores.at(hit.row), 1e-5);
      for (const std::size_t k : {100, 10, 1}) {
        all.resize(std::min(all.size(), k));
        ASSERT_EQ(ranker->best(k, filter), all);
      }
      if (!all.empty()) {
        ASSERT_THAT(ranker->scores({{all[0].row, 5}}), ElementsAre(all[0].score, 0));
      }
      for (const SearchStage& stage : stages) reasons.insert(stage.stopped);
    }
  }
  EXPECT_EQ(reasons.size(), 3) << "each way to search must have been tried";
}

TEST(Bm25, SavedPostingsThatAreNotWholeAreRefused) {
  Analyzer analyzer("none");
  InvertedIndex index;
  put_text(index, analyzer, 3, 1, "kept kept words");
  put_text(index, analyzer, 4, 2, "secret words");
  index.remove(4);
  const std::string bytes = saved(index);
  EXPECT_THAT(bytes, testing::Not(testing::HasSubstr("secret")));
  EXPECT_TRUE(InvertedIndex::read("signature", bytes));
  EXPECT_FALSE(InvertedIndex::read("another", bytes));
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    std::string altered = bytes;
    altered[at] ^= 1;
    EXPECT_FALSE(InvertedIndex::read("signature", altered));
    EXPECT_FALSE(InvertedIndex::read("signature", bytes.substr(0, at)));
  }
}

/// Ranks the rows whose score is above zero.
struct Listed final : Retriever {
  Listed(std::size_t size, const std::function<double(Row)>& score) {
    for (Row row = 0; row < size; ++row) all.push_back(score(row));
  }
  std::vector<Scored> best(std::size_t k, const Bitmap* admitted) override {
    std::vector<Scored> hits;
    for (Row row = 0; row < all.size(); ++row) {
      if (all[row] > 0 && (!admitted || admitted->contains(row))) hits.push_back({row, all[row]});
    }
    keep_best(hits, k);
    return hits;
  }
  std::vector<double> scores(std::span<const Row> rows) override {
    std::vector<double> some;
    for (const Row row : rows) some.push_back(all[row]);
    return some;
  }
  std::vector<double> all;
};

TEST(Fusion, GivesTheStartOfTheWholeRankingAtAnyK) {
  Random random(3);
  for (int trial = 0; trial < 40; ++trial) {
    const std::size_t size = 1 + random.below(trial % 4 == 0 ? 20 : 3000);
    const double share = random.uniform();
    const double weight = random.uniform();
    Listed vectors(size, [&](Row) { return 10 + random.normal(); });
    Listed words(size, [&](Row) { return random.chance(share) ? random.uniform() : 0; });
    std::vector<Scored> all = Fusion(vectors, words, weight).best(size, nullptr);
    ASSERT_EQ(all.size(), size);
    for (std::size_t i = 1; i < size; ++i) {
      const Row a = all[i - 1].row;
      const Row b = all[i].row;
      ASSERT_TRUE(vectors.all[a] >= vectors.all[b] || words.all[a] > words.all[b]);
    }
    for (const std::size_t k : {200, 30, 1}) {
      all.resize(std::min(all.size(), k));
      ASSERT_EQ(Fusion(vectors, words, weight).best(k, nullptr), all);
    }
  }
}

TEST(Fusion, KeepsTheOnlyMatchOfAWordHoweverFarItLies) {
  Listed vectors(5000, [](Row row) { return 100 - std::log(row + 1); });
  Listed words(5000, [](Row row) { return row == 4999 ? 3 : 0; });
  const std::vector<Scored> hits = Fusion(vectors, words, 0.5).best(2, nullptr);
  EXPECT_EQ(hits[0].row, 4999);
  EXPECT_EQ(hits[1], (Scored{0, 0.5}));
}

struct Labelled final : Partition {
  [[nodiscard]] std::string key_of(Row row) const override { return std::to_string(labels[row]); }
  [[nodiscard]] Bitmap group_of(Row row) const override {
    Bitmap rows;
    for (Row other = 0; other < labels.size(); ++other) {
      if (labels[other] == labels[row]) rows.add(other);
    }
    return rows;
  }
  [[nodiscard]] Bitmap all() const override {
    Bitmap rows;
    for (Row row = 0; row < labels.size(); ++row) rows.add(row);
    return rows;
  }
  std::vector<std::size_t> labels;
};

TEST(Grouping, EqualsGroupingTheWholeRanking) {
  Random random(4);
  for (int trial = 0; trial < 200; ++trial) {
    Labelled partition;
    Bitmap admitted;
    const std::size_t groups = 1 + random.below(60);
    const double clumping = trial % 2 == 0 ? 0.01 : 100;
    Listed ranker(1500, [&](Row row) {
      partition.labels.push_back(random.below(1 + random.below(groups)));
      if (random.chance(0.5)) admitted.add(row);
      const auto lead = static_cast<double>(groups - partition.labels.back());
      return random.chance(0.1) ? 0 : clumping * lead + random.uniform();
    });
    const Bitmap* filter = trial % 3 == 0 ? &admitted : nullptr;
    const std::size_t k = 1 + random.below(12);
    const std::size_t per_group = 1 + random.below(trial % 5 == 0 ? 40 : 3);
    std::vector<Group> wanted;
    std::map<std::size_t, std::size_t> places;
    for (const Scored& hit : ranker.best(1500, filter)) {
      const std::size_t place =
          places.emplace(partition.labels[hit.row], places.size()).first->second;
      wanted.resize(places.size());
      if (wanted[place].size() < per_group) wanted[place].push_back(hit);
    }
    wanted.resize(std::min(k, wanted.size()));
    ASSERT_EQ(best_groups(ranker, partition, k, per_group, filter), wanted) << trial;
  }
}

TEST(Diversity, TradesRelevanceForUnlikeness) {
  const std::vector<double> relevance{1, 0.99, 0.8, 0.1};
  const std::vector<double> points{0, 0.01, 0.5, 1};
  const auto likeness = [&](std::size_t a, std::size_t b) {
    return -std::fabs(points[a] - points[b]);
  };
  EXPECT_THAT(pick_diverse(relevance, likeness, 9, 0), ElementsAre(0, 1, 2, 3));
  EXPECT_THAT(pick_diverse(relevance, likeness, 3, 0.5), ElementsAre(0, 2, 1));
  EXPECT_THAT(pick_diverse(relevance, likeness, 3, 1), ElementsAre(0, 3, 2));
  EXPECT_THAT(pick_diverse({}, likeness, 3, 1), IsEmpty());
}

TEST(Relevance, FollowsTrecEval) {
  const std::vector<std::vector<std::string>> rankings{{"x", "b", "a", "c"}, {"a"}, {"a"}};
  const std::vector<Judgements> judgements{
      {{"a", 2}, {"b", 1}, {"c", 1}, {"d", 1}, {"x", -1}}, {{"a", 0}}, {}};
  const Relevance mean = judge(rankings, judgements, 3);
  EXPECT_DOUBLE_EQ(mean.ndcg, (1 / std::log2(3) + 1) / (2 + 1 / std::log2(3) + 0.5) / 2);
  EXPECT_DOUBLE_EQ(mean.mrr, 0.25);
  EXPECT_DOUBLE_EQ(mean.recall, 0.25);
}

}  // namespace
}  // namespace vecmend::test
