#include <iostream>

#include "commands.h"
#include "record_text.h"
#include "server.h"
#include "session.h"

namespace vecmend::cli {

void describe_collection(const Arguments& arguments) {
  const Collection collection = open_to_read(arguments.index);
  const CollectionOptions options = collection.options();
  const CollectionStats stats = collection.stats();
  show({{"size", collection.size()},
        {"dim", options.dim.value()},
        {"metric", to_string(options.metric.value())},
        {"storage", to_string(options.storage.value())},
        {"recall", options.recall.value()},
        {"keep_queries", options.keep_queries.value()},
        {"journalled", stats.journalled},
        {"logged_queries", stats.index.logged_queries},
        {"base_edges", stats.index.base_edges},
        {"extra_edges", stats.index.extra_edges},
        {"calibration", stats.index.calibration},
        {"kernels", stats.index.kernels}},
       arguments.json);
}

void verify_collection(const Arguments& arguments) {
  show_verdict(open_to_read(arguments.index).verify(), arguments.index, arguments.json);
}

void get_command(const Arguments& arguments) {
  const Selector selector = selector_of(arguments);
  const Collection collection = open_to_read(arguments.folder);
  GetOptions options{{arguments.with_vectors}, arguments.offset};
  if (arguments.limit) options.limit = *arguments.limit;
  for_each_page(collection, selector, options, [](const Records& page, auto, auto) {
    for (std::size_t row = 0; row < page.keys.size(); ++row)
      std::cout << record_line(Report::object(), page, row);
  });
}

void delete_command(const Arguments& arguments) {
  const Selector selector = selector_of(arguments);
  if (!selector.keys && selector.where.empty())
    throw UsageError("say what to delete, with keys or a --where that has a test");
  if (!Collection::options_of(arguments.folder))
    formats::refuse(arguments.folder, "there is no collection here");
  Collection collection(arguments.folder);
  const std::size_t deleted = collection.remove(selector);
  show({{"deleted", deleted}, {"size", collection.size()}}, arguments.json);
}

void backup_command(const Arguments& arguments) {
  if (!Collection::options_of(arguments.folder) && server::is_server_folder(arguments.folder)) {
    Session session(arguments);
    const auto copied = server::backup(arguments.folder, arguments.output, session.work());
    session.clear_progress();
    return show({{"collections", copied.collections},
                 {"records", copied.records},
                 {"wrote", arguments.output}},
                arguments.json);
  }
  open_to_read(arguments.folder).backup(arguments.output);
  show({{"records", open_to_read(arguments.output).size()}, {"wrote", arguments.output}},
       arguments.json);
}

}  // namespace vecmend::cli
