#include <algorithm>
#include <cmath>
#include <iterator>
#include <stdexcept>

#include "index/engine.h"
#include "lists/shortlist_scan.h"
#include "scan/rerank.h"
#include "storage/arithmetic.h"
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

TEST(ShortlistScanTest, KeepsTheBestOfAllThatItScans) {
  const Rows base = gaussian(2000, 30, 1);
  const Rows log = foreign(100, 30, 2);
  const auto snapshot = Engine::of(build(base, log, {.metric = Metric::kInnerProduct})).pin();
  const auto lists =
      Shortlists::make(snapshot->space, *snapshot->slots, {{}, {snapshot->slots->graph_nodes()}});
  Rows queries = foreign(30, 30, 3);
  queries.append(gaussian(30, 30, 4).values);
  const std::function<bool(Node)> any;
  ShortlistScan scan;
  Probe probe;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    const std::size_t k = row % 3 == 0 ? 1 : row % 3 == 1 ? 10 : 100;
    probe.aim(snapshot->space, queries[row]);
    scan.start(*lists, lists->list(0), probe, k, any);
    scan.widen(200);
    scan.widen(500);
    const auto kept = scan.best(k);
    EXPECT_GE(scan.compared(), 500U);
    EXPECT_LT(kept.size(), 2 * k + 20);

    std::vector<Candidate> sifted;
    for (const Node node : std::span(lists->list(0).nodes).first(scan.compared()))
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
    EXPECT_EQ(stages_of(index, foreign(1, 30, 3)).front(), "shortlist");
    const Index copy = loaded(saved(index));
    EXPECT_EQ(copy.options().lean, lean);
    for (const std::size_t k : {3, 5, 8, 10, 30, 100}) {
      // The recall of so few results varies more.
      const std::size_t count = k < 10 ? 800 : 200;
      for (const Rows& queries :
           {foreign(count, 30, 3), foreign(count, 30, 4, 1), gaussian(count, 30, 5)}) {
        const Neighbours answers = index.search(queries, {.k = k});
        EXPECT_GE(model.recall(queries, answers), 0.93) << k;
        const Neighbours again = copy.search(queries, {.k = k});
        EXPECT_EQ(answers.ids, again.ids);
        EXPECT_EQ(answers.distance_count, again.distance_count);
      }
    }
  }
}

// The first step finds the nearest ten of such queries, so their trials never show a limit failing.
TEST(ShortlistsTest, DeliverTheRecallDeeperThanTheirFirstStepReaches) {
  const Rows base = items(6000, 1);
  const Rows centre = gaussian(1, 30, 3);
  for (const float spread : {0.15F, 0.3F, 0.4F}) {
    Rows asked = gaussian(2300, 30, 2);
    for (std::size_t i = 0; i < asked.values.size(); ++i)
      asked.values[i] = spread * asked.values[i] + centre.values[i % 30];
    const Index index = build(base, asked.slice(0, 2000), {.metric = Metric::kInnerProduct});
    const Rows queries = asked.slice(2000, 300);
    ASSERT_EQ(stages_of(index, queries.slice(0, 1)).front(), "shortlist");
    const Neighbours truth = index.search(queries, {.k = 400, .recall = 1});
    for (const auto& [k, skipped] : std::vector<std::pair<std::size_t, std::size_t>>{
             {5, 0}, {30, 0}, {50, 0}, {400, 0}, {10, 5}, {10, 15}}) {
      std::vector<Id> excluded;
      std::vector<std::size_t> offsets{0};
      for (std::size_t row = 0; row < queries.size(); ++row) {
        std::ranges::copy(truth.ids_of(row).first(skipped), std::back_inserter(excluded));
        offsets.push_back(excluded.size());
      }
      for (const double recall : {0.9, 0.99}) {
        const Neighbours found =
            index.search(queries, {.k = k, .recall = recall, .exclude = {excluded, offsets}});
        double right = 0;
        for (std::size_t row = 0; row < queries.size(); ++row) {
          for (const Id id : truth.ids_of(row).subspan(skipped, k))
            right += static_cast<double>(std::ranges::count(found.ids_of(row), id));
        }
        EXPECT_GE(right / static_cast<double>(found.ids.size()), recall - 0.02)
            << spread << ", k=" << k << " past " << skipped;
      }
    }
  }
}

