#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "lists/cells.h"
#include "platform/buffer.h"
#include "storage/probe.h"

namespace vecmend {

/// Scans the cells nearest one query. An object is the working memory of one thread.
class CellScan {
 public:
  /// Returns false if the cells cannot serve this query.
  bool start(const Cells& cells, const Probe& probe);

  /// Scans about `width` cells in all, counting those that it has scanned since start().
  void widen(std::size_t width);

  /// The nodes of about `wanted` of the best entries in the cells that were scanned last, less any
  /// that the last choice from earlier cells has outdone. A node may come twice. The caller may add
  /// to the list.
  std::vector<Node>& best(std::size_t wanted);

  /// How many entries and centres it has scored since start().
  [[nodiscard]] std::size_t scanned() const { return scanned_; }

 private:
  /// Returns how many blocks those of the cells have that are yet to be scanned.
  std::size_t list_blocks(std::span<const Candidate> cells);

  const Kernels* kernels_ = &kernels();
  const Cells* cells_ = nullptr;
  CellFinder finder_;
  std::size_t scanned_ = 0;
  std::size_t entries_ = 0;  // of the last cells, with their padding
  float limit_ = 0;
  float next_limit_ = 0;
  std::vector<bool> is_scanned_;
  std::vector<const std::uint8_t*> blocks_;
  std::vector<float> bases_;
  LineVector<float> costs_;
  std::vector<std::uint32_t> places_;
  std::vector<Node> best_;
};

}  // namespace vecmend
