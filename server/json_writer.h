#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <concepts>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>

#include "vecmend/sparse.h"

namespace vecmend::server {

/// Writes records as JSON with no tree in between, since that would take longer than a search.
/// Their text is UTF-8 and their numbers are finite already.
class JsonWriter {
 public:
  void raw(std::string_view json) { out_ += json; }
  std::string finish() { return std::move(out_); }

  /// Calls `write(item)` for each.
  void list(const auto& items, const auto& write) {
    out_ += '[';
    for (const auto& item : items) {
      write(item);
      out_ += ',';
    }
    close(']');
  }
  void list(const auto& items) {
    list(items, [this](const auto& item) { this->value(item); });
  }

  /// Null if it has no field but `left_out`.
  void object(const Metadata& metadata, std::string_view left_out) {
    if (std::ranges::all_of(metadata, [&](const auto& field) { return field.first == left_out; }))
      return raw("null");
    out_ += '{';
    for (const auto& [name, field] : metadata) {
      if (name == left_out) continue;
      value(name);
      out_ += ':';
      const std::optional<SparseVector> sparse = sparse_vector_in(field);
      sparse ? value(*sparse) : value(field);
      out_ += ',';
    }
    close('}');
  }

  void value(std::monostate /*none*/) { raw("null"); }
  void value(bool flag) { raw(flag ? "true" : "false"); }
  void value(std::int64_t whole) { number(whole); }
  /// It keeps a point, or the client would read an integer.
  void value(std::floating_point auto real) {
    const std::size_t start = out_.size();
    number(real);
    if (out_.find_first_of(".e", start) == std::string::npos) raw(".0");
  }
  void value(const std::string& string) {
    constexpr std::string_view kHex = "0123456789abcdef";
    const auto is_special = [](unsigned char byte) {
      return byte < ' ' || byte == '"' || byte == '\\';
    };
    out_ += '"';
    for (auto rest = string.begin();; ++rest) {
      const auto special = std::find_if(rest, string.end(), is_special);
      out_.append(rest, special);
      if (special == string.end()) break;
      const auto byte = static_cast<unsigned char>(*special);
      out_ += byte < ' ' ? std::string{'\\', 'u', '0', '0', kHex[byte / 16], kHex[byte % 16]}
                         : std::string{'\\', *special};
      rest = special;
    }
    out_ += '"';
  }
  void value(const std::optional<std::string>& string) { string ? value(*string) : raw("null"); }
  void value(const std::vector<FieldItem>& items) { list(items); }
  void value(const SparseVector& vector) {
    raw(R"({"#type":"sparse_vector","indices":)");
    list(vector.indices, [this](std::uint32_t index) { number(index); });
    raw(R"(,"values":)");
    list(vector.values);
    raw(R"(,"tokens":)");
    vector.labels.empty() ? raw("null") : list(vector.labels);
    raw("}");
  }
  template <class... Kinds>
  void value(const std::variant<Kinds...>& any) {
    std::visit([this](const auto& one) { this->value(one); }, any);
  }

 private:
  void number(auto given) {
    std::array<char, 32> digits{};
    out_.append(digits.data(),
                std::to_chars(digits.data(), digits.data() + digits.size(), given).ptr);
  }
  void close(char bracket) {
    if (out_.back() == ',') out_.pop_back();
    out_ += bracket;
  }

  std::string out_;
};

}  // namespace vecmend::server
