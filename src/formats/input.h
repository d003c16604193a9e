#pragma once

#include <cstddef>
#include <cstdio>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "formats/inflater.h"
#include "platform/file.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend::formats {

/// Throws a FormatError that starts with the file's name.
template <class... Parts>
[[noreturn]] void refuse(const std::string& name, const Parts&... parts) {
  throw FormatError(text(name, ": ", parts...));
}

/// The same, for a format whose library was missing when vecmend was built.
[[noreturn]] inline void refuse_without(const std::string& name, std::string_view format,
                                        std::string_view package) {
  refuse(name, "this vecmend was built without the library that reads ", format, "; install ",
         package,
         " (as Debian and Ubuntu call it), then build or install vecmend again from source");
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
  /// For another program to write to.
  [[nodiscard]] int number() const { return file_.number(); }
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

  /// Whether it is a regular file that is not compressed.
  [[nodiscard]] bool is_plain_file() const;

  /// All of it, in place of read().
  std::shared_ptr<MappedFile> map();

 private:
  bool fetch(std::string& out);
  bool fetch_raw(std::string& out);
  [[nodiscard]] bool is_gzip() const;

  std::string name_;
  Descriptor file_;
  std::optional<Inflater> inflater_;
  /// What has been read and not yet decompressed is the end of `compressed_`.
  std::string compressed_;
  std::size_t unused_ = 0;
  std::string start_;
  bool start_read_ = false;
};

}  // namespace vecmend::formats