/// The answers to many of these lie outside every shortlist.
Rows strangers(const Rows& base) {
  Rows queries = foreign(300, base.dim, 3);
  const Rows noise = gaussian(300, base.dim, 4);
  for (std::size_t row = 0; row < queries.size(); ++row) {
    for (std::size_t i = 0; i < base.dim; ++i)
      queries[row][i] += 0.002F * static_cast<float>(row) * noise[row][i];
  }
  return queries;
}

TEST(FullListTest, FindsTheBestOfAllTheNodesWhetherTheyAreRecentOrNot) {
  for (const Metric metric : {Metric::kInnerProduct, Metric::kL2, Metric::kCosine}) {
    // The last block is not full.
    const Rows base = items(1609, 1);
    const Index index = build(base, foreign(300, 30, 2), {.metric = metric});
    const auto snapshot = Engine::of(index).pin();
    std::vector<Node> some = snapshot->slots->graph_nodes();
    some.resize(192);
    const auto lists = Shortlists::make(snapshot->space, *snapshot->slots,
                                        {{}, {snapshot->slots->graph_nodes()}, some});
    ASSERT_NE(lists->full_list(), nullptr);
    const Rows queries = foreign(40, 30, 3);
    std::vector<float> query(30);
    Probe probe;
    ShortlistScan full;
    const std::function<bool(Node)> any;
    for (const std::size_t k : {1, 10, 100}) {
      std::vector<Hit> hits;
      std::vector<Hit> truth;
      std::size_t missed = 0;
      for (std::size_t row = 0; row < queries.size(); ++row) {
        read_for(metric, queries, row, query);
        probe.aim(snapshot->space, query);
        ASSERT_EQ(probe.anchor(), Anchor::kLog);
        full.start(*lists, *lists->full_list(), probe, k, any);
        full.widen(full.length());
        rank_all(probe, full.best(k), k, hits);
        rank_all(probe, snapshot->slots->graph_nodes(), k, truth);
        ASSERT_EQ(hits.size(), k);
        EXPECT_EQ(std::ranges::adjacent_find(hits, {}, &Hit::node), hits.end());
        for (const Hit& hit : hits) missed += hit.cost > truth.back().cost ? 1 : 0;
      }
      // The margin covers most of the codes' noise, and not all.
      EXPECT_LE(missed, k * queries.size() / 300) << k;
    }
  }
}

// A vector's lowest cost is for a query that points from the data's mean towards it.
TEST(FullListTest, PassesOverNoPartThatHoldsACheaperNode) {
  Rows base = items(3001, 1);
  for (float& value : base.values) value += 0.5F;
  const Index index = build(base, foreign(4000, 30, 2), {.metric = Metric::kInnerProduct});
  const auto snapshot = Engine::of(index).pin();
  const Shortlists& lists = *snapshot->shortlists;
  ASSERT_NE(lists.full_list(), nullptr);
  const auto nodes = std::span(lists.full_list()->nodes).first(base.size());
  const std::vector<float>& mean = snapshot->space.codes->codec().parameters().data_mean;
  Probe probe;
  for (std::size_t place = 0; place < nodes.size(); ++place) {
    std::vector<float> query = snapshot->space.read(nodes.subspan(place, 1));
    for (std::size_t i = 0; i < query.size(); ++i) query[i] -= mean[i];
    probe.aim(snapshot->space, query);
    ASSERT_GE(probe.score(nodes.subspan(place, 1))[0], 1.01 * lists.least_cost_from(place));
  }
  EXPECT_GT(lists.least_cost_from(nodes.size() - 1), lists.least_cost_from(0) / 2);
}

