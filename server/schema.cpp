#include "schema.h"

#include <map>
#include <set>

#include "message.h"

namespace vecmend::server {
namespace {

/// The indexes that each type of value can have.
const std::map<std::string, std::set<std::string>> kIndexesOfTypes{
    {"string", {"string_inverted_index", "fts_index"}},
    {"int", {"int_inverted_index"}},
    {"float", {"float_inverted_index"}},
    {"bool", {"bool_inverted_index"}},
    {"float_list", {"vector_index"}},
    {"sparse_vector", {"sparse_vector_index"}}};

/// Null unless the path leads through objects to something.
const Json& value_at(const Json& root, std::initializer_list<std::string> path) {
  static const Json none;
  const Json* at = &root;
  for (const std::string& name : path) {
    if (!at->is_object() || !at->contains(name)) return none;
    at = &at->at(name);
  }
  return *at;
}

const Json& object_or_null(const Json& value, std::string_view name) {
  if (!value.is_null() && !value.is_object())
    refuse_shape("schema: ", name, ": expected an object");
  return value;
}

Json index_entry(bool is_enabled, const Json& config = Json::object()) {
  return {{"enabled", is_enabled}, {"config", config}};
}

void check_source_key(const Json& config) {
  const Json& key = value_at(config, {"source_key"});
  if (key.is_null() || key == "#document") return;
  if (!key.is_string() || key.get<std::string>().starts_with('#'))
    refuse_argument("schema: a source_key is #document, or a key that does not start with #");
}

Json sparse_config(const Json& given) {
  Json config{{"embedding_function", {{"type", "unknown"}}}};
  for (const auto& item : given.items()) {
    const Json& value = item.value();
    if (value.is_null()) continue;
    const bool is_valid = item.key() == "bm25" ? value.is_boolean()
                          : item.key() == "embedding_function"
                              ? value.is_object()
                              : item.key() == "source_key" || item.key() == "algorithm";
    if (!is_valid)
      refuse_shape("schema: a sparse index's ", item.key(), " is unknown or malformed");
    config[item.key()] = value;
  }
  return config;
}

/// The indexes of one key, or the defaults, but for the vector index.
Json checked_indexes(const Json& types, const std::string& place) {
  Json kept = Json::object();
  for (const auto& type : object_or_null(types, place).items()) {
    for (const auto& index : object_or_null(type.value(), place).items()) {
      if (object_or_null(index.value(), place).is_null()) continue;
      if (!kIndexesOfTypes.contains(type.key()) ||
          !kIndexesOfTypes.at(type.key()).contains(index.key()))
        refuse_shape("schema: ", place, ": there is no index ", index.key(), " of ", type.key());
      const Json& is_enabled = value_at(index.value(), {"enabled"});
      if (!is_enabled.is_boolean()) refuse_shape("schema: ", place, ": missing field `enabled`");
      const Json& config = object_or_null(value_at(index.value(), {"config"}), place);
      check_source_key(config);
      if (type.key() == "sparse_vector") {
        kept[type.key()][index.key()] = index_entry(is_enabled, sparse_config(config));
      } else if (type.key() != "float_list") {
        kept[type.key()][index.key()] = index_entry(is_enabled);
      } else if (is_enabled != (place == "#embedding")) {
        refuse_argument("schema: the vector index is on for #embedding, and for no other key");
      }
    }
  }
  return kept;
}

const Json& sparse_entry(const Json& types) {
  return value_at(types, {"sparse_vector", "sparse_vector_index"});
}

bool has_sparse_index(const Json& types) {
  return value_at(sparse_entry(types), {"enabled"}) == true;
}

}  // namespace

Schema::Schema(const Json& given) {
  if (given.is_null()) return;
  if (!value_at(given, {"cmek"}).is_null()) refuse_feature("encryption with a customer's key");
  declared_["defaults"] = checked_indexes(value_at(given, {"defaults"}), "defaults");
  if (has_sparse_index(declared_["defaults"]))
    refuse_argument("schema: a sparse vector index must be on one key, and not in the defaults");
  declared_["keys"] = Json::object();
  std::size_t sparse_keys = 0;
  for (const auto& item : object_or_null(value_at(given, {"keys"}), "keys").items()) {
    const std::string& key = item.key();
    const Json& kept = declared_["keys"][key] = checked_indexes(item.value(), key);
    const bool is_special = key == "#document" || key == "#embedding";
    if (key.starts_with('#') && (!is_special || has_sparse_index(kept)))
      refuse_argument("schema: a key cannot begin with #, as ", key, " does");
    if (has_sparse_index(kept) && ++sparse_keys > 1)
      refuse_argument("schema: at most one key may have a sparse vector index");
  }
}

Json Schema::vector_settings(const Json& given) {
  const Json& own = value_at(given, {"keys", "#embedding", "float_list", "vector_index", "config"});
  return own.is_null() ? value_at(given, {"defaults", "float_list", "vector_index", "config"})
                       : own;
}

std::optional<SparseIndex> Schema::sparse_index() const {
  for (const auto& item : value_at(declared_, {"keys"}).items()) {
    if (has_sparse_index(item.value()))
      return {{item.key(), value_at(sparse_entry(item.value()), {"config", "bm25"}) == true}};
  }
  return std::nullopt;
}

void Schema::check_filter(std::string_view key, const std::string& type) const {
  if (declared_.is_null()) return;
  if (key == "#document") {
    if (value_at(declared_, {"keys", "#document", "string", "fts_index", "enabled"}) != false)
      return;
    refuse_argument("Cannot filter using full-text search because FTS indexing is disabled");
  }
  const std::string index = type + "_inverted_index";
  const Json& own = value_at(declared_, {"keys", std::string(key), type, index, "enabled"});
  if ((own.is_null() ? value_at(declared_, {"defaults", type, index, "enabled"}) : own) != false)
    return;
  refuse_argument("Cannot filter using metadata key '", key, "' with type '", type,
                  "' because indexing is disabled");
}

Json Schema::for_client(Json vectors) const {
  Json schema;
  Json& defaults = schema["defaults"];
  for (const std::string type : {"string", "int", "float", "bool"})
    defaults[type][type + "_inverted_index"] = index_entry(true);
  defaults["string"]["fts_index"] = index_entry(false);
  defaults["sparse_vector"]["sparse_vector_index"] = index_entry(false, sparse_config({}));
  schema["keys"]["#document"]["string"] = {{"fts_index", index_entry(true)},
                                           {"string_inverted_index", index_entry(false)}};
  const auto overlay = [](Json& types, const Json& own) {
    for (const auto& type : own.items()) types[type.key()].update(type.value());
  };
  overlay(defaults, value_at(declared_, {"defaults"}));
  for (const auto& key : value_at(declared_, {"keys"}).items()) {
    if (!key.value().empty()) overlay(schema["keys"][key.key()], key.value());
  }
  defaults["float_list"]["vector_index"] = index_entry(false, vectors);
  vectors["source_key"] = "#document";
  schema["keys"]["#embedding"]["float_list"]["vector_index"] = index_entry(true, vectors);
  return schema;
}

}  // namespace vecmend::server
