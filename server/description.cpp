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

Json default_spann() {
  return {{"search_nprobe", 64},   {"write_nprobe", 32},   {"ef_construction", 200},
          {"ef_search", 200},      {"max_neighbors", 64},  {"reassign_neighbor_count", 64},
          {"split_threshold", 50}, {"merge_threshold", 25}};
}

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
    } else if (key == "vecmend:storage" && (*item == "float32" || *item == "float16" ||
                                            *item == "quantized" || *item == "disk")) {
      description.options.storage = parse_storage(item->get<std::string>());
    } else if (key.starts_with("vecmend:")) {
      refuse_argument(
          "metadata: ", key,
          " is unknown or has a wrong value. vecmend:recall is above 0 and at most 1, ",
          "vecmend:keep_queries is a boolean, and vecmend:storage is float32, float16, ",
          "quantized or disk");
    } else if (key.starts_with("hnsw:")) {
      set_parameter(description.configuration,
                    kLegacyKeys.contains(key) ? kLegacyKeys.at(key) : key, *item);
    }
    item = item->is_null() ? metadata.erase(item) : std::next(item);
  }
  description.metadata = metadata.empty() ? Json() : metadata;
}

void take_spann(Json& kept, const Json& given) {
  for (const Json spann = optional_object(given, "spann"); const auto& item : spann.items()) {
    if (item.value().is_null() || !default_spann().contains(item.key())) continue;
    if (!item.value().is_number_unsigned())
      refuse_argument("spann: ", item.key(), " must be a whole number of 0 or more");
    kept[item.key()] = item.value();
  }
}

bool names_a_function(const Json& function) {
  return function.contains("name") && function["name"] != "default";
}

/// Clients fill both a configuration and a schema with defaults, which give way to the other's own
/// settings.
void take_vector_settings(Json& configuration, const Json& settings) {
  const Json function = optional_object(settings, "embedding_function");
  const Json space = settings.is_object() ? settings.value("space", Json()) : Json();
  const bool sets_space = !space.is_null() && (space != "l2" || names_a_function(function));
  const bool has_function = names_a_function(configuration["embedding_function"]);
  const Json kept_space = configuration["hnsw"]["space"];
  if ((sets_space && kept_space != "l2" && kept_space != space) ||
      (has_function && names_a_function(function) &&
       configuration["embedding_function"] != function))
    refuse_argument("the schema and the configuration conflict; set the space and the embedding ",
                    "function in only one of them");
  take_configuration(configuration, {{"hnsw", optional_object(settings, "hnsw")}});
  if (sets_space) set_parameter(configuration, "space", space);
  if (!has_function && function.is_object() && function.value("name", Json()) != "default")
    configuration["embedding_function"] = function;
}

/// A client can modify the parameters only of a kind of index that is listed, so both are.
Json vector_settings_of(const Description& description) {
  const Json& configuration = description.configuration;
  Json vectors{{"space", configuration.at("hnsw").at("space")},
               {"hnsw", configuration.at("hnsw")},
               {"spann", default_spann()}};
  vectors["hnsw"].erase("space");
  vectors["spann"].update(description.spann);
  if (configuration.at("embedding_function").is_object())
    vectors["embedding_function"] = configuration.at("embedding_function");
  return vectors;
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

CollectionOptions default_options() {
  return {.storage = Storage::kFloat32, .recall = 0.95, .keep_queries = true};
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
  schema = Schema(optional_object(request, "schema"));
  Json given = default_configuration();
  take_configuration(given, optional_object(request, "configuration"));
  take_metadata(*this, optional_object(request, "metadata"));
  // Chroma goes by the metadata's `hnsw:` keys only if the configuration has the default index.
  if (given["hnsw"] == default_configuration()["hnsw"]) given["hnsw"] = configuration["hnsw"];
  configuration = std::move(given);
  const Json vectors = Schema::vector_settings(optional_object(request, "schema"));
  take_vector_settings(configuration, vectors);
  take_spann(spann, optional_object(request, "configuration"));
  take_spann(spann, vectors);
  options.metric = parse_metric(configuration["hnsw"]["space"].get<std::string>());
}

void Description::take_update(const Json& request) {
  const Description old = *this;
  if (!request.value("new_name", Json()).is_null()) name = checked_name(request, "new_name");
  take_metadata(*this, optional_object(request, "new_metadata"));
  take_configuration(configuration, optional_object(request, "new_configuration"));
  take_spann(spann, optional_object(request, "new_configuration"));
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
          {"schema", schema.for_client(vector_settings_of(*this))},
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
          {"schema", description.schema.declared()},
          {"spann", description.spann},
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
  description.schema = Schema(json.value("schema", Json()));
  description.spann = json.value("spann", Json::object());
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
