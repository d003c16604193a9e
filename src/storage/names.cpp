#include <algorithm>
#include <array>
#include <string>

#include "support/text.h"
#include "vecmend/error.h"
#include "vecmend/options.h"

namespace vecmend {
namespace {

constexpr std::array<std::string_view, 3> kMetrics{"l2", "ip", "cosine"};
constexpr std::array<std::string_view, 2> kProfiles{"tuned", "paper"};
constexpr std::array<std::string_view, 5> kStorages{"float32", "float16", "codes", "disk",
                                                    "quantized"};
constexpr std::array<std::string_view, 3> kBaseGraphs{"hnsw", "nsg", "tau-mng"};

template <class Enum>
Enum parse(std::string_view what, std::string_view name, std::span<const std::string_view> names) {
  std::string choices;
  for (std::size_t i = 0; i < names.size(); ++i) {
    if (names[i] == name) return static_cast<Enum>(i);
    choices += text(i > 0 ? ", " : "", names[i]);
  }
  throw InvalidArgument(text("unknown ", what, " \"", name, "\"; choose from ", choices));
}

}  // namespace

std::string_view to_string(Metric metric) {
  return kMetrics.at(static_cast<std::size_t>(metric));
}
std::string_view to_string(Profile profile) {
  return kProfiles.at(static_cast<std::size_t>(profile));
}
std::string_view to_string(Storage storage) {
  return kStorages.at(static_cast<std::size_t>(storage));
}
std::string_view to_string(BaseGraph base_graph) {
  return kBaseGraphs.at(static_cast<std::size_t>(base_graph));
}

Metric parse_metric(std::string_view name) {
  std::string lower(name);
  for (char& c : lower) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
    if (c == '-' || c == ' ') c = '_';
  }
  const auto is = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, lower) > 0;
  };
  if (is({"l2", "euclidean", "euclid", "sqeuclidean"})) return Metric::kL2;
  if (is({"ip", "dot", "dot_product", "dotproduct", "inner_product"})) return Metric::kInnerProduct;
  if (is({"cosine", "cos", "angular"})) return Metric::kCosine;
  return parse<Metric>("metric", name, kMetrics);
}
Profile parse_profile(std::string_view name) {
  return parse<Profile>("profile", name, kProfiles);
}
Storage parse_storage(std::string_view name) {
  return parse<Storage>("storage", name, kStorages);
}
BaseGraph parse_base_graph(std::string_view name) {
  return parse<BaseGraph>("base graph", name, kBaseGraphs);
}

}  // namespace vecmend
