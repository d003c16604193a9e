#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "formats/array.h"
#include "server_arguments.h"
#include "vecmend/index.h"

namespace vecmend::cli {

/// The command line, parsed. Each command uses the fields that it has options for.
struct Arguments {
  std::string index;
  /// The command's main file of vectors, which `read` describes.
  std::string input;
  std::string queries;
  std::string output;
  std::string ids_file;
  std::string truth;
  formats::ReadOptions read;

  std::optional<Metric> metric;
  IndexOptions index_options;
  RepairOptions repair;
  std::vector<Id> ids;
  double fraction = 0.2;
  std::optional<std::size_t> log_capacity;
  bool clear = false;

  std::size_t k = 10;
  std::vector<std::size_t> efs;
  std::vector<double> recalls;
  bool mmap = false;
  bool learn = false;
  std::size_t cache_bytes = 0;
  std::string exclude_file;
  std::optional<float> radius;
  std::size_t query_number = 0;

  std::string folder;
  std::string document_column;
  std::vector<std::string> keys;
  std::optional<std::string> where;
  std::size_t offset = 0;
  std::optional<std::size_t> limit;
  bool with_vectors = false;
  std::optional<std::string> language;
  std::vector<std::string> text;
  double text_weight = 0.5;
  std::optional<std::string> group_by;
  std::size_t per_group = 1;
  double diversity = 0;
  std::string judgements;
  std::string topics;
  std::vector<double> text_weights{0.2, 0.35, 0.5, 0.65, 0.8};
  ServerArguments server;

  std::size_t threads = 0;
  bool json = false;
};

using Command = void (*)(const Arguments&);

/// A mistake in the command line that the parser alone cannot see.
class UsageError : public Error {
 public:
  using Error::Error;
};

inline constexpr int kUsageStatus = 2;

struct Invocation {
  /// Null if there is nothing more to do than exit with `status`.
  Command command = nullptr;
  int status = 0;
  Arguments arguments;
};

/// Prints help and usage errors itself.
Invocation parse_command_line(int argc, char** argv);

}  // namespace vecmend::cli
