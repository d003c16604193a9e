#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "text/varint.h"

namespace vecmend {

/// Documents are numbered from 1, in the order in which they were indexed.
using DocumentNumber = std::uint32_t;

/// The documents that have one term, each with a value, such as how often it occurs there.
///
/// A posting is a varint of twice the gap from the last document. If its value is not 1, that
/// varint is odd and the value follows. Then comes the document's length, since looking that up
/// would cost more than all else. Every 16th posting has a skip, at which reading can begin.
class PostingList {
  struct Skip {
    DocumentNumber before;
    std::uint32_t offset;
  };

 public:
  static constexpr DocumentNumber kEnd = std::numeric_limits<DocumentNumber>::max();

  /// Reads a list, which must not change meanwhile. It begins at the first posting.
  class Cursor {
   public:
    explicit Cursor(const PostingList& list)
        : first_(list.bytes_.data()), at_(first_), end_(first_ + list.bytes_.size()) {
      if (list.skips_) skips_ = *list.skips_;
      next();
    }

    /// kEnd after the last.
    [[nodiscard]] DocumentNumber document() const { return document_; }
    [[nodiscard]] std::uint32_t value() const { return value_; }
    [[nodiscard]] std::uint32_t length() const { return length_; }

    [[gnu::always_inline]] void next() {
      if (at_ == end_) {
        document_ = kEnd;
        return;
      }
      const std::uint64_t code = read_varint(at_);
      document_ += static_cast<DocumentNumber>(code >> 1);
      value_ = (code & 1) == 0 ? 1 : static_cast<std::uint32_t>(read_varint(at_));
      length_ = static_cast<std::uint32_t>(read_varint(at_));
    }

    /// Goes forward to `target`, or to the first document after it. Returns whether it is there.
    [[gnu::always_inline]] bool seek(DocumentNumber target) {
      if (document_ < target && !skips_.empty() && skips_.front().before < target) {
        // The target is usually near, so the search gallops.
        std::size_t reach = 1;
        while (reach < skips_.size() && skips_[reach].before < target) reach *= 2;
        const std::span<const Skip> near = skips_.first(std::min(reach, skips_.size()));
        const auto beyond =
            std::ranges::lower_bound(near.subspan(reach / 2), target, {}, &Skip::before);
        if (const Skip skip = beyond[-1]; skip.before > document_) {
          document_ = skip.before;
          at_ = first_ + skip.offset;
        }
        skips_ = {beyond, skips_.end()};
      }
      while (document_ < target) next();
      return document_ == target;
    }

   private:
    const char* first_;
    const char* at_;
    const char* end_;
    std::span<const Skip> skips_;
    DocumentNumber document_ = 0;
    std::uint32_t value_ = 0;
    std::uint32_t length_ = 0;
  };

  /// The document must come after those that are there.
  void append(DocumentNumber document, std::uint32_t value, std::uint32_t document_length) {
    if (size_ > 0 && size_ % kPostingsPerSkip == 0 && bytes_.size() < kEnd) {
      if (!skips_) skips_ = std::make_unique<std::vector<Skip>>();
      skips_->push_back({last_, static_cast<std::uint32_t>(bytes_.size())});
    }
    append_posting(bytes_, document - last_, value);
    append_varint(bytes_, document_length);
    last_ = document;
    ++size_;
    largest_value_ = std::max(largest_value_, value);
    least_length_ = std::min(least_length_, document_length);
  }

  [[nodiscard]] std::uint32_t size() const { return size_; }
  /// For a file, which has each length only once.
  [[nodiscard]] std::string bytes_without_lengths() const {
    std::string bytes;
    DocumentNumber last = 0;
    for (Cursor at(*this); at.document() != kEnd; at.next())
      append_posting(bytes, at.document() - std::exchange(last, at.document()), at.value());
    return bytes;
  }
  /// These two bound the score that any of its documents can get from the term.
  [[nodiscard]] std::uint32_t largest_value() const { return largest_value_; }
  [[nodiscard]] std::uint32_t least_length() const { return least_length_; }

 private:
  static constexpr std::uint32_t kPostingsPerSkip = 16;

  static void append_posting(std::string& bytes, DocumentNumber gap, std::uint32_t value) {
    append_varint(bytes, std::uint64_t{gap} << 1 | (value == 1 ? 0 : 1));
    if (value != 1) append_varint(bytes, value);
  }

  // Most terms are rare. A string holds a few postings with no allocation, and they need no skips.
  std::string bytes_;
  std::unique_ptr<std::vector<Skip>> skips_;
  DocumentNumber last_ = 0;
  std::uint32_t size_ = 0;
  std::uint32_t largest_value_ = 0;
  std::uint32_t least_length_ = std::numeric_limits<std::uint32_t>::max();
};

}  // namespace vecmend
