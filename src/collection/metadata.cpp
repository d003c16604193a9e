#include "collection/metadata.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <type_traits>

#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::size_t kLongestKey = 4096;
constexpr std::size_t kLongestText = std::size_t{16} << 20;

/// The JSON library is the judge, since all this text passes through it somewhere.
bool is_utf8(const std::string& value) {
  if (std::ranges::all_of(value, [](unsigned char byte) { return byte < 0x80; })) return true;
  try {
    return !nlohmann::json(value).dump().empty();
  } catch (const nlohmann::json::type_error&) {
    return false;
  }
}

/// Returns about how many bytes it takes.
template <class Value, class Refuse>
std::size_t check_value(const Value& value, const Refuse& refuse) {
  constexpr std::size_t kBytesOfAValue = 8;
  if (const auto* number = std::get_if<double>(&value);
      number != nullptr && !std::isfinite(*number))
    refuse("is not a finite number");
  const auto* string = std::get_if<std::string>(&value);
  if (string != nullptr && !is_utf8(*string)) refuse("is not UTF-8");
  return kBytesOfAValue + (string != nullptr ? string->size() : 0);
}

void check_metadata(const Metadata& metadata, std::size_t row) {
  std::size_t bytes = 0;
  for (const auto& field : metadata) {
    if (!is_utf8(field.first))
      throw InvalidArgument(text("metadata: row ", row, " has a field whose name is not UTF-8"));
    const auto refuse = [&](const char* why) {
      throw InvalidArgument(text("metadata: row ", row, ": the field ",
                                 nlohmann::json(field.first).dump(), " ", why));
    };
    bytes += field.first.size() + check_value(field.second, refuse);
    if (const auto* list = std::get_if<std::vector<FieldItem>>(&field.second)) {
      for (const FieldItem& item : *list) bytes += check_value(item, refuse);
    }
  }
  if (bytes > kLongestText) throw InvalidArgument(text("metadata: row ", row, " is over 16 MiB"));
}

struct ToJson {
  nlohmann::json operator()(std::monostate /*none*/) const { return nullptr; }
  nlohmann::json operator()(const std::vector<FieldItem>& items) const {
    auto list = nlohmann::json::array();
    for (const FieldItem& item : items) list.push_back(std::visit(*this, item));
    return list;
  }
  nlohmann::json operator()(const auto& value) const { return value; }
};

template <class Value>
Value scalar_from(nlohmann::json& value) {
  if (value.is_boolean()) return value.get<bool>();
  if (value.is_number_float()) return value.get<double>();
  if (value.is_number()) return value.get<std::int64_t>();
  if (value.is_string()) return std::move(value.get_ref<std::string&>());
  throw FormatError("impossible contents: a record's metadata has a value of no known type");
}

}  // namespace

void check_records(const RecordBatch& batch) {
  const std::size_t count = batch.keys.size();
  for (const auto& [name, size] : {std::pair("metadata", batch.metadata.size()),
                                   std::pair("documents", batch.documents.size())}) {
    if (size > 0 && size != count)
      throw InvalidArgument(text("there are ", count, " keys, but ", size, " entries of ", name));
  }
  for (std::size_t row = 0; row < count; ++row) {
    const std::string& key = batch.keys[row];
    if (key.empty() || key.size() > kLongestKey || !is_utf8(key))
      throw InvalidArgument(
          text("keys: row ", row, " must be from 1 to ", kLongestKey, " bytes of UTF-8"));
    if (!batch.metadata.empty()) check_metadata(batch.metadata[row], row);
    if (batch.documents.empty() || !batch.documents[row]) continue;
    if (batch.documents[row]->size() > kLongestText || !is_utf8(*batch.documents[row]))
      throw InvalidArgument(text("documents: row ", row, " must be at most 16 MiB of UTF-8"));
  }
}

std::string metadata_to_json(const Metadata& metadata) {
  if (metadata.empty()) return {};
  auto object = nlohmann::json::object();
  for (const auto& [name, value] : metadata) object[name] = std::visit(ToJson(), value);
  return object.dump();
}

Metadata metadata_from_json(std::string_view json) {
  Metadata metadata;
  if (json.empty()) return metadata;
  auto object = nlohmann::json::parse(json, nullptr, false);
  if (!object.is_object())
    throw FormatError("impossible contents: a record's metadata is not a JSON object");
  for (auto field = object.begin(); field != object.end(); ++field) {
    if (!field->is_array()) {
      metadata.emplace_hint(metadata.end(), field.key(), scalar_from<FieldValue>(*field));
      continue;
    }
    auto& items = metadata[field.key()].emplace<std::vector<FieldItem>>();
    for (nlohmann::json& item : *field) items.push_back(scalar_from<FieldItem>(item));
  }
  return metadata;
}

}  // namespace vecmend
