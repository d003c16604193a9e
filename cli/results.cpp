#include "results.h"

#include <array>
#include <cstdint>
#include <utility>
#include <vector>

#include "formats/cells.h"
#include "formats/vector_file.h"

namespace vecmend::cli {
namespace {

template <class Range>
std::string_view raw(const Range& values) {
  const auto bytes = std::as_bytes(std::span(values));
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

std::vector<std::int32_t> narrowed(std::span<const Id> ids) {
  std::vector<std::int32_t> narrow;
  for (const Id id : ids) {
    if (!std::in_range<std::int32_t>(id)) {
      throw InvalidArgument(
          text("id ", id, " does not fit this format's 32 bits; write .npy instead"));
    }
    narrow.push_back(static_cast<std::int32_t>(id));
  }
  return narrow;
}

void write_npy(const Neighbours& answers, std::size_t rows, const TextSink& sink) {
  constexpr std::string_view kStart{"\x93NUMPY\x01\x00", 8};
  std::string header =
      text("{'descr': '<i8', 'fortran_order': False, 'shape': (", rows, ", ", answers.k, "), }");
  header.resize(round_up(kStart.size() + 2 + header.size() + 1, 64) - kStart.size() - 2, ' ');
  header.back() = '\n';
  sink(kStart);
  sink(raw(std::array{static_cast<std::uint16_t>(header.size())}));
  sink(header);
  sink(raw(answers.ids));
}

/// `start_of(row)` is where a row's answers begin.
void write_text(const auto& answers, auto start_of, std::size_t rows, std::span<const Id> query_ids,
                bool csv, const TextSink& sink) {
  std::string out = csv ? "query,rank,id,distance\n" : "";
  for (std::size_t row = 0; row < rows; ++row) {
    const std::string query = shortest(query_ids.empty() ? static_cast<Id>(row) : query_ids[row]);
    std::string ids;
    std::string distances;
    const std::size_t start = start_of(row);
    for (std::size_t i = 0; start + i < start_of(row + 1) && answers.ids[start + i] != kNoId; ++i) {
      const std::string id = shortest(answers.ids[start + i]);
      const std::string distance = shortest(answers.distances[start + i]);
      if (csv) {
        out.append(query).append(",").append(shortest(i + 1)).append(",");
        out.append(id).append(",").append(distance).append("\n");
      } else {
        ids.append(i > 0 ? "," : "").append(id);
        distances.append(i > 0 ? "," : "").append(distance);
      }
    }
    if (!csv)
      out += text("{\"query\":", query, ",\"ids\":[", ids, "],\"distances\":[", distances, "]}\n");
    if (out.size() > (std::size_t{1} << 16)) sink(std::exchange(out, {}));
  }
  sink(out);
}

}  // namespace

ResultFormat result_format_of(const std::string& path) {
  const std::string extension =
      formats::lower_case(path).ends_with(".gz") ? "gz" : formats::extension_of(path);
  if (extension == "csv") return ResultFormat::kCsv;
  if (extension == "jsonl") return ResultFormat::kJsonLines;
  if (extension == "npy") return ResultFormat::kNpy;
  if (extension == "ibin") return ResultFormat::kIbin;
  if (extension == "ivecs") return ResultFormat::kIvecs;
  throw InvalidArgument(path + ": results are written as .npy, .csv, .jsonl, .ibin or .ivecs");
}

void write_results(const Neighbours& answers, std::span<const Id> query_ids, ResultFormat format,
                   const TextSink& sink) {
  const std::size_t rows = answers.ids.size() / answers.k;
  const auto k = static_cast<std::uint32_t>(answers.k);
  switch (format) {
    case ResultFormat::kCsv:
    case ResultFormat::kJsonLines:
      return write_text(
          answers, [k](std::size_t row) { return row * k; }, rows, query_ids,
          format == ResultFormat::kCsv, sink);
    case ResultFormat::kNpy:
      return write_npy(answers, rows, sink);
    case ResultFormat::kIbin:
      sink(raw(std::array{static_cast<std::uint32_t>(rows), k}));
      sink(raw(narrowed(answers.ids)));
      return sink(raw(answers.distances));
    case ResultFormat::kIvecs:
      for (std::size_t row = 0; row < rows; ++row) {
        sink(std::string(raw(std::array{k})).append(raw(narrowed(answers.ids_of(row)))));
      }
  }
}

void write_results(const NeighboursWithin& answers, std::span<const Id> query_ids,
                   ResultFormat format, const TextSink& sink) {
  if (format != ResultFormat::kCsv && format != ResultFormat::kJsonLines)
    throw InvalidArgument(
        "the results within a radius differ in number, so write them as .csv or .jsonl");
  write_text(
      answers, [&](std::size_t row) { return answers.offsets[row]; }, answers.offsets.size() - 1,
      query_ids, format == ResultFormat::kCsv, sink);
}

}  // namespace vecmend::cli
