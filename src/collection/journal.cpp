#include "collection/journal.h"

#include <algorithm>
#include <cstring>
#include <thread>
#include <utility>
#include <vector>

#include "kernels/kernels.h"
#include "support/text.h"

namespace vecmend {
namespace {

constexpr std::size_t kJournalChunk = std::size_t{1} << 20;

/// The old rows follow it, then the filled rows, the records and the vectors.
struct FrameHead {
  std::uint64_t body_bytes = 0;
  Serial serial = 0;
  std::uint32_t old_rows = 0;
  std::uint32_t filled_rows = 0;
  std::uint32_t records = 0;
  std::uint32_t body_checksum = 0;
  std::uint32_t unused = 0;
  std::uint32_t checksum = 0;
};

/// The key follows it, then the metadata and the document.
struct RecordHead {
  Stamp stamp{};
  double length = 0;
  std::uint32_t key_bytes = 0;
  std::uint32_t metadata_bytes = 0;
  std::uint32_t document_bytes = 0;
  std::uint32_t has_document = 0;
};

static_assert(sizeof(Journal::Header) == 56 && sizeof(FrameHead) == 40 && sizeof(RecordHead) == 48);

template <class T>
std::span<std::byte> writable(T& value) {
  return std::as_writable_bytes(std::span(&value, 1));
}

/// Of all but its last field. No text that a record holds can pass for a frame, since its writer
/// does not know the seed.
template <class T>
std::uint32_t checksum_of(const T& head, std::int64_t seed) {
  return kernels().crc32c(static_cast<std::uint32_t>(seed), &head,
                          sizeof head - sizeof head.checksum);
}

/// Writes a frame's body a chunk at a time.
class BodyWriter {
 public:
  BodyWriter(const Descriptor& file, const std::string& name, std::uint64_t at)
      : file_(file), name_(name), at_(at) {}

  void put(const auto& values) {
    const auto bytes = std::as_bytes(std::span(values));
    pending_.insert(pending_.end(), bytes.begin(), bytes.end());
    if (pending_.size() >= kJournalChunk) flush();
  }

  void flush() {
    write_all_at(file_, at_, pending_, name_);
    checksum_ = kernels().crc32c(checksum_, pending_.data(), pending_.size());
    at_ += pending_.size();
    pending_.clear();
  }

  [[nodiscard]] std::uint64_t offset() const { return at_ + pending_.size(); }
  [[nodiscard]] std::uint32_t checksum() const { return checksum_; }

 private:
  const Descriptor& file_;
  const std::string& name_;
  std::uint64_t at_;
  std::vector<std::byte> pending_;
  std::uint32_t checksum_ = 0;
};

/// Reads one a chunk at a time. Once it has been asked for more than there is, it gives nothing.
class BodyReader {
 public:
  BodyReader(const Descriptor& file, const std::string& name, std::uint64_t at, std::uint64_t end)
      : file_(file), name_(name), at_(at), end_(end) {}

  /// A null `out` passes the bytes over.
  void take(void* out, std::uint64_t count) {
    for (std::uint64_t done = 0; done < count && is_whole_;) {
      if (left_.empty()) refill();
      const std::size_t step = std::min<std::uint64_t>(count - done, left_.size());
      if (out != nullptr) std::copy_n(left_.data(), step, static_cast<std::byte*>(out) + done);
      left_ = left_.subspan(step);
      done += step;
    }
  }

  template <class Array>
  void take_array(Array& array, std::uint64_t count) {
    const std::uint64_t bytes = count * sizeof(typename Array::value_type);
    is_whole_ = is_whole_ && bytes <= end_ - offset();
    if (is_whole_) array.resize(count);
    take(array.data(), bytes);
  }

  [[nodiscard]] bool is_whole() const { return is_whole_; }
  [[nodiscard]] std::uint64_t offset() const { return at_ - left_.size(); }
  [[nodiscard]] std::uint32_t checksum() const { return checksum_; }

 private:
  void refill() {
    chunk_.resize(std::min<std::uint64_t>(kJournalChunk, end_ - at_));
    left_ = std::span(chunk_).first(read_up_to(file_, at_, chunk_, name_));
    checksum_ = kernels().crc32c(checksum_, left_.data(), left_.size());
    at_ += left_.size();
    is_whole_ = !left_.empty();
  }

