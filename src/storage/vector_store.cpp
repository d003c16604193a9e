#include "storage/vector_store.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "kernels/half.h"
#include "kernels/kernels.h"
#include "storage/arithmetic.h"
#include "support/shared.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {

VectorStore::VectorStore(std::size_t dim, const RowFormat& format, Room room, const Disk* disk)
    : VectorStore(dim, format, RowStore(format.bytes(dim), room, disk)) {}

VectorStore::VectorStore(std::size_t dim, RowFormat format, RowStore rows)
    : dim_(dim), format_(std::move(format)), rows_(std::move(rows)) {}

VectorStore::VectorStore(std::size_t dim, const RowFormat& format, Memory mapped,
                         std::vector<std::uint32_t> checksums, std::string name)
    : VectorStore(dim, format, RowStore(format.bytes(dim), std::move(mapped))) {
  checked_ = Buffer<bool>(checksums.size());
  checksums_ = std::move(checksums);
  name_ = std::move(name);
}

void VectorStore::set(Node node, const float* vector) {
  std::byte* stored = rows_.own(node);
  if (format_.quantizer) {
    format_.quantizer->encode(vector, stored);
  } else if (format_.halves) {
    std::transform(vector, vector + dim_, reinterpret_cast<std::uint16_t*>(stored), narrow_to_half);
  } else {
    std::copy_n(vector, dim_, reinterpret_cast<float*>(stored));
  }
  if (node < mapped_rows()) store_shared(checked_[node], true);
}

void VectorStore::copy(Node node, const VectorStore& from, Node its_node) {
  if (format_ == from.format_) {
    std::ranges::copy(from.bytes(its_node), rows_.own(node));
  } else if (format_.quantizer && from.format_.quantizer) {
    format_.quantizer->widen(*from.format_.quantizer, from.bytes(its_node).data(), rows_.own(node));
  } else {
    std::vector<float> widened(dim_);
    set(node, from.row(its_node, widened.data()));
  }
}

void VectorStore::check(Node node, std::uint32_t checksum, const std::string& name) const {
  const std::byte* stored = rows_.row(node);
  if (kernels().crc32c(0, stored, row_bytes()) != checksum) {
    throw FormatError(text(name, ": the file is damaged: vector ", node, " fails its checksum"));
  }
  const auto* halves = reinterpret_cast<const std::uint16_t*>(stored);
  const bool finite =
      format_.quantizer ? format_.quantizer->is_sound(stored)
      : format_.halves
          ? std::none_of(halves, halves + dim_, [](int h) { return (h & 0x7c00) == 0x7c00; })
          : std::isfinite(max_magnitude({reinterpret_cast<const float*>(stored), dim_}));
  if (!finite) throw FormatError(text(name, ": impossible contents: a vector is not finite"));
}

void VectorStore::check_once(Node node) const {
  if (load_shared(checked_[node])) return;
  check(node, checksums_[node], name_);
  store_shared(checked_[node], true);
}

void VectorStore::check_all() const {
  for (Node node = 0; node < std::max(mapped_rows(), rows_.saved_rows()); ++node) {
    static_cast<void>(bytes(node));
    if (node < rows_.saved_rows()) rows_.saved()->check_once(node);
  }
}

}  // namespace vecmend
