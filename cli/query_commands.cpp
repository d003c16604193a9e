#include <algorithm>
#include <chrono>
#include <iostream>
#include <thread>

#include "commands.h"
#include "exclusions.h"
#include "results.h"
#include "session.h"
#include "show.h"

namespace vecmend::cli {
namespace {

using formats::Role;

void write_answers(const Arguments& arguments, Session& session, const auto& answers,
                   std::span<const Id> query_ids) {
  session.write_output([&](const TextSink& sink) {
    write_results(answers, query_ids, session.result_format(), sink);
  });
  if (arguments.output.empty() || !arguments.json) return;
  if constexpr (requires { answers.k; }) {
    show({{"queries", answers.ids.size() / answers.k}, {"k", answers.k}}, true);
  } else {
    show({{"queries", answers.offsets.size() - 1}, {"results", answers.ids.size()}}, true);
  }
}

bool names_a_collection(const Arguments& arguments) {
  if (std::error_code error; std::filesystem::is_directory(arguments.index, error)) return true;
  if (arguments.where) {
    throw UsageError(arguments.index +
                     " is not the folder of a collection, so it has no metadata for --where");
  }
  if (!arguments.text.empty() || arguments.group_by || arguments.diversity > 0) {
    throw UsageError(arguments.index + " is not the folder of a collection, which --text, " +
                     "--group-by and --diversity need");
  }
  return false;
}

void check_has_queries(const Arguments& arguments) {
  if (arguments.input.empty() && arguments.text.empty())
    throw UsageError("QUERIES is required, unless a collection is searched with --text");
}

/// The filter refers to `allowed`.
SearchOptions search_options(const Arguments& arguments, Session& session,
                             std::vector<Id>& allowed) {
  SearchOptions options{arguments.k};
  if (!arguments.efs.empty()) options.ef = arguments.efs.back();
  if (!arguments.recalls.empty()) options.recall = arguments.recalls.back();
  if (!arguments.ids_file.empty()) {
    allowed = session.read_ids();
    options.filter = Filter(allowed);
    if (allowed.size() > 2 &&
        std::ranges::all_of(allowed, [](Id id) { return id == 0 || id == 1; })) {
      std::cerr << "vecmend: " << arguments.ids_file
                << ": it holds only zeros and ones, like a mask, but it is read as a list of ids\n";
    }
  }
  return options;
}

void finish_learning(Index& index, std::size_t queries, const Session& session) {
  for (Stats stats = index.stats(); stats.learning && stats.queued_queries > 0;
       stats = index.stats()) {
    session.work().progress("learning", stats.learned_queries, queries);
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  index.stop_learning();
}

}  // namespace

void search_command(const Arguments& arguments) {
  check_has_queries(arguments);
  if (names_a_collection(arguments)) return search_collection(arguments);
  Session session(arguments);
  if (!arguments.output.empty()) session.check_output(arguments.output);
  if (arguments.learn) session.claim(arguments.index);
  Index index = load(arguments.index, {arguments.mmap});
  const Vectors queries = session.read_input(Role::kQueries, index.dim());
  index.set_cache_bytes(arguments.cache_bytes);
  std::vector<Id> allowed;
  SearchOptions options = search_options(arguments, session, allowed);

  if (arguments.radius) {
    return write_answers(arguments, session,
                         index.search_within(queries.view, *arguments.radius,
                                             {options.recall, options.filter}, session.work()),
                         queries.ids);
  }
  ExclusionLists excluded;
  if (!arguments.exclude_file.empty())
    excluded = read_exclusions(arguments.exclude_file, queries.view.rows());
  options.exclude = excluded.view();
  if (arguments.learn)
    index.start_learning({.cpu_budget = 1, .queue_capacity = queries.view.rows() + 1});
  write_answers(arguments, session, index.search(queries.view, options, session.work()),
                queries.ids);
  if (arguments.learn) {
    finish_learning(index, queries.view.rows(), session);
    index.save(arguments.index);
  }
}

void explain_command(const Arguments& arguments) {
  check_has_queries(arguments);
  if (names_a_collection(arguments)) return explain_collection(arguments);
  Session session(arguments);
  const Index index = load(arguments.index, {arguments.mmap});
  const VectorsView query = session.read_chosen_query(index.dim());
  std::vector<Id> allowed;
  const SearchOptions options = search_options(arguments, session, allowed);
  session.clear_progress();
  show(describe(index.explain(query, options)), arguments.json);
}

void neighbours_command(const Arguments& arguments) {
  Session session(arguments);
  if (!arguments.output.empty()) session.check_output(arguments.output);
  const Index index = load(arguments.index, {arguments.mmap});
  std::vector<Id> ids = arguments.ids_file.empty() ? std::vector<Id>() : session.read_ids();
  ids.insert(ids.end(), arguments.ids.begin(), arguments.ids.end());
  if (ids.empty() && arguments.ids_file.empty()) ids = index.ids();
  SearchOptions options{arguments.k};
  if (!arguments.recalls.empty()) options.recall = arguments.recalls.back();
  write_answers(arguments, session, index.neighbours(ids, options, session.work()), ids);
}

void audit_command(const Arguments& arguments) {
  Session session(arguments);
  const Index index = load(arguments.index, {arguments.mmap});
  const Vectors queries = session.read_input(Role::kQueries, index.dim());
  std::optional<double> recall;
  if (!arguments.recalls.empty()) recall = arguments.recalls.back();
  const AuditReport report = index.audit(queries.view, arguments.k, recall, session.work());
  session.clear_progress();
  show(describe(report), arguments.json);
}

void truth_command(const Arguments& arguments) {
  Session session(arguments);
  if (!arguments.output.empty()) session.check_output(arguments.output);
  const Vectors base = session.read_input(Role::kBase, 0);
  if (arguments.queries.empty() && !base.from_hdf5) throw UsageError("QUERIES is required");
  const Vectors queries = session.read_companion(arguments.queries, Role::kQueries, base);
  const std::vector<Id> ids = session.ids_for(base);
  Neighbours answers =
      exact_search(base.view, queries.view, arguments.k, session.metric_for(base), session.work());
  for (Id& id : answers.ids) {
    if (id != kNoId && !ids.empty()) id = ids[static_cast<std::size_t>(id)];
  }
  write_answers(arguments, session, answers, queries.ids);
}

void info_command(const Arguments& arguments) {
  if (names_a_collection(arguments)) return describe_collection(arguments);
  show(describe(load(arguments.index)), arguments.json);
}

void verify_command(const Arguments& arguments) {
  if (names_a_collection(arguments)) return verify_collection(arguments);
  show_verdict(load(arguments.index).verify(), arguments.index, arguments.json);
}

}  // namespace vecmend::cli
