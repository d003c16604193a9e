#pragma once

#include <roaring/roaring.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <new>
#include <span>
#include <vector>

#include "vecmend/options.h"

namespace vecmend {

/// A record's id in the index. Each vector that is written gets the next one, which wraps round.
using Row = std::uint32_t;

/// A set of rows, or of other 32-bit numbers, as a Roaring bitmap.
class Bitmap final : public IdSet {
 public:
  Bitmap() : Bitmap(roaring_bitmap_create()) {}
  /// Quickest if they are sorted.
  explicit Bitmap(std::span<const Row> rows) : Bitmap() { add(rows); }

  /// From `first` up to, but not with, `last`.
  static Bitmap range(std::uint64_t first, std::uint64_t last) {
    return first < last ? Bitmap(roaring_bitmap_from_range(first, last, 1)) : Bitmap();
  }

  [[nodiscard]] Bitmap copy() const { return Bitmap(roaring_bitmap_copy(bits_.get())); }

  void add(Row row) { roaring_bitmap_add(bits_.get(), row); }
  void add(std::span<const Row> rows) {
    roaring_bitmap_add_many(bits_.get(), rows.size(), rows.data());
  }
  void remove(Row row) { roaring_bitmap_remove(bits_.get(), row); }
  void operator|=(const Bitmap& other) {
    roaring_bitmap_or_inplace(bits_.get(), other.bits_.get());
  }
  void operator&=(const Bitmap& other) {
    roaring_bitmap_and_inplace(bits_.get(), other.bits_.get());
  }
  void operator-=(const Bitmap& other) {
    roaring_bitmap_andnot_inplace(bits_.get(), other.bits_.get());
  }
  Bitmap operator&(const Bitmap& other) const {
    return Bitmap(roaring_bitmap_and(bits_.get(), other.bits_.get()));
  }
  Bitmap operator-(const Bitmap& other) const {
    return Bitmap(roaring_bitmap_andnot(bits_.get(), other.bits_.get()));
  }

  [[nodiscard]] bool empty() const { return roaring_bitmap_is_empty(bits_.get()); }
  [[nodiscard]] std::size_t size() const override {
    return roaring_bitmap_get_cardinality(bits_.get());
  }
  [[nodiscard]] bool contains(Id id) const override {
    return roaring_bitmap_contains(bits_.get(), static_cast<Row>(id));
  }
  /// One more than the greatest, or zero if there is none.
  [[nodiscard]] Row after_last() const {
    return empty() ? 0 : roaring_bitmap_maximum(bits_.get()) + 1;
  }
  [[nodiscard]] std::size_t count_below(Row row) const {
    return row == 0 ? 0 : roaring_bitmap_rank(bits_.get(), row - 1);
  }

  /// Ascending.
  [[nodiscard]] std::vector<Row> rows() const {
    std::vector<Row> all(size());
    roaring_bitmap_to_uint32_array(bits_.get(), all.data());
    return all;
  }
  [[nodiscard]] std::vector<Id> ids() const override {
    const std::vector<Row> all = rows();
    return {all.begin(), all.end()};
  }

 private:
  struct Free {
    void operator()(roaring_bitmap_t* bits) const { roaring_bitmap_free(bits); }
  };

  explicit Bitmap(roaring_bitmap_t* bits) : bits_(bits) {
    if (!bits_) throw std::bad_alloc();
  }

  std::unique_ptr<roaring_bitmap_t, Free> bits_;
};

using SharedBitmap = std::shared_ptr<const Bitmap>;

inline SharedBitmap shared(Bitmap bitmap) {
  return std::make_shared<const Bitmap>(std::move(bitmap));
}

}  // namespace vecmend
