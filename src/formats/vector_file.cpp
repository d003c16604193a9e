#include "formats/vector_file.h"

#include <algorithm>
#include <array>
#include <filesystem>
#include <string_view>

#include "formats/cells.h"
#include "formats/readers.h"
#include "platform/system.h"

namespace vecmend::formats {
namespace {

struct BinaryFormat {
  std::string_view extension;
  Array (*read)(Input&, Scalar, const ReadOptions&);
  Scalar scalar;
};

constexpr std::array kBinaryFormats{
    BinaryFormat{"fbin", read_bin, {'f', 4}},   BinaryFormat{"u8bin", read_bin, {'u', 1}},
    BinaryFormat{"i8bin", read_bin, {'i', 1}},  BinaryFormat{"ibin", read_bin, {'i', 4}},
    BinaryFormat{"fvecs", read_vecs, {'f', 4}}, BinaryFormat{"bvecs", read_vecs, {'u', 1}},
    BinaryFormat{"ivecs", read_vecs, {'i', 4}}};

struct ForeignFormat {
  std::string_view magic;
  std::string_view advice;
};

constexpr std::array kForeignFormats{
    ForeignFormat{"\x89VMEND", "it is a vecmend index, not a file of vectors"},
    ForeignFormat{"version https://git-lfs.github.com/spec/",
                  "it is a Git LFS pointer, not the data; fetch that with `git lfs pull`"},
    ForeignFormat{"SQLite format 3", "it is an SQLite database; export a table as CSV or JSON"},
    ForeignFormat{"PGDMP", "it is a dump for pg_restore; export a table with COPY ... TO"},
    ForeignFormat{"--\n-- PostgreSQL", "it is a dump in SQL; export a table with COPY ... TO"},
    ForeignFormat{"\x28\xb5\x2f\xfd", "it is compressed with zstd; decompress it first"},
    ForeignFormat{"\xfd\x37zXZ", "it is compressed with xz; decompress it first"}};

/// The folders of other stores, each known by a name in it. Some hold Parquet or Arrow files that
/// are not their rows.
constexpr std::array kForeignFolders{
    ForeignFormat{"records.sqlite3", "a vecmend collection; `vecmend export` writes it as a table"},
    ForeignFormat{"chroma.sqlite3",
                  "Chroma's folder; start `chroma run --path` on it, and copy its collections with "
                  "`vecmend import http://localhost:8000 -o FOLDER`"},
    ForeignFormat{"index.faiss",
                  "a saved FAISS store; name the index.faiss in it to read the vectors. The "
                  "documents in index.pkl are pickled, and are never read"},
    ForeignFormat{"docstore.json",
                  "a saved LlamaIndex index; load it there, and add its nodes to a "
                  "vecmend.llama_index.VecmendVectorStore"},
    ForeignFormat{".lance", "a LanceDB database; save a table's to_arrow() as Parquet"},
    ForeignFormat{"_versions", "a Lance table; save its to_arrow() as Parquet"},
    ForeignFormat{"raft_state.json", "Qdrant's folder; scroll through its points, and save them"},
    ForeignFormat{".hoodie", "a Hudi table, whose files also hold old rows; save it as Parquet"}};

Array read_folder(const std::string& path, const ReadOptions& options) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(path, error)) {
    for (const ForeignFormat& store : kForeignFolders) {
      if (entry.path().filename() == store.magic || entry.path().extension() == store.magic)
        refuse(path, "it is ", store.advice);
    }
  }
  return read_arrow(path, path, options);
}

bool is_arrow(std::string_view start) {
  const bool binary = start.find('\0') != std::string_view::npos;
  return binary && (start.starts_with("PAR1") || start.starts_with("ARROW1") ||
                    start.starts_with("\xff\xff\xff\xff"));
}

/// The length of its header, in eight bytes, and then the header in JSON.
bool is_safetensors(std::string_view start) {
  return start.size() > 9 && start.substr(4, 5) == std::string_view("\0\0\0\0{", 5);
}

Array read_arrow_input(Input& input, const std::string& path, const ReadOptions& options) {
  std::error_code error;
  const std::filesystem::path real = std::filesystem::canonical(path, error);
  if (path != "-" && input.is_plain_file() && !error)
    return read_arrow(input.name(), real.string(), options);
  // pyarrow needs a file that it can open by name.
  struct Copy {
    std::filesystem::path path = temporary_name(std::filesystem::temp_directory_path());
    ~Copy() { os().remove(path); }
  } const copy;
  const Descriptor file(os().open(copy.path, OpenMode::kCreatePrivate));
  if (!file) throw_io_error(copy.path.string(), "make a temporary file (TMPDIR says where)");
  for (std::string piece; input.read(piece); piece.clear())
    write_all(file, std::as_bytes(std::span(piece)), copy.path.string());
  return read_arrow(input.name(), copy.path.string(), options);
}

