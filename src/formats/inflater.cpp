#include "formats/inflater.h"

#ifdef VECMEND_HAS_ZLIB
#define ZLIB_CONST
#include <zlib.h>
#endif

#include <algorithm>
#include <new>
#include <utility>

#include "formats/input.h"

namespace vecmend::formats {

#ifdef VECMEND_HAS_ZLIB

Inflater::Inflater(std::string name, Framing framing)
    : name_(std::move(name)), framing_(framing), stream_(new z_stream{}, [](z_stream* stream) {
        inflateEnd(stream);
        delete stream;
      }) {
  const int window = framing == Framing::kGzip ? MAX_WBITS + 16 : -MAX_WBITS;
  if (inflateInit2(stream_.get(), window) != Z_OK) throw std::bad_alloc();
}

bool Inflater::inflate(std::string_view& in, std::string& out) {
  constexpr std::size_t kPiece = std::size_t{1} << 16;
  if (ended_) {
    // Gzip files that were joined are one file. Anything else after the end is padding.
    if (framing_ == Framing::kRaw || !in.starts_with('\x1f')) in = {};
    if (in.empty()) return false;
    inflateReset(stream_.get());
  }
  const std::size_t before = out.size();
  const std::size_t offered = std::min(in.size(), kPiece);
  out.resize(before + kPiece);
  auto* const given = reinterpret_cast<Bytef*>(&out[before]);
  stream_->next_in = reinterpret_cast<const Bytef*>(in.data());
  stream_->avail_in = static_cast<uInt>(offered);
  stream_->next_out = given;
  stream_->avail_out = kPiece;
  const int status = ::inflate(stream_.get(), Z_NO_FLUSH);
  if (status == Z_MEM_ERROR) throw std::bad_alloc();
  if (status != Z_OK && status != Z_STREAM_END && status != Z_BUF_ERROR)
    refuse(name_, "the ", framing_ == Framing::kGzip ? "gzip" : "zip", " data is damaged");
  ended_ = status == Z_STREAM_END;
  const auto count = static_cast<uInt>(kPiece - stream_->avail_out);
  if (framing_ == Framing::kRaw) checksum_ = crc32(checksum_, given, count);
  in.remove_prefix(offered - stream_->avail_in);
  out.resize(before + count);
  return status != Z_BUF_ERROR;
}

#else

Inflater::Inflater(std::string name, Framing framing) : name_(std::move(name)), framing_(framing) {
  refuse_without(name_, framing_ == Framing::kGzip ? "gzip" : "a compressed .npz", "zlib1g-dev");
}

bool Inflater::inflate(std::string_view&, std::string&) {
  return false;
}

#endif

}  // namespace vecmend::formats
