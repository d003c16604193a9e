#pragma once

// The options that several commands share. Only arguments.cpp includes this, because each unit that
// includes CLI11 is slow to compile.

#include <CLI/CLI.hpp>
#include <map>

#include "arguments.h"
#include "formats/cells.h"
#include "results.h"

namespace vecmend::cli {

inline const CLI::Validator& at_least(Id low) {
  static const auto make = [](Id bound) {
    return CLI::Validator(
        [bound](const std::string& value) {
          const bool good = formats::parse_integer(value).value_or(-1) >= bound;
          return good ? "" : text(value, " is not a whole number of ", bound, " or more");
        },
        "");
  };
  static const std::array validators{make(0), make(1)};
  return validators.at(static_cast<std::size_t>(low));
}

inline std::string check_recall(const std::string& value) {
  const double recall = formats::parse_number(value).value_or(0);
  return recall > 0 && recall <= 1 ? "" : value + " is not above 0 and at most 1";
}

inline std::string check_metric(const std::string& name) {
  try {
    parse_metric(name);
    return "";
  } catch (const InvalidArgument& error) {
    return error.what();
  }
}

/// What follows "vecmend COMMAND" in each command's example.
inline std::string example_for(const std::string& command) {
  static const std::map<std::string, const char*> examples{
      {"build", "base.npy --queries log.npy --metric cosine -o photos.vmi"},
      {"search", "photos.vmi queries.npy -k 10 --recall 0.99 -o ids.npy"},
      {"repair", "photos.vmi log.npy"},
      {"add", "photos.vmi base.npy --ids ids.txt"},
      {"remove", "photos.vmi 17 42"},
      {"compact", "photos.vmi"},
      {"refresh", "photos.vmi --fraction 0.5"},
      {"log", "photos.vmi --capacity 10000"},
      {"audit", "photos.vmi queries.npy --recall 0.95"},
      {"eval", "photos.vmi queries.npy --recall 0.9 0.95"},
      {"truth", "base.npy queries.npy --metric cosine -k 100 -o truth.npy"},
      {"diagnose", "photos.vmi queries.npy -o report.html"},
      {"neighbours", "photos.vmi -k 5 -o graph.npy"},
      {"convert", "photos.vmi --storage disk -o big.vmi"},
      {"upsert", "notes table.csv --document-column text"},
      {"get", R"(notes --where '{"year": {"$lt": 1990}}' --limit 10)"},
      {"delete", "notes note-17 note-42"},
      {"export", "notes notes.parquet"},
      {"backup", "notes backups/monday"},
      {"serve", "data --port 8000"},
      {"info", "photos.vmi --json"},
      {"explain", "photos.vmi queries.npy --query 3 --recall 0.99"},
      {"verify", "photos.vmi"},
      {"import", "hnswlib.bin --metric cosine -o photos.vmi"}};
  const auto found = examples.find(command);
  return found == examples.end() ? "" : text("Example:\n  vecmend ", command, " ", found->second);
}

inline std::string check_results_path(const std::string& path) {
  try {
    result_format_of(path);
    return "";
  } catch (const InvalidArgument& error) {
    return error.what();
  }
}

inline std::string check_page_path(const std::string& path) {
  const std::string name = formats::lower_case(path);
  return name.ends_with(".html") || name.ends_with(".htm") ? "" : path + " does not end in .html";
}

/// Declares one command's options.
class Declare {
 public:
  Declare(CLI::App& app, Invocation& invocation, const char* name, const char* summary,
          Command command)
      : app_(*app.add_subcommand(name, summary)), to_(invocation.arguments) {
    app_.callback([&invocation, command] { invocation.command = command; });
    app_.footer(example_for(name));
    app_.add_flag("--json", to_.json, "Print JSON");
    app_.add_option("--threads", to_.threads, "Threads to use (default: every core; eval: 1)")
        ->check(at_least(0));
  }

  CLI::App* operator->() { return &app_; }

  Declare& index() {
    app_.add_option("INDEX", to_.index, "An index file")->required();
    return *this;
  }

  Declare& index_or_collection() {
    app_.add_option("INDEX", to_.index, "An index file, or the folder of a collection")->required();
    return *this;
  }

