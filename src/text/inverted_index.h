#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "support/bitmap.h"
#include "text/posting_list.h"
#include "text/vocabulary.h"

namespace vecmend {

/// For each term, the rows whose documents have it. Any number of threads may use its const methods
/// at once. If another throws, the index may only be destroyed.
///
/// Lists only grow. A row that changes gets a new document, and the old one is marked as gone until
/// a fifth are, when all lists are rewritten. The statistics never count those that are gone.
class InvertedIndex {
 public:
  struct Posting {
    TermId term;
    std::uint32_t value;
  };

  struct Document {
    static constexpr std::uint32_t kGone = ~std::uint32_t{0};

    Row row;
    /// kGone once it has been removed.
    std::uint32_t length;

    [[nodiscard]] bool is_gone() const { return length == kGone; }
  };

  /// Tells one version of a row's document from every other.
  using Stamp = std::uint64_t;

  TermId intern(std::string_view term);
  /// Gives a row a new document. Postings of one term are added up, and so are reordered.
  void put(Row row, Stamp stamp, std::span<Posting> postings, std::uint32_t length);
  void remove(Row row);
  /// Rewrites the lists if enough documents are gone, or with `always`, if any is. That renumbers
  /// documents and terms.
  void compact(bool always = false);

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] double mean_length() const;
  /// An estimate.
  [[nodiscard]] std::size_t memory_bytes() const;
  /// By number. There is none with the number 0, which stands for no document.
  [[nodiscard]] std::span<const Document> documents() const { return documents_; }
  [[nodiscard]] DocumentNumber number_of(Row row) const;
  [[nodiscard]] const Bitmap& rows() const { return rows_; }
  [[nodiscard]] Stamp stamp(DocumentNumber document) const { return stamps_[document]; }

  /// Null if no document has had the term.
  [[nodiscard]] const PostingList* find(std::string_view term) const;
  /// How many documents of the list are not gone.
  [[nodiscard]] std::size_t frequency(const PostingList& list) const;

  /// It must have been compacted. docs/file-format.md has the layout.
  void write(std::string_view signature, const std::function<void(std::string_view)>& sink) const;
  /// Nothing if the bytes are damaged, or were written with another signature.
  static std::optional<InvertedIndex> read(std::string_view signature, const std::string& bytes);

 private:
  /// For each list that a search has used since the last removal, how many of its postings are
  /// gone.
  struct GoneCounts {
    std::mutex mutex;
    std::unordered_map<const PostingList*, std::uint32_t> of;
  };

  [[nodiscard]] std::size_t gone() const { return documents_.size() - 1 - size_; }
  [[nodiscard]] auto row_of() const {
    return [this](DocumentNumber document) { return documents_[document].row; };
  }
  DocumentNumber add_document(Row row, Stamp stamp, std::uint32_t length);

  Vocabulary vocabulary_;
  std::deque<PostingList> lists_;  // by term
  std::vector<Document> documents_{{0, Document::kGone}};
  std::vector<Stamp> stamps_{0};
  NumberTable<Row> numbers_;
  Bitmap rows_;
  std::size_t size_ = 0;
  std::uint64_t total_length_ = 0;
  std::size_t postings_ = 0;
  std::unique_ptr<GoneCounts> gone_counts_ = std::make_unique<GoneCounts>();
};

}  // namespace vecmend
