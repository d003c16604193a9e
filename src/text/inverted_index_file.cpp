// Saving and loading an InvertedIndex. The bytes are varints, and end in a CRC-32C.

#include <cstring>

#include "kernels/kernels.h"
#include "text/inverted_index.h"

namespace vecmend {
namespace {

constexpr std::string_view kPostingsMagic = "vecmend postings 1\n";

void append_string(std::string& bytes, std::string_view string) {
  append_varint(bytes, string.size());
  bytes += string;
}

/// Reads part of a string, whose final zero byte ends any varint that overruns.
class VarintReader {
 public:
  struct Damaged {};

  explicit VarintReader(std::string_view bytes) : at_(bytes.data()), end_(at_ + bytes.size()) {}

  std::uint64_t number(std::uint64_t most) {
    const std::uint64_t number = read_varint(at_);
    if (at_ > end_ || number > most) throw Damaged();
    return number;
  }

  std::string_view string() {
    const std::uint64_t size = number(~std::uint64_t{0});
    if (size > static_cast<std::uint64_t>(end_ - at_)) throw Damaged();
    at_ += size;
    return {at_ - size, size};
  }

  [[nodiscard]] bool is_done() const { return at_ == end_; }

 private:
  const char* at_;
  const char* end_;
};

}  // namespace

void InvertedIndex::write(std::string_view signature,
                          const std::function<void(std::string_view)>& sink) const {
  constexpr std::size_t kBytesAtOnce = 1 << 20;
  std::string bytes(kPostingsMagic);
  std::uint32_t checksum = 0;
  const auto flush_over = [&](std::size_t size) {
    if (bytes.size() <= size) return;
    checksum = kernels().crc32c(checksum, bytes.data(), bytes.size());
    sink(bytes);
    bytes.clear();
  };
  append_string(bytes, signature);
  append_varint(bytes, size_);
  for (DocumentNumber document = 1; document < documents_.size(); ++document) {
    append_varint(bytes, documents_[document].row);
    append_varint(bytes, documents_[document].length);
    append_varint(bytes, stamps_[document]);
    flush_over(kBytesAtOnce);
  }
  for (TermId term = 0; term < lists_.size(); ++term) {
    append_string(bytes, vocabulary_(term));
    append_string(bytes, lists_[term].bytes_without_lengths());
    flush_over(kBytesAtOnce);
  }
  flush_over(0);
  sink({reinterpret_cast<const char*>(&checksum), sizeof checksum});
}

std::optional<InvertedIndex> InvertedIndex::read(std::string_view signature,
                                                 const std::string& bytes) try {
  constexpr std::uint64_t kMost32 = ~std::uint32_t{0};
  std::uint32_t checksum = 0;
  if (!bytes.starts_with(kPostingsMagic) || bytes.size() < kPostingsMagic.size() + sizeof checksum)
    return std::nullopt;
  const std::size_t size = bytes.size() - sizeof checksum;
  std::memcpy(&checksum, &bytes[size], sizeof checksum);
  if (checksum != kernels().crc32c(0, bytes.data(), size)) return std::nullopt;
  VarintReader file(std::string_view(bytes).substr(0, size).substr(kPostingsMagic.size()));
  if (file.string() != signature) return std::nullopt;

  InvertedIndex index;
  for (std::uint64_t left = file.number(kMost32 - 1); left > 0; --left) {
    const auto row = static_cast<Row>(file.number(kMost32));
    const auto length = static_cast<std::uint32_t>(file.number(Document::kGone - 1));
    if (index.number_of(row) != 0) return std::nullopt;
    index.add_document(row, file.number(~Stamp{0}), length);
  }
  while (!file.is_done()) {
    PostingList& list = index.lists_[index.intern(file.string())];
    if (list.size() > 0) return std::nullopt;
    DocumentNumber document = 0;
    for (VarintReader postings(file.string()); !postings.is_done();) {
      const std::uint64_t code = postings.number(2 * (index.size_ - document) + 1);
      if (code < 2) return std::nullopt;
      document += static_cast<DocumentNumber>(code >> 1);
      list.append(document, (code & 1) == 0 ? 1 : postings.number(kMost32),
                  index.documents_[document].length);
    }
    index.postings_ += list.size();
  }
  return index;
} catch (const VarintReader::Damaged&) {
  return std::nullopt;
}

}  // namespace vecmend
