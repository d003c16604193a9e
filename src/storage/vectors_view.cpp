#include <cmath>
#include <cstring>
#include <vector>

#include "kernels/half.h"
#include "storage/arithmetic.h"
#include "support/text.h"
#include "vecmend/error.h"
#include "vecmend/vectors.h"

namespace vecmend {
namespace {

template <class T, class Convert>
void convert_row(const std::byte* row, std::span<float> out, Convert convert) {
  for (std::size_t i = 0; i < out.size(); ++i) {
    T value;
    std::memcpy(&value, row + i * sizeof(T), sizeof(T));
    out[i] = convert(value);
  }
}

}  // namespace

VectorsView::VectorsView(std::span<const float> values, std::size_t dim)
    : VectorsView(values.data(), Element::kFloat32, dim == 0 ? 0 : values.size() / dim, dim,
                  dim * sizeof(float)) {
  if (rows_ * dim != values.size()) {
    throw InvalidArgument(text(values.size(), " values are not a whole number of rows of ", dim));
  }
}

VectorsView::VectorsView(const void* data, Element element, std::size_t rows, std::size_t dim,
                         std::size_t row_bytes)
    : data_(static_cast<const std::byte*>(data)),
      element_(element),
      rows_(rows),
      dim_(dim),
      row_bytes_(row_bytes) {}

VectorsView VectorsView::slice(std::size_t first, std::size_t count) const {
  if (first > rows_ || count > rows_ - first) {
    throw InvalidArgument(text("cannot take ", count, " rows from row ", first, " of ", rows_));
  }
  return {data_ + first * row_bytes_, element_, count, dim_, row_bytes_};
}

void VectorsView::read(std::size_t row, std::span<float> out) const {
  if (row >= rows_ || out.size() < dim_) {
    throw InvalidArgument(text("cannot read row ", row, " of ", rows_, " by ", dim_, " into ",
                               out.size(), " values"));
  }
  const std::byte* source = data_ + row * row_bytes_;
  const auto cast = [](auto value) { return static_cast<float>(value); };
  out = out.first(dim_);
  switch (element_) {
    case Element::kFloat32:
      return convert_row<float>(source, out, cast);
    case Element::kFloat16:
      return convert_row<std::uint16_t>(source, out, widen_half);
    case Element::kFloat64:
      return convert_row<double>(source, out, cast);
    case Element::kInt8:
      return convert_row<std::int8_t>(source, out, cast);
    case Element::kUint8:
      return convert_row<std::uint8_t>(source, out, cast);
    case Element::kInt32:
      return convert_row<std::int32_t>(source, out, cast);
  }
}

void VectorsView::check(std::size_t dim, std::string_view name) const {
  if (rows_ == 0) return;
  if (dim_ != dim) {
    throw InvalidArgument(
        text(name, ": row 0 has ", dim_, " values, but the index holds vectors of ", dim));
  }
  std::vector<float> values(dim_);
  for (std::size_t row = 0; row < rows_; ++row) {
    read(row, values);
    if (std::isfinite(max_magnitude(values))) continue;
    const auto bad = std::ranges::find_if(values, [](float x) { return !std::isfinite(x); });
    throw InvalidArgument(text(
        name, ": row ", row, " has ", std::isnan(*bad) ? "NaN" : "an infinite value (as float32)",
        " in column ", bad - values.begin(), "; every value must be finite"));
  }
}

}  // namespace vecmend
