#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "collection/checkpointer.h"
#include "collection/ledger.h"
#include "collection/renewal.h"
#include "collection/reserve.h"
#include "platform/turn_lock.h"

namespace vecmend {

/// The one opening of a collection that may change it. Writes take turns, and no read waits for
/// them.
///
/// A write adds its vectors to the index, where no view shows them yet. Then it is committed, and
/// the vectors that it replaces are removed once no view has them.
class Writer final : public Ledger {
 public:
  /// Creates a collection with these settings if the folder has none.
  Writer(Folder held, const std::optional<CollectionOptions>& new_settings);
  ~Writer() override;

  /// With `needs_keys`, a key that is not there throws UnknownId.
  void upsert(const RecordBatch& batch, WriteMode mode, bool needs_keys, const WorkOptions& work);
  std::size_t remove(const Selector& selector, std::size_t limit);
  RepairReport repair(VectorsView queries, const RepairOptions& options, const WorkOptions& work);
  void checkpoint();
  void erase(bool queries, const WorkOptions& work);
  void configure(const CollectionOptions& options);

  void note_search(const View& view) override;
  void describe(CollectionStats& stats) override { checkpointer_.describe(stats); }

 private:
  class Turn;

  void drop(Index& index, std::span<const Id> rows) override;
  std::size_t create_or_open(const std::optional<CollectionOptions>& new_settings);

  // These need the turn.
  void write(const View& view, PlannedWrite planned, VectorsView vectors, const WorkOptions& work);
  void erase_in_turn(bool queries, const WorkOptions& work);
  void forget_queries();
  /// If the disk is full, it gives so many bytes of the reserve back, and calls again.
  void with_reserve(std::uint64_t bytes, const std::function<void()>& call);

  Reserve reserve_;
  TurnLock turn_;
  Drift drift_;
  /// Whether queries that are no longer to be kept may still lie in the folder.
  std::atomic<bool> owes_erasure_ = false;
  /// How many vectors the write under way has added or removed, and with how many threads.
  std::size_t changes_ = 0;
  std::atomic<std::size_t> threads_ = 0;

  std::mutex learning_;
  std::atomic<bool> is_learning_ = false;
  std::atomic<std::size_t> searches_ = 0;

  Checkpointer checkpointer_;
};

}  // namespace vecmend
