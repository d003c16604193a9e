#include "show.h"

#include <algorithm>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <utility>
#include <vector>

#include "formats/input.h"
#include "support/text.h"

namespace vecmend::cli {
namespace {

std::string plain(const Report& value) {
  if (value.is_string()) return value.get<std::string>();
  if (value.is_null()) return "-";
  if (!value.is_number_float()) return value.dump();
  const double number = value.get<double>();
  return std::fabs(number) >= 1000 ? text(std::llround(number))
                                   : text(std::setprecision(4), number);
}

void show_table(const Report& rows) {
  if (rows.empty()) return;
  std::vector<std::pair<std::string, int>> columns;
  for (const auto& column : rows.front().items()) {
    std::size_t width = std::max<std::size_t>(column.key().size(), 9);
    for (const Report& row : rows) width = std::max(width, plain(row[column.key()]).size());
    columns.emplace_back(column.key(), static_cast<int>(width) + 2);
  }
  const auto print = [&](auto cell_for) {
    for (const auto& [key, width] : columns)
      std::cout << std::right << std::setw(width) << cell_for(key);
    std::cout << '\n';
  };
  print([](const std::string& key) { return key; });
  for (const Report& row : rows) print([&](const std::string& key) { return plain(row[key]); });
}

void show_lines(const Report& report, const std::string& indent) {  // NOLINT(misc-no-recursion)
  for (const auto& item : report.items()) {
    std::string name = indent + item.key();
    std::ranges::replace(name, '_', ' ');
    if (item.value().is_array()) {
      show_table(item.value());
    } else if (item.value().is_object()) {
      std::cout << name << '\n';
      show_lines(item.value(), indent + "  ");
    } else {
      std::cout << std::left << std::setw(21) << name << plain(item.value()) << '\n';
    }
  }
}

}  // namespace

Report describe(const Index& index) {
  const Stats stats = index.stats();
  const IndexOptions options = index.options();
  return {{"size", stats.size},
          {"dim", index.dim()},
          {"metric", to_string(index.metric())},
          {"profile", to_string(options.profile)},
          {"storage", to_string(options.storage)},
          {"base_graph", to_string(options.base_graph)},
          {"lean", options.lean},
          {"removed", stats.removed},
          {"copies", stats.copies},
          {"base_edges", stats.base_edges},
          {"extra_edges", stats.extra_edges},
          {"code_bytes", stats.code_bytes},
          {"value_bits", stats.value_bits},
          {"memory_bytes", stats.memory_bytes},
          {"logged_queries", stats.logged_queries},
          {"log_capacity", options.log_capacity},
          {"calibration", stats.calibration},
          {"kernels", stats.kernels}};
}

void show_verdict(const VerifyReport& report, const std::string& name, bool json) {
  show({{"ok", report.unreachable == 0},
        {"vectors", report.vectors},
        {"unreachable", report.unreachable}},
       json);
  if (report.unreachable > 0) {
    formats::refuse(
        name, report.unreachable,
        " vectors cannot be reached from the entry point, or lie in a region that searches miss");
  }
}

void show(const Report& report, bool json) {
  if (json) {
    std::cout << report.dump(2, ' ', false, Report::error_handler_t::replace) << '\n';
  } else {
    show_lines(report, "");
  }
}

}  // namespace vecmend::cli
