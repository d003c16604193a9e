#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lists/shortlist.h"
#include "platform/buffer.h"
#include "storage/probe.h"

namespace vecmend {

/// Sifts a shortlist for one query. An object is the working memory of one thread.
///
/// Most nodes that lead for a while are overtaken later, so it keeps no list of the best. It stores
/// every cost, and selects from them without a branch when it is asked.
class Sieve {
 public:
  /// The query must be anchored on the log.
  void start(const Shortlist& shortlist, const Probe& probe);

  /// Sifts at least the first `length` nodes, and `reach` times as far as the middle one of the
  /// best lies. So a query that the list's order suits less goes further. Returns the nodes that
  /// may be among the best `wanted`, in the order of the list.
  std::span<const Node> best(std::size_t wanted, std::size_t length, std::size_t reach);

  /// No node whose cost is above this can rival those that best() last gave. It overwrites them.
  float cutoff();

  [[nodiscard]] const SiftQuery& query() const { return query_; }
  /// How far a cost may lie behind another, and its node still be the nearer.
  [[nodiscard]] float margin() const { return margin_; }
  [[nodiscard]] std::size_t sifted() const { return sifted_; }
  /// How far it would have gone, had the list been longer; zero if it was long enough.
  [[nodiscard]] std::size_t lacked() const { return lacked_; }

 private:
  void sift_up_to(std::size_t length);
  // These put the places of the best in `places_`, and return their count.
  std::size_t select(float margin);
  /// `count` have been selected. Few that lie further rival them, so it only adds those.
  std::size_t select_further(std::size_t count, std::size_t length);
  [[nodiscard]] float worst_of(std::size_t count) const;

  const Shortlist* shortlist_ = nullptr;
  SiftQuery query_;
  float margin_ = 0;
  std::size_t wanted_ = 0;
  std::size_t sifted_ = 0;
  std::size_t lacked_ = 0;
  std::vector<std::int8_t> bytes_;
  LineVector<float> costs_;
  std::vector<std::uint32_t> places_;
};

}  // namespace vecmend
