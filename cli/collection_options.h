#pragma once

// The commands that take only a collection. They are inline for the reason that declare.h gives.

#include "commands.h"
#include "declare.h"

namespace vecmend::cli {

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
