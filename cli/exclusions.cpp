#include "exclusions.h"

#include <algorithm>

#include "formats/cells.h"
#include "formats/lines.h"
#include "formats/vector_file.h"

namespace vecmend::cli {

ExclusionLists read_exclusions(const std::string& path, std::size_t queries) {
  using namespace formats;  // NOLINT(google-build-using-namespace)
  ExclusionLists lists;
  if (const std::string kind = extension_of(path);
      kind == "npy" || kind == "ibin" || kind == "ivecs") {
    const Array matrix = read_array(path, {.role = Role::kTruth});
    if (matrix.rows != queries)
      refuse(matrix.name, "it has ids for ", matrix.rows, " queries, but there are ", queries);
    lists.ids = matrix.integers();
    for (std::size_t row = 0; row <= queries; ++row) lists.offsets.push_back(row * matrix.columns);
    return lists;
  }
  Input input(path);
  Lines lines(input);
  while (std::optional<Line> line = lines.next()) {
    if (line->number > queries)
      refuse(input.name(), "it has ids on line ", line->number, ", but there are ", queries,
             " queries");
    lists.offsets.resize(line->number, lists.ids.size());
    std::ranges::replace_if(
        line->text,
        [](char mark) { return std::string_view(",;[]").find(mark) != std::string_view::npos; },
        ' ');
    for (const std::string_view cell : split(line->text, ' ')) {
      const std::optional<Id> id = parse_integer(cell);
      if (!id)
        refuse(input.name(), "line ", line->number, ": ", in_quotes(cell),
               " is not an id; each line lists the ids that one query leaves out");
      lists.ids.push_back(*id);
    }
  }
  lists.offsets.resize(queries + 1, lists.ids.size());
  return lists;
}

}  // namespace vecmend::cli
