#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <span>
#include <vector>

#include "kernels/kernels.h"
#include "scan/candidate.h"

namespace vecmend {

/// Candidates in one sorted array, which beats a pair of heaps at the sizes that searches use.
class SearchList {
 public:
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::span<const Candidate> items() const { return {items_.data(), size_}; }

  /// The n-th best, counting from one, or Candidate::last() if there are fewer.
  [[nodiscard]] Candidate nth(std::size_t n) const {
    return n <= size_ ? items_[n - 1].as_expanded() : Candidate::last();
  }

  void clear() { size_ = cursor_ = 0; }

  /// Merges a batch in, which it sorts. Each old candidate moves at most once.
  void insert(std::span<Candidate> batch) {
    if (batch.empty()) return;
    if (size_ + batch.size() >= items_.size()) items_.resize(2 * (size_ + batch.size()));
    if (places_.size() < batch.size()) places_.resize(batch.size());
    if (batch.size() > kFewKeys) {
      std::sort(batch.begin(), batch.end());
    } else if (batch.size() > 1) {
      kernels_->sort_few(reinterpret_cast<std::int64_t*>(batch.data()), batch.size());
    }
    Candidate* items = items_.data();
    std::uint32_t* places = places_.data();
    // These searches have no branch to mispredict and are independent, so the CPU overlaps them.
    for (std::size_t i = 0; i < batch.size(); ++i) {
      std::size_t place = 0;
      for (std::size_t span = size_ + 1; span > 1; span -= span / 2) {
        place += (span / 2) & -static_cast<std::size_t>(items[place + span / 2 - 1] < batch[i]);
      }
      places[i] = static_cast<std::uint32_t>(place);
    }
    std::size_t end = size_;
    for (std::size_t i = batch.size(); i-- > 0; end = places[i]) {
      std::memmove(items + places[i] + i + 1, items + places[i],
                   (end - places[i]) * sizeof(Candidate));
      items[places[i] + i] = batch[i];
    }
    size_ += batch.size();
    cursor_ = std::min<std::size_t>(cursor_, places[0]);
  }

  void drop_after(Candidate bound) {
    while (size_ > 0 && bound < items_[size_ - 1]) --size_;
  }

  /// The best candidate not yet expanded, or null.
  Candidate* next() {
    while (cursor_ < size_ && items_[cursor_].expanded()) ++cursor_;
    return cursor_ < size_ ? &items_[cursor_] : nullptr;
  }

  /// Visits the next few candidates to be expanded, if they are close together.
  template <class Visit>
  void for_each_upcoming(std::size_t count, Visit visit) const {
    const std::size_t end = std::min(size_, cursor_ + 4 * count);
    for (std::size_t i = cursor_; i < end && count > 0; ++i) {
      if (items_[i].expanded()) continue;
      visit(items_[i].node());
      --count;
    }
  }

 private:
  const Kernels* kernels_ = &kernels();
  std::vector<std::uint32_t> places_;
  std::vector<Candidate> items_;
  std::size_t size_ = 0;
  std::size_t cursor_ = 0;  // everything before it has been expanded
};

}  // namespace vecmend
