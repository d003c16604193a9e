#pragma once

#include <chrono>
#include <deque>
#include <string>
#include <vector>

#include "arguments.h"
#include "platform/file.h"
#include "results.h"
#include "support/progress_bar.h"

namespace vecmend::cli {

/// A file of vectors, read and checked.
struct Vectors {
  VectorsView view;
  std::vector<Id> ids;
  std::optional<Metric> metric;
  bool from_hdf5 = false;
};

/// What a command holds while it runs: its files, its lock and its progress bar.
class Session {
 public:
  explicit Session(const Arguments& arguments);
  ~Session() { clear_progress(); }
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  [[nodiscard]] const WorkOptions& work() const { return work_; }

  /// The command's main input. A `dim` of zero accepts any dimension.
  Vectors read_input(formats::Role role, std::size_t dim);
  /// The one of its queries that --query chooses.
  VectorsView read_chosen_query(std::size_t dim);
  /// The main input with its keys and its other columns.
  const formats::Array& read_table(VectorsView& vectors);
  /// Queries to go with `base`: from `path`, or if that is empty from the same HDF5 file, or none.
  Vectors read_companion(const std::string& path, formats::Role role, const Vectors& base);

  /// The metric asked for, or else the file's own, or else cosine.
  [[nodiscard]] Metric metric_for(const Vectors& base) const {
    return arguments_.metric.value_or(base.metric.value_or(Metric::kCosine));
  }

  /// The ids for `vectors`: from the --ids file, or else their own, which may be none. Refuses
  /// repeats.
  [[nodiscard]] std::vector<Id> ids_for(const Vectors& vectors) const;
  [[nodiscard]] std::vector<Id> read_ids() const;

  /// Finds out, before any long work, whether `path` can be written and is none of the inputs.
  void check_output(const std::string& path) const;

  /// The same, then waits until no other command is changing `path`, and keeps the others waiting.
  void claim(const std::string& path);

  /// By the name after -o, or else by --json.
  [[nodiscard]] ResultFormat result_format() const;
  /// Sends what `write` gives to standard output, or to the file after -o, which is replaced whole
  /// or not at all.
  void write_output(const std::function<void(const TextSink&)>& write);

  /// Leaves the terminal ready for results.
  void clear_progress();

 private:
  Vectors keep(formats::Array read, std::size_t dim);
  void show_progress(std::string_view stage, std::size_t done, std::size_t total);

  const Arguments& arguments_;
  WorkOptions work_;
  std::deque<formats::Array> files_;
  Descriptor lock_;
  bool on_terminal_;
  bool showing_ = false;
  ProgressBar bar_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::chrono::steady_clock::time_point next_draw_;
};

}  // namespace vecmend::cli
