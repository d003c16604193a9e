#include "arguments.h"

#include <CLI/CLI.hpp>

#include "collection_options.h"
#include "commands.h"
#include "declare.h"
#include "server_options.h"

namespace vecmend::cli {
namespace {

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
  search.index_or_collection().where().input("QUERIES", "The queries").results().effort(false);
  declare_ranking_options(search, to);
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
  explain.index_or_collection().where().input("QUERIES", "The queries").k().effort(false);
  declare_ranking_options(explain, to);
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

  Declare eval = command("eval", "Measure an index's recall and speed, or a collection's relevance",
                         eval_command);
  eval.index_or_collection()
      .input("QUERIES", "Queries that the index was not repaired for")
      .k()
      .effort(true);
  eval->add_option("--truth", to.truth,
                   "Their true neighbours (default: an HDF5 file's own, or computed)");
  declare_relevance_options(eval, to);

  Declare truth = command("truth", "Find the true neighbours by brute force", truth_command);
  truth.input("BASE", "The vectors").metric(metric_help).results();
  truth->add_option("QUERIES", to.queries, "The queries (default: an HDF5 file's own)");

  Declare diagnose = command("diagnose", "Show why queries are hard, and whether repair would help",
                             diagnose_command);
  diagnose.index().input("QUERIES", "Queries that the index was not repaired for").k();
  diagnose->add_option("-o,--output", to.output, "Also write a page with plots, to this .html file")
      ->check(check_page_path);

  command("info", "Describe an index or a collection", info_command).index_or_collection();
  command("verify", "Check every byte, and that every vector can be reached", verify_command)
      .index_or_collection();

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

  declare_collection_commands(app, invocation);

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
             (words[0] == "eval" &&
              (option == "--ef" || option == "--recall" || option == "--text-weights"));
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