  Declare& folder(const char* summary = "The folder of a collection") {
    app_.add_option("FOLDER", to_.folder, summary)->required();
    return *this;
  }

  Declare& where() {
    app_.add_option("--where", to_.where,
                    R"(A filter on a collection's records, such as '{"year": {"$lt": 1990}}')");
    return *this;
  }

  /// The path to write, after the folder or after -o.
  Declare& destination(const char* summary) {
    app_.add_option("OUTPUT,-o,--output", to_.output, summary)->required();
    return *this;
  }

  Declare& index_to_change() {
    app_.add_option("-o,--output", to_.output, "Save here, and leave INDEX as it is");
    return index();
  }

  Declare& input(const char* name, const char* summary) {
    const char* group = "Reading the file";
    app_.add_option(name, to_.input, text(summary, "; - for standard input"))->required();
    app_.add_option("--format", to_.read.format, "Its format, if its name does not say")
        ->check(CLI::IsMember({"npy", "hdf5", "fbin", "u8bin", "i8bin", "ibin", "fvecs", "bvecs",
                               "ivecs", "csv", "tsv", "txt", "jsonl", "json", "npz", "safetensors",
                               "faiss", "parquet", "arrow"}))
        ->group(group);
    app_.add_option(
            "--id-column", to_.read.id_column,
            "The name or number (from 1) of its ids, or none (default: a column named like id)")
        ->group(group);
    app_.add_option("--columns", to_.read.columns,
                    "The columns of the vector, each as NAME, NUMBER, FIRST:LAST or 'PREFIX*'; or "
                    "the array of an .npz or safetensors file (default: worked out, and reported)")
        ->delimiter(',')
        ->allow_extra_args(false)
        ->group(group);
    app_.add_flag_function(
            "--header,!--no-header", [&to = to_](std::int64_t on) { to.read.header = on > 0; },
            "Whether its first row names the columns (default: worked out)")
        ->group(group);
    app_.add_option("--rows", to_.read.rows, "Read only this many rows (default: all)")
        ->check(at_least(1))
        ->group(group);
    return *this;
  }

  Declare& metric(const char* summary, bool required = false) {
    app_.add_option_function<std::string>(
            "--metric", [&to = to_](const std::string& name) { to.metric = parse_metric(name); },
            summary)
        ->check(CLI::Validator(check_metric, "{l2 or euclidean,ip or dot,cosine or angular}"))
        ->required(required);
    return *this;
  }

  Declare& new_index() {
    IndexOptions& options = to_.index_options;
    const char* group = "The index";
    app_.add_option("-o,--output", to_.output, "The index file to write")->required();
    app_.add_option_function<std::string>(
            "--profile",
            [&options](const std::string& name) { options.profile = parse_profile(name); },
            "paper is the published algorithm on float32 (default: tuned)")
        ->check(CLI::IsMember({"tuned", "paper"}))
        ->group(group);
    storage()->group(group);
    count("--max-extra-edges", options.max_extra_edges,
          "The most edges repair adds to a vector (default: 39, or 48 under the paper profile)",
          group);
    app_.add_flag("--lean", options.lean, "Spend no memory on speed alone")->group(group);
    count("--log-capacity", options.log_capacity, "Queries kept in the index; 0 keeps none", group);
    count("--seed", options.seed, "With one thread, a seed always gives the same index", group);
    return *this;
  }

  CLI::Option* storage() {
    return app_
        .add_option_function<std::string>(
            "--storage",
            [&to = to_](const std::string& name) {
              to.index_options.storage = parse_storage(name);
            },
            "What is kept of each vector; disk is float32 that stays in the file (default: "
            "float32)")
        ->check(CLI::IsMember({"float32", "float16", "quantized", "codes", "disk"}));
  }

  Declare& recall() {
    app_.add_option("--recall", to_.recalls, "The recall to ask for (default: 0.95)")
        ->check(check_recall)
        ->expected(1)
        ->allow_extra_args(false);
    return *this;
  }

