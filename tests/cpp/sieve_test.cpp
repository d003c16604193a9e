#include "graph/sieve.h"

#include <algorithm>
#include <cmath>

#include "index/engine.h"
#include "support.h"

namespace vecmend::test {
namespace {

/// Like item factors: a few vectors are long, and answer most queries.
Rows items(std::size_t count, std::uint64_t seed) {
  Rows rows = gaussian(count, 30, seed);
  Random random(seed);
  for (std::size_t row = 0; row < count; ++row) {
    const float length = std::exp(0.25F * random.normal());
    for (float& value : rows[row]) value *= length;
  }
  return rows;
}

Index recommender(const Rows& base, bool lean = false) {
  return build(base, foreign(2000, 30, 2),
               {.metric = Metric::kInnerProduct, .index = {.lean = lean}});
}

std::size_t list_count(const Index& index) {
  return Engine::of(index).pin()->popular_nodes().lists.size();
}

TEST(SieveTest, KeepsTheBestOfAllThatItSifts) {
  const Rows base = gaussian(2000, 30, 1);
  const Rows log = foreign(100, 30, 2);
  const auto snapshot = Engine::of(build(base, log, {.metric = Metric::kInnerProduct})).pin();
  const Shortlists lists(*snapshot->space.codes, {{}, {snapshot->slots->graph_nodes()}});
  Rows queries = foreign(30, 30, 3);
  queries.append(gaussian(30, 30, 4).values);
  Sieve sieve;
  Probe probe;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    const std::size_t k = row % 3 == 0 ? 1 : row % 3 == 1 ? 10 : 100;
    const Shortlist& list = lists.list(0);
    probe.aim(snapshot->space, queries[row]);
    sieve.start(list, probe);
    const auto kept = sieve.best(k, 500, 3);
    EXPECT_GE(sieve.sifted(), 500U);
    EXPECT_LT(kept.size(), 2 * k + 20);

    std::vector<Candidate> sifted;
    for (const Node node : list.nodes().first(sieve.sifted()))
      sifted.emplace_back(probe.score({&node, 1})[0], node);
    std::sort(sifted.begin(), sifted.end());
    for (std::size_t i = 0; i < k; ++i) EXPECT_EQ(std::ranges::count(kept, sifted[i].node()), 1);
  }
}

TEST(ShortlistsTest, DeliverTheRecallAndSurviveASave) {
  const Rows base = items(6000, 1);
  const Model model(Metric::kInnerProduct, base);
  for (const bool lean : {false, true}) {
    const Index index = recommender(base, lean);
    EXPECT_EQ(list_count(index), lean ? 1U : 2U);
    EXPECT_TRUE(Engine::of(index).pin()->shortlists_are_current);
    const Index copy = loaded(saved(index));
    EXPECT_EQ(copy.options().lean, lean);
    for (const Rows& queries :
         {foreign(200, 30, 3), foreign(200, 30, 4, 1), gaussian(200, 30, 5)}) {
      for (const std::size_t k : {3, 10, 100}) {
        const Neighbours answers = index.search(queries, {.k = k});
        EXPECT_GE(model.recall(queries, answers), 0.93) << k;
        const Neighbours again = copy.search(queries, {.k = k});
        EXPECT_EQ(answers.ids, again.ids);
        EXPECT_EQ(answers.distance_count, again.distance_count);
      }
    }
  }
}

TEST(ShortlistsTest, DoNotHideAVectorThatCameAfterThem) {
  const Rows base = items(6000, 1);
  Index index = recommender(base);
  const Rows queries = foreign(20, 30, 3);
  for (std::size_t row = 0; row < queries.size(); ++row) {
    const Rows query = queries.slice(row, 1);
    Rows better{30, index.get(index.search(query, {.k = 1, .recall = 1}).ids)};
    for (float& value : better.values) value *= 1.01F;
    const std::vector<Id> added = index.add(better);
    EXPECT_EQ(index.search(query, {.k = 10}).ids.front(), added.front());
  }
  EXPECT_FALSE(Engine::of(loaded(saved(index))).pin()->shortlists_are_current);
}

}  // namespace
}  // namespace vecmend::test
