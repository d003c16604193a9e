#include "formats/cells.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstdlib>

namespace vecmend::formats {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;

/// Where the quote that opens `text` closes.
std::size_t closing_quote(std::string_view text) {
  std::size_t end = text.find('"', 1);
  while (end != kNowhere && text.substr(end).starts_with("\"\"")) end = text.find('"', end + 2);
  return end;
}

/// Where the bracket that opens `text` closes, if it opens a list of numbers and not some words.
std::size_t closing_bracket(std::string_view text) {
  const std::size_t end = text.find_first_of("[]\"", 1);
  const std::string_view inside = trim(text.substr(1, end - 1));
  const bool list = end != kNowhere && text[end] == ']' &&
                    parse_number(inside.substr(0, inside.find_first_of(",; \t\n")));
  return list ? end : kNowhere;
}

/// Where the quote or bracket that opens `text` closes, if a delimiter or the end of the line
/// follows.
std::size_t closing(std::string_view text, char delimiter) {
  const std::size_t end = text.starts_with('[')                       ? closing_bracket(text)
                          : text.starts_with('"') && delimiter != ' ' ? closing_quote(text)
                                                                      : kNowhere;
  if (end == kNowhere) return kNowhere;
  const std::size_t next = text.find_first_not_of(' ', end + 1);
  const bool closed =
      next == kNowhere || text[next] == delimiter || (delimiter == ' ' && next > end + 1);
  return closed ? end : kNowhere;
}

std::string with_single_quotes(std::string_view quoted) {
  std::string plain;
  for (std::size_t at = 0; at < quoted.size(); at += quoted[at] == '"' ? 2 : 1) plain += quoted[at];
  return plain;
}

}  // namespace

std::string_view trim(std::string_view text) {
  for (std::size_t before = 0; text.size() != before;) {
    before = text.size();
    for (const std::string_view blank : {" ", "\t", "\n", "\xc2\xa0"}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
  }
  return text;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& c : lower) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return lower;
}

bool is_id_name(std::string_view name) {
  const std::string lower = lower_case(name);
  if (lower == "id" || lower == "ids" || lower.ends_with("_id") || lower.ends_with(" id"))
    return true;
  return lower.ends_with("id") && name[name.size() - 2] == 'I' &&
         name[name.size() - 3] == lower[name.size() - 3];
}

bool is_missing(std::string_view cell) {
  constexpr std::array<std::string_view, 12> kMarks{"",    "na",   "n/a",  "#n/a", "<na>", "nan",
                                                    "nat", "null", "none", "\\n",  "-",    "?"};
  return cell.size() <= 4 && std::ranges::count(kMarks, lower_case(cell)) > 0;
}

std::string in_quotes(std::string_view text) {
  constexpr std::size_t kLongest = 40;
  std::string shown(text.substr(0, kLongest));
  std::ranges::replace_if(
      shown, [](unsigned char c) { return c < ' ' || c > '~'; }, '?');
  return '"' + shown + (text.size() > kLongest ? "...\"" : "\"");
}

std::vector<std::string_view> split(std::string_view line, char delimiter,
                                    std::vector<std::string>* texts) {
  const std::string delimiters = delimiter == ' ' ? " \t\n" : std::string(1, delimiter);
  std::vector<std::string_view> cells;
  if (texts != nullptr) texts->clear();
  for (bool more = !line.empty(); more;) {
    line.remove_prefix(
        std::min(line.size(), line.find_first_not_of(delimiter == ' ' ? " \t\n" : " ")));
    const std::size_t close = closing(line, delimiter);
    const std::size_t end = line.find_first_of(delimiters, close == kNowhere ? 0 : close);
    const bool enclosed = close != kNowhere && line[0] == '"';
    const std::string_view cell = enclosed ? line.substr(1, close - 1) : line.substr(0, end);
    cells.push_back(trim(cell));
    if (texts != nullptr)
      texts->push_back(enclosed ? with_single_quotes(cell) : std::string(cells.back()));
    more = end != kNowhere;
    line.remove_prefix(more ? end + 1 : line.size());
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
  return cells;
}

std::optional<std::vector<std::string_view>> split_list(std::string_view cell) {
  if (!(cell.starts_with('[') && cell.ends_with(']')) &&
      !(cell.starts_with('{') && cell.ends_with('}')))
    return std::nullopt;
  cell = trim(cell.substr(1, cell.size() - 2));
  std::vector<std::string_view> items = split(cell, cell.find(',') == kNowhere ? ' ' : ',');
  if (items.empty() || !parse_number(items[0])) return std::nullopt;
  return items;
}

std::optional<double> parse_number(std::string_view cell) {
  std::string plain;
  if (cell.starts_with('+') && !cell.starts_with("+-")) cell.remove_prefix(1);
  if (cell.starts_with("\xe2\x88\x92") ||
      cell.find(',') != kNowhere) {  // the minus sign of typesetting
    plain = cell;
    if (plain.starts_with("\xe2\x88\x92")) plain.replace(0, 3, "-");
    std::ranges::replace(plain, ',', '.');
    cell = plain;
  }
  double value = 0;
  const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  if (error == std::errc::invalid_argument || end != cell.data() + cell.size()) return std::nullopt;
  return error == std::errc() ? value : std::strtod(std::string(cell).c_str(), nullptr);
}

std::optional<Id> parse_integer(std::string_view cell) {
  Id value = 0;
  const auto [end, error] = std::from_chars(cell.data(), cell.data() + cell.size(), value);
  if (error == std::errc() && end == cell.data() + cell.size()) return value;
  // A spreadsheet's "1.23457E+11" has lost digits, and "1,000" may be a thousand or one.
  const std::size_t digits = std::min(cell.find_first_of("eE"), cell.size());
  const std::optional<double> number = parse_number(cell);
  if (!number || *number != std::floor(*number) || cell.ends_with(",000") ||
      !(std::fabs(*number) < std::min(0x1p53, std::pow(10.0, static_cast<double>(digits) - 1)))) {
    return std::nullopt;
  }
  return static_cast<Id>(*number);
}

}  // namespace vecmend::formats
