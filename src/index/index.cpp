#include "vecmend/index.h"

#include <algorithm>
#include <cerrno>
#include <optional>
#include <ostream>
#include <utility>

#include "calibration/audit.h"
#include "graph/connectivity.h"
#include "graph/relink.h"
#include "index/engine.h"
#include "io/index_file.h"
#include "kernels/half.h"
#include "platform/system.h"
#include "search/buried.h"
#include "search/neighbours.h"
#include "search/planner.h"
#include "search/range.h"
#include "search/search.h"
#include "state/relayout.h"
#include "storage/arithmetic.h"
#include "support/text.h"

namespace vecmend {

namespace {

void save_file(Engine& engine, const std::filesystem::path& path, const Progress& progress) {
  std::optional<SaveOrder::Ticket> ticket;
  const FrozenContents frozen = engine.while_still([&](const State& state) {
    ticket.emplace(engine.save_order());
    return FrozenContents(state);
  });
  ReplacingFile file(path);
  write_index(
      frozen, [&](std::span<const std::byte> bytes) { file.write(bytes); }, progress);
  ticket->commit(file);
}

/// An index on disk moves from its working files to its own file, where a hop is one read.
Index settled(Index index, const WorkOptions& work) {
  const std::filesystem::path path = index.options().path;
  if (path.empty()) return index;
  {
    const Index built = std::move(index);
    save_file(Engine::of(built), path, work.progress);
  }
  os().trim_heap();
  return load(path);
}

/// Finds out before the long work whether an index on disk could be saved after it.
void check_can_save(const std::filesystem::path& path) {
  std::error_code error;
  if (std::filesystem::is_other(path, error))
    throw InvalidArgument(text(path.string(), ": disk storage needs a regular file"));
  if (!path.empty()) const ReplacingFile trial(path);
}

void check_can_convert(const Snapshot& snapshot, Storage storage) {
  const Space& space = snapshot.space;
  space.check_file();
  if (!space.vectors)
    throw InvalidArgument("the index keeps only codes, so it has no vectors to convert");
  if (storage != Storage::kFloat16) return;
  for (Node node = 0; node < snapshot.slots->extent(); ++node) {
    if (has_id(snapshot.slots->presence(node)) &&
        max_magnitude(space.read({&node, 1})) > kMaxHalf) {
      throw InvalidArgument(text("id ", snapshot.slots->id(node), " has a value above ", kMaxHalf,
                                 ", which float16 cannot store"));
    }
  }
}

}  // namespace

Index::Index(std::size_t dim, Metric metric, const IndexOptions& options)
    : Index(std::make_unique<Engine>(empty_contents(dim, metric, options))) {}

Index::Index(std::unique_ptr<Engine> engine) : engine_(std::move(engine)) {}
Index::Index(Index&& other) noexcept = default;
Index& Index::operator=(Index&& other) noexcept = default;
Index::~Index() = default;

std::vector<Id> Index::add(VectorsView vectors, std::span<const Id> ids, const WorkOptions& work) {
  return engine_->write(AddVectors{vectors, {ids.begin(), ids.end()}}, work).ids;
}

RepairReport Index::repair(VectorsView queries, const RepairOptions& options,
                           const WorkOptions& work) {
  return engine_->write(RepairForQueries{queries, options}, work).report;
}

Neighbours Index::search(VectorsView queries, const SearchOptions& options,
                         const WorkOptions& work) const {
  const auto search = [&](VectorsView rows) {
    return search_snapshot(*engine_->pin(), engine_->profile(), rows, options, work);
  };
  AnswerCache& cache = engine_->cache();
  const bool cached = cache.capacity() > 0 && !options.filter.ids() &&
                      !options.filter.predicate() && options.exclude.offsets.empty();
  if (cached) check_search(dim(), queries, options);
  Neighbours answers = cached ? cache.answer(queries, options, search) : search(queries);
  engine_->learner().offer(queries, options);
  return answers;
}

Explanation Index::explain(VectorsView query, const SearchOptions& options) const {
  return explain_search(*engine_->pin(), engine_->profile(), query, options);
}

NeighboursWithin Index::search_within(VectorsView queries, float radius,
                                      const RangeOptions& options, const WorkOptions& work) const {
  return search_range(*engine_->pin(), engine_->profile(), queries, radius, options, work);
}

Neighbours Index::neighbours(std::span<const Id> ids, const SearchOptions& options,
                             const WorkOptions& work) const {
  return search_for_stored(*engine_->pin(), engine_->profile(), ids, options, work);
}

AuditReport Index::audit(VectorsView queries, std::size_t k, std::optional<double> recall,
                         const WorkOptions& work) const {
  return audit_snapshot(*engine_->pin(), engine_->profile(), queries, k,
                        recall.value_or(kDefaultRecall), work);
}

void Index::remove(std::span<const Id> ids, const WorkOptions& work) {
  engine_->write(RemoveVectors{ids}, work);
}

void Index::compact(const WorkOptions& work) {
  engine_->write(Compact{}, work);
}

RepairReport Index::refresh(double fraction, const WorkOptions& work) {
  return engine_->write(RefreshEdges{fraction}, work).report;
}

void Index::start_learning(const LearningOptions& options) {
  engine_->learner().start(options);
}

void Index::stop_learning() {
  engine_->learner().stop();
}

void Index::set_log_capacity(std::size_t capacity) {
  engine_->write(SetLogCapacity{capacity});
}

void Index::clear_log() {
  engine_->write(ClearLog{});
}

void Index::set_cache_bytes(std::size_t bytes) {
  engine_->cache().set_capacity(bytes);
}

std::size_t Index::cache_bytes() const {
  return engine_->cache().capacity();
}

std::vector<float> Index::get(std::span<const Id> ids) const {
  const auto snapshot = engine_->pin();
  snapshot->space.check_file();
  std::vector<Node> nodes;
  nodes.reserve(ids.size());
  for (const Id id : ids) {
    nodes.push_back(snapshot->slots->find_live(id));
    if (nodes.back() == kNoNode) throw_unknown_id(id);
  }
  return snapshot->space.read(nodes);
}

bool Index::contains(Id id) const {
  return engine_->pin()->slots->find_live(id) != kNoNode;
}

std::vector<Id> Index::ids() const {
  return engine_->pin()->slots->ids(Presence::kLive);
}

std::size_t Index::size() const {
  return engine_->pin()->slots->live();
}

std::size_t Index::dim() const {
  return engine_->pin()->space.dim;
}

Metric Index::metric() const {
  return engine_->pin()->space.metric;
}

IndexOptions Index::options() const {
  return engine_->options();
}

Stats Index::stats() const {
  return engine_->stats();
}

VerifyReport Index::verify() const {
  VerifyReport report = engine_->while_still([](const State& state) {
    const Snapshot& snapshot = state.snapshot();
    snapshot.space.check_file();
    if (snapshot.space.vectors) snapshot.space.vectors->check_all();
    return VerifyReport{snapshot.slots->live(), count_unreachable(snapshot)};
  });
  // These are searches, so writers need not wait for them. They miss whatever no path leads to.
  const std::size_t buried = find_buried_regions(*engine_->pin(), engine_->profile(), {}).size();
  report.unreachable = std::max(report.unreachable, buried);
  return report;
}

void Index::save(const std::filesystem::path& path) const {
  save_file(*engine_, path, {});
}

void Index::save(std::ostream& out) const {
  const FrozenContents frozen =
      engine_->while_still([](const State& state) { return FrozenContents(state); });
  write_index(frozen, [&](std::span<const std::byte> bytes) {
    out.write(reinterpret_cast<const char*>(bytes.data()), std::ssize(bytes));
  });
  if (!out.flush()) throw IoError("cannot write the index to the stream", EIO);
}

Index build(VectorsView vectors, VectorsView queries, const BuildOptions& options,
            const WorkOptions& work) {
  IndexOptions chosen = options.index;
  if (chosen.degree == 0) chosen.degree = default_degree(vectors.dim(), chosen, queries.rows() > 0);
  Index index(vectors.dim(), options.metric, chosen);
  check_can_save(chosen.path);
  AddVectors add{vectors, {options.ids.begin(), options.ids.end()}};
  Engine::of(index).write(AddAndRepair{std::move(add), {queries, options.repair}}, work);
  return settled(std::move(index), work);
}

Index convert(const Index& index, Storage storage, const std::filesystem::path& path,
              const WorkOptions& work) {
  Index copy = Engine::wrap(Engine::of(index).while_still([&](const State& state) {
    Contents contents = state.contents();
    contents.options.storage = storage;
    contents.options.path = path;
    if (storage == Storage::kQuantized && state.options().storage != storage) {
      IndexOptions& options = contents.options;
      options.degree = std::min(options.degree, default_degree(index.dim(), options, false));
      options.max_extra_edges = std::min(options.max_extra_edges, default_extra_edges(options));
    }
    const Contents like = empty_contents(index.dim(), index.metric(), contents.options);
    check_can_convert(state.snapshot(), storage);
    check_can_save(path);
    contents.options = like.options;
    contents.snapshot = stored_like(
        state.snapshot(), storage == Storage::kQuantized && state.options().storage == storage
                              ? state.snapshot().space
                              : like.snapshot.space);
    if (like.snapshot.graph->max_edges() < state.snapshot().graph->max_edges()) {
      contents.snapshot = narrowed(contents.snapshot, *like.snapshot.graph, work);
      contents.counters.changes_since_self_search += state.slots().live();
    }
    contents.log = contents.log.in_memory();
    contents.is_version_1 = contents.has_old_calibration = contents.has_parents = false;
    return contents;
  }));
  Engine::of(copy).write(RefitCodes{}, work);
  return settled(std::move(copy), work);
}

Index load(const std::filesystem::path& path, const LoadOptions& options) {
  return Engine::wrap(read_index(std::make_shared<Source>(path),
                                 options.mmap ? Mapping::kVectors : Mapping::kNothing));
}

Index load(std::span<const std::byte> saved) {
  Contents contents =
      read_index(std::make_shared<Source>(saved, "the saved index"), Mapping::kNothing);
  if (Space& space = contents.snapshot.space; space.disk) {
    // It has no file to stay in.
    contents.options.storage = Storage::kFloat32;
    contents.options.path.clear();
    contents.snapshot =
        stored_like(contents.snapshot,
                    empty_contents(space.dim, space.metric, contents.options).snapshot.space);
  }
  return Engine::wrap(std::move(contents));
}

std::string_view version() {
  return VECMEND_VERSION;
}

}  // namespace vecmend
