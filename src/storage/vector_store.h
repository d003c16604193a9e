#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "storage/node.h"

namespace vecmend {

/// The full vectors, as float32 or float16. A row is written only while no reader can reach it.
class VectorStore {
 public:
  VectorStore(std::size_t dim, bool halves, Room room);

  /// Its first rows are still in the file `name`. Each is checked against its CRC when first read.
  VectorStore(std::size_t dim, bool halves, Memory mapped, std::vector<std::uint32_t> checksums,
              std::string name);

  void grow(std::size_t count) { rows_.grow(count * row_bytes_); }

  [[nodiscard]] bool halves() const { return halves_; }
  [[nodiscard]] std::size_t mapped_rows() const { return checksums_.size(); }
  [[nodiscard]] std::size_t row_bytes() const { return row_bytes_; }

  /// The row as it is stored. Throws FormatError if it is mapped and damaged.
  [[nodiscard]] std::span<std::byte> bytes(Node node) const {
    if (node < mapped_rows()) check_once(node);
    return {rows_.data() + node * row_bytes_, row_bytes_};
  }

  /// The row as float32: in place, or widened into `scratch`, which has room for one vector.
  const float* row(Node node, float* scratch) const {
    const std::byte* stored = bytes(node).data();
    if (!halves_) return reinterpret_cast<const float*>(stored);
    kernels().widen_halves(reinterpret_cast<const std::uint16_t*>(stored), dim_, scratch);
    return scratch;
  }

  void set(Node node, const float* vector);

  void prefetch_row(Node node) const {
    const std::byte* first = rows_.data() + node * row_bytes_;
    prefetch(first, row_bytes_);
    prefetch(first + row_bytes_ - 1);  // a row need not start on a cache line
  }

  /// Throws FormatError, naming the file `name`, unless the row is finite and has this CRC.
  void check(Node node, std::uint32_t checksum, const std::string& name) const;

 private:
  void check_once(Node node) const;

  std::size_t dim_;
  bool halves_;
  std::size_t row_bytes_;
  Buffer<std::byte> rows_;
  std::vector<std::uint32_t> checksums_;
  Buffer<bool> checked_;
  std::string name_;
};

}  // namespace vecmend
