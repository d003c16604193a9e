#include <utility>
#include <vector>

#include "formats/archive.h"
#include "formats/byte_reader.h"
#include "formats/cells.h"
#include "formats/inflater.h"
#include "formats/readers.h"

namespace vecmend::formats {
namespace {

struct ZipEntry {
  std::string name;
  bool deflated = false;
  std::uint32_t checksum = 0;
  std::uint64_t size = 0;
  std::uint64_t stored_size = 0;
  std::uint64_t offset = 0;
};

/// Where the list of entries starts, which the end of the file tells.
std::uint64_t find_directory(const std::string& name, std::span<const std::byte> bytes) {
  constexpr std::size_t kLongestEnd = 22 + 0xffff;
  constexpr std::size_t kLocator = 20;
  const std::size_t from = bytes.size() - std::min(bytes.size(), kLongestEnd);
  const std::size_t found =
      ByteReader(name, bytes, from).chars(bytes.size() - from).rfind("PK\x05\x06");
  if (found == std::string_view::npos) refuse(name, "the zip archive is cut short or damaged");
  const std::size_t end = from + found;
  if (end < kLocator || ByteReader(name, bytes, end - kLocator).chars(4) != "PK\x06\x07")
    return ByteReader(name, bytes, end + 16).take<std::uint32_t>();
  ByteReader large(name, bytes, ByteReader(name, bytes, end - kLocator + 8).take<std::uint64_t>());
  large.skip(48);
  return large.take<std::uint64_t>();
}

ZipEntry read_entry(const std::string& name, std::span<const std::byte> bytes, ByteReader& in) {
  ZipEntry entry;
  in.skip(4);  // versions
  const bool encrypted = (in.take<std::uint16_t>() & 1) != 0;
  const auto method = in.take<std::uint16_t>();
  if (encrypted || (method != 0 && method != 8))
    refuse(name, "the zip archive is encrypted, or is compressed in a way that NumPy does not use");
  entry.deflated = method == 8;
  in.skip(4);  // the date
  entry.checksum = in.take<std::uint32_t>();
  entry.stored_size = in.take<std::uint32_t>();
  entry.size = in.take<std::uint32_t>();
  const auto name_bytes = in.take<std::uint16_t>();
  const auto extra_bytes = in.take<std::uint16_t>();
  const auto comment_bytes = in.take<std::uint16_t>();
  in.skip(8);  // the disk and the attributes
  entry.offset = in.take<std::uint32_t>();
  entry.name = in.chars(name_bytes);
  for (ByteReader extra(name, bytes.subspan(in.skip(extra_bytes), extra_bytes));
       extra.left() >= 4;) {
    const bool large = extra.take<std::uint16_t>() == 1;
    const auto length = extra.take<std::uint16_t>();
    ByteReader field(name, std::as_bytes(std::span(extra.chars(length))));
    for (std::uint64_t* value : {&entry.size, &entry.stored_size, &entry.offset}) {
      if (large && *value == 0xffffffff) *value = field.take<std::uint64_t>();
    }
  }
  in.skip(comment_bytes);

  ByteReader local(name, bytes, entry.offset);
  local.skip(26);
  const std::size_t local_name = local.take<std::uint16_t>();
  local.skip(local_name + local.take<std::uint16_t>());
  entry.offset = local.skip(entry.stored_size);
  return entry;
}

std::string_view stored_bytes(const MappedFile& file, const ZipEntry& entry) {
  return ByteReader(entry.name, file.bytes(), entry.offset).chars(entry.stored_size);
}

NpyHeader header_of(const MappedFile& file, const ZipEntry& entry) {
  std::string_view in = stored_bytes(file, entry);
  if (!entry.deflated) return parse_npy_header(entry.name, in);
  std::string start;
  for (Inflater inflater(entry.name, Inflater::Framing::kRaw);
       start.size() < 4096 && inflater.inflate(in, start);) {
  }
  return parse_npy_header(entry.name, start);
}

Array open_entry(const std::shared_ptr<MappedFile>& file, const ZipEntry& entry,
                 const NpyHeader& header) {
  const ReadOptions as_column{.role = Role::kIds};
  if (!entry.deflated)
    return npy_array(entry.name, header, file, entry.offset, entry.stored_size, as_column, true);
  Inflater inflater(entry.name, Inflater::Framing::kRaw);
  std::string_view in = stored_bytes(*file, entry);
  Spool spool;
  std::uint64_t size = 0;
  for (std::string piece; size <= entry.size && inflater.inflate(in, piece); piece.clear()) {
    spool.write(std::as_bytes(std::span(piece)));
    size += piece.size();
  }
  if (!inflater.ended() || size != entry.size || inflater.checksum() != entry.checksum)
    refuse(entry.name, "the zip data is damaged");
  return npy_array(entry.name, header, spool.finish(), 0, size, as_column, true);
}

}  // namespace

Array read_npz(Input& input, const ReadOptions& options) {
  constexpr std::size_t kMostArrays = 4096;
  const std::string& name = input.name();
  const std::shared_ptr<MappedFile> file = input.map();
  ByteReader in(name, file->bytes(), find_directory(name, file->bytes()));
  std::vector<Member> members;
  while (in.chars(4) == "PK\x01\x02") {
    ZipEntry entry = read_entry(name, file->bytes(), in);
    if (!entry.name.ends_with(".npy")) continue;
    if (members.size() == kMostArrays) refuse(name, "it holds over ", kMostArrays, " arrays");
    const std::string member = entry.name.substr(0, entry.name.size() - 4);
    entry.name = text(name, ": ", in_quotes(member));
    const NpyHeader header = header_of(*file, entry);
    members.push_back({member, header.shape, [=] { return open_entry(file, entry, header); }});
  }
  if (members.empty()) {
    refuse(name,
           "it is a zip archive with no NumPy arrays, as an .xlsx or a PyTorch file is; save the "
           "vectors as .csv, .npy or .safetensors");
  }
  return read_archive(name, members, options);
}

}  // namespace vecmend::formats
