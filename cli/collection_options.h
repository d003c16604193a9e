#pragma once

// The commands and options that take only a collection. They are inline for the reason that
// declare.h gives.

#include "commands.h"
#include "declare.h"

namespace vecmend::cli {

/// What `search` and `explain` take only on a collection. They must have QUERIES already.
inline void declare_ranking_options(Declare& command, Arguments& to) {
  const char* group = "Ranking a collection's records";
  command->get_option("QUERIES")->required(false);
  command
      ->add_option("--text", to.text,
                   "A query's words: one for each of QUERIES, or any number in their place")
      ->allow_extra_args(false)
      ->group(group);
  command->add_option("--text-weight", to.text_weight, "How much words count beside vectors")
      ->check(CLI::Range(0.0, 1.0))
      ->capture_default_str()
      ->needs("--text")
      ->group(group);
  command
      ->add_option("--group-by", to.group_by, "Find k values of this field, by their best records")
      ->group(group);
  command->add_option("--per-group", to.per_group, "Records of each of those")
      ->check(at_least(1))
      ->capture_default_str()
      ->needs("--group-by")
      ->group(group);
  command->add_option("--diversity", to.diversity, "Maximal marginal relevance; 0 is none")
      ->check(CLI::Range(0.0, 1.0))
      ->capture_default_str()
      ->group(group);
}

/// The same for `eval`.
inline void declare_relevance_options(Declare& eval, Arguments& to) {
  const char* group = "A collection's relevance, for which QUERIES may be left out";
  eval->get_option("QUERIES")->required(false);
  CLI::Option* judgements =
      eval->add_option("--judgements,--qrels", to.judgements,
                       "Grades of keys for each topic, in TREC's or BEIR's form");
  CLI::Option* topics = eval->add_option("--topics", to.topics,
                                         "The id and text of each query, in TREC's or BEIR's form");
  judgements->needs(topics)->excludes("--truth")->group(group);
  topics->needs(judgements)->group(group);
  eval->add_option("--text-weights", to.text_weights, "How much words count in each fusion to try")
      ->check(CLI::Range(0.0, 1.0))
      ->delimiter(',')
      ->allow_extra_args(false)
      ->capture_default_str()
      ->needs(judgements)
      ->group(group);
}

inline void declare_collection_commands(CLI::App& app, Invocation& invocation) {
  Arguments& to = invocation.arguments;

  Declare upsert(app, invocation, "upsert",
                 "Put a table's rows into a collection, with its other columns as metadata",
                 upsert_command);
  upsert.folder("The collection, which is made if it is not there")
      .input("TABLE", "The vectors, with their keys in the id column")
      .metric("The distance of a new collection (default: cosine)");
  upsert->add_option("--document-column", to.document_column,
                     "The column that holds the documents");
  upsert->add_option(
      "--language", to.language,
      "Whose stemmer and stop words to use from now on, or none (at first: english)");

  Declare get(app, invocation, "get", "Print a collection's records as JSON Lines", get_command);
  get.folder().where()->add_option("KEY", to.keys, "Their keys (default: all)");
  get->add_option("--limit", to.limit, "The most to print (default: all)")->check(at_least(0));
  get->add_option("--offset", to.offset, "How many to pass over first")->check(at_least(0));
  get->add_flag("--vectors", to.with_vectors, "Print their vectors too");

  Declare(app, invocation, "delete", "Delete a collection's records", delete_command)
      .folder()
      .where()
      ->add_option("KEY", to.keys, "Their keys");

  Declare(app, invocation, "export", "Write a collection's records in a form that upsert reads",
          export_command)
      .folder()
      .where()
      .destination("A .jsonl or .parquet file, or - for JSON Lines on standard output");

  Declare(app, invocation, "backup", "Copy a collection or a server's folder, while it is in use",
          backup_command)
      .folder("A collection, or the folder of a server")
      .destination("A folder that is not there yet");
}

}  // namespace vecmend::cli
