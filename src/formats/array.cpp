#include "formats/array.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstring>
#include <nlohmann/json.hpp>
#include <utility>

#include "formats/cells.h"
#include "formats/column_values.h"
#include "kernels/half.h"

namespace vecmend::formats {
namespace {

template <class T>
T load(const std::array<std::byte, 16>& bytes) {
  T value;
  std::memcpy(&value, bytes.data(), sizeof value);
  return value;
}

/// Long double holds every 64-bit integer exactly, on the platforms that vecmend supports.
long double value_at(const Array& array, std::size_t row, std::size_t column) {
  const Scalar scalar = array.scalar;
  const std::size_t at = array.offset + row * array.row_bytes + column * array.column_bytes;
  std::array<std::byte, 16> bytes{};
  std::memcpy(bytes.data(), &array.file->bytes()[at], scalar.bytes);
  if (scalar.big_endian) std::reverse(bytes.begin(), bytes.begin() + scalar.bytes);
  if (scalar.kind == 'u' || scalar.kind == 'b') return load<std::uint64_t>(bytes);
  if (scalar.kind == 'B') return std::bit_cast<float>(load<std::uint32_t>(bytes) << 16);
  if (scalar.kind == 'i') {
    const std::size_t spare = 64 - 8 * scalar.bytes;
    return static_cast<std::int64_t>(load<std::uint64_t>(bytes) << spare) >> spare;
  }
  if (scalar.bytes == 2) return widen_half(load<std::uint16_t>(bytes));
  if (scalar.bytes == 4) return load<float>(bytes);
  return scalar.bytes == 8 ? load<double>(bytes) : load<long double>(bytes);
}

std::optional<Element> element_of(Scalar scalar) {
  if (scalar.big_endian && scalar.bytes > 1) return std::nullopt;
  const auto is = [&](char kind, std::size_t bytes) {
    return scalar.kind == kind && scalar.bytes == bytes;
  };
  if (is('f', 2)) return Element::kFloat16;
  if (is('f', 4)) return Element::kFloat32;
  if (is('f', 8)) return Element::kFloat64;
  if (is('i', 1)) return Element::kInt8;
  if (is('u', 1) || is('b', 1)) return Element::kUint8;
  if (is('i', 4)) return Element::kInt32;
  return std::nullopt;
}

}  // namespace

Array Array::packed(std::string name, std::shared_ptr<MappedFile> file, std::size_t offset,
                    Scalar scalar, std::size_t rows, std::size_t columns) {
  Array array;
  array.name = std::move(name);
  array.file = std::move(file);
  array.offset = offset;
  array.scalar = scalar;
  array.rows = rows;
  array.columns = columns;
  array.row_bytes = columns * scalar.bytes;
  array.column_bytes = scalar.bytes;
  return array;
}

Array Array::of_ids(std::string name, std::span<const Id> ids) {
  Spool spool;
  spool.write(std::as_bytes(ids));
  return packed(std::move(name), spool.finish(), 0, {'i', sizeof(Id)}, ids.size(), 1);
}

void Array::keep_first(std::optional<std::size_t> count) {
  rows = std::min(rows, count.value_or(rows));
  if (!ids.empty()) ids.resize(rows);
  if (keys) keys->values.resize(rows);
  for (Column& column : others) column.values.resize(rows);
}

std::string Array::text_at(std::size_t row, bool json) const {
  if (scalar.kind == 'U') {
    std::string value;
    for (std::size_t at = 0; at < scalar.bytes; at += sizeof(char32_t)) {
      char32_t code = 0;
      std::memcpy(&code, &file->bytes()[offset + row * row_bytes + at], sizeof code);
      if (code != 0) append_utf8(value, std::min<char32_t>(code, 0x10ffff));
    }
    return json ? json_string(value) : value;
  }
  const long double value = value_at(*this, row, 0);
  if (scalar.kind == 'b') return value != 0 ? "true" : "false";
  if (scalar.kind == 'u') return std::to_string(static_cast<std::uint64_t>(value));
  if (scalar.kind == 'i') return std::to_string(static_cast<std::int64_t>(value));
  return nlohmann::json(static_cast<double>(value)).dump();  // null unless it is finite
}

VectorsView Array::vectors() {
  if (columns > kMaxDim || (columns == 0 && rows > 0)) {
    refuse(name, "its rows have ", columns, " values, but a vector has from 1 to ", kMaxDim);
  }
  if (!element_of(scalar) || column_bytes != scalar.bytes) {
    constexpr std::size_t kBlock = 256;
    Spool spool;
    std::vector<float> block;
    for (std::size_t first = 0; first < rows; first += kBlock) {
      block.resize(std::min(kBlock, rows - first) * columns);
      for (std::size_t i = 0; i < block.size(); ++i) {
        block[i] = static_cast<float>(value_at(*this, first + i / columns, i % columns));
      }
      spool.write(std::as_bytes(std::span(block)));
    }
    file = spool.finish();
    offset = 0;
    scalar = {};
    column_bytes = sizeof(float);
    row_bytes = columns * sizeof(float);
  }
  return {file->bytes().data() + offset, *element_of(scalar), rows, columns, row_bytes};
}

std::vector<Id> Array::integers() const {
  std::vector<Id> values;
  values.reserve(rows * columns);
  for (std::size_t i = 0; i < rows * columns; ++i) {
    const long double value = value_at(*this, i / columns, i % columns);
    if (!(value >= -0x1p63L && value < 0x1p63L && value == std::floor(value))) {
      refuse(name, "row ", i / columns, " holds ", value, ", but an id is a 64-bit signed integer");
    }
    values.push_back(static_cast<Id>(value));
  }
  return values;
}

}  // namespace vecmend::formats
