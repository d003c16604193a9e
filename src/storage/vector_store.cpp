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

VectorStore::VectorStore(std::size_t dim, bool halves, Room room, const Disk* disk)
    : VectorStore(dim, halves, RowStore(dim * (halves ? 2 : 4), room, disk)) {}

VectorStore::VectorStore(std::size_t dim, bool halves, RowStore rows)
    : dim_(dim), halves_(halves), rows_(std::move(rows)) {}

VectorStore::VectorStore(std::size_t dim, bool halves, Memory mapped,
                         std::vector<std::uint32_t> checksums, std::string name)
    : VectorStore(dim, halves, RowStore(dim * (halves ? 2 : 4), std::move(mapped))) {
  checked_ = Buffer<bool>(checksums.size());
  checksums_ = std::move(checksums);
  name_ = std::move(name);
}

void VectorStore::set(Node node, const float* vector) {
  std::byte* stored = rows_.own(node);
  if (halves_) {
    std::transform(vector, vector + dim_, reinterpret_cast<std::uint16_t*>(stored), narrow_to_half);
  } else {
    std::copy_n(vector, dim_, reinterpret_cast<float*>(stored));
  }
  if (node < mapped_rows()) store_shared(checked_[node], true);
}

void VectorStore::check(Node node, std::uint32_t checksum, const std::string& name) const {
  const std::byte* stored = rows_.row(node);
  if (kernels().crc32c(0, stored, row_bytes()) != checksum) {
    throw FormatError(text(name, ": the file is damaged: vector ", node, " fails its checksum"));
  }
  const auto* halves = reinterpret_cast<const std::uint16_t*>(stored);
  const bool finite =
      halves_ ? std::none_of(halves, halves + dim_, [](int h) { return (h & 0x7c00) == 0x7c00; })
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
