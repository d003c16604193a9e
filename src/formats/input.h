#pragma once

#include <cstddef>
#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "platform/file.h"
#include "support/text.h"
#include "vecmend/error.h"

struct gzFile_s;

namespace vecmend::formats {

/// Throws a FormatError that starts with the file's name.
template <class... Parts>
[[noreturn]] void refuse(const std::string& name, const Parts&... parts) {
  throw FormatError(text(name, ": ", parts...));
}

/// A whole file, mapped and never written to.
class MappedFile {
 public:
  MappedFile(Descriptor file, const std::string& name);

  [[nodiscard]] std::span<const std::byte> bytes() const { return {memory_.data(), size_}; }
  /// A path to it, for a library that wants one.
  [[nodiscard]] std::string path() const { return text("/dev/fd/", file_.number()); }
  /// Gives back the memory of the pages read so far. They come back by themselves if read again.
  void release_pages() const;

 private:
  Descriptor file_;
  std::size_t size_ = 0;
  Memory memory_;
};

/// A nameless temporary file, which keeps converted or decompressed data out of memory.
class Spool {
 public:
  Spool();
  void write(std::span<const std::byte> bytes);
  std::shared_ptr<MappedFile> finish();

 private:
  std::string name_;
  Descriptor file_;
};

/// A file, or standard input if the path is "-", decompressed if it is gzipped.
class Input {
 public:
  explicit Input(const std::string& path);

  [[nodiscard]] const std::string& name() const { return name_; }

  /// The first bytes, which read() will still return.
  [[nodiscard]] std::string_view start() const { return start_; }

  /// Appends some more bytes to `out`. Returns false at the end.
  bool read(std::string& out);

  /// All of it, in place of read().
  std::shared_ptr<MappedFile> map();

 private:
  struct Close {
    void operator()(gzFile_s* stream) const;
  };

  bool fetch(std::string& out);

  std::string name_;
  Descriptor file_;
  std::unique_ptr<gzFile_s, Close> stream_;
  std::string start_;
  bool start_read_ = false;
};

}  // namespace vecmend::formats
