#include "formats/column_values.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

namespace vecmend::formats {
namespace {

/// The number as JSON, unless writing it so could lose something: a leading zero, a plus sign, the
/// digits of a long code, or the meaning of the comma in "1,234".
std::optional<std::string> json_number(std::string_view cell) {
  const std::string_view digits = cell.substr(cell.starts_with('-') ? 1 : 0);
  const std::optional<double> number = parse_number(cell);
  const std::size_t comma = cell.find(',');
  if (!number || !std::isfinite(*number) || cell.starts_with('+') ||
      (digits.size() > 1 && digits[0] == '0' && digits[1] >= '0' && digits[1] <= '9') ||
      (comma != std::string_view::npos && comma + 4 == cell.size() && std::fabs(*number) >= 1)) {
    return std::nullopt;
  }
  if (digits.find_first_not_of("0123456789") == std::string_view::npos)
    return parse_integer(cell) ? std::optional(std::string(cell)) : std::nullopt;
  // A code such as "12e345678" or a spreadsheet's "1.23457E+17" stays as it was written.
  if (std::fabs(*number) >= 0x1p53 || cell.find_first_of(".,-") == std::string_view::npos)
    return std::nullopt;
  return nlohmann::json(*number).dump();
}

}  // namespace

void append_utf8(std::string& out, unsigned code_point) {
  const unsigned more = code_point < 0x80      ? 0
                        : code_point < 0x800   ? 1
                        : code_point < 0x10000 ? 2
                                               : 3;
  out += static_cast<char>(std::array{0U, 0xc0U, 0xe0U, 0xf0U}[more] | code_point >> 6 * more);
  for (unsigned i = more; i-- > 0;) out += static_cast<char>(0x80 | (code_point >> 6 * i & 0x3f));
}

std::string json_string(std::string_view text) {
  // Where Windows-1252 differs from Unicode: the bytes from 0x80 to 0x9f.
  constexpr std::u16string_view kWindows = u"€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";
  try {
    return nlohmann::json(text).dump();
  } catch (const nlohmann::json::type_error&) {
    std::string utf8;
    for (const unsigned char byte : text)
      append_utf8(utf8, byte >> 5 == 4 ? kWindows[byte - 0x80] : byte);
    return nlohmann::json(utf8).dump();
  }
}

std::optional<std::string> cells_to_json(std::vector<std::string>& cells) {
  std::size_t numbers = 0;
  std::size_t booleans = 0;
  std::size_t present = 0;
  std::optional<std::string> odd;
  for (const std::string& cell : cells) {
    if (is_missing(cell)) continue;
    ++present;
    booleans += lower_case(cell) == "true" || lower_case(cell) == "false" ? 1 : 0;
    if (json_number(cell)) {
      ++numbers;
    } else if (!odd) {
      odd = cell;
    }
  }
  const bool is_text = present == 0 || std::max(numbers, booleans) < present;
  for (std::string& cell : cells) {
    cell = (is_text ? cell.empty() || cell == "\\N" : is_missing(cell)) ? "null"
           : is_text                                                    ? json_string(cell)
           : numbers > 0                                                ? *json_number(cell)
                                                                        : lower_case(cell);
  }
  return 2 * numbers >= present ? odd : std::nullopt;
}

void IdColumn::finish(Array& array, const ReadOptions& options) {
  if (ids_.size() == count_) {
    array.ids = std::move(ids_);
  } else if (options.role == Role::kQueries && !options.keep_columns) {
    array.notes.emplace_back("its ids are not all integers, so the queries are numbered from 0");
  }
}

}  // namespace vecmend::formats