  const Descriptor& file_;
  const std::string& name_;
  std::uint64_t at_;
  std::uint64_t end_;
  std::vector<std::byte> chunk_;
  std::span<const std::byte> left_;
  std::uint32_t checksum_ = 0;
  bool is_whole_ = true;
};

}  // namespace

Journal::Header Journal::Header::of(const RecordsFacts& facts) {
  return {.identity = facts.identity,
          .generation = facts.generation,
          .recall = facts.settings.recall.value(),
          .keeps_queries = facts.settings.keep_queries.value() ? 1U : 0U};
}

Journal::Journal(Descriptor file, std::string name, const RecordsFacts& facts)
    : file_(std::move(file)),
      name_(std::move(name)),
      identity_(facts.identity),
      generation_(facts.generation),
      dim_(facts.settings.dim.value()) {
  if (!file_) throw_io_error(name_, "open");
}

// A read that meets a write may get some of each.
Journal::Header Journal::read_header() const {
  constexpr int kMostTries = 20;
  Header header;
  for (int tries = 0;; ++tries) {
    read(0, writable(header));
    if (header.checksum == checksum_of(header, 0)) break;
    if (tries == kMostTries)
      throw FormatError(text(name_, ": the file is damaged: its header fails its checksum"));
    std::this_thread::sleep_for(std::chrono::milliseconds(tries));
  }
  if (header.magic != Header().magic || header.identity != identity_ ||
      header.generation != generation_)
    throw FormatError(text(name_, ": it is not the journal of this collection"));
  header.checksum = 0;
  return header;
}

std::optional<Journal::Frame> Journal::read_frame(std::uint64_t at) const {
  FrameHead head;
  if (read_up_to(file_, at, writable(head), name_) < sizeof head ||
      head.checksum != checksum_of(head, identity_) || head.body_bytes > status().size)
    return std::nullopt;
  Frame frame{{head.serial}, 0, at + sizeof head + head.body_bytes, head.checksum};
  BodyReader body(file_, name_, at + sizeof head, frame.end);
  body.take_array(frame.change.old_rows, head.old_rows);
  body.take_array(frame.change.filled_rows, head.filled_rows);
  for (std::uint32_t i = 0; i < head.records && body.is_whole(); ++i) {
    const std::uint64_t offset = body.offset();
    RecordHead own;
    body.take(&own, sizeof own);
    StoredRecord& record = frame.change.new_records.emplace_back(
        StoredRecord{.stamp = own.stamp, .length = own.length, .offset = offset});
    body.take_array(record.key, own.key_bytes);
    body.take_array(record.metadata, own.metadata_bytes);
    body.take(nullptr, own.document_bytes);
  }
  frame.vectors = body.offset();
  body.take(nullptr, std::uint64_t{head.filled_rows} * dim_ * sizeof(float));
  if (!body.is_whole() || body.offset() != frame.end || body.checksum() != head.body_checksum)
    return std::nullopt;
  return frame;
}

bool Journal::has_frame(std::uint64_t at, std::uint32_t checksum) const {
  FrameHead head;
  return read_up_to(file_, at, writable(head), name_) == sizeof head && head.checksum == checksum;
}

void Journal::read_record(std::uint64_t at, StoredRecord& record) const {
  // One read is enough for most records.
  constexpr std::size_t kUsualBytes = 1024;
  const auto refuse = [&] {
    throw FormatError(
        text(name_, ": the file is damaged: the record at byte ", at, " fails its checksum"));
  };
  std::string bytes(kUsualBytes, '\0');
  const std::size_t got = read_up_to(file_, at, std::as_writable_bytes(std::span(bytes)), name_);
  RecordHead head;
  std::memcpy(&head, bytes.data(), sizeof head);
  const std::uint64_t metadata_at = sizeof head + head.key_bytes;
  const std::uint64_t document_at = metadata_at + head.metadata_bytes;
  if (const std::uint64_t size = document_at + head.document_bytes; size > got) {
    if (at + size > status().size) refuse();
    bytes.resize(size);
    read(at + got, std::as_writable_bytes(std::span(bytes).subspan(got)));
  }
  record.stamp = head.stamp;
  record.length = head.length;
  record.key.assign(bytes, sizeof head, head.key_bytes);
  record.metadata.assign(bytes, metadata_at, head.metadata_bytes);
  record.document.reset();
  if (head.has_document != 0) record.document.emplace(bytes, document_at, head.document_bytes);
  record.offset = at;
  if (record.checksum() != record.stamp.checksum) refuse();
}

void Journal::read(std::uint64_t at, std::span<std::byte> out) const {
  if (read_up_to(file_, at, out, name_) < out.size())
    throw FormatError(text(name_, ": the file is cut short"));
}

void Journal::write_header(Header header) const {
  header.checksum = checksum_of(header, 0);
  write_all_at(file_, 0, writable(header), name_);
}

Journal::Frame Journal::write_frame(
    std::uint64_t at, Change change, VectorsView vectors,
    const std::function<void(std::size_t, StoredRecord&)>& complete) const {
  const auto size_of = [](const auto& array) { return static_cast<std::uint32_t>(array.size()); };
  BodyWriter body(file_, name_, at + sizeof(FrameHead));
  body.put(change.old_rows);
  body.put(change.filled_rows);
  for (std::size_t i = 0; i < change.new_records.size(); ++i) {
    StoredRecord& record = change.new_records[i];
    complete(i, record);
    record.stamp.checksum = record.checksum();
    record.offset = body.offset();
    body.put(std::array{
        RecordHead{record.stamp, record.length, size_of(record.key), size_of(record.metadata),
                   record.document ? size_of(*record.document) : 0, record.document ? 1U : 0U}});
    body.put(record.key);
    body.put(record.metadata);
    if (record.document) body.put(*record.document);
    record.document.reset();
  }
  const std::uint64_t vectors_at = body.offset();
  std::vector<float> vector(dim_);
  for (std::size_t row = 0; row < change.filled_rows.size(); ++row) {
    vectors.read(row, vector);
    body.put(vector);
  }
  body.flush();
  FrameHead head{body.offset() - at - sizeof head, change.serial,
                 size_of(change.old_rows),         size_of(change.filled_rows),
                 size_of(change.new_records),      body.checksum()};
  head.checksum = checksum_of(head, identity_);
  write_all_at(file_, at, writable(head), name_);
  return {std::move(change), vectors_at, body.offset(), head.checksum};
}

void Journal::copy_frames(std::uint64_t first, std::uint64_t last, const Journal& to) const {
  std::vector<std::byte> chunk;
  for (std::uint64_t at = first; at < last; at += chunk.size()) {
    chunk.resize(std::min<std::uint64_t>(kJournalChunk, last - at));
    read(at, chunk);
    write_all_at(to.file_, sizeof(Header) + at - first, chunk, to.name_);
  }
}

void Journal::sync() const {
  if (!os().sync(file_.number())) throw_io_error(name_, "write");
}

void Journal::cut(std::uint64_t length) const {
  if (!os().truncate(file_.number(), length)) throw_io_error(name_, "write");
}

}  // namespace vecmend
