#include "formats/input.h"

#include <zlib.h>

#include <filesystem>
#include <new>
#include <utility>

#include "platform/system.h"

namespace vecmend::formats {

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

void Input::Close::operator()(gzFile_s* stream) const {
  gzclose(stream);
}

Input::Input(const std::string& path)
    : name_(path == "-" ? "standard input" : path),
      file_(path == "-" ? os().duplicate(System::kStandardInput)
                        : os().open(path, OpenMode::kReadStream)) {
  if (!file_) throw_io_error(name_, "open");
  stream_.reset(gzdopen(os().duplicate(file_.number()), "rb"));
  if (!stream_) throw_io_error(name_, "open");
  fetch(start_);
}

bool Input::fetch(std::string& out) {
  constexpr unsigned kChunk = 1U << 16;
  const std::size_t before = out.size();
  out.resize(before + kChunk);
  const int count = gzread(stream_.get(), &out[before], kChunk);
  int status = Z_OK;
  gzerror(stream_.get(), &status);
  if (status == Z_ERRNO) throw_io_error(name_, "read");
  if (status == Z_MEM_ERROR) throw std::bad_alloc();
  if (status != Z_OK)
    refuse(name_, "the gzip data is ", status == Z_BUF_ERROR ? "cut short" : "damaged");
  out.resize(before + static_cast<std::size_t>(count));
  return count > 0;
}

bool Input::read(std::string& out) {
  if (std::exchange(start_read_, true)) return fetch(out);
  out += start_;
  return !start_.empty();
}

std::shared_ptr<MappedFile> Input::map() {
  FileStatus status;
  if (gzdirect(stream_.get()) != 0 && os().status_of_file(file_.number(), status) &&
      status.kind == FileStatus::Kind::kRegular) {
    return std::make_shared<MappedFile>(std::move(file_), name_);
  }
  Spool spool;
  for (std::string chunk; read(chunk); chunk.clear()) spool.write(std::as_bytes(std::span(chunk)));
  return spool.finish();
}

}  // namespace vecmend::formats
