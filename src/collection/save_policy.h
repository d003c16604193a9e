#pragma once

// When a collection's index is saved, and when its records are rewritten with it. Both cost in
// proportion to the collection, so each waits until it would save work of about that size.

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace vecmend {

using Seconds = std::chrono::duration<double>;

struct SaveFacts {
  /// How many records there are, and how many the database has.
  std::size_t size = 0;
  std::size_t size_in_database = 0;
  std::uint64_t database_bytes = 0;
  /// About what the database's vectors take.
  std::uint64_t vector_bytes = 0;
  std::uint64_t journal_bytes = 0;
  std::size_t journal_records = 0;
  /// Vectors that the index's file lacks, or has too many.
  std::size_t unsaved = 0;
  /// Queries that it has learnt from since it was saved.
  std::size_t learned = 0;
  bool has_readers = false;
  /// Since the last write ended, and the longest recent pause between writes.
  Seconds idle{};
  Seconds usual_pause{};
  Seconds since_save{};
  Seconds last_save_took{};
};

bool rewrites_records(const SaveFacts& facts);
/// Zero or less if a save is due. Nothing if none will be until more has changed.
std::optional<Seconds> time_until_save(const SaveFacts& facts);
bool saves_on_closing(const SaveFacts& facts);

}  // namespace vecmend
