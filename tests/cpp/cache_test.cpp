#include <functional>

#include "search/answer_cache.h"
#include "search/search.h"
#include "support.h"
#include "vecmend/hnswlib.h"

namespace vecmend::test {
namespace {

class CacheTest : public testing::Test {
 protected:
  CacheTest() { index_.set_cache_bytes(1 << 20); }

  /// Whether the cache answered.
  bool hits(const Rows& queries, const SearchOptions& options = {}) {
    return index_.search(queries, options).distance_count == 0;
  }

  Rows queries_ = gaussian(20, 8, 2);
  Index index_ = build(gaussian(600, 8, 1), queries_, {.metric = Metric::kL2});
};

TEST_F(CacheTest, GivesTheSameAnswersAndIsOffAtFirst) {
  const Index plain = loaded(saved(index_));
  EXPECT_EQ(plain.cache_bytes(), 0U);
  Rows repeated = queries_;
  repeated.append(queries_.slice(5, 10).values);
  const Neighbours right = plain.search(repeated);
  for (const std::size_t expected_hits : {10, 40}) {
    const Neighbours answers = index_.search(repeated);
    EXPECT_EQ(answers.ids, right.ids);
    EXPECT_EQ(answers.distances, right.distances);
    EXPECT_EQ(index_.stats().cache_hits, expected_hits);
  }
  EXPECT_EQ(plain.search(repeated).distance_count, right.distance_count);
}

TEST_F(CacheTest, ServesOnlyTheVerySameSearch) {
  Rows query = queries_.slice(0, 1);
  const std::vector<Id> allowed = id_range(0, 50);
  for (const SearchOptions& options : std::vector<SearchOptions>{
           {}, {.k = 11}, {.ef = 20}, {.ef = 21}, {.recall = 0.9}, {.recall = 0.91}}) {
    EXPECT_FALSE(hits(query, options));
    EXPECT_TRUE(hits(query, options));
  }
  EXPECT_FALSE(hits(query, {.filter = Filter(allowed)}));
  EXPECT_FALSE(hits(query, {.filter = Filter([](Id) { return true; })}));
  query[0][7] = std::nextafter(query[0][7], 100.0F);
  EXPECT_FALSE(hits(query));
  EXPECT_THAT([&] { hits(query, {.ef = 0}); }, throws<InvalidArgument>("ef must be"));
  query.append(std::vector<float>(8, std::nanf("")));
  EXPECT_THAT([&] { hits(query); }, throws<InvalidArgument>("row 1 has NaN"));
}

TEST_F(CacheTest, EveryWriteEmptiesIt) {
  const std::vector<std::function<void()>> writes{
      [&] { index_.add(queries_.slice(0, 1)); },
      [&] { index_.remove(id_range(0, 1)); },
      [&] { hnswlib::mark_deleted(index_, id_range(1, 2)); },
      [&] { index_.compact(); },
      [&] { index_.repair(queries_); },
      [&] { index_.refresh(); }};
  hits(queries_);
  for (const auto& write : writes) {
    saved(index_);
    EXPECT_TRUE(hits(queries_));
    write();
    EXPECT_FALSE(hits(queries_));
  }
  EXPECT_EQ(index_.search(queries_).ids[0], 600);
}

TEST_F(CacheTest, KeepsWithinItsBytesAndFavoursTheLatestUsed) {
  const std::size_t empty = index_.stats().memory_bytes;
  index_.set_cache_bytes(2000);
  for (std::size_t row = 0; row < queries_.size(); ++row) {
    EXPECT_FALSE(hits(queries_.slice(row, 1)));
    EXPECT_TRUE(hits(queries_.slice(0, 1)));
    EXPECT_LE(index_.stats().memory_bytes, empty + 2000);
  }
  EXPECT_FALSE(hits(queries_.slice(1, 1)));
  index_.set_cache_bytes(0);
  EXPECT_EQ(index_.stats().memory_bytes, empty);
}

TEST(AnswerCacheTest, KeepsNothingFromASearchThatOverlapsAWrite) {
  AnswerCache cache;
  cache.set_capacity(1 << 20);
  const Rows query = gaussian(1, 4, 1);
  const auto search_while = [&](const std::function<void()>& meanwhile) {
    cache.answer(query, {}, [&](VectorsView) {
      meanwhile();
      return padded_answers(1, 10);
    });
    return cache.memory_bytes();
  };
  EXPECT_EQ(search_while([&] { cache.begin_write(); }), 0U);
  EXPECT_EQ(search_while([] {}), 0U);
  EXPECT_EQ(search_while([&] { cache.end_write(); }), 0U);
  EXPECT_EQ(search_while([&] {
              cache.begin_write();
              cache.end_write();
            }),
            0U);
  EXPECT_GT(search_while([] {}), 0U);
}

}  // namespace
}  // namespace vecmend::test
