#include "collection/renewal.h"

#include <algorithm>
#include <numeric>

#include "index/engine.h"
#include "storage/arithmetic.h"
#include "support/random.h"

namespace vecmend {
namespace {

constexpr std::size_t kMostPairsSampled = 64;
constexpr std::size_t kFewestToBuildAnew = 500;

std::vector<float> logged_queries(const Index& index) {
  const QueryLog log =
      Engine::of(index).while_still([](const State& state) { return state.contents().log; });
  std::vector<std::size_t> all(log.size());
  std::iota(all.begin(), all.end(), 0);
  return log.read(all);
}

}  // namespace

Drift Drift::after(const View& view, const PlannedWrite& planned, VectorsView vectors) const {
  std::vector<std::size_t> replacing;
  for (std::size_t i = 0; i < planned.replaced.size(); ++i) {
    if (planned.replaced[i] != kNoId) replacing.push_back(i);
  }
  if (replacing.empty()) return *this;
  if (view.index->stats().logged_queries == 0) return {};
  Drift next = *this;
  next.replaced_ += replacing.size();
  const std::size_t dim = vectors.dim();
  const std::size_t pairs = std::min(replacing.size(), kMostPairsSampled);
  const double weight = static_cast<double>(replacing.size()) / static_cast<double>(pairs);
  Random random(planned.change.serial);
  std::vector<float> now(dim);
  for (std::size_t pair = 0; pair < pairs; ++pair) {
    const std::size_t i = replacing[pair * replacing.size() / pairs];
    const Id other = view.catalog.list(random.below(view.catalog.size()), 1).at(0).row();
    const std::vector<float> old = view.vectors(std::array{planned.replaced[i], other});
    read_for(view.settings.metric.value(), vectors, i, now);
    next.moved_ += weight * exact_cost(Metric::kL2, old.data(), now.data(), dim);
    next.spread_ += weight * exact_cost(Metric::kL2, old.data(), &old[dim], dim);
  }
  return next;
}

bool wants_new_index(const View& view, const PlannedWrite& planned) {
  const std::size_t replaced =
      planned.replaced.size() - std::ranges::count(planned.replaced, kNoId);
  // A new index would round the vectors that are kept a second time.
  if (view.settings.storage == Storage::kQuantized && replaced < view.catalog.size()) return false;
  return replaced >= kFewestToBuildAnew && 3 * replaced >= 2 * view.catalog.size();
}

std::shared_ptr<Index> build_new_index(const View& view, const PlannedWrite& planned,
                                       VectorsView vectors, bool keeps_log,
                                       const WorkOptions& work) {
  const Index& old = *view.index;

  auto index = std::make_shared<Index>(old.dim(), old.metric(), old.options());
  const std::vector<Row>& filled = planned.change.filled_rows;
  const std::vector<float> log = keeps_log ? logged_queries(old) : std::vector<float>();
  index->add(vectors, std::vector<Id>(filled.begin(), filled.end()), work);
  if (const std::vector<Id> kept = (view.catalog.rows() - planned.change.freed_rows()).ids();
      !kept.empty())
    index->add({old.get(kept), old.dim()}, kept, work);
  if (!log.empty()) index->repair({log, old.dim()}, {}, work);
  return index;
}

}  // namespace vecmend
