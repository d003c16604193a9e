#include <array>
#include <filesystem>
#include <functional>
#include <iomanip>
#include <iostream>

#include "commands.h"
#include "formats/vector_file.h"
#include "session.h"
#include "show.h"
#include "vecmend/hnswlib.h"

namespace vecmend::cli {
namespace {

using formats::Role;

std::string in_units(std::uintmax_t bytes) {
  constexpr std::array kUnits{"kB", "MB", "GB", "TB"};
  double size = static_cast<double>(bytes) / 1000;
  std::size_t unit = 0;
  for (; size >= 1000 && unit + 1 < kUnits.size(); ++unit) size /= 1000;
  return text(std::fixed, std::setprecision(1), size, " ", kUnits.at(unit));
}

const std::string& output_of(const Arguments& arguments) {
  return arguments.output.empty() ? arguments.index : arguments.output;
}

IndexOptions options_of(const Arguments& arguments) {
  IndexOptions options = arguments.index_options;
  if (options.storage == Storage::kDisk) options.path = output_of(arguments);
  return options;
}

/// Building or converting an index on disk has saved it.
void save_and_show(const Arguments& arguments, Session& session, const Index& index, Report report,
                   bool is_saved = false) {
  const std::string& path = output_of(arguments);
  if (!is_saved) index.save(path);
  report["wrote"] = path;
  std::error_code error;  // a pipe has no size
  if (const std::uintmax_t bytes = std::filesystem::file_size(path, error); !error) {
    report["file_bytes"] = bytes;
    if (!arguments.json) report["wrote"] = text(path, " (", in_units(bytes), ")");
  }
  session.clear_progress();
  show(report, arguments.json);
}

/// Loads the index, changes it and saves it, with other commands kept out meanwhile.
void change(const Arguments& arguments, const std::function<Report(Index&, Session&)>& apply) {
  Session session(arguments);
  session.claim(output_of(arguments));
  Index index = load(arguments.index);
  save_and_show(arguments, session, index, apply(index, session));
}

}  // namespace

void build_command(const Arguments& arguments) {
  Session session(arguments);
  session.claim(arguments.output);
  const Vectors base = session.read_input(Role::kBase, 0);
  if (base.view.rows() == 0) formats::refuse(arguments.input, "it holds no vectors");
  const std::vector<Id> ids = session.ids_for(base);
  const VectorsView queries = session.read_companion(arguments.queries, Role::kLog, base).view;
  const Index index = build(
      base.view, queries, {session.metric_for(base), ids, options_of(arguments), arguments.repair},
      session.work());
  save_and_show(arguments, session, index, describe(index),
                index.options().storage == Storage::kDisk);
}

void convert_command(const Arguments& arguments) {
  Session session(arguments);
  session.claim(output_of(arguments));
  const IndexOptions options = options_of(arguments);
  const Index index =
      convert(load(arguments.index, {.mmap = true}), options.storage, options.path, session.work());
  save_and_show(arguments, session, index, describe(index), options.storage == Storage::kDisk);
}

void import_command(const Arguments& arguments) {
  if (arguments.input.starts_with("http://") || arguments.input.starts_with("https://"))
    return import_chroma_command(arguments);
  if (!arguments.metric)
    throw UsageError("--metric is required, since an hnswlib file does not say which it has");
  Session session(arguments);
  session.claim(arguments.output);
  std::vector<Id> repeated;
  const Index index = hnswlib::import_file(arguments.input, arguments.metric.value(),
                                           options_of(arguments), session.work(), repeated);
  session.clear_progress();
  if (!repeated.empty()) {
    std::cerr << "vecmend: " << arguments.input << ": " << repeated.size()
              << " vectors are left out, because a later record has the same label, such as "
              << static_cast<std::uint64_t>(repeated[0])
              << "; the later may be the older vector, so add those labels again\n";
  }
  save_and_show(arguments, session, index, describe(index));
}

void repair_command(const Arguments& arguments) {
  change(arguments, [&](Index& index, Session& session) {
    const VectorsView queries = session.read_input(Role::kLog, index.dim()).view;
    if (queries.rows() == 0) formats::refuse(arguments.input, "it holds no log of queries");
    return describe(index.repair(queries, arguments.repair, session.work()));
  });
}

void add_command(const Arguments& arguments) {
  change(arguments, [](Index& index, Session& session) {
    const Vectors vectors = session.read_input(Role::kBase, index.dim());
    const std::vector<Id> given = session.ids_for(vectors);
    const std::size_t before = index.size();
    const std::vector<Id> ids = index.add(vectors.view, given, session.work());
    Report report{{"added", index.size() - before},
                  {"replaced", ids.size() - (index.size() - before)},
                  {"size", index.size()}};
    if (given.empty() && !ids.empty()) report["first_id"] = ids.front();
    return report;
  });
}

void remove_command(const Arguments& arguments) {
  if (arguments.ids.empty() && arguments.ids_file.empty())
    throw UsageError("name some ids, or a file of them with --ids");
  change(arguments, [&](Index& index, Session& session) {
    std::vector<Id> ids = arguments.ids_file.empty() ? std::vector<Id>() : session.read_ids();
    ids.insert(ids.end(), arguments.ids.begin(), arguments.ids.end());
    const std::size_t before = index.size();
    index.remove(ids, session.work());
    return Report{{"removed", before - index.size()}, {"size", index.size()}};
  });
}

void compact_command(const Arguments& arguments) {
  change(arguments, [](Index& index, Session& session) {
    index.compact(session.work());
    return describe(index);
  });
}

void refresh_command(const Arguments& arguments) {
  change(arguments, [&](Index& index, Session& session) {
    return describe(index.refresh(arguments.fraction, session.work()));
  });
}

void log_command(const Arguments& arguments) {
  if (!arguments.clear && !arguments.log_capacity) throw UsageError("give --clear or --capacity");
  change(arguments, [&](Index& index, Session&) {
    if (arguments.clear) index.clear_log();
    if (arguments.log_capacity) index.set_log_capacity(*arguments.log_capacity);
    return Report{{"logged_queries", index.stats().logged_queries},
                  {"log_capacity", index.options().log_capacity}};
  });
}

}  // namespace vecmend::cli
