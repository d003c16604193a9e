#include "json_body.h"

#include <re2/re2.h>

#include <algorithm>
#include <new>

namespace vecmend::server {

Body::Body(const std::string& json) {
  constexpr std::size_t kDeepestJson = 80;
  // A parser keeps its memory, which is worth it only for small bodies.
  constexpr std::size_t kSmallBody = std::size_t{64} << 10;
  thread_local dom::parser kept;
  dom::parser& parser = json.size() <= kSmallBody ? kept : own_;
  if (parser.capacity() == 0 &&
      parser.allocate(std::max(kSmallBody, json.size()), kDeepestJson) != simdjson::SUCCESS)
    throw std::bad_alloc();
  dom::element root;
  const auto error = parser.parse(json.data(), json.size(), true).get(root);
  if (error == simdjson::MEMALLOC) throw std::bad_alloc();
  if (error != simdjson::SUCCESS) refuse_json(json, simdjson::error_message(error));
  if (root.get(object_) != simdjson::SUCCESS) refuse_shape("the body must be an object");
}

Fields::Fields(dom::element value, std::string_view name)
    : object_(as<dom::object>(value, name, "an object")) {}

std::optional<dom::element> Fields::find(std::string_view name) const {
  dom::element value;
  if (object_[name].get(value) != simdjson::SUCCESS || value.is_null()) return std::nullopt;
  return value;
}

dom::element Fields::need(std::string_view name) const {
  const std::optional<dom::element> value = find(name);
  if (!value) refuse_shape("missing field `", name, "`");
  return *value;
}

std::optional<std::size_t> Fields::count(std::string_view name) const {
  if (!find(name)) return std::nullopt;
  return as<std::uint64_t>(need(name), name, "a whole number of 0 or more");
}

dom::array list_of(dom::element value, std::string_view name, std::size_t most) {
  const auto list = as<dom::array>(value, name, "a list");
  if (list.size() > most)
    refuse_argument("Batch size of ", list.size(), " ", name, " is greater than max batch size of ",
                    most);
  return list;
}

std::vector<std::string> strings_of(dom::element value, std::string_view name, std::size_t most) {
  std::vector<std::string> strings;
  for (const dom::element item : list_of(value, name, most))
    strings.emplace_back(as<std::string_view>(item, name, "strings"));
  return strings;
}

// Python writes both of these faults without a word, so its users meet them most.
void refuse_json(std::string_view json, std::string_view parsers_words) {
  static const RE2 sound_string_part(
      R"((?i)(?:[^"\\\xed]|\xed[\x80-\x9f]|\\[^u]|\\u[^d]|\\ud[0-7]|\\ud[89ab]..\\ud[c-f])*)",
      RE2::Latin1);
  static const RE2 half_pair(R"((?i)\\ud[89a-f]|(?-i)\xed[\xa0-\xbf])", RE2::Latin1);
  static const RE2 up_to_a_string(R"([^"NI]*)", RE2::Latin1);
  constexpr std::string_view kLead = "Failed to parse the request body as JSON: ";
  re2::StringPiece rest(json.data(), json.size());
  const auto take_quote = [&] {
    if (!rest.starts_with("\"")) return false;
    rest.remove_prefix(1);
    return true;
  };
  while (RE2::Consume(&rest, up_to_a_string) && take_quote() &&
         RE2::Consume(&rest, sound_string_part) && take_quote()) {
  }
  const std::size_t at = json.size() - rest.size();
  if (rest.starts_with("NaN") || rest.starts_with("Infinity"))
    refuse_argument(kLead, "the number at byte ", at, " is not finite");
  if (RE2::Consume(&rest, half_pair)) {
    refuse_argument(kLead, "the text at byte ", at, " holds half of a surrogate pair, which is ",
                    "not valid Unicode; remove or replace it");
  }
  refuse_argument(kLead, parsers_words);
}

}  // namespace vecmend::server
