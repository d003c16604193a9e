#include "description.h"

#include <algorithm>
#include <map>

#include "json_body.h"
#include "message.h"

namespace vecmend::server {
namespace {

/// Chroma's older way to configure a collection is by these keys of its metadata.
const std::map<std::string, std::string> kLegacyKeys{{"hnsw:space", "space"},
                                                     {"hnsw:construction_ef", "ef_construction"},
                                                     {"hnsw:search_ef", "ef_search"},
                                                     {"hnsw:M", "max_neighbors"},
                                                     {"hnsw:num_threads", "num_threads"},
                                                     {"hnsw:resize_factor", "resize_factor"},
                                                     {"hnsw:batch_size", "batch_size"},
                                                     {"hnsw:sync_threshold", "sync_threshold"}};

Json optional_object(const Json& parent, const char* key) {
  Json found = parent.is_object() ? parent.value(key, Json()) : Json();
  if (!found.is_null() && !found.is_object()) refuse_shape(key, ": expected an object");
  return found;
}

/// The graph's own parameters are kept, for clients to read back, though recall takes their place.
void set_parameter(Json& configuration, const std::string& name, const Json& value) {
  if (value.is_null()) return;
  const bool is_known =
      std::ranges::any_of(kLegacyKeys, [&](const auto& key) { return key.second == name; });
  const bool is_valid = name == "space" ? value == "l2" || value == "ip" || value == "cosine"
                                        : value.is_number() && value >= 0;
  if (!is_known || !is_valid)
    refuse_argument("Failed to parse hnsw parameters: ", name, " is unknown, or cannot be ", value);
  if (name != "num_threads" && name != "batch_size") configuration["hnsw"][name] = value;
}

void take_configuration(Json& configuration, const Json& given) {
  if (const Json hnsw = optional_object(given, "hnsw"); hnsw.is_object()) {
    for (const auto& item : hnsw.items()) set_parameter(configuration, item.key(), item.value());
  }
  if (const Json spann = optional_object(given, "spann"); spann.is_object())
    set_parameter(configuration, "space", spann.value("space", Json()));
  if (const Json function = optional_object(given, "embedding_function"); function.is_object())
    configuration["embedding_function"] = function;
}

void take_metadata(Description& description, Json metadata) {
  if (metadata.is_null()) return;
  if (metadata.empty()) refuse_argument("Validation error: metadata: Metadata cannot be empty");
  for (auto item = metadata.begin(); item != metadata.end();) {
    const std::string& key = item.key();
    if (item->is_object()) refuse_shape("metadata: a value cannot be an object");
    if (key == "vecmend:recall" && item->is_number() && *item > 0 && *item <= 1) {
      description.options.recall = item->get<double>();
    } else if (key == "vecmend:keep_queries" && item->is_boolean()) {
      description.options.keep_queries = item->get<bool>();
    } else if (key == "vecmend:storage" &&
               (*item == "float32" || *item == "float16" || *item == "disk")) {
      description.options.storage = parse_storage(item->get<std::string>());
    } else if (key.starts_with("vecmend:")) {
      refuse_argument(
          "metadata: ", key,
          " is unknown or has a wrong value. vecmend:recall is above 0 and at most 1, ",
          "vecmend:keep_queries is a boolean, and vecmend:storage is float32, float16 or disk");
    } else if (key.starts_with("hnsw:")) {
      set_parameter(description.configuration,
                    kLegacyKeys.contains(key) ? kLegacyKeys.at(key) : key, *item);
    }
    item = item->is_null() ? metadata.erase(item) : std::next(item);
  }
  description.metadata = metadata.empty() ? Json() : metadata;
}

Json enabled(const char* index, bool is_enabled, const Json& config = Json::object()) {
  return {{index, {{"enabled", is_enabled}, {"config", config}}}};
}

/// Every field is indexed, as by Chroma's default.
Json schema_for(const Json& configuration) {
  Json vectors{{"space", configuration.at("hnsw").at("space")}, {"hnsw", configuration.at("hnsw")}};
  vectors["hnsw"].erase("space");
  if (configuration.at("embedding_function").is_object())
    vectors["embedding_function"] = configuration.at("embedding_function");
  Json schema;
  for (const std::string type : {"string", "int", "float", "bool"})
    schema["defaults"][type] = enabled((type + "_inverted_index").c_str(), true);
  schema["defaults"]["string"].update(enabled("fts_index", false));
  schema["defaults"]["float_list"] = enabled("vector_index", false, vectors);
  vectors["source_key"] = "#document";
  schema["keys"]["#embedding"]["float_list"] = enabled("vector_index", true, vectors);
  schema["keys"]["#document"]["string"] = enabled("fts_index", true);
  schema["keys"]["#document"]["string"].update(enabled("string_inverted_index", false));
  return schema;
}

}  // namespace

Json parse_small_body(const std::string& body) {
  constexpr std::size_t kLargestSmallBody = std::size_t{64} << 10;
  static constexpr int kDeepestSmallBody = 32;
  if (body.size() > kLargestSmallBody)
    throw Refusal(413, "ChromaError", "this request takes a body of at most 64 KiB");
  const auto check_depth = [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
    if (depth > kDeepestSmallBody)
      refuse_argument("the body nests over ", kDeepestSmallBody, " deep");
    return true;
  };
  Json parsed = Json::parse(body, check_depth, false);
  if (parsed.is_discarded()) refuse_json(body, "it is not well formed");
  if (!parsed.is_object()) refuse_shape("the body must be an object");
  return parsed;
}

std::string checked_name(const Json& request, const char* key) {
  if (!request.value(key, Json()).is_string()) refuse_shape("missing field `", key, "`");
  std::string name = request[key];
  check_name(name, key);
  return name;
}

Json default_configuration() {
  return {{"hnsw",
           {{"space", "l2"},
            {"ef_construction", 100},
            {"ef_search", 100},
            {"max_neighbors", 16},
            {"resize_factor", 1.2},
            {"sync_threshold", 1000}}},
          {"spann", nullptr},
          {"embedding_function", nullptr}};
}

void Description::take_creation(const Json& request) {
  name = checked_name(request, "name");
  if (!optional_object(request, "schema").is_null())
    refuse_feature("schemas; every field is indexed, and `configuration` sets the space");
  Json given = default_configuration();
  take_configuration(given, optional_object(request, "configuration"));
  take_metadata(*this, optional_object(request, "metadata"));
  // Chroma goes by the metadata's `hnsw:` keys only if the configuration has the default index.
  if (given["hnsw"] == default_configuration()["hnsw"]) given["hnsw"] = configuration["hnsw"];
  configuration = std::move(given);
  options.metric = parse_metric(configuration["hnsw"]["space"].get<std::string>());
}

void Description::take_update(const Json& request) {
  const Description old = *this;
  if (!request.value("new_name", Json()).is_null()) name = checked_name(request, "new_name");
  take_metadata(*this, optional_object(request, "new_metadata"));
  take_configuration(configuration, optional_object(request, "new_configuration"));
  if (configuration["hnsw"]["space"] != old.configuration["hnsw"]["space"] ||
      options.storage != old.options.storage)
    refuse_argument("a collection's space and storage cannot be changed");
}

void Description::take_options(const CollectionOptions& actual) {
  options = actual;
  configuration["hnsw"]["space"] = to_string(actual.metric.value());
}

Json Description::for_client() const {
  return {{"id", id},
          {"name", name},
          {"tenant", place.tenant},
          {"database", place.database},
          {"metadata", metadata},
          {"configuration_json", configuration},
          {"schema", schema_for(configuration)},
          {"dimension", options.dim ? Json(*options.dim) : Json()},
          {"log_position", 0},
          {"version", 0}};
}

void to_json(Json& json, const Description& description) {
  const CollectionOptions& options = description.options;
  json = {{"id", description.id},
          {"name", description.name},
          {"tenant", description.place.tenant},
          {"database", description.place.database},
          {"guest", description.is_guest},
          {"metadata", description.metadata},
          {"configuration", description.configuration},
          {"dim", options.dim.value_or(0)},
          {"storage", to_string(options.storage.value())},
          {"recall", options.recall.value()},
          {"keep_queries", options.keep_queries.value()}};
}

void from_json(const Json& json, Description& description) {
  description = {json.at("id"),
                 json.at("name"),
                 {json.at("tenant"), json.at("database")},
                 json.value("guest", false),
                 json.at("metadata"),
                 json.at("configuration")};
  // It becomes a path.
  if (!is_uuid(description.id)) throw FormatError("the catalog is damaged: an id is not a UUID");
  CollectionOptions& options = description.options;
  if (json.at("dim") != 0) options.dim = json.at("dim").get<std::size_t>();
  options.metric =
      parse_metric(description.configuration.at("hnsw").at("space").get<std::string>());
  options.storage = parse_storage(json.at("storage").get<std::string>());
  options.recall = json.at("recall").get<double>();
  options.keep_queries = json.at("keep_queries").get<bool>();
}

}  // namespace vecmend::server