TEST(FullListTest, GivesABatchWhatEachQueryGetsAlone) {
  const Rows base = items(6001, 1);
  const Index index = build(base, foreign(4000, 30, 2), {.metric = Metric::kInnerProduct});
  const Rows queries = strangers(base);
  const Model model(Metric::kInnerProduct, base);
  std::size_t at_once = 0;
  std::size_t after_shortlist = 0;
  // No shortlist is a guide to as many results as the last.
  for (const std::size_t k : {1, 10, 100, 450}) {
    const Neighbours batch = index.search(queries, {.k = k, .recall = 0.99}, kOneThread);
    EXPECT_GE(model.recall(queries, batch), 0.98) << k;
    EXPECT_EQ(batch.ids, index.search(queries, {.k = k, .recall = 0.99}, {3}).ids);
    for (std::size_t row = 0; row < queries.size(); ++row) {
      const Neighbours alone = index.search(queries.slice(row, 1), {.k = k, .recall = 0.99});
      const auto stages = stages_of(index, queries.slice(row, 1), {.k = k, .recall = 0.99});
      const auto full = std::ranges::count(stages, "full list");
      (stages.front() == "shortlist" ? after_shortlist : at_once) += full;
      EXPECT_THAT(batch.ids_of(row), testing::ElementsAreArray(alone.ids)) << k << " " << row;
    }
  }
  EXPECT_GT(at_once, 96U);
  EXPECT_GT(after_shortlist, 0U);
}

TEST(FullListTest, LeavesOutWhatEachQueryExcludes) {
  const Rows base = items(3001, 1);
  const Index index = build(base, foreign(4000, 30, 2), {.metric = Metric::kInnerProduct});
  const Rows queries = strangers(base);
  const Neighbours truth = index.search(queries, {.k = 15, .recall = 1});
  std::vector<Id> excluded;
  std::vector<std::size_t> offsets{0};
  for (std::size_t row = 0; row < queries.size(); ++row) {
    std::ranges::copy(truth.ids_of(row).first(5), std::back_inserter(excluded));
    offsets.push_back(excluded.size());
  }
  const Neighbours answers =
      index.search(queries, {.k = 10, .recall = 0.99, .exclude = {excluded, offsets}});
  double found = 0;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    for (const Id id : answers.ids_of(row)) {
      EXPECT_EQ(std::ranges::count(truth.ids_of(row).first(5), id), 0);
      found += static_cast<double>(std::ranges::count(truth.ids_of(row), id));
    }
  }
  EXPECT_GE(found / static_cast<double>(answers.ids.size()), 0.98);
}

TEST(ShortlistsTest, GiveMoreForALongerSearchList) {
  const Rows base = items(6000, 1);
  const Model model(Metric::kInnerProduct, base);
  const Index index = recommender(base);
  for (const Rows& queries : {foreign(200, 30, 3), strangers(base)}) {
    EXPECT_GE(model.recall(index, queries, {.k = 10, .ef = 10}), 0.9);
    EXPECT_GE(model.recall(index, queries, {.k = 10, .ef = 300}), 0.998);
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
  const Index copy = loaded(saved(index));
  EXPECT_EQ(copy.search(queries).ids, index.search(queries).ids);
  EXPECT_THAT(stages_of(copy, queries.slice(0, 1)), testing::ElementsAre("shortlist", "rerank"));
}

TEST(ShortlistsTest, AreNotTrustedAfterAnInterruptedAdd) {
  Index index = recommender(items(6000, 1));
  const Rows queries = foreign(100, 30, 3);
  Rows better = foreign(200, 30, 4);
  for (float& value : better.values) value *= 3;
  const Progress stop = [](std::string_view stage, std::size_t done, std::size_t) {
    if (stage == "linking" && done >= 100) throw std::runtime_error("stopped");
  };
  EXPECT_THROW(index.add(better, {}, {1, stop}), std::runtime_error);
  ASSERT_GT(index.size(), 6000U);
  Model model(Metric::kInnerProduct);
  model.add({30, index.get(index.ids())}, index.ids());
  EXPECT_GE(model.recall(index, queries, {}), 0.93);
  EXPECT_GE(model.recall(loaded(saved(index)), queries, {}), 0.93);
}

}  // namespace
}  // namespace vecmend::test
