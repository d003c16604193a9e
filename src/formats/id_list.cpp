#include <algorithm>
#include <vector>

#include "formats/cells.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

constexpr std::string_view kIdSeparators = ",;| \t\"";

struct IdLine {
  std::vector<Id> ids;
  /// What follows them, unless it starts with "#".
  std::string_view comment;
};

IdLine parse_id_line(std::string_view rest) {
  IdLine line;
  for (;;) {
    rest = trim(rest.substr(std::min(rest.size(), rest.find_first_not_of(kIdSeparators))));
    const std::string_view word =
        rest.substr(0, std::min(rest.find_first_of(kIdSeparators), rest.find('#')));
    const std::optional<Id> id = parse_integer(word);
    if (!id) break;
    line.ids.push_back(*id);
    rest.remove_prefix(word.size());
  }
  if (!rest.starts_with('#')) line.comment = rest;
  return line;
}

}  // namespace

bool is_id_list(std::string_view start) {
  bool words = false;
  while (!start.empty()) {
    const std::string_view first = start.substr(0, start.find_first_of("\r\n"));
    start.remove_prefix(std::min(start.size(), first.size() + 1));
    const IdLine line = parse_id_line(first);
    const auto heads_ids = [&](char delimiter) {
      return std::ranges::any_of(split(first.substr(1), delimiter), is_id_name);
    };
    // numpy.savetxt writes its header as a comment.
    if (first.starts_with('#') && std::ranges::any_of(std::string_view(",;\t"), heads_ids))
      return false;
    if (line.ids.empty() && line.comment.empty()) continue;
    // A title may start with a number, but then a header follows it.
    if (line.ids.empty() || first.starts_with(',')) return false;
    if (words || line.comment.empty()) return true;
    words = true;
  }
  return words;
}

Array read_id_list(Lines& lines, const ReadOptions& options) {
  std::vector<Id> all;
  std::vector<Id> firsts;
  std::size_t commented = 0;
  std::size_t several = 0;
  std::string first_comment;
  for (std::optional<Line> line; firsts.size() != options.rows && (line = lines.next_alone());) {
    const IdLine parsed = parse_id_line(line->text);
    if (!parsed.comment.empty()) {
      const std::string place = text("line ", line->number, ": ", in_quotes(parsed.comment));
      const bool glued =
          parsed.comment.data() > line->text.data() && *(parsed.comment.data() - 1) != ' ';
      if (parsed.ids.empty() || (commented == 0 && glued && parse_number(parsed.comment)))
        refuse(lines.name(), place, " is not an id (a 64-bit integer)");
      if (commented++ == 0) first_comment = place;
    }
    if (parsed.ids.empty()) continue;
    // In "7, 42 inch screen" the 42 is part of the comment, but in "7, 42, x" it may be an id.
    const bool starts_comment =
        parsed.ids.size() == 2 && !parsed.comment.empty() &&
        line->text.find_first_of(",;|\t") != std::string::npos &&
        *(parsed.comment.data() - 1) == ' ' &&
        kIdSeparators.find(*(parsed.comment.data() - 2)) == std::string::npos;
    several += parsed.ids.size() > 1 && !starts_comment ? 1 : 0;
    firsts.push_back(parsed.ids[0]);
    all.insert(all.end(), parsed.ids.begin(), parsed.ids.end());
  }
  if (commented > 0 && several >= commented) {
    refuse(lines.name(), first_comment,
           " is not an id, and the lines hold several ids; start a comment with #, or add a header "
           "that names the column of ids \"id\"");
  }
  const std::vector<Id>& ids = commented > 0 ? firsts : all;
  Array array = Array::of_ids(lines.name(), ids);
  if (ids.size() < all.size())
    array.notes.emplace_back("the first number on each line is the id, and the rest is a comment");
  return array;
}

}  // namespace vecmend::formats
