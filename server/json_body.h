#pragma once

// Reading the large bodies, which are those about records. All of it throws a Refusal.

#include <simdjson.h>

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "message.h"

namespace vecmend::server {

namespace dom = simdjson::dom;

/// Those of an object.
class Fields {
 public:
  Fields(dom::element value, std::string_view name);

  /// Nothing if it is absent or null.
  [[nodiscard]] std::optional<dom::element> find(std::string_view name) const;
  [[nodiscard]] dom::element need(std::string_view name) const;
  /// A whole number of 0 or more, if it is there.
  [[nodiscard]] std::optional<std::size_t> count(std::string_view name) const;

 protected:
  Fields() = default;

  dom::object object_;
};

/// A body, parsed. It may be a view of this thread's last one.
class Body : public Fields {
 public:
  explicit Body(const std::string& json);

 private:
  dom::parser own_;
};

template <class T>
T as(dom::element value, std::string_view name, std::string_view wanted) {
  T result{};
  if (value.get(result) != simdjson::SUCCESS) refuse_shape(name, ": expected ", wanted);
  return result;
}

dom::array list_of(dom::element value, std::string_view name, std::size_t most);
std::vector<std::string> strings_of(dom::element value, std::string_view name, std::size_t most);

/// As a FieldItem or a FieldValue. Nothing unless it is a string, a number or a boolean.
template <class Value>
std::optional<Value> scalar_of(dom::element value) {
  if (value.is_bool()) return value.get_bool().value_unsafe();
  if (value.is_int64()) return value.get_int64().value_unsafe();
  if (value.is_number()) return value.get_double().value_unsafe();
  if (value.is_string()) return std::string(value.get_string().value_unsafe());
  return std::nullopt;
}

/// For a body that a parser has rejected in these words. It names a cause that they would hide.
[[noreturn]] void refuse_json(std::string_view json, std::string_view parsers_words);

}  // namespace vecmend::server