  Declare& graph_options() {
    count("--degree", to_.index_options.degree,
          "The most base edges of a vector (default: 24; 40 from 128 dimensions on, without "
          "--queries or --lean; 32 under the paper profile)",
          "The index");
    count("--ef-construction", to_.index_options.ef_construction,
          "The search list of an insertion (default: 100, or 200 under the paper profile)",
          "The index");
    app_.add_option_function<std::string>(
            "--base-graph",
            [&to = to_](const std::string& name) {
              to.index_options.base_graph = parse_base_graph(name);
            },
            "What repair adds its edges to (default: hnsw)")
        ->check(CLI::IsMember({"hnsw", "nsg", "tau-mng"}))
        ->group("The index");
    app_.add_option("--tau", to_.index_options.tau,
                    "For tau-mng, a Euclidean distance (default: automatic)")
        ->check(CLI::NonNegativeNumber)
        ->group("The index");
    return *this;
  }

  Declare& repair_options() {
    RepairOptions& options = to_.repair;
    const char* group = "Repair";
    app_.add_option_function<std::vector<std::string>>(
            "--rounds", [&options](const auto& rounds) { options.rounds = parse_rounds(rounds); },
            "Neighbours to connect in each round, each as COUNT or COUNT:HARDNESS (default: "
            "automatic)")
        ->delimiter(',')
        ->allow_extra_args(false)
        ->group(group);
    app_.add_flag("--exact", options.exact, "Find each query's neighbours by brute force")
        ->group(group);
    app_.add_flag("!--no-fix-reachability", options.fix_reachability,
                  "Leave searches that stall as they are")
        ->group(group);
    app_.add_option("--augment", options.augment, "Noisy copies of each query (default: automatic)")
        ->check(CLI::Range(0.0, 10000.0))
        ->group(group);
    app_.add_option("--passes", options.passes, "Repeat until nothing changes, this often at most")
        ->check(at_least(1))
        ->capture_default_str()
        ->group(group);
    count("--perturbations", options.perturbations,
          "NGFix+: also repair for this many nearby rankings", group);
    return *this;
  }

  Declare& k() {
    app_.add_option("-k", to_.k, "Neighbours for each query")
        ->check(at_least(1))
        ->capture_default_str();
    return *this;
  }

  Declare& results() {
    app_.add_option("-o,--output", to_.output,
                    "A .npy, .csv, .jsonl, .ibin or .ivecs file (default: CSV on stdout)")
        ->check(check_results_path);
    return k();
  }

  Declare& effort(bool sweep) {
    CLI::Option* ef =
        app_.add_option("--ef", to_.efs,
                        sweep ? "Search list sizes to try (default: 1, 2, 4, 8, 16 and 32 times "
                                "the larger of k and 10)"
                              : "The search list size (default: whatever --recall needs)");
    CLI::Option* recall =
        app_.add_option("--recall", to_.recalls,
                        sweep ? "Recalls to ask for" : "The recall to aim at (default: 0.95)");
    ef->check(at_least(1));
    recall->check(check_recall);
    for (CLI::Option* option : {ef, recall}) {
      (sweep ? option->delimiter(',') : option->expected(1))->allow_extra_args(false);
    }
    if (!sweep) ef->excludes(recall);
    return mmap();
  }

  Declare& mmap() {
    app_.add_flag("--mmap", to_.mmap, "Leave the full vectors on disk until they are needed");
    return *this;
  }

 private:
  template <class T>
  void count(const char* name, T& value, const char* summary, const char* group) {
    CLI::Option* option = app_.add_option(name, value, summary)->check(at_least(0))->group(group);
    if (std::string_view(summary).find("(default:") == std::string_view::npos)
      option->capture_default_str();
  }

  static std::vector<RepairRound> parse_rounds(const std::vector<std::string>& items) {
    std::vector<RepairRound> rounds;
    for (const std::string& item : items) {
      const std::size_t colon = item.find(':');
      const Id count = formats::parse_integer(item.substr(0, colon)).value_or(0);
      const Id limit = colon == std::string::npos
                           ? count
                           : formats::parse_integer(item.substr(colon + 1)).value_or(0);
      if (count < 1 || limit < 1)
        throw CLI::ValidationError("--rounds", item + " is not COUNT or COUNT:HARDNESS");
      rounds.push_back({static_cast<std::size_t>(count), static_cast<std::size_t>(limit)});
    }
    return rounds;
  }

  CLI::App& app_;
  Arguments& to_;
};

}  // namespace vecmend::cli
