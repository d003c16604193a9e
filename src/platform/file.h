#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "platform/buffer.h"

namespace vecmend {

/// Throws an IoError for errno, as in "index.vmi: cannot write: No space left on device".
[[noreturn]] void throw_io_error(const std::string& name, std::string_view action);

/// Owns a file descriptor.
class Descriptor {
 public:
  explicit Descriptor(int number = -1) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept { std::swap(number_, other.number_); }
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor();

  [[nodiscard]] int number() const { return number_; }
  explicit operator bool() const { return number_ >= 0; }

 private:
  int number_ = -1;
};

/// Throws IoError, calling the file `name`.
void write_all(const Descriptor& file, std::span<const std::byte> bytes, const std::string& name);

void write_all_at(const Descriptor& file, std::uint64_t offset, std::span<const std::byte> bytes,
                  const std::string& name);
/// Returns how many bytes it read, which is fewer than asked only at the end of the file.
std::size_t read_up_to(const Descriptor& file, std::uint64_t offset, std::span<std::byte> out,
                       const std::string& name);

/// The folder that holds `path`, or would, once symbolic links have been followed.
std::filesystem::path folder_holding(const std::filesystem::path& path);

/// Puts the names in a folder on disk. Throws IoError, calling it `name`.
void sync_folder(const std::filesystem::path& folder, const std::string& name);

/// A name in this folder for a temporary file, which no other is likely to have.
std::filesystem::path temporary_name(const std::filesystem::path& folder);

/// Takes the advisory lock of the regular file at `path`, if there is one, and holds it for as long
/// as the result lives. It calls `before_waiting` if another process has it.
Descriptor lock_file(const std::string& path, const std::function<void()>& before_waiting);

/// Bytes that can be read in any order: a regular file, or memory that outlives this object.
class Source {
 public:
  explicit Source(const std::filesystem::path& path);
  Source(std::span<const std::byte> bytes, std::string name);

  /// What error messages call it.
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }

  /// Throws FormatError if the file has been written to since it was opened.
  void check_unchanged() const;

  /// Throws FormatError unless there are `count` bytes at `offset`.
  void require(std::uint64_t offset, std::uint64_t count) const;
  void read(std::uint64_t offset, std::span<std::byte> out) const;

  template <class T>
  [[nodiscard]] T read(std::uint64_t offset) const {
    T value{};
    read(offset, std::as_writable_bytes(std::span(&value, 1)));
    return value;
  }

  /// Empty if this is not a file that can be mapped.
  [[nodiscard]] Memory map(std::uint64_t offset, Room bytes) const;

 private:
  std::string name_;
  Descriptor file_;
  std::span<const std::byte> memory_;
  std::uint64_t size_ = 0;
  std::int64_t modified_ = 0;
};

/// A file that takes the place of `path` only once it is whole and on disk. Until commit() returns,
/// and if it never does, `path` is as it was. A device, a pipe, or a file that is named by its
/// descriptor, is written to directly.
class ReplacingFile {
 public:
  explicit ReplacingFile(const std::filesystem::path& path);
  ~ReplacingFile();
  ReplacingFile(const ReplacingFile&) = delete;
  ReplacingFile& operator=(const ReplacingFile&) = delete;

  void write(std::span<const std::byte> bytes) {
    synced_ = false;
    write_all(file_, bytes, name_);
  }
  /// Puts what was written on disk, which is the slow part of commit().
  void sync();
  void commit();

  /// For writing out of order, and reading back, before the first sync().
  [[nodiscard]] const Descriptor& descriptor() const { return file_; }
  /// The file that it replaces; empty when writing directly.
  [[nodiscard]] const std::filesystem::path& target() const { return target_; }

 private:
  std::string name_;
  std::filesystem::path target_;
  std::filesystem::path temporary_;
  bool synced_ = false;
  bool named_ = false;  // whether `temporary_` exists
  Descriptor file_;
};

}  // namespace vecmend
