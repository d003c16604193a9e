#include "write/write_batch.h"

#include <algorithm>
#include <cerrno>
#include <limits>
#include <numeric>

#include "kernels/half.h"
#include "platform/system.h"
#include "repair/repair.h"
#include "state/relayout.h"
#include "storage/arithmetic.h"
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

std::vector<Id> counted_ids(std::size_t count, const UpkeepCounters& counters) {
  constexpr std::uint64_t kEnd = std::uint64_t{std::numeric_limits<Id>::max()} + 1;
  if (counters.next_id > kEnd - count) {
    throw InvalidArgument("there are no ids left above the largest in use; give the ids yourself");
  }
  std::vector<Id> ids(count);
  std::iota(ids.begin(), ids.end(), counters.next_id);
  return ids;
}

/// A large add takes long, so it should not fail at its end. It needs room for its working files,
/// and for the file that they are saved in.
void check_disk_has_room(const Contents& contents, std::size_t rows) {
  constexpr std::size_t kFewestToCheck = 1000;
  constexpr std::size_t kMebibyte = std::size_t{1} << 20;
  if (rows < kFewestToCheck) return;
  const Snapshot& snapshot = contents.snapshot;
  const std::size_t dim = snapshot.space.dim;
  const std::size_t saved =
      RecordLayout(dim, snapshot.graph->degree(), snapshot.graph->max_extra()).bytes + dim / 2;
  const std::size_t needed =
      rows * slot_bytes(snapshot) + (snapshot.slots->extent() + rows) * saved;
  const std::int64_t free = os().free_space(snapshot.space.disk->folder);
  if (free >= 0 && std::cmp_less(free, needed)) {
    throw IoError(text(snapshot.space.disk->folder.string(), ": no space for ", rows,
                       " vectors: adding and saving them needs about ", needed / kMebibyte + 1,
                       " MiB, but the disk has ", free / kMebibyte, " MiB free"),
                  ENOSPC);
  }
}

void check(AddVectors& add, const Contents& contents) {
  const Space& space = contents.snapshot.space;
  const Slots& slots = *contents.snapshot.slots;
  const std::size_t rows = add.vectors.rows();
  if (rows > kMaxNodes - slots.live() - slots.hidden() - slots.count(Presence::kVacant)) {
    throw InvalidArgument(text("an index holds at most ", kMaxNodes, " vectors"));
  }
  if (space.disk && add.needs_room_to_save) check_disk_has_room(contents, rows);
  add.vectors.check(space.dim, "vectors");
  if (contents.options.storage == Storage::kFloat16 && space.metric != Metric::kCosine) {
    check_fits_float16(add.vectors);
  }
  if (add.ids.empty()) add.ids = counted_ids(rows, contents.counters);
  if (add.ids.size() != rows) {
    throw InvalidArgument(text("there are ", add.ids.size(), " ids for ", rows, " vectors"));
  }
  if (const auto reserved = std::ranges::find(add.ids, kNoId); reserved != add.ids.end()) {
    throw InvalidArgument(
        text("ids: row ", reserved - add.ids.begin(), " is -1, which is reserved for padding"));
  }
}

void check(const RemoveVectors& remove, const Contents& contents) {
  const std::vector<Node> nodes = contents.snapshot.slots->find_all(remove.ids);
  if (const auto missing = std::ranges::find(nodes, kNoNode); missing != nodes.end()) {
    throw_unknown_id(remove.ids[static_cast<std::size_t>(missing - nodes.begin())]);
  }
}

void check(const MarkVectors& mark, const Contents& contents) {
  const Slots& slots = *contents.snapshot.slots;
  for (const Id id : mark.ids) {
    const Node node = slots.find(id);
    if (node == kNoNode) throw_unknown_id(id);
    if (slots.is_live(node) != mark.marked) {
      throw InvalidArgument(
          text("id ", id, mark.marked ? " is already" : " is not", " marked as deleted"));
    }
  }
}

void check(const RepairForQueries& repair, const Contents& contents) {
  repair.queries.check(contents.snapshot.space.dim, "queries");
  plan_repair(repair.options, contents.options.profile);
}

void check(AddAndRepair& both, const Contents& contents) {
  check(both.add, contents);
  check(both.repair, contents);
}

void check(const LearnQuery& learn, const Contents& contents) {
  learn.query.check(contents.snapshot.space.dim, "queries");
}

void check(const RefreshEdges& refresh, const Contents& /*contents*/) {
  if (!(refresh.fraction >= 0 && refresh.fraction <= 1)) {
    throw InvalidArgument(text("fraction must be from 0 to 1, not ", refresh.fraction));
  }
}

}  // namespace

CheckedBatch::CheckedBatch(WriteBatch batch, const Contents& contents) : batch_(std::move(batch)) {
  std::visit(
      [&](auto& write) {
        // The others can hold nothing wrong.
        if constexpr (requires { check(write, contents); }) check(write, contents);
      },
      batch_);
}

}  // namespace vecmend
