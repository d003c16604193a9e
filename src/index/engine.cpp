#include "index/engine.h"

#include <algorithm>
#include <utility>

#include "io/index_file.h"

namespace vecmend {

Engine::Engine(Contents contents)
    : profile_(contents.options.profile),
      state_(std::move(contents)),
      learner_(pin()->space.dim, pin()->space.metric, *this) {
  kernels();  // a bad VECMEND_KERNELS is reported here, and not from some worker thread
  summarise();
}

Index Engine::wrap(Contents contents) {
  const UpgradeFile upgrade{contents.is_version_1};
  const bool upgrades = contents.is_version_1 || contents.has_old_calibration;
  Index index(std::make_unique<Engine>(std::move(contents)));
  if (upgrades) of(index).write(upgrade);
  return index;
}

Index Engine::open_shared(const std::filesystem::path& path) {
  return wrap(read_index(std::make_shared<Source>(path), Mapping::kEverything));
}

Engine::Written Engine::write(WriteBatch batch, const WorkOptions& work) {
  const std::lock_guard turn(turn_);
  Written written = write_in_turn(std::move(batch), work);
  if (upkeep_state() != UpkeepState::kIdle) learner_.note_upkeep();
  return written;
}

std::optional<QueryLog> Engine::try_copy_log() {
  const std::unique_lock turn(turn_, std::try_to_lock);
  return turn ? std::optional(state_.log()) : std::nullopt;
}

std::optional<RepairReport> Engine::try_write(WriteBatch batch) {
  const std::unique_lock turn(turn_, std::try_to_lock);
  if (!turn) return std::nullopt;
  return write_in_turn(std::move(batch), {1}).report;
}

Engine::Written Engine::write_in_turn(WriteBatch batch, const WorkOptions& work) {
  const CheckedBatch checked(std::move(batch), state_.contents());
  Written written;
  if (const auto* add = std::get_if<AddVectors>(&checked.batch())) written.ids = add->ids;
  const auto end_write = [this] {
    summarise();
    cache_.end_write();
  };
  cache_.begin_write();
  try {
    written.report = applier_.apply(checked, work);
  } catch (...) {
    end_write();
    throw;
  }
  end_write();
  return written;
}

void Engine::summarise() {
  const Contents& contents = state_.contents();
  const Upkeep& upkeep = applier_.upkeep();
  const std::lock_guard lock(summary_mutex_);
  summary_ = {contents.options, contents.hnswlib, contents.log.size(), contents.log.memory_bytes(),
              upkeep.is_busy()      ? UpkeepState::kBusy
              : upkeep.is_fitting() ? UpkeepState::kFitting
                                    : UpkeepState::kIdle};
}

Engine::Summary Engine::summary() const {
  const std::lock_guard lock(summary_mutex_);
  return summary_;
}

Stats Engine::stats() const {
  const std::shared_ptr<const Snapshot> snapshot = pin();
  const Slots& slots = *snapshot->slots;
  const Graph& graph = *snapshot->graph;
  const Space& space = snapshot->space;
  Stats stats;
  stats.size = slots.live();
  stats.removed = slots.hidden();
  stats.copies = slots.live_copies();
  stats.base_edges = graph.total_base_edges();
  stats.extra_edges = graph.total_extra_edges();
  stats.code_bytes = space.codes ? space.codes->codec().layout().stride : 0;
  stats.value_bits = space.vectors ? space.vectors->format().bits() : 0;
  const std::size_t extent = slots.extent();
  const std::size_t vector_bytes =
      space.vectors && !space.disk
          ? (extent - std::min(extent, space.vectors->mapped_rows())) * space.vectors->row_bytes()
          : 0;
  const std::size_t sketch_bytes = space.codes ? space.codes->sketch(0).size() : 0;
  const Summary writer = summary();
  stats.memory_bytes = extent * (graph.bytes_per_node() - (space.disk ? graph.row_bytes() : 0) +
                                 stats.code_bytes + sketch_bytes) +
                       vector_bytes + slots.memory_bytes() + writer.log_bytes +
                       cache_.memory_bytes() +
                       (snapshot->shortlists ? snapshot->shortlists->memory_bytes() : 0) +
                       (snapshot->cells ? snapshot->cells->memory_bytes() : 0) +
                       (space.codes ? space.codes->codec().memory_bytes() : 0);
  stats.logged_queries = writer.logged_queries;
  stats.calibration = snapshot->is_calibrated_on_queries() ? "queries"
                      : snapshot->calibration              ? "data"
                                                           : "none";
  stats.kernels = kernels().name;
  stats.cache_hits = cache_.hits();
  learner_.describe(stats);
  return stats;
}

}  // namespace vecmend
