#include <algorithm>
#include <limits>
#include <numeric>

#include "graph/connectivity.h"
#include "graph/linker.h"
#include "graph/relink.h"
#include "index/writer.h"
#include "kernels/half.h"
#include "platform/parallel.h"
#include "storage/arithmetic.h"
#include "support/lease.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

void check_fits_float16(VectorsView vectors) {
  std::vector<float> values(vectors.dim());
  for (std::size_t row = 0; row < vectors.rows(); ++row) {
    vectors.read(row, values);
    if (const float largest = max_magnitude(values); largest > kMaxHalf) {
      throw InvalidArgument(text("vectors: row ", row, " has a value of size ", largest,
                                 ", but float16 stores at most ", kMaxHalf,
                                 "; use float32 storage"));
    }
  }
}

/// The rows that count: of those that share an id, the last.
std::vector<std::size_t> last_rows(std::span<const Id> ids) {
  std::vector<std::size_t> rows(ids.size());
  std::iota(rows.rbegin(), rows.rend(), 0);
  const auto id_of = [&](std::size_t row) { return ids[row]; };
  std::ranges::stable_sort(rows, {}, id_of);
  rows.erase(std::unique(rows.begin(), rows.end(),
                         [&](std::size_t a, std::size_t b) { return ids[a] == ids[b]; }),
             rows.end());
  std::ranges::sort(rows);
  return rows;
}

}  // namespace

/// Checks the arguments of an add, and returns the id of each row.
std::vector<Id> Writer::checked_ids(VectorsView vectors, std::span<const Id> ids) const {
  const Space& space = snapshot().space;
  vectors.check(space.dim, "vectors");
  if (contents_.options.storage == Storage::kFloat16 && space.metric != Metric::kCosine) {
    check_fits_float16(vectors);
  }
  if (ids.empty()) {
    constexpr std::uint64_t kEnd = std::uint64_t{std::numeric_limits<Id>::max()} + 1;
    if (contents_.counters.next_id > kEnd - vectors.rows()) {
      throw InvalidArgument(
          "there are no ids left above the largest in use; give the ids yourself");
    }
    std::vector<Id> counted(vectors.rows());
    std::iota(counted.begin(), counted.end(), contents_.counters.next_id);
    return counted;
  }
  if (ids.size() != vectors.rows()) {
    throw InvalidArgument(text("there are ", ids.size(), " ids for ", vectors.rows(), " vectors"));
  }
  if (const auto reserved = std::ranges::find(ids, kNoId); reserved != ids.end()) {
    throw InvalidArgument(
        text("ids: row ", reserved - ids.begin(), " is -1, which is reserved for padding"));
  }
  return {ids.begin(), ids.end()};
}

/// Codes are refitted when as many vectors have come as they were fitted to, or when the data has
/// drifted so far that a noticeable share of it is encoded badly.
bool Writer::refit_is_due(VectorsView incoming) {
  constexpr std::size_t kChecked = 64;
  constexpr float kMisfit = 4;
  UpkeepCounters& counters = contents_.counters;
  const Space& space = snapshot().space;
  counters.added_since_fit += incoming.rows();
  if (counters.added_since_fit >= std::min<std::size_t>(counters.size_at_fit, 2 * slots().live()))
    return true;
  if (!space.codes || !space.vectors) return false;

  const std::size_t count = std::min(kChecked, incoming.rows());
  std::vector<float> rows(count * space.dim);
  for (std::size_t i = 0; i < count; ++i) {
    read_for(space.metric, incoming, i * incoming.rows() / count,
             {&rows[i * space.dim], space.dim});
  }
  const Codec& codec = space.codes->codec();
  const auto misfits = static_cast<std::size_t>(std::ranges::count_if(
      codec.encode(rows).squared_errors,
      [&](float error) { return error > kMisfit * codec.parameters().typical_error; }));
  counters.misfits_since_fit += misfits * incoming.rows() / count;
  // Uneven data always has a few misfits, so they must also be a good part of what is new.
  return counters.misfits_since_fit > 16 + counters.size_at_fit / 50 &&
         counters.misfits_since_fit * 4 > counters.added_since_fit;
}

