#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "storage/node.h"
#include "storage/row_store.h"
#include "storage/scalar_quantizer.h"

namespace vecmend {

/// How the full vectors are kept: as float32, unless one of these is set.
struct RowFormat {
  bool halves = false;
  std::shared_ptr<const ScalarQuantizer> quantizer{};

  [[nodiscard]] bool is_float32() const { return !halves && !quantizer; }
  [[nodiscard]] std::size_t bits() const {
    return quantizer ? quantizer->bits() : halves ? 16 : 32;
  }
  [[nodiscard]] std::size_t bytes(std::size_t dim) const {
    return quantizer ? quantizer->row_bytes() : dim * bits() / 8;
  }
  bool operator==(const RowFormat&) const = default;
};

/// The full vectors. A row is written only while no reader can reach it.
class VectorStore {
 public:
  VectorStore(std::size_t dim, const RowFormat& format, Room room, const Disk* disk = nullptr);
  VectorStore(std::size_t dim, RowFormat format, RowStore rows);

  /// Its first rows are still in the file `name`. Each is checked against its CRC when first read.
  VectorStore(std::size_t dim, const RowFormat& format, Memory mapped,
              std::vector<std::uint32_t> checksums, std::string name);

  void grow(std::size_t count) { rows_.grow(count); }
  /// Call it for a slot that is used again, before set().
  void make_writable(Node node) { rows_.make_writable(node, std::size_t{node} + 1); }

  [[nodiscard]] const RowFormat& format() const { return format_; }
  [[nodiscard]] std::size_t mapped_rows() const { return checksums_.size(); }
  /// Whether the rows are one array of float32 in memory, which needs no checks.
  [[nodiscard]] bool is_plain() const {
    return format_.is_float32() && checksums_.empty() && !rows_.is_on_disk();
  }
  [[nodiscard]] std::size_t row_bytes() const { return rows_.row_bytes(); }

  /// The row as it is stored. Throws FormatError if it is mapped and damaged.
  [[nodiscard]] std::span<std::byte> bytes(Node node) const {
    if (node < mapped_rows()) check_once(node);
    return {rows_.row(node), row_bytes()};
  }

  /// The row as float32: in place, or widened into `scratch`, which has room for one vector.
  const float* row(Node node, float* scratch) const {
    const std::byte* stored = bytes(node).data();
    if (format_.is_float32()) return reinterpret_cast<const float*>(stored);
    if (format_.quantizer) {
      format_.quantizer->decode(stored, scratch);
    } else {
      kernels().widen_halves(reinterpret_cast<const std::uint16_t*>(stored), dim_, scratch);
    }
    return scratch;
  }

  void set(Node node, const float* vector);
  /// Takes a row of another store. One that is quantized already is not rounded again, so a
  /// quantizer here must have that one's mean, and at least its bits.
  void copy(Node node, const VectorStore& from, Node its_node);

  void prefetch_row(Node node) const {
    // Unless rows start on cache lines, one may reach into a line more.
    rows_.prefetch_row(node, row_bytes() + (row_bytes() % kCacheLine == 0 ? 0 : kCacheLine - 1));
  }

  /// Throws FormatError if any row that was left in a file is damaged.
  void check_all() const;

  /// Throws FormatError, naming the file `name`, unless the row is finite and has this CRC.
  void check(Node node, std::uint32_t checksum, const std::string& name) const;

 private:
  void check_once(Node node) const;

  std::size_t dim_;
  RowFormat format_;
  RowStore rows_;
  std::vector<std::uint32_t> checksums_;
  Buffer<bool> checked_;
  std::string name_;
};

}  // namespace vecmend
