// What stands in for the commands on collections where their libraries were missing.

#include "commands.h"

namespace vecmend::cli {

void upsert_command(const Arguments& arguments) {
  serve_command(arguments);
}
void get_command(const Arguments& arguments) {
  serve_command(arguments);
}
void delete_command(const Arguments& arguments) {
  serve_command(arguments);
}
void export_command(const Arguments& arguments) {
  serve_command(arguments);
}
void backup_command(const Arguments& arguments) {
  serve_command(arguments);
}
void search_collection(const Arguments& arguments) {
  serve_command(arguments);
}
void explain_collection(const Arguments& arguments) {
  serve_command(arguments);
}
void eval_collection(const Arguments& arguments) {
  serve_command(arguments);
}
void describe_collection(const Arguments& arguments) {
  serve_command(arguments);
}
void verify_collection(const Arguments& arguments) {
  serve_command(arguments);
}

}  // namespace vecmend::cli
