#include "vecmend/index.h"

#include <algorithm>
#include <cerrno>
#include <optional>
#include <ostream>
#include <utility>

#include "graph/connectivity.h"
#include "index/engine.h"
#include "io/index_file.h"
#include "search/audit.h"
#include "search/buried.h"
#include "search/route.h"
#include "search/search.h"

namespace vecmend {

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
  const bool cached = cache.capacity() > 0 && !options.filter.ids() && !options.filter.predicate();
  if (cached) check_search(dim(), queries, options);
  Neighbours answers = cached ? cache.answer(queries, options, search) : search(queries);
  engine_->learner().offer(queries, options);
  return answers;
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
    if (const auto& vectors = snapshot.space.vectors) {
      for (Node node = 0; node < vectors->mapped_rows(); ++node)
        static_cast<void>(vectors->bytes(node));
    }
    return VerifyReport{snapshot.slots->live(), count_unreachable(snapshot)};
  });
  // These are searches, so writers need not wait for them. They miss whatever no path leads to.
  const std::size_t buried = find_buried_regions(*engine_->pin(), engine_->profile(), {}).size();
  report.unreachable = std::max(report.unreachable, buried);
  return report;
}

void Index::save(const std::filesystem::path& path) const {
  std::optional<SaveOrder::Ticket> ticket;
  const FrozenContents frozen = engine_->while_still([&](const State& state) {
    ticket.emplace(engine_->save_order());
    return FrozenContents(state);
  });
  ReplacingFile file(path);
  write_index(frozen, [&](std::span<const std::byte> bytes) { file.write(bytes); });
  ticket->commit(file);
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
  AddVectors add{vectors, {options.ids.begin(), options.ids.end()}};
  Engine::of(index).write(AddAndRepair{std::move(add), {queries, options.repair}}, work);
  return index;
}

Index load(const std::filesystem::path& path, const LoadOptions& options) {
  return Engine::wrap(read_index(Source(path), options.mmap));
}

Index load(std::span<const std::byte> saved) {
  return Engine::wrap(read_index(Source(saved, "the saved index"), false));
}

std::string_view version() {
  return VECMEND_VERSION;
}

}  // namespace vecmend
