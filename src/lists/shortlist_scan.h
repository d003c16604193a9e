#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "lists/list_scan.h"
#include "lists/shortlist.h"
#include "storage/probe.h"

namespace vecmend {

/// Scans a packed list and the recent nodes for one query, which must be anchored on the log.
///
/// Most nodes that lead for a while are overtaken later, so it keeps no sorted list. It keeps those
/// that are within a bound, and now and then selects from them without a branch.
class ShortlistScan final : public ListScan {
 public:
  /// It keeps what may be among the best `most`. If `admits` is set, only those that pass count. It
  /// must outlive the scan.
  void start(const Shortlists& lists, const PackedList& list, const Probe& probe, std::size_t most,
             const std::function<bool(Node)>& admits);

  /// The recent nodes do not count. In the full list, it passes over what is too short to matter.
  void widen(std::size_t entries) override;
  /// It gives the best `most`, however few are wanted. No node comes twice.
  std::span<const Node> best(std::size_t /*wanted*/) override { return {nodes_.data(), kept_}; }

  [[nodiscard]] std::size_t length() const { return list_->nodes.size(); }
  /// How far down the list the best lie, on average.
  [[nodiscard]] float mean_place() const;
  /// About the cost of the last of the best.
  [[nodiscard]] float last_cost() const { return bound_ - margin_; }
  /// How many nodes that would be among the best have been turned down.
  [[nodiscard]] std::size_t turned_down() const;

 private:
  void prepare(const PackedList& list, const Probe& probe);
  /// Scans up to kMostAtOnce nodes. Their places count from `place`.
  void scan(const PackedList& list, std::size_t first, std::size_t count, std::size_t place);
  /// Drops what can no longer be among the best, and tightens the bound.
  void trim();

  const Kernels* kernels_ = &kernels();
  const Shortlists* lists_ = nullptr;
  const PackedList* list_ = nullptr;
  const std::function<bool(Node)>* admits_ = nullptr;
  std::size_t most_ = 0;
  std::size_t scanned_ = 0;
  /// The costs of those that were turned down while they were among the best.
  std::vector<float> turned_down_;
  std::size_t block_bytes_ = 0;
  SiftQuery query_;
  std::vector<std::int8_t> bytes_;
  /// How far a cost may lie behind another, and its node still be the nearer.
  float margin_ = 0;
  float bound_ = 0;
  LineVector<float> scores_;
  std::vector<std::uint32_t> chosen_;
  // Of those that are kept.
  std::size_t kept_ = 0;
  std::size_t trimmed_ = 0;
  LineVector<float> costs_;
  std::vector<Node> nodes_;
  std::vector<std::uint32_t> places_;
};

}  // namespace vecmend
