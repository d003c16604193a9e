#include <algorithm>
#include <iostream>

#include "collection/metadata.h"
#include "commands.h"
#include "formats/cells.h"
#include "formats/readers.h"
#include "record_text.h"
#include "session.h"

namespace vecmend::cli {
namespace {

/// In the form that `_write` of python/vecmend/_arrow.py reads.
void spool_batch(const Records& records, formats::Spool& spool) {
  if (records.keys.empty()) return;
  Report rows = Report::array();
  for (std::size_t row = 0; row < records.keys.size(); ++row) {
    rows.push_back(Report::array({records.keys[row], describe_document(records.documents[row]),
                                  describe_metadata(records.metadata[row]).dump()}));
  }
  const std::string json = rows.dump();
  const std::uint64_t length = json.size();
  spool.write(std::as_bytes(std::span(&length, 1)));
  spool.write(std::as_bytes(std::span(json)));
  spool.write(std::as_bytes(std::span(records.vectors)));
}

}  // namespace

void export_command(const Arguments& arguments) {
  const std::string name = formats::lower_case(arguments.output);
  const bool is_piped = name == "-";
  const bool is_parquet = name.ends_with(".parquet");
  if (!is_piped && !is_parquet && !name.ends_with(".jsonl"))
    throw UsageError(arguments.output + ": a collection is exported as .jsonl or .parquet");
  const Selector selector = selector_of(arguments);
  const Collection collection = open_to_read(arguments.folder);
  const CollectionOptions options = collection.options();
  const std::string metric(to_string(options.metric.value()));

  Session session(arguments);
  std::optional<ReplacingFile> file;
  if (!is_piped) file.emplace(arguments.output);
  std::optional<formats::Spool> batches;
  if (is_parquet) batches.emplace();
  std::size_t count = 0;
  for_each_page(collection, selector, {}, [&](const Records& page, auto done, auto total) {
    count += page.keys.size();
    session.work().progress("exporting", done, total);
    if (batches) return spool_batch(page, *batches);
    std::string lines;
    for (std::size_t row = 0; row < page.keys.size(); ++row)
      lines += record_line({{formats::Lines::kExportMark, metric}}, page, row);
    if (file) return file->write(std::as_bytes(std::span(lines)));
    std::cout << lines;
  });
  session.clear_progress();
  if (!file) return;
  if (batches) {
    const std::vector<std::string> request{"write", metric, std::to_string(options.dim.value())};
    file->write(formats::ask_pyarrow(arguments.output, request, {}, batches->number())->bytes());
  }
  file->commit();
  show({{"records", count}, {"wrote", arguments.output}}, arguments.json);
}

}  // namespace vecmend::cli
