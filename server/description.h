#pragma once

// A collection as Chroma's API describes it, and the requests that make and change one.

#include <nlohmann/json.hpp>
#include <string>

#include "names.h"
#include "schema.h"
#include "vecmend/collection.h"

namespace vecmend::server {

/// Parses the body of any request but those on records. Throws a Refusal.
Json parse_small_body(const std::string& body);

/// The string under this key. Throws a Refusal unless it is a name that Chroma allows.
std::string checked_name(const Json& request, const char* key);

Json default_configuration();
CollectionOptions default_options();

struct Description {
  std::string id;
  std::string name{};
  DatabaseName place{};
  /// Whether a program made its folder, after which it is named.
  bool is_guest = false;
  Json metadata{};
  Json configuration = default_configuration();
  /// The dimension is unset until the first vector comes.
  CollectionOptions options = default_options();
  Schema schema{};
  /// The parameters that were given for Chroma Cloud's kind of index, which are only kept.
  Json spann = Json::object();

  /// Both throw a Refusal, and leave the rest as it is.
  void take_creation(const Json& request);
  void take_update(const Json& request);

  /// Those of a collection that exists.
  void take_options(const CollectionOptions& actual);

  /// As the API gives it.
  [[nodiscard]] Json for_client() const;
};

/// As the server's catalog holds it.
void to_json(Json& json, const Description& description);
void from_json(const Json& json, Description& description);

}  // namespace vecmend::server
