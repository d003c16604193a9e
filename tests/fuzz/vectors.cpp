#include <sys/mman.h>

#include <array>

#include "formats/vector_file.h"
#include "fuzz.h"

namespace vecmend::fuzz {

int read_vectors(std::span<const std::uint8_t> input, std::span<const char* const> formats) {
  // HDF5 has a parser of its own.
  if (input.size() < 2 || (input.size() > 3 && input[2] == 0x89 && input[3] == 'H')) return 0;
  const unsigned choice = input[1];
  formats::ReadOptions options{.format = formats[input[0] % formats.size()]};
  options.role = std::array{formats::Role::kBase, formats::Role::kQueries, formats::Role::kTruth,
                            formats::Role::kIds}[choice % 4];
  options.id_column = std::array{"", "none", "1", "id"}[choice / 4 % 4];
  if ((choice & 16) != 0) options.header = (choice & 32) != 0;
  if ((choice & 64) != 0) options.rows = 2;
  if ((choice & 128) != 0) options.dim = 3;
  options.keep_columns = (input[0] & 128) != 0;
  if ((input[0] & 64) != 0) options.columns = {"2:3", "d*"};
  if ((input[0] & 32) != 0) options.match_columns = {"b", "a"};
  // So have Parquet and Arrow.
  options.run_arrow = [](const std::vector<std::string>&, int) { return "it is not read here"; };

  const Descriptor file(memfd_create("input", 0));
  write_all(file, std::as_bytes(input.subspan(2)), "the input");
  try {
    formats::Array array = formats::read_array(text("/dev/fd/", file.number()), options);
    require(array.ids.empty() || array.ids.size() == array.rows);
    require(!array.keys || array.keys->values.size() == array.rows);
    for (const formats::Column& column : array.others) require(column.values.size() == array.rows);
    if (options.wants_integers()) {
      require(array.integers().size() == array.rows * array.columns);
      return 0;
    }
    const VectorsView view = array.vectors();
    require(view.rows() == array.rows && view.dim() <= kMaxDim);
    std::vector<float> row(view.dim());
    for (std::size_t i = 0; i < view.rows(); ++i) view.read(i, row);
  } catch (const FormatError&) {
  }
  return 0;
}

}  // namespace vecmend::fuzz
