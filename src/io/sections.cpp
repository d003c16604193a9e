#include "io/sections.h"

#include <algorithm>
#include <array>
#include <bit>
#include <string>
#include <utility>

#include "kernels/kernels.h"
#include "platform/parallel.h"
#include "support/text.h"
#include "vecmend/error.h"

namespace vecmend {
namespace {

static_assert(std::endian::native == std::endian::little, "index files are little-endian");

constexpr std::array<char, 8> kMagic{'\x89', 'V', 'M', 'E', 'N', 'D', '\r', '\n'};
/// Small enough to be in the cache still when its checksum is taken.
constexpr std::size_t kChunk = std::size_t{1} << 18;
constexpr Tag kLast = tag("DONE");
/// Far more than any writer needs. It bounds the memory that a false file can claim.
constexpr std::size_t kMostSections = 4096;

struct Preamble {
  std::array<char, 8> magic = kMagic;
  std::uint32_t version = kFormatVersion;
  std::array<std::uint32_t, 8> zeros{};
  std::uint32_t checksum = 0;
};

struct Head {
  std::uint64_t size = 0;
  Tag name{};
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

/// A product of polynomials modulo CRC-32C's, with the lowest power in the highest bit.
std::uint32_t times(std::uint32_t a, std::uint32_t b) {
  constexpr std::uint32_t kPolynomial = 0x82f63b78;
  std::uint32_t product = 0;
  for (; a != 0; a <<= 1, b = (b >> 1) ^ ((b & 1) != 0 ? kPolynomial : 0)) {
    if ((a >> 31) != 0) product ^= b;
  }
  return product;
}

/// The CRC of two runs of bytes together, from that of each.
std::uint32_t joined(std::uint32_t first, std::uint32_t second, std::uint64_t second_size) {
  constexpr std::uint32_t kOneByte = 1U << 23;  // x to the power of 8
  for (std::uint32_t power = kOneByte; second_size != 0;
       second_size /= 2, power = times(power, power)) {
    if (second_size % 2 != 0) first = times(first, power);
  }
  return first ^ second;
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

std::string printable(Tag name) {
  std::string shown;
  for (const char letter : name) shown += letter >= ' ' && letter <= '~' ? letter : '?';
  return shown;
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
  written_ += bytes.size();
  if (pending_.size() + bytes.size() > kChunk) flush();
  if (bytes.size() > kChunk) return sink_(bytes);
  pending_.insert(pending_.end(), bytes.begin(), bytes.end());
}

void SectionWriter::align_next(std::size_t multiple) {
  const std::size_t payload = written_ + sizeof(Head);
  array(tag("fill"),
        std::vector<std::byte>(round_up(payload + kCacheLine, multiple) - payload - kCacheLine));
}

void SectionWriter::finish() {
  rows(kLast, 0, 0, {});
  flush();
}

void SectionWriter::flush() {
  sink_(pending_);
  pending_.clear();
}

void SectionWriter::rows(Tag name, std::size_t count, std::size_t row_bytes,
                         const std::function<std::span<const std::byte>(std::size_t)>& row) {
  Head head{count * row_bytes, name};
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

SectionReader::SectionReader(const Source& source) : source_(source), end_(sizeof(Preamble)) {
  std::array<char, 8> magic = kMagic;
  const std::size_t present = std::min<std::uint64_t>(magic.size(), source.size());
  source.read(0, std::as_writable_bytes(std::span(magic).first(present)));
  if (magic != kMagic) {
    if (std::string_view(magic.data(), magic.size()) == "version ") {
      throw FormatError(text(source.name(),
                             ": not a vecmend index; it starts as a Git LFS pointer does, so fetch "
                             "the real file with `git lfs pull`"));
    }
    const bool hnswlib = magic == std::array<char, 8>{};
    throw FormatError(
        text(source.name(), ": not a vecmend index",
             hnswlib ? "; if it is hnswlib's, convert it with `vecmend import`" : ""));
  }
  const auto preamble = source.read<Preamble>(0);
  if (preamble.checksum != checksum_of(preamble)) throw_damaged(source, 0);
  version_ = preamble.version;
  if (version_ == 0 || version_ > kFormatVersion) {
    throw FormatError(text(source.name(), ": the file has format version ", version_,
                           ", but this vecmend reads versions 1 to ", kFormatVersion,
                           "; upgrade vecmend"));
  }
  while (version_ > 1 && pass_section(nullptr) != kLast) {
  }
}

/// Notes where the next section lies, under this name or else its own, which it returns.
Tag SectionReader::pass_section(const Tag* name) {
  auto head = source_.read<Head>(end_);
  if (head.checksum != checksum_of(head)) throw_damaged(source_, end_);
  if (name != nullptr) head.name = *name;
  const std::uint64_t offset = end_ + sizeof(Head);
  source_.require(offset, head.size);
  const std::size_t tail = padding_after(head.size) + sizeof(std::uint32_t);
  source_.require(offset + head.size, tail);
  check(sections_.emplace(head.name, Section{offset, head.size}).second, "a section is repeated");
  check(sections_.size() <= kMostSections, "there are too many sections");
  order_.push_back(head.name);
  end_ = offset + head.size + tail;
  return head.name;
}

void SectionReader::name_next(std::span<const Tag> names) {
  for (const Tag& name : names) pass_section(&name);
}

void SectionReader::accept_only(std::span<const Tag> known) const {
  if (end_ < source_.size()) {
    throw FormatError(text(source_.name(), ": the file is damaged: ", source_.size() - end_,
                           " stray bytes follow the index"));
  }
  for (const Tag name : order_) {
    if (name[0] >= 'A' && name[0] <= 'Z' && name != kLast && std::ranges::count(known, name) == 0) {
      throw FormatError(
          text(source_.name(), ": the file needs its section \"", printable(name),
               "\" to be understood, and this vecmend does not know it; upgrade vecmend"));
    }
  }
}

const SectionReader::Section& SectionReader::find(Tag name) const {
  const auto found = sections_.find(name);
  if (found == sections_.end())
    check(false, text("the section \"", printable(name), "\" is missing"));
  return found->second;
}

void SectionReader::expect(Tag name, std::uint64_t count, std::uint64_t row_bytes) const {
  std::uint64_t bytes = 0;
  check(!__builtin_mul_overflow(count, row_bytes, &bytes) && bytes == size(name),
        "a section has the wrong length");
}

/// Given the checksum of the payload.
void SectionReader::check_tail(Tag name, std::uint32_t checksum) {
  const Section& section = find(name);
  std::array<std::byte, kCacheLine> room{};
  const std::span padding = std::span(room).first(padding_after(section.size));
  const std::uint64_t end = section.offset + section.size;
  source_.read(end, padding);
  if (crc(checksum, padding) != source_.read<std::uint32_t>(end + padding.size())) {
    throw_damaged(source_, section.offset - sizeof(Head));
  }
  sections_[name].used = true;
}

void SectionReader::read_rows(Tag name, std::span<std::byte> out, std::size_t row_bytes,
                              const std::function<void(std::size_t, std::size_t)>& arrived) {
  // A thread takes several huge pages at a time, so that two seldom wait for the same one.
  constexpr std::size_t kChunksPerPart = 32;
  expect(name, 1, out.size());
  const std::uint64_t offset = find(name).offset;
  const std::size_t chunk = round_up(kChunk, row_bytes);
  const std::size_t part = kChunksPerPart * chunk;
  std::vector<std::uint32_t> checksums((out.size() + part - 1) / part);
  parallel_ranges(out.size(), part, {}, "reading", [&](std::size_t first, std::size_t last) {
    std::uint32_t checksum = 0;
    for (std::size_t at = first; at < last; at += chunk) {
      const std::span<std::byte> bytes = out.subspan(at, std::min(chunk, last - at));
      source_.read(offset + at, bytes);
      checksum = crc(checksum, bytes);
      if (arrived) arrived(at / row_bytes, (at + bytes.size()) / row_bytes);
    }
    checksums[first / part] = checksum;
  });
  std::uint32_t checksum = 0;
  for (std::size_t i = 0; i < checksums.size(); ++i)
    checksum = joined(checksum, checksums[i], std::min(part, out.size() - i * part));
  check_tail(name, checksum);
}

Memory SectionReader::map(Tag name, std::size_t most_bytes) {
  const Section& section = find(name);
  Memory memory = source_.map(section.offset, {section.size, most_bytes});
  if (memory.data() != nullptr) sections_[name].used = true;
  return memory;
}

Memory SectionReader::rows(Tag name, Room room, std::size_t row_bytes, bool may_map) {
  expect(name, room.now, row_bytes);
  if (Memory mapped = may_map ? map_to_check(name) : Memory(); mapped.data() != nullptr)
    return mapped;
  Memory memory(room * row_bytes);
  read(name, {memory.data(), room.now * row_bytes});
  return memory;
}

void SectionReader::check_the_rest() {
  std::vector<std::byte> chunk;
  for (const Tag name : order_) {
    const Section& section = find(name);
    if (section.used) continue;
    std::uint32_t checksum = 0;
    for (std::uint64_t done = 0; done < section.size; done += chunk.size()) {
      chunk.resize(std::min<std::uint64_t>(kChunk, section.size - done));
      source_.read(section.offset + done, chunk);
      checksum = crc(checksum, chunk);
    }
    check_tail(name, checksum);
  }
}

void SectionReader::check(bool possible, std::string_view what) const {
  if (!possible) throw FormatError(text(source_.name(), ": impossible contents: ", what));
}

std::vector<float> SectionReader::floats_within(Tag name, std::size_t count, float low,
                                                float high) {
  std::vector<float> values = array<float>(name, count);
  check(std::ranges::all_of(values, [&](float value) { return value >= low && value <= high; }),
        "a number is out of range");
  return values;
}

}  // namespace vecmend
