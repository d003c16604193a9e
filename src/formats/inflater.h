#pragma once

#include <memory>
#include <string>
#include <string_view>

struct z_stream_s;

namespace vecmend::formats {

/// Decompresses a piece at a time, with zlib.
class Inflater {
 public:
  enum class Framing { kGzip, kRaw };

  /// Errors call the data `name`.
  Inflater(std::string name, Framing framing);

  /// Takes bytes from the front of `in`, and appends up to 64 KiB to `out`. Returns false, with
  /// nothing more to give for now, once it needs more input or has ended. Throws FormatError.
  bool inflate(std::string_view& in, std::string& out);

  /// Whether the compressed data has come to its proper end.
  [[nodiscard]] bool ended() const { return ended_; }
  /// The CRC-32 of what raw data has given so far. Gzip checks its own.
  [[nodiscard]] unsigned long checksum() const { return checksum_; }

 private:
  std::string name_;
  Framing framing_;
  std::shared_ptr<z_stream_s> stream_;
  bool ended_ = false;
  unsigned long checksum_ = 0;
};

}  // namespace vecmend::formats
