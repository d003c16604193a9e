#include "record_text.h"

#include <algorithm>

#include "collection/metadata.h"
#include "results.h"

namespace vecmend::cli {

Collection open_to_read(const std::string& folder) {
  return Collection(folder, {.read_only = true});
}

Selector selector_of(const Arguments& arguments) {
  Selector selector;
  if (!arguments.keys.empty()) selector.keys = arguments.keys;
  if (arguments.where) selector.where = Where(*arguments.where);
  return selector;
}

void for_each_page(const Collection& collection, const Selector& selector,
                   const GetOptions& options,
                   const std::function<void(const Records&, std::size_t, std::size_t)>& take) {
  constexpr std::size_t kPage = 2048;
  const std::vector<std::string> keys =
      collection.get(selector, {{false, false, false}, options.offset, options.limit}).keys;
  for (std::size_t first = 0; first < keys.size(); first += kPage) {
    const auto page = std::span(keys).subspan(first, std::min(kPage, keys.size() - first));
    take(collection.get({page, selector.where}, {options.parts}), first + page.size(), keys.size());
  }
}

Report describe_metadata(const Metadata& metadata) {
  return metadata.empty() ? Report::object() : Report::parse(metadata_to_json(metadata));
}

Report describe_document(const std::optional<std::string>& document) {
  return document ? Report(*document) : Report();
}

std::string record_line(Report start, const Records& records, std::size_t row) {
  start["id"] = records.keys[row];
  start["document"] = describe_document(records.documents[row]);
  start["metadata"] = describe_metadata(records.metadata[row]);
  std::string line = start.dump();
  if (const std::size_t dim = records.vectors.size() / records.keys.size(); dim > 0) {
    // The library would write each as a double, in twice the digits.
    line.back() = ',';
    line += "\"vector\":[";
    for (const float value : std::span(records.vectors).subspan(row * dim, dim))
      line.append(shortest(value)).push_back(',');
    line.back() = ']';
    line += '}';
  }
  return line + '\n';
}

}  // namespace vecmend::cli
