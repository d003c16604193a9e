#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <list>
#include <string>
#include <string_view>
#include <unordered_map>

#include "platform/fork_safe_mutex.h"
#include "vecmend/options.h"

namespace vecmend {

/// The answers to the most recently repeated queries. Any thread may call any method.
///
/// An entry's key is the whole query and its settings, so only an equal search can find it. Nothing
/// is kept or served from the start of a write to its end, nor kept from a search that overlapped
/// one.
class AnswerCache {
 public:
  /// Zero turns it off.
  void set_capacity(std::size_t bytes);
  [[nodiscard]] std::size_t capacity() const { return capacity_; }
  [[nodiscard]] std::size_t memory_bytes() const { return bytes_; }
  [[nodiscard]] std::size_t hits() const { return hits_; }

  void begin_write() noexcept;
  void end_write() noexcept { ++epoch_; }

  using Search = std::function<Neighbours(VectorsView)>;

  /// Calls `search` once, for the distinct queries that it has no answer to. They are valid
  /// already.
  Neighbours answer(VectorsView queries, const SearchOptions& options, const Search& search);

 private:
  struct Entry {
    std::string key;
    std::vector<Id> ids;
    std::vector<float> distances;

    [[nodiscard]] std::size_t bytes() const;
  };

  bool fetch(const std::string& key, Neighbours& answers, std::size_t row);
  void keep(Entry entry, std::uint64_t epoch);
  void shrink_to(std::size_t bytes) noexcept;

  std::atomic<std::size_t> capacity_ = 0;
  std::atomic<std::size_t> bytes_ = 0;
  std::atomic<std::size_t> hits_ = 0;
  /// Odd during a write.
  std::atomic<std::uint64_t> epoch_ = 0;
  ForkSafeMutex mutex_;
  std::list<Entry> entries_;  // the latest used first
  std::unordered_map<std::string_view, std::list<Entry>::iterator> by_key_;
};

}  // namespace vecmend
