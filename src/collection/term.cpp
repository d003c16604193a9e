#include "collection/term.h"

#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <limits>
#include <type_traits>

namespace vecmend {
namespace {

constexpr double kLowest = -std::numeric_limits<double>::infinity();

/// A number is the greatest double that is not above it, and the integer by which that falls short.
std::string encode_number(double floor, std::uint64_t rest) {
  constexpr std::uint64_t kSign = std::uint64_t{1} << 63;
  const auto bits = std::bit_cast<std::uint64_t>(floor == 0 ? 0.0 : floor);
  const std::uint64_t ordered = (bits & kSign) != 0 ? ~bits : bits | kSign;
  std::string bytes(1, static_cast<char>(TermType::kNumber));
  for (int shift = 56; shift >= 0; shift -= 8) bytes += static_cast<char>(ordered >> shift);
  bytes += {static_cast<char>(rest >> 8), static_cast<char>(rest)};
  bytes.erase(bytes.find_last_not_of('\0') + 1);
  return bytes;
}

struct EncodeValue {
  std::string operator()(bool flag) const {
    return {static_cast<char>(TermType::kBoolean), flag ? '1' : '0'};
  }
  std::string operator()(double real) const { return encode_number(real, 0); }
  std::string operator()(std::int64_t whole) const {
    auto floor = static_cast<double>(whole);
    if (floor >= 0x1p63 || static_cast<std::int64_t>(floor) > whole)
      floor = std::nextafter(floor, kLowest);
    return encode_number(floor, whole - static_cast<std::int64_t>(floor));
  }
  std::string operator()(const std::string& string) const {
    return static_cast<char>(TermType::kString) + string;
  }
};

}  // namespace

TermRange TermRange::starting_with(const std::string& prefix) {
  TermRange range{prefix, prefix};
  ++range.last.back();
  return range;
}

// The length comes first, seven bits to a byte.
std::string field_prefix(std::string_view name) {
  std::string prefix;
  std::size_t length = name.size();
  for (; length >= 0x80; length >>= 7) prefix += static_cast<char>(length | 0x80);
  return (prefix += static_cast<char>(length)) += name;
}

std::string field_prefix(std::string_view name, TermType type) {
  return field_prefix(name) + static_cast<char>(type);
}

TermRange terms_of_field(std::string_view name) {
  return {field_prefix(name, TermType::kList), scalar_terms_of_field(name).last};
}

TermRange scalar_terms_of_field(std::string_view name) {
  return {field_prefix(name, TermType::kBoolean),
          TermRange::starting_with(field_prefix(name, TermType::kString)).last};
}

std::string encode_value(const FieldItem& value) {
  return std::visit(EncodeValue(), value);
}

// Beyond 64 bits only doubles are stored, so any rest that is above zero will do.
std::string encode_huge_integer(const std::string& digits, double nearest) {
  std::array<char, std::numeric_limits<double>::max_exponent10 + 3> room{};
  char* end =
      std::to_chars(room.data(), room.data() + room.size(), nearest, std::chars_format::fixed, 0)
          .ptr;
  const std::string exact(room.data(), end);
  if (exact == digits) return encode_number(nearest, 0);
  const bool is_nearer_zero = std::pair(digits.size(), digits) < std::pair(exact.size(), exact);
  return encode_number(is_nearer_zero == (nearest > 0) ? std::nextafter(nearest, kLowest) : nearest,
                       1);
}

void for_each_term(const Metadata& metadata, const std::function<void(std::string)>& visit) {
  for (const auto& field : metadata) {
    const auto visit_value = [&]<class Value>(const Value& value) {
      if constexpr (std::is_same_v<Value, std::vector<FieldItem>>) {
        const std::string prefix = field_prefix(field.first, TermType::kList);
        if (value.empty()) visit(prefix);
        for (const FieldItem& item : value) visit(prefix + encode_value(item));
      } else if constexpr (!std::is_same_v<Value, std::monostate>) {
        visit(field_prefix(field.first) + EncodeValue()(value));
      }
    };
    std::visit(visit_value, field.second);
  }
}

}  // namespace vecmend
