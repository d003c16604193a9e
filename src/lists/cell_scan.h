#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lists/cells.h"
#include "lists/list_scan.h"
#include "storage/probe.h"

namespace vecmend {

/// Scans the cells nearest one query, by fast scan.
class CellScan final : public ListScan {
 public:
  /// Returns false if the cells cannot serve this query.
  bool start(const Cells& cells, const Probe& probe);

  /// It takes whole cells, and counts each as being of the mean size.
  void widen(std::size_t entries) override;
  std::span<const Node> best(std::size_t wanted) override;

  /// How many entries have a cost within this.
  std::size_t count_within(float limit) {
    return kernels_->select_within(costs_.data(), size_, limit, places_.data());
  }

 private:
  void score(std::span<const Candidate> cells);
  /// Returns how many blocks those of the cells have that are yet to be scanned.
  std::size_t list_blocks(std::span<const Candidate> cells);

  const Kernels* kernels_ = &kernels();
  const Cells* cells_ = nullptr;
  CellFinder finder_;
  BitTables tables_;
  double share_ = 0;
  std::vector<bool> is_scanned_;
  std::vector<const std::uint8_t*> blocks_;
  std::vector<float> bases_;
  /// Every entry's cost is kept, padding too, since more are wanted as a search goes on.
  LineVector<float> costs_;
  std::size_t size_ = 0;
  std::vector<std::uint32_t> places_;
};

}  // namespace vecmend
