#pragma once

#include "arguments.h"

namespace vecmend::cli {

// These write an index.
void build_command(const Arguments& arguments);
void import_command(const Arguments& arguments);
void repair_command(const Arguments& arguments);
void add_command(const Arguments& arguments);
void remove_command(const Arguments& arguments);
void compact_command(const Arguments& arguments);
void refresh_command(const Arguments& arguments);
void log_command(const Arguments& arguments);
void convert_command(const Arguments& arguments);

// These need collections.
void upsert_command(const Arguments& arguments);
void get_command(const Arguments& arguments);
void delete_command(const Arguments& arguments);
void export_command(const Arguments& arguments);
void backup_command(const Arguments& arguments);
void serve_command(const Arguments& arguments);
void import_chroma_command(const Arguments& arguments);

// What `search`, `explain`, `eval`, `info` and `verify` do when INDEX is a folder.
void search_collection(const Arguments& arguments);
void explain_collection(const Arguments& arguments);
void eval_collection(const Arguments& arguments);
void describe_collection(const Arguments& arguments);
void verify_collection(const Arguments& arguments);

// These ask questions.
void search_command(const Arguments& arguments);
void explain_command(const Arguments& arguments);
void neighbours_command(const Arguments& arguments);
void truth_command(const Arguments& arguments);
void info_command(const Arguments& arguments);
void verify_command(const Arguments& arguments);
void eval_command(const Arguments& arguments);
void audit_command(const Arguments& arguments);
void diagnose_command(const Arguments& arguments);

}  // namespace vecmend::cli
