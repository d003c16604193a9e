#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "formats/byte_reader.h"
#include "formats/cells.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

/// Finds the vectors in a file from faiss.write_index. The graph or the clusters are passed over.
class FaissReader {
 public:
  explicit FaissReader(Input& input)
      : name_(input.name()), file_(input.map()), in_(name_, file_->bytes()) {}

  Array read() {
    Array array = index(0);
    if (in_.left() > 0) refuse(name_, in_.left(), " stray bytes follow the faiss index");
    return array;
  }

 private:
  struct Header {
    std::size_t dim;
    std::size_t rows;
    Metric metric;
  };

  Array index(int depth) {  // NOLINT(misc-no-recursion)
    constexpr std::array<std::string_view, 7> kKnown{"IxF2", "IxFI", "IxFl", "IHNf",
                                                     "IwFl", "IxMp", "IxM2"};
    const std::string_view kind = in_.chars(4);
    if (std::ranges::count(kKnown, kind) == 0 || depth > 4) {
      refuse(name_, "it holds a faiss index of the kind ", in_quotes(kind),
             ", but only Flat, HNSWFlat and IVFFlat can be read, which keep their vectors as they "
             "were; save the original vectors as .npy");
    }
    const Header header = read_header();
    Array array = kind.starts_with("IxF") ? flat(header)
                  : kind == "IHNf"        ? hnsw(depth)
                  : kind == "IwFl"        ? inverted(header, depth)
                                          : renamed(depth);
    require(array.rows == header.rows && array.columns == header.dim);
    array.metric = header.metric;
    return array;
  }

  void require(bool holds) const {
    if (!holds) refuse(name_, "the faiss index is damaged before byte ", in_.at());
  }

  Header read_header() {
    const auto dim = in_.take<std::uint32_t>();
    const auto rows = in_.take<std::uint64_t>();
    in_.skip(17);  // two unused words, and whether it is trained
    const auto metric = in_.take<std::uint32_t>();
    if (dim == 0 || dim > kMaxDim)
      refuse(name_, "its vectors have ", dim, " values, but a vector has from 1 to ", kMaxDim);
    if (metric > 1) refuse(name_, "its faiss metric is neither L2 nor the inner product");
    require(rows <= kMostRows);
    return {dim, rows, metric == 0 ? Metric::kInnerProduct : Metric::kL2};
  }

  /// An array with its length before it.
  void skip_array(std::size_t item_bytes) { in_.skip(in_.take<std::uint64_t>(), item_bytes); }

  Array flat(const Header& header) {
    require(in_.take<std::uint64_t>() == header.rows * header.dim);
    const std::size_t offset = in_.skip(header.rows, header.dim * sizeof(float));
    return Array::packed(name_, file_, offset, {}, header.rows, header.dim);
  }

  Array hnsw(int depth) {  // NOLINT(misc-no-recursion)
    // The odds of each level, the links up to each, and each node's level, offset and links.
    for (const std::size_t item_bytes : {8, 4, 4, 8, 4}) skip_array(item_bytes);
    in_.skip(5, sizeof(std::int32_t));  // the entry point and the settings
    return index(depth + 1);
  }

  /// IndexIDMap: another index, then the id of each of its rows.
  Array renamed(int depth) {  // NOLINT(misc-no-recursion)
    Array array = index(depth + 1);
    require(in_.take<std::uint64_t>() == array.rows);
    for (std::size_t row = 0; row < array.ids.size(); ++row)
      require(array.ids[row] == static_cast<Id>(row));
    array.ids.resize(array.rows);
    for (Id& id : array.ids) id = in_.take<Id>();
    return array;
  }

  std::vector<std::uint64_t> list_sizes() {
    const std::string_view layout = in_.chars(4);
    require(layout == "full" || layout == "sprs");
    std::vector<std::uint64_t> sizes;
    for (std::uint64_t i = 0, count = in_.take<std::uint64_t>(); i < count; ++i) {
      const auto word = in_.take<std::uint64_t>();
      // The sparse layout has each list's number before its size.
      if (layout == "full" || i % 2 == 1) sizes.push_back(word);
    }
    return sizes;
  }

  /// The rows lie cluster by cluster. They are put back in the order of their ids.
  Array inverted(const Header& header, int depth) {  // NOLINT(misc-no-recursion)
    const std::size_t row_bytes = header.dim * sizeof(float);
    in_.skip(2, sizeof(std::uint64_t));  // the count of lists, and of those searched
    index(depth + 1);                    // the centroids
    const bool hashed = in_.take<char>() == 2;
    skip_array(sizeof(Id));  // where each id lies
    if (hashed) skip_array(2 * sizeof(Id));
    if (in_.chars(4) != "ilar")
      refuse(name_, "the lists of this faiss index are in another file, or of an unknown kind");
    in_.skip(1, sizeof(std::uint64_t));
    require(in_.take<std::uint64_t>() == row_bytes);
    std::vector<std::pair<Id, std::size_t>> places;
    for (const std::uint64_t size : list_sizes()) {
      const std::size_t first = in_.skip(size, row_bytes);
      for (std::size_t i = 0; i < size; ++i)
        places.emplace_back(in_.take<Id>(), first + i * row_bytes);
    }
    std::ranges::sort(places);
    Spool spool;
    std::vector<Id> ids;
    for (const auto& [id, offset] : places) {
      spool.write(file_->bytes().subspan(offset, row_bytes));
      ids.push_back(id);
    }
    Array array = Array::packed(name_, spool.finish(), 0, {}, ids.size(), header.dim);
    array.ids = std::move(ids);
    return array;
  }

  /// More than a file can hold, and few enough that a count of values cannot overflow.
  static constexpr std::uint64_t kMostRows = std::uint64_t{1} << 40;

  const std::string& name_;
  std::shared_ptr<MappedFile> file_;
  ByteReader in_;
};

}  // namespace

bool is_faiss(std::string_view start) {
  // After the kind, the dimension and the count come two words that always hold 2^20.
  constexpr std::string_view kUnused{"\0\0\x10\0\0\0\0\0\0\0\x10\0\0\0\0\0", 16};
  return start.size() >= 32 && start[0] == 'I' && start.substr(16, 16) == kUnused;
}

Array read_faiss(Input& input, const ReadOptions& options) {
  Array array = FaissReader(input).read();
  if (options.role == Role::kIds) {
    for (std::size_t row = array.ids.size(); row < array.rows; ++row)
      array.ids.push_back(static_cast<Id>(row));
    array = Array::of_ids(array.name, array.ids);
  }
  if (options.id_column == "none") array.ids.clear();
  if (options.keep_columns && !array.ids.empty()) {
    array.keys = Column{"id", {}};
    for (const Id id : array.ids) array.keys->values.push_back(std::to_string(id));
  }
  array.keep_first(options.rows);
  return array;
}

}  // namespace vecmend::formats
