#include "arguments.h"

#include <CLI/CLI.hpp>
#include <map>

#include "commands.h"
#include "formats/cells.h"
#include "formats/results.h"
#include "server_options.h"

namespace vecmend::cli {
namespace {

const CLI::Validator& at_least(Id low) {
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

std::string check_recall(const std::string& value) {
  const double recall = formats::parse_number(value).value_or(0);
  return recall > 0 && recall <= 1 ? "" : value + " is not above 0 and at most 1";
}

std::string check_metric(const std::string& name) {
  try {
    parse_metric(name);
    return "";
  } catch (const InvalidArgument& error) {
    return error.what();
  }
}

/// What follows "vecmend COMMAND" in each command's example.
std::string example_for(const std::string& command) {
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
      {"serve", "data --port 8000"},
      {"info", "photos.vmi --json"},
      {"explain", "photos.vmi queries.npy --query 3 --recall 0.99"},
      {"verify", "photos.vmi"},
      {"import", "hnswlib.bin --metric cosine -o photos.vmi"}};
  const auto found = examples.find(command);
  return found == examples.end() ? "" : text("Example:\n  vecmend ", command, " ", found->second);
}

std::string check_results_path(const std::string& path) {
  try {
    formats::result_format_of(path);
    return "";
  } catch (const InvalidArgument& error) {
    return error.what();
  }
}

std::string check_page_path(const std::string& path) {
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
        ->check(CLI::IsMember({"float32", "float16", "codes", "disk"}));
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

void declare_commands(CLI::App& app, Invocation& invocation) {
  Arguments& to = invocation.arguments;
  const auto command = [&](const char* name, const char* summary, Command run) {
    return Declare(app, invocation, name, summary, run);
  };
  const char* ids_help =
      "A file with an id for each vector (default: the id column, or else numbers in turn)";
  const char* metric_help = "The distance (default: an HDF5 or faiss file's own, or cosine)";

  Declare build =
      command("build", "Build an index, and repair it for a log of queries", build_command);
  build.input("BASE", "The vectors to store")
      .metric(metric_help)
      .new_index()
      .graph_options()
      .repair_options();
  build->add_option("--queries", to.queries,
                    "Queries like those to come (default: an HDF5 file's own)");
  build->add_option("--ids", to.ids_file, ids_help);

  Declare search = command("search", "Find each query's nearest vectors", search_command);
  search.index().input("QUERIES", "The queries").results().effort(false);
  search->add_option("--filter", to.ids_file, "A file of the ids that may be returned");
  search->add_option("--exclude", to.exclude_file,
                     "A file with a line of ids for each query to leave out");
  search
      ->add_option("--radius", to.radius,
                   "Find every vector within this distance, and not the nearest k")
      ->excludes("-k", "--ef", "--exclude");
  search->add_flag("--learn", to.learn, "Learn from the queries while answering, and save INDEX")
      ->excludes("--radius");
  search
      ->add_option("--cache-bytes", to.cache_bytes,
                   "Answer a repeated query only once, with this much room")
      ->check(at_least(0))
      ->capture_default_str();

  Declare explain =
      command("explain", "Show what each stage of one query's search did", explain_command);
  explain.index().input("QUERIES", "The queries").k().effort(false);
  explain->add_option("--filter", to.ids_file, "A file of the ids that may be returned");
  explain->add_option("--query", to.query_number, "Which of the queries, counting from 0")
      ->check(at_least(0))
      ->capture_default_str();

  command("repair", "Add the edges that a log of queries needs", repair_command)
      .index_to_change()
      .input("QUERIES", "The queries")
      .repair_options();
  command("add", "Add vectors, or replace those with known ids", add_command)
      .index_to_change()
      .input("VECTORS", "The vectors")
      ->add_option("--ids", to.ids_file, ids_help);

  Declare remove = command("remove", "Remove vectors", remove_command);
  remove.index_to_change()->add_option("ID", to.ids, "Their ids")->delimiter(',');
  remove->add_option("--ids", to.ids_file, "A file of their ids; - for standard input");

  command("compact", "Unlink removed vectors and free their room", compact_command)
      .index_to_change();
  command("refresh", "Renew some extra edges from the saved log, after many additions",
          refresh_command)
      .index_to_change()
      ->add_option("--fraction", to.fraction, "The share to renew")
      ->check(CLI::Range(0.0, 1.0))
      ->capture_default_str();

  Declare log = command("log", "Cap or clear the queries saved in an index", log_command);
  log.index_to_change()->add_flag("--clear", to.clear, "Forget every saved query");
  log->add_option("--capacity", to.log_capacity, "Keep this many from now on")->check(at_least(0));

  Declare audit =
      command("audit", "Measure the recall that queries get, against a scan", audit_command);
  audit.index().input("QUERIES", "Queries that the index was not repaired for").k().mmap().recall();

  Declare eval = command("eval", "Measure recall and speed over a sweep of effort", eval_command);
  eval.index().input("QUERIES", "Queries that the index was not repaired for").k().effort(true);
  eval->add_option("--truth", to.truth,
                   "Their true neighbours (default: an HDF5 file's own, or computed)");

  Declare truth = command("truth", "Find the true neighbours by brute force", truth_command);
  truth.input("BASE", "The vectors").metric(metric_help).results();
  truth->add_option("QUERIES", to.queries, "The queries (default: an HDF5 file's own)");

  Declare diagnose = command("diagnose", "Show why queries are hard, and whether repair would help",
                             diagnose_command);
  diagnose.index().input("QUERIES", "Queries that the index was not repaired for").k();
  diagnose->add_option("-o,--output", to.output, "Also write a page with plots, to this .html file")
      ->check(check_page_path);

  command("info", "Describe an index", info_command).index();
  command("verify", "Check every byte of an index, and that every vector can be reached",
          verify_command)
      .index();

  Declare import =
      command("import", "Convert an hnswlib index, or copy the collections of a running Chroma",
              import_command);
  import
      ->add_option(
          "SOURCE", to.input,
          "A file from hnswlib's save_index; or http://HOST:PORT, and then -o is a server's folder")
      ->required();
  import.metric("The space that the hnswlib index was built with").new_index();
  declare_import_options(*import.operator->(), to.server);

  Declare convert = command("convert", "Give an index another storage", convert_command);
  convert.index_to_change().storage()->required();

  Declare neighbours =
      command("neighbours", "Find the nearest other vectors to stored ones", neighbours_command);
  neighbours.index().results().recall().mmap();
  neighbours->add_option("ID", to.ids, "Their ids (default: all, in ascending order)")
      ->delimiter(',');
  neighbours->add_option("--ids", to.ids_file, "A file of their ids");

  Declare upsert =
      command("upsert", "Put a table's rows into a collection, with its other columns as metadata",
              upsert_command);
  upsert->add_option("FOLDER", to.folder, "The collection, which is made if it is not there")
      ->required();
  upsert.input("TABLE", "The vectors, with their keys in the id column")
      .metric("The distance of a new collection (default: cosine)");
  upsert->add_option("--document-column", to.document_column,
                     "The column that holds the documents");

  Declare serve = command("serve", "Serve collections through Chroma's HTTP API", serve_command);
  declare_serve_options(*serve.operator->(), to.server);
  serve->remove_option(serve->get_option("--threads"));
  serve->remove_option(serve->get_option("--json"));
}

/// Turns "--recall 0.9 0.95" into "--recall 0.9,0.95".
std::vector<std::string> with_lists_joined(const std::vector<std::string>& words) {
  std::vector<std::string> joined;
  bool in_list = false;
  for (const std::string& word : words) {
    const std::string last = joined.empty() ? "" : joined.back();
    if (in_list && word.find_first_not_of("0123456789.,:") == std::string::npos) {
      joined.back() += (last.ends_with(',') ? "" : ",") + word;
      continue;
    }
    const auto is_list = [&](const std::string& option) {
      return option == "--rounds" ||
             (words[0] == "eval" && (option == "--ef" || option == "--recall"));
    };
    in_list = is_list(last) ||
              (word.find('=') != std::string::npos && is_list(word.substr(0, word.find('='))));
    joined.push_back(word);
  }
  return joined;
}

/// Returns false, having printed nothing, if it `may_retry` and the words do not parse.
bool parse_words(const std::vector<std::string>& words, bool may_retry, Invocation& invocation) {
  CLI::App app("A nearest-neighbour index that mends itself from the queries it is asked.",
               "vecmend");
  app.set_version_flag("--version", text("vecmend ", version()));
  app.require_subcommand(1);
  app.failure_message([](const CLI::App* parser, const CLI::Error& error) {
    const std::vector<std::string> extra = parser->remaining();
    const bool unknown = parser->get_subcommands().empty() && !extra.empty();
    return text("vecmend: ", unknown ? "there is no command " + extra[0] : error.what(),
                "\nRun with --help for usage.\n");
  });
  declare_commands(app, invocation);
  try {
    std::vector<std::string> reversed(words.rbegin(), words.rend());
    app.parse(reversed);
  } catch (const CLI::ParseError& error) {
    if (may_retry) return false;
    invocation.command = nullptr;
    invocation.status = app.exit(error) == 0 ? 0 : kUsageStatus;
  }
  return true;
}

}  // namespace

// A file may have a number for its name, so numbers join a list only if there are words to spare.
Invocation parse_command_line(int argc, char** argv) {
  const std::vector<std::string> words(argv + std::min(argc, 1), argv + argc);
  Invocation invocation;
  if (parse_words(words, true, invocation)) return invocation;
  invocation = {};
  parse_words(with_lists_joined(words), false, invocation);
  return invocation;
}

}  // namespace vecmend::cli
