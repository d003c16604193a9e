#include "text/inverted_index.h"

#include <algorithm>
#include <utility>

namespace vecmend {

TermId InvertedIndex::intern(std::string_view term) {
  const TermId id = vocabulary_.intern(term);
  if (id == lists_.size()) lists_.emplace_back();
  return id;
}

DocumentNumber InvertedIndex::add_document(Row row, Stamp stamp, std::uint32_t length) {
  const auto document = static_cast<DocumentNumber>(documents_.size());
  documents_.push_back({row, length});
  stamps_.push_back(stamp);
  numbers_.put(document, row_of());
  rows_.add(row);
  ++size_;
  total_length_ += length;
  return document;
}

DocumentNumber InvertedIndex::number_of(Row row) const {
  const DocumentNumber document = numbers_.find(row, row_of()).value_or(0);
  return documents_[document].is_gone() ? 0 : document;
}

void InvertedIndex::put(Row row, Stamp stamp, std::span<Posting> postings, std::uint32_t length) {
  remove(row);
  const DocumentNumber document = add_document(row, stamp, length);
  std::ranges::sort(postings, {}, &Posting::term);
  for (auto at = postings.begin(); at != postings.end();) {
    Posting sum{at->term, 0};
    for (; at != postings.end() && at->term == sum.term; ++at) sum.value += at->value;
    lists_[sum.term].append(document, sum.value, length);
    ++postings_;
  }
}

void InvertedIndex::remove(Row row) {
  const DocumentNumber document = number_of(row);
  if (document == 0) return;
  rows_.remove(row);
  --size_;
  total_length_ -= std::exchange(documents_[document].length, Document::kGone);
  if (!gone_counts_->of.empty()) gone_counts_->of.clear();
}

void InvertedIndex::compact(bool always) {
  if (gone() <= (always ? 0 : size_ / 4)) return;
  InvertedIndex kept;
  std::vector<DocumentNumber> renumbered(documents_.size());
  for (DocumentNumber old = 1; old < documents_.size(); ++old) {
    if (const Document document = documents_[old]; !document.is_gone())
      renumbered[old] = kept.add_document(document.row, stamps_[old], document.length);
  }
  for (TermId term = 0; term < lists_.size(); ++term) {
    PostingList list;
    for (PostingList::Cursor at(lists_[term]); at.document() != PostingList::kEnd; at.next()) {
      if (const DocumentNumber document = renumbered[at.document()])
        list.append(document, at.value(), kept.documents_[document].length);
    }
    kept.postings_ += list.size();
    if (list.size() > 0) kept.lists_[kept.intern(vocabulary_(term))] = std::move(list);
  }
  *this = std::move(kept);
}

double InvertedIndex::mean_length() const {
  return size_ == 0 ? 0 : static_cast<double>(total_length_) / static_cast<double>(size_);
}

std::size_t InvertedIndex::memory_bytes() const {
  // With the tables that find them, and the room that strings keep spare.
  constexpr std::size_t kBytesPerTerm = sizeof(PostingList) + 32;
  constexpr std::size_t kBytesPerDocument = 32;
  constexpr std::size_t kBytesPerPosting = 6;
  return lists_.size() * kBytesPerTerm + documents_.size() * kBytesPerDocument +
         postings_ * kBytesPerPosting;
}

const PostingList* InvertedIndex::find(std::string_view term) const {
  const std::optional<TermId> id = vocabulary_.find(term);
  return id ? &lists_[*id] : nullptr;
}

std::size_t InvertedIndex::frequency(const PostingList& list) const {
  if (gone() == 0) return list.size();
  const std::lock_guard lock(gone_counts_->mutex);
  const auto [count, is_new] = gone_counts_->of.try_emplace(&list);
  if (is_new) {
    for (PostingList::Cursor at(list); at.document() != PostingList::kEnd; at.next())
      count->second += documents_[at.document()].is_gone() ? 1 : 0;
  }
  return list.size() - count->second;
}

}  // namespace vecmend
