#include "formats/input.h"

#include <array>
#include <cstring>
#include <filesystem>
#include <utility>

#include "platform/process.h"
#include "platform/system.h"
#include "vecmend/vectors.h"

namespace vecmend::formats {

constexpr std::size_t kInputChunk = std::size_t{1} << 16;

MappedFile::MappedFile(Descriptor file, const std::string& name) : file_(std::move(file)) {
  FileStatus status;
  if (!os().status_of_file(file_.number(), status)) throw_io_error(name, "read");
  size_ = static_cast<std::size_t>(status.size);
  if (size_ == 0) return;
  memory_ = Memory::map_file(file_.number(), 0, size_);
  if (memory_.data() == nullptr) throw_io_error(name, "map");
}

void MappedFile::release_pages() const {
  if (size_ > 0) os().evict(memory_.data(), size_);
}

Spool::Spool()
    : name_(temporary_name(std::filesystem::temp_directory_path()).string()),
      file_(os().open(name_, OpenMode::kCreatePrivate)) {
  if (!file_) throw_io_error(name_, "make a temporary file (TMPDIR says where)");
  os().remove(name_);
}

void Spool::write(std::span<const std::byte> bytes) {
  write_all(file_, bytes, name_);
}

std::shared_ptr<MappedFile> Spool::finish() {
  return std::make_shared<MappedFile>(std::move(file_), name_);
}

Input::Input(const std::string& path)
    : name_(path == "-" ? "standard input" : path),
      file_(path == "-" ? os().duplicate(System::kStandardInput)
                        : os().open(path, OpenMode::kReadStream)) {
  if (!file_) throw_io_error(name_, "open");
  fetch_raw(start_);
  if (!is_gzip()) return;
  inflater_.emplace(name_, Inflater::Framing::kGzip);
  compressed_ = std::exchange(start_, {});
  unused_ = compressed_.size();
  fetch(start_);
}

// An .fbin or its like starts with its count of rows, which may happen to be gzip's mark.
bool Input::is_gzip() const {
  if (!start_.starts_with("\x1f\x8b\x08")) return false;
  std::array<std::uint32_t, 2> shape{};
  std::memcpy(shape.data(), start_.data(), std::min(sizeof shape, start_.size()));
  // Gzip has its time of writing there, so this is rare, and a trial settles it.
  if (shape[1] == 0 || shape[1] > kMaxDim) return true;
  FileStatus status;
  const std::uint64_t values = std::uint64_t{shape[0]} * shape[1];
  if (os().status_of_file(file_.number(), status) &&
      (status.size == sizeof shape + values || status.size == sizeof shape + 4 * values)) {
    return false;
  }
  try {
    Inflater trial(name_, Inflater::Framing::kGzip);
    std::string_view in = start_;
    for (std::string out; trial.inflate(in, out);) out.clear();
    return true;
  } catch (const FormatError&) {
    return false;
  }
}

bool Input::fetch_raw(std::string& out) {
  const std::size_t before = out.size();
  out.resize(before + kInputChunk);
  std::size_t end = before;
  for (std::int64_t count = 1; count > 0 && end < out.size(); end += count) {
    count = read_stream(file_.number(), std::span(out).subspan(end));
    if (count < 0) throw_io_error(name_, "read");
  }
  out.resize(end);
  return end > before;
}

bool Input::fetch(std::string& out) {
  if (!inflater_) return fetch_raw(out);
  const std::size_t before = out.size();
  while (out.size() - before < kInputChunk) {
    std::string_view in = std::string_view(compressed_).substr(compressed_.size() - unused_);
    const bool more = inflater_->inflate(in, out);
    unused_ = in.size();
    if (more) continue;
    compressed_.clear();
    const bool arrived = fetch_raw(compressed_);
    unused_ = compressed_.size();
    if (!arrived && !inflater_->ended()) refuse(name_, "the gzip data is cut short");
    if (!arrived) break;
  }
  return out.size() > before;
}

bool Input::is_plain_file() const {
  FileStatus status;
  return !inflater_ && os().status_of_file(file_.number(), status) &&
         status.kind == FileStatus::Kind::kRegular;
}

bool Input::read(std::string& out) {
  if (std::exchange(start_read_, true)) return fetch(out);
  out += start_;
  return !start_.empty();
}

std::shared_ptr<MappedFile> Input::map() {
  if (is_plain_file()) return std::make_shared<MappedFile>(std::move(file_), name_);
  Spool spool;
  for (std::string chunk; read(chunk); chunk.clear()) spool.write(std::as_bytes(std::span(chunk)));
  return spool.finish();
}

}  // namespace vecmend::formats