/// A list of rows, or a list that is spread over several lines.
bool is_json_array(std::string_view start, const std::string& extension) {
  constexpr std::string_view kBlank = " \t\r\n";
  start.remove_prefix(std::min(start.size(), start.find_first_not_of(kBlank)));
  if (!start.starts_with('[') || extension == "csv" || extension == "tsv") return false;
  if (extension == "json") return true;
  const std::size_t next = start.find_first_not_of(kBlank, 1);
  return next != std::string_view::npos && extension != "jsonl" &&
         (start[next] == '{' || start[1] == '\n' || start[1] == '\r' || start[next] == '[');
}

/// A line that starts with a bracket may also be a row of a table, whose first cell is a list or a
/// word.
bool is_json_lines(Lines& lines, const std::string& extension) {
  if (extension == "jsonl" || extension == "ndjson" || extension == "json") return true;
  const std::string_view first = trim(lines.preview(1).front().text);
  if (first == "{" || first.starts_with("{\"")) return true;
  return first.starts_with('{') && first.ends_with('}') && !split_list(first);
}

Array read_text(Input& input, const std::string& extension, const ReadOptions& options) {
  Lines lines(input);
  if (is_json_array(lines.start(), extension)) return read_json_array(lines, options);
  if (options.role == Role::kIds && options.id_column.empty() && options.header != true &&
      is_id_list(lines.start())) {
    return read_id_list(lines, options);
  }
  if (lines.preview(1).empty()) refuse(input.name(), "it is empty");
  return is_json_lines(lines, extension) ? read_json_lines(lines, options)
                                         : read_delimited(lines, options);
}

const BinaryFormat* binary_format(std::string_view extension) {
  const auto found = std::ranges::find(kBinaryFormats, extension, &BinaryFormat::extension);
  return found == kBinaryFormats.end() ? nullptr : &*found;
}

/// Whether it starts with two counts that are too small to be text, in UTF-8 or in UTF-16.
bool starts_with_counts(std::string_view start) {
  return start.size() >= 8 && start[6] == 0 && start[7] == 0;
}

}  // namespace

std::string extension_of(const std::string& path) {
  std::filesystem::path name = lower_case(path);
  if (name.extension() == ".gz") name = name.stem();
  // big-ann names the start of a file after the whole, as in base.1B.fbin.crop_nb_10000000.
  if (name.extension().string().starts_with(".crop_nb_")) name = name.stem();
  return name.has_extension() ? name.extension().string().substr(1) : "";
}

Array read_array(const std::string& path, ReadOptions options) {
  // A line may hold several ids, so its other columns belong to none of them.
  if (options.role == Role::kIds) options.keep_columns = false;
  if (std::error_code error; path != "-" && std::filesystem::is_directory(path, error))
    return read_folder(path, options);
  Input input(path);
  const std::string_view start = input.start();
  if (start.empty()) refuse(input.name(), "it is empty");
  if (start.starts_with("\x93NUMPY")) return read_npy(input, options);
  if (start.starts_with("\x89HDF\r\n\x1a\n")) return read_hdf5(input.map(), input.name(), options);
  if (is_faiss(start)) return read_faiss(input, options);
  for (const ForeignFormat& format : kForeignFormats) {
    if (start.starts_with(format.magic)) refuse(input.name(), format.advice);
  }
  const std::string extension = options.format.empty() ? extension_of(path) : options.format;
  const BinaryFormat* binary = binary_format(extension);
  if (binary != nullptr) return binary->read(input, binary->scalar, options);
  if (start.starts_with("PK\x03\x04")) return read_npz(input, options);
  if (is_safetensors(start)) return read_safetensors(input, options);
  if (is_arrow(start)) return read_arrow_input(input, path, options);
  for (const char* known :
       {"npy", "npz", "hdf5", "h5", "safetensors", "faiss", "parquet", "arrow"}) {
    if (extension == known)
      refuse(input.name(), "it is not a .", extension, " file: it does not start as one does");
  }
  // big-ann's ground truth comes under many names, and under none.
  binary = binary_format(options.role == Role::kTruth ? "ibin" : options.fallback_format);
  if (binary != nullptr && starts_with_counts(start))
    return binary->read(input, binary->scalar, options);
  return read_text(input, extension, options);
}

}  // namespace vecmend::formats
