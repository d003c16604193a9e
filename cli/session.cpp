#include "session.h"

#include <algorithm>
#include <iostream>

#include "formats/readers.h"
#include "formats/vector_file.h"
#include "platform/system.h"

namespace vecmend::cli {
namespace {

constexpr std::chrono::milliseconds kDrawInterval{100};

void show_notes(const formats::Array& array) {
  for (const std::string& note : array.notes)
    std::cerr << "vecmend: " << array.name << ": " << note << '\n';
}

}  // namespace

Session::Session(const Arguments& arguments)
    : arguments_(arguments),
      work_{arguments.threads, [this](std::string_view stage, std::size_t done,
                                      std::size_t total) { show_progress(stage, done, total); }},
      on_terminal_(os().is_terminal(System::kStandardError)),
      next_draw_(std::chrono::steady_clock::now() + 3 * kDrawInterval) {}

void Session::show_progress(std::string_view stage, std::size_t done, std::size_t total) {
  // The index is taking its own copy of the vectors, so the file's need not stay in memory.
  if (stage == "storing") {
    for (const formats::Array& array : files_) array.file->release_pages();
  }
  if (!on_terminal_ || std::chrono::steady_clock::now() < next_draw_) return;
  next_draw_ = std::chrono::steady_clock::now() + kDrawInterval;
  const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - start_;
  std::cerr << text("\r", bar_.line(stage, done, total, spent.count()), "\033[K");
  showing_ = true;
}

void Session::clear_progress() {
  if (std::exchange(showing_, false)) std::cerr << "\r\033[K";
}

Vectors Session::read_input(formats::Role role, std::size_t dim) {
  formats::ReadOptions options = arguments_.read;
  options.role = role;
  options.dim = dim;
  return keep(formats::read_array(arguments_.input, options), dim);
}

VectorsView Session::read_chosen_query(std::size_t dim) {
  const VectorsView queries = read_input(formats::Role::kQueries, dim).view;
  if (arguments_.query_number >= queries.rows()) {
    formats::refuse(arguments_.input, "--query is ", arguments_.query_number, ", but it has ",
                    queries.rows(), " queries, which are counted from 0");
  }
  return queries.slice(arguments_.query_number, 1);
}

const formats::Array& Session::read_table(VectorsView& vectors) {
  formats::ReadOptions options = arguments_.read;
  options.keep_columns = true;
  formats::Array table = formats::read_array(arguments_.input, options);
  table.ids.clear();  // a key may be -1
  vectors = keep(std::move(table), 0).view;
  return files_.back();
}

Vectors Session::read_companion(const std::string& path, formats::Role role, const Vectors& base) {
  if (path.empty() && !base.from_hdf5) return {};
  formats::ReadOptions options =
      path == arguments_.input ? arguments_.read : formats::ReadOptions();
  options.role = role;
  options.dim = base.view.dim();
  const formats::Array& main = files_.front();
  options.match_columns = main.vector_columns;
  options.fallback_format = arguments_.read.format;
  try {
    return keep(path.empty() ? formats::read_hdf5(main.hdf5, arguments_.input, options)
                             : formats::read_array(path, options),
                options.dim);
  } catch (const FormatError& error) {
    if (std::string_view(error.what()).find(" --") == std::string_view::npos) throw;
    throw FormatError(text(error.what(),
                           ". Such options describe the main input, which this file is in "
                           "`vecmend repair` and `vecmend search`"));
  }
}

Vectors Session::keep(formats::Array read, std::size_t dim) {
  formats::Array& array = files_.emplace_back(std::move(read));
  const VectorsView view = array.vectors();
  view.check(dim > 0 ? dim : view.dim(), array.name);
  array.file->release_pages();
  show_notes(array);
  if (const auto reserved = std::ranges::find(array.ids, kNoId); reserved != array.ids.end()) {
    formats::refuse(array.name, "row ", reserved - array.ids.begin(),
                    " has the id -1, which is reserved");
  }
  return {view, array.ids, array.metric, array.hdf5 != nullptr};
}

std::vector<Id> Session::read_ids() const {
  const formats::Array array =
      formats::read_array(arguments_.ids_file, {.role = formats::Role::kIds});
  show_notes(array);
  return array.integers();
}

std::vector<Id> Session::ids_for(const Vectors& vectors) const {
  const bool own = arguments_.ids_file.empty();
  const std::string& name = own ? files_.front().name : arguments_.ids_file;
  std::vector<Id> ids = own ? vectors.ids : read_ids();
  if (!own && ids.size() != vectors.view.rows()) {
    formats::refuse(name, "it has ", ids.size(), " ids for ", vectors.view.rows(), " vectors");
  }
  std::vector<Id> sorted = ids;
  std::ranges::sort(sorted);
  if (const auto repeat = std::ranges::adjacent_find(sorted); repeat != sorted.end()) {
    const auto first = std::ranges::find(ids, *repeat);
    formats::refuse(name, "rows ", first - ids.begin(), " and ",
                    std::find(first + 1, ids.end(), *repeat) - ids.begin(), " both have the id ",
                    *repeat, ", so one would be lost",
                    own ? "; --id-column none numbers the rows instead" : "");
  }
  return ids;
}

void Session::check_output(const std::string& path) const {
  for (const std::string& input :
       {arguments_.input, arguments_.queries, arguments_.ids_file, arguments_.exclude_file}) {
    if (std::error_code error; std::filesystem::equivalent(path, input, error)) {
      throw UsageError(path + " is both an input and the output; write to another file");
    }
  }
  // A pipe would be closed by the trial.
  if (std::error_code error; !std::filesystem::is_other(path, error))
    const ReplacingFile trial(path);
}

ResultFormat Session::result_format() const {
  if (!arguments_.output.empty()) return result_format_of(arguments_.output);
  return arguments_.json ? ResultFormat::kJsonLines : ResultFormat::kCsv;
}

void Session::write_output(const std::function<void(const TextSink&)>& write) {
  clear_progress();
  if (arguments_.output.empty()) return write([](std::string_view part) { std::cout << part; });
  ReplacingFile file(arguments_.output);
  write([&](std::string_view part) { file.write(std::as_bytes(std::span(part))); });
  file.commit();
  clear_progress();
}

void Session::claim(const std::string& path) {
  check_output(path);
  lock_ = lock_file(path, [&] {
    if (on_terminal_) {
      std::cerr << "vecmend: waiting for another command to finish with " << path << '\n';
    }
  });
}

}  // namespace vecmend::cli
