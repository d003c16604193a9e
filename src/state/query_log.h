#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <span>
#include <vector>

namespace vecmend {

/// The latest queries, oldest first, at 16 bits a value. A copy shares the values.
class QueryLog {
 public:
  struct Entry {
    float scale = 0;
    /// Whether it is one of the queries that recall is calibrated on.
    bool witness = false;
    std::span<const std::int16_t> values;
    /// Keeps the values alive.
    std::shared_ptr<const void> owner;
  };

  [[nodiscard]] std::size_t size() const { return entries_.size(); }
  [[nodiscard]] std::size_t memory_bytes() const;
  [[nodiscard]] const Entry& operator[](std::size_t index) const { return entries_[index]; }

  void read(std::size_t index, std::span<float> out) const;
  /// The queries at these places, one after another.
  [[nodiscard]] std::vector<float> read(std::span<const std::size_t> indices) const;

  void append(std::span<const float> query);
  void append(Entry entry) { entries_.push_back(std::move(entry)); }
  /// Says that the values of every entry so far lie in a file.
  void note_mapped() { mapped_ = size(); }
  /// A copy that needs no file.
  [[nodiscard]] QueryLog in_memory() const;
  void make_witness(std::size_t index) { entries_[index].witness = true; }
  void keep_latest(std::size_t count);

 private:
  std::deque<Entry> entries_;
  std::size_t mapped_ = 0;
};

}  // namespace vecmend
