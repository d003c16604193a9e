#include "io/sections.h"

#include <algorithm>
#include <array>
#include <bit>
#include <utility>

#include "kernels/kernels.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

static_assert(std::endian::native == std::endian::little, "index files are little-endian");

constexpr std::array<char, 8> kMagic{'\x89', 'V', 'M', 'E', 'N', 'D', '\r', '\n'};
constexpr std::size_t kChunk = std::size_t{1} << 20;

struct Preamble {
  std::array<char, 8> magic = kMagic;
  std::uint32_t version = kFormatVersion;
  std::array<std::uint32_t, 8> zeros{};
  std::uint32_t checksum = 0;
};

struct Head {
  std::uint64_t size = 0;
  std::uint32_t zero = 0;
  std::uint32_t checksum = 0;
};

static_assert(sizeof(Preamble) + sizeof(Head) == kCacheLine);

template <class T>
std::span<const std::byte> bytes_of(const T& value) {
  return std::as_bytes(std::span(&value, 1));
}

std::uint32_t crc(std::uint32_t so_far, std::span<const std::byte> bytes) {
  return kernels().crc32c(so_far, bytes.data(), bytes.size());
}

/// The CRC of all of a record but its last field.
template <class T>
std::uint32_t checksum_of(const T& record) {
  return crc(0, bytes_of(record).first(sizeof(T) - sizeof(std::uint32_t)));
}

/// The zeros after a payload that put the next payload on a cache line.
std::size_t padding_after(std::uint64_t size) {
  const std::size_t used = size % kCacheLine + sizeof(std::uint32_t) + sizeof(Head);
  return round_up(used, kCacheLine) - used;
}

[[noreturn]] void throw_damaged(const Source& source, std::uint64_t offset) {
  throw FormatError(text(source.name(), ": the file is damaged: the part at byte ", offset,
                         " fails its checksum"));
}

}  // namespace

SectionWriter::SectionWriter(Sink sink) : sink_(std::move(sink)) {
  Preamble preamble;
  preamble.checksum = checksum_of(preamble);
  put(bytes_of(preamble));
}

void SectionWriter::put(std::span<const std::byte> bytes) {
  if (pending_.size() + bytes.size() > kChunk) finish();
  if (bytes.size() > kChunk) return sink_(bytes);
  pending_.insert(pending_.end(), bytes.begin(), bytes.end());
}

void SectionWriter::finish() {
  sink_(pending_);
  pending_.clear();
}

void SectionWriter::rows(std::size_t count, std::size_t row_bytes,
                         const std::function<std::span<const std::byte>(std::size_t)>& row) {
  Head head{count * row_bytes};
  head.checksum = checksum_of(head);
  put(bytes_of(head));
  std::uint32_t checksum = 0;
  const auto put_checked = [&](std::span<const std::byte> bytes) {
    checksum = crc(checksum, bytes);
    put(bytes);
  };
  std::vector<std::byte> zeros;
  for (std::size_t i = 0; i < count; ++i) {
    const std::span<const std::byte> bytes = row(i);
    if (bytes.empty()) zeros.resize(row_bytes);
    put_checked(bytes.empty() ? zeros : bytes);
  }
  zeros.resize(padding_after(head.size));
  put_checked(zeros);
  put(bytes_of(checksum));
}

SectionReader::SectionReader(const Source& source) : source_(source), offset_(sizeof(Preamble)) {
  std::array<char, 8> magic = kMagic;
  const std::size_t present = std::min<std::uint64_t>(magic.size(), source.size());
  source.read(0, std::as_writable_bytes(std::span(magic).first(present)));
  if (magic != kMagic) {
    const bool hnswlib = magic == std::array<char, 8>{};
    throw FormatError(
        text(source.name(), ": not a vecmend index",
             hnswlib ? "; if it is hnswlib's, convert it with `vecmend import`" : ""));
  }
  const auto preamble = source.read<Preamble>(0);
  if (preamble.checksum != checksum_of(preamble)) throw_damaged(source, 0);
  if (preamble.version != kFormatVersion) {
    throw FormatError(text(source.name(), ": the file has format version ", preamble.version,
                           ", but this vecmend reads version ", kFormatVersion,
                           "; upgrade vecmend"));
  }
}

std::uint64_t SectionReader::next_size() const {
  const auto head = source_.read<Head>(offset_);
  if (head.checksum != checksum_of(head)) throw_damaged(source_, offset_);
  source_.require(offset_ + sizeof(Head), head.size);
  return head.size;
}

void SectionReader::expect(std::uint64_t count, std::uint64_t row_bytes) const {
  std::uint64_t size = 0;
  check(!__builtin_mul_overflow(count, row_bytes, &size) && size == next_size(),
        "a section has the wrong length");
}

void SectionReader::read(std::span<std::byte> out) {
  expect(1, out.size());
  std::uint64_t at = offset_ + sizeof(Head);
  std::uint32_t checksum = 0;
  const auto take = [&](std::span<std::byte> part) {
    source_.read(at, part);
    checksum = crc(checksum, part);
    at += part.size();
  };
  for (std::size_t done = 0; done < out.size(); done += kChunk) {
    take(out.subspan(done, std::min(kChunk, out.size() - done)));
  }
  std::array<std::byte, kCacheLine> padding{};
  take(std::span(padding).first(padding_after(out.size())));
  if (checksum != source_.read<std::uint32_t>(at)) throw_damaged(source_, offset_);
  offset_ = at + sizeof checksum;
}

Memory SectionReader::map(std::size_t most_bytes) {
  const std::uint64_t size = next_size();
  Memory memory = source_.map(offset_ + sizeof(Head), {size, most_bytes});
  if (memory.data() != nullptr) {
    offset_ += sizeof(Head) + size + padding_after(size) + sizeof(std::uint32_t);
  }
  return memory;
}

void SectionReader::finish() const {
  source_.require(0, offset_);
  if (offset_ < source_.size()) {
    throw FormatError(text(source_.name(), ": the file is damaged: ", source_.size() - offset_,
                           " stray bytes follow the index"));
  }
}

void SectionReader::check(bool possible, std::string_view what) const {
  if (!possible) throw FormatError(text(source_.name(), ": impossible contents: ", what));
}

}  // namespace vecmend