/// Links slots whose vectors are in place, in random order, since sorted input makes a poor graph.
void Writer::link(std::span<const Node> nodes, std::span<const Id> ids, const WorkOptions& work) {
  Random random = next_random();
  std::vector<std::size_t> order = random.sample(nodes.size(), nodes.size());
  const auto link_one = [&](std::size_t i) {
    Lease<Linker>()->insert(snapshot(), nodes[order[i]], ids[order[i]],
                            contents_.options.ef_construction);
  };

  std::size_t done = 0;
  if (snapshot().starts.empty()) {
    Snapshot next = snapshot();
    next.starts = choose_starts(next.space, {nodes.begin(), nodes.end()}, 0, random);
    const auto is_entry = [&](std::size_t i) { return nodes[i] == next.starts[0]; };
    std::swap(order[0], *std::ranges::find_if(order, is_entry));
    link_one(done++);
    try {
      publish(std::move(next));
    } catch (...) {
      slots().set_presence(nodes[order[0]], Presence::kFree);
      throw;
    }
    contents_.counters.size_at_starts = 1;
  }
  // The starts are chosen anew whenever the index has doubled.
  while (done < nodes.size()) {
    const std::size_t size = slots().live() + slots().hidden();
    const std::size_t count = std::min(nodes.size() - done, size + 1);
    parallel_for(count, part_of(work, done, nodes.size()), "linking",
                 [&](std::size_t i) { link_one(done + i); });
    done += count;
    const bool last_of_many = done == nodes.size() && 2 * nodes.size() > size + count;
    if (size + count >= 2 * contents_.counters.size_at_starts || last_of_many) {
      contents_.counters.size_at_starts = 0;
      choose_new_starts();
      contents_.counters.size_at_starts = size + count;
    }
  }
}

void Writer::relink(const WorkOptions& work) {
  const IndexOptions& options = contents_.options;
  if (options.base_graph == BaseGraph::kHnsw) return;
  Snapshot next = snapshot();
  if (options.base_graph == BaseGraph::kTauMng && options.tau == 0) {
    Random random = next_random();
    next.tau = suitable_tau(next, random);
  }
  // A search that keeps the old graph must keep slots that match it.
  next.slots = std::make_shared<Slots>(slots(), slots().capacity());
  publish(relinked(next, options.base_graph, options.ef_construction, work));
  contents_.counters.changes_since_calibration += slots().live();
}

void Writer::insert(VectorsView vectors, std::span<const Id> ids, const WorkOptions& work) {
  if (vectors.rows() == 0) return;
  ensure_tree();
  if (refit_is_due(vectors)) refit(vectors, work);
  const std::vector<std::size_t> rows = last_rows(ids);
  std::vector<Id> kept_ids;
  kept_ids.reserve(rows.size());
  for (const std::size_t row : rows) {
    kept_ids.push_back(ids[row]);
    contents_.counters.note_id(ids[row]);
  }

  std::vector<Node> nodes = reserve_slots(rows.size());
  const Space& space = snapshot().space;
  parallel_ranges(rows.size(), Codes::kBatch, work, "storing",
                  [&](std::size_t first, std::size_t last) {
                    std::vector<float> block((last - first) * space.dim);
                    for (std::size_t i = first; i < last; ++i) {
                      float* row = &block[(i - first) * space.dim];
                      read_for(space.metric, vectors, rows[i], {row, space.dim});
                      if (!space.vectors) continue;
                      space.vectors->set(nodes[i], row);
                      space.read(nodes[i], row);
                    }
                    if (space.codes) space.codes->set({&nodes[first], last - first}, block);
                  });

  contents_.counters.changes_since_calibration += rows.size();
  free_.reserve(std::max(free_.size(), nodes.size()));
  free_.resize(free_.size() - std::min(free_.size(), nodes.size()));
  try {
    link(nodes, kept_ids, work);
  } catch (...) {
    std::ranges::copy_if(nodes, std::back_inserter(free_), [this](Node node) {
      return node < slots().extent() && slots().presence(node) == Presence::kFree;
    });
    throw;
  }
  if (2 * rows.size() >= slots().live()) relink(work);
  // New vectors also undo some of the repair that the older ones had.
  repair_with_own_vectors(std::min(3 * rows.size(), slots().live()), work);
}

std::vector<Id> Writer::add(VectorsView vectors, std::span<const Id> ids, const WorkOptions& work) {
  std::vector<Id> given = checked_ids(vectors, ids);
  insert(vectors, given, work);
  upkeep(work);
  return given;
}

void Writer::build(VectorsView vectors, VectorsView queries, const BuildOptions& options,
                   const WorkOptions& work) {
  const std::vector<Id> ids = checked_ids(vectors, options.ids);
  queries.check(snapshot().space.dim, "queries");
  plan_repair(options.repair, contents_.options.profile);  // checks them
  const LogOverflow overflow(contents_);
  log_queries(queries);
  insert(vectors, ids, work);
  repair_latest(queries, options.repair, plan(options.repair), work);
  upkeep(work);
}

void Writer::adopt(const WorkOptions& work) {
  refit({}, work);
  choose_new_starts();
  repair_with_own_vectors(slots().live(), work);
  contents_.counters.changes_since_calibration = slots().live();
  upkeep(work);
}

}  // namespace vecmend
