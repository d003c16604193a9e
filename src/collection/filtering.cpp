#include "collection/filtering.h"

#include <algorithm>
#include <array>
#include <utility>

#include "collection/clause.h"

namespace vecmend {
namespace {

/// Testing a record's own terms costs about as much as reading this many postings.
constexpr std::size_t kPostingsPerTest = 8;
constexpr std::size_t kLongestCachedFilter = 16384;

/// How many records each way of filtering has looked at.
struct FilterWork {
  std::size_t keys = 0;
  std::size_t postings = 0;
  std::size_t fields = 0;
  std::size_t documents = 0;

  void describe(std::vector<SearchStage>& stages) const {
    const std::array all{
        SearchStage{"filter: keys", keys, "every key was looked up"},
        SearchStage{"filter: postings", postings, "the narrowest clauses were read from the index"},
        SearchStage{"filter: fields", fields, "the fields of the records still left were tested"},
        SearchStage{"filter: documents", documents,
                    "the documents of the records still left were read"}};
    const std::size_t before = stages.size();
    std::ranges::copy_if(all, std::back_inserter(stages),
                         [](auto stage) { return stage.compared > 0; });
    if (stages.size() == before)
      stages.push_back({"filter: postings", 0, "no record has the values"});
  }
};

/// A clause, as it stands in one segment.
class FilterPlan {
 public:
  FilterPlan(const Clause& clause, const Segment& segment)
      : clause_(&clause), segment_(&segment), most_(segment.size()) {
    for (const auto& part : clause.parts) parts_.emplace_back(*part, segment);
    std::ranges::sort(parts_, {}, [](const FilterPlan& part) {
      return std::pair(part.clause_->text_tests > 0, part.most_);
    });
    for (const TermRange& range : clause.ranges) {
      if (clause.kind == Clause::Kind::kKey) {
        if (const auto ordinal = segment.find(range.first)) keyed_.push_back(*ordinal);
        postings_ = keyed_.size();
        continue;
      }
      const Segment::TermSpan terms = segment.terms_in(range);
      if (terms.first < terms.second) terms_.push_back(terms);
      postings_ += segment.postings(terms).size();
    }
    if (clause.kind == Clause::Kind::kAny) most_ = 0;
    for (const FilterPlan& part : parts_)
      most_ = clause.kind == Clause::Kind::kAny ? most_ + part.most_ : std::min(most_, part.most_);
    if (clause.parts.empty() && !clause.test)
      most_ = clause.is_negated ? most_ - std::min(most_, postings_) : postings_;
  }

  /// Those of the candidates that it admits.
  Bitmap run(const Bitmap& candidates, RecordReader& reader, FilterWork& work) const {
    if (clause_->kind == Clause::Kind::kAll) {
      Bitmap left = parts_[0].run(candidates, reader, work);
      for (std::size_t i = 1; i < parts_.size() && !left.empty(); ++i)
        left = parts_[i].run(left, reader, work);
      return left;
    }
    if (clause_->kind == Clause::Kind::kAny) {
      Bitmap found;
      for (const FilterPlan& part : parts_) {
        found |= part.clause_->text_tests > 0 ? part.run(candidates - found, reader, work)
                                              : part.run(candidates, reader, work);
      }
      return found;
    }
    Bitmap found = passing(candidates, reader, work);
    return clause_->is_negated ? candidates - found : std::move(found);
  }

 private:
  Bitmap passing(const Bitmap& candidates, RecordReader& reader, FilterWork& work) const {
    if (clause_->kind == Clause::Kind::kKey) {
      work.keys += clause_->ranges.size();
      return Bitmap(keyed_) & candidates;
    }
    const bool is_on_field = clause_->kind == Clause::Kind::kField;
    const std::size_t count = candidates.size();
    if (is_on_field && !clause_->test && postings_ <= count * kPostingsPerTest) {
      work.postings += postings_;
      Bitmap found;
      for (const Segment::TermSpan& terms : terms_) found.add(segment_->postings(terms));
      return found & candidates;
    }
    (is_on_field ? work.fields : work.documents) += count;
    std::vector<Ordinal> found = candidates.rows();
    std::erase_if(found, [&](Ordinal ordinal) {
      if (is_on_field) return !has_term(ordinal);
      const StoredRecord& record = reader.read({segment_, ordinal});
      return !record.document || !clause_->test(*record.document);
    });
    return Bitmap(found);
  }

  [[nodiscard]] bool has_term(Ordinal ordinal) const {
    return std::ranges::any_of(segment_->terms_of(ordinal), [this](std::uint32_t term) {
      const auto span = std::ranges::upper_bound(terms_, term, {}, &Segment::TermSpan::second);
      return span != terms_.end() && span->first <= term &&
             (!clause_->test ||
              clause_->test(segment_->term(term).substr(clause_->ranges[0].first.size())));
    });
  }

  const Clause* clause_;
  const Segment* segment_;
  /// In the order in which they run.
  std::vector<FilterPlan> parts_;
  std::vector<Segment::TermSpan> terms_;
  std::vector<Ordinal> keyed_;
  std::size_t postings_ = 0;
  /// About how many records it admits at most.
  std::size_t most_;
};

/// Appends bytes that no other clause has.
void spell(const Clause& clause, std::string& out) {
  const auto add = [&](const std::string& part) {
    (out += std::to_string(part.size()) + ':') += part;
  };
  out += {'(', static_cast<char>(clause.kind), clause.is_negated ? '!' : ' '};
  add(clause.test_name);
  for (const TermRange& range : clause.ranges) {
    add(range.first);
    add(range.last);
  }
  for (const auto& part : clause.parts) spell(*part, out);
  out += ')';
}

std::vector<Subset> with_keys(const Catalog& catalog, std::span<const std::string> keys) {
  std::vector<Subset> parts;
  for (const auto& [segment, live, rows] : catalog.parts()) {
    Bitmap found;
    for (const std::string& key : keys) {
      if (const auto ordinal = segment->find(key); ordinal && live->contains(*ordinal))
        found.add(*ordinal);
    }
    Bitmap found_rows = segment->rows_of(found);
    parts.push_back({segment, shared(std::move(found)), shared(std::move(found_rows))});
  }
  return parts;
}

}  // namespace

bool StandingSelection::catch_up(const View& view) {
  if (serial_ == view.catalog.serial()) return false;
  if (serial_) {
    std::vector<std::string> written;
    view.catalog.for_each_written_after(*serial_, [&](Entry entry) {
      rows_.remove(entry.row());
      written.emplace_back(entry.key());
    });
    if (selector_.keys) {
      const RecordSet named(with_keys(view.catalog, *selector_.keys));
      std::erase_if(written, [&](const std::string& key) { return !named.find(key); });
    }
    rows_ |= select(view, {written, selector_.where}).rows();
  } else {
    rows_ = select(view, selector_).rows().copy();
  }
  serial_ = view.catalog.serial();
  return true;
}

std::vector<Entry> StandingSelection::list(const View& view, std::size_t limit) const {
  std::vector<Subset> parts;
  for (const auto& [segment, ordinals, rows] : view.catalog.parts()) {
    Bitmap own = rows_ & *rows;
    Bitmap found = segment->ordinals_of(own);
    parts.push_back({segment, shared(std::move(found)), shared(std::move(own))});
  }
  return RecordSet(std::move(parts)).list(0, limit);
}

std::uint64_t fingerprint(const Selector& selector) {
  std::string name;
  if (const auto& clause = Clause::of(selector.where)) spell(*clause, name);
  std::uint64_t hash = std::hash<std::string>()(name);
  // Keys may come from a set, in any order.
  for (const std::string& key : selector.keys.value_or(std::span<const std::string>()))
    hash += std::hash<std::string>()(key);
  return hash;
}

RecordSet select(const View& view, const Selector& selector, std::vector<SearchStage>* stages) {
  const Clause* clause = Clause::of(selector.where).get();
  if (!selector.keys && clause == nullptr) return view.catalog;
  FilterWork work{.keys = selector.keys ? selector.keys->size() : 0};
  std::vector<Subset> parts =
      selector.keys ? with_keys(view.catalog, *selector.keys)
                    : std::vector(view.catalog.parts().begin(), view.catalog.parts().end());
  if (clause != nullptr) {
    std::string name;
    spell(*clause, name);
    // The cache is for whole segments, hidden records and all. An explanation passes it by.
    const bool is_cached =
        !selector.keys && stages == nullptr && name.size() <= kLongestCachedFilter;
    RecordReader reader(*view.files);
    for (auto& [segment, ordinals, rows] : parts) {
      std::optional<FilterCache::Admitted> admitted =
          is_cached ? segment->filters().find(name) : std::nullopt;
      if (!admitted) {
        const FilterPlan plan(*clause, *segment);
        Bitmap found = is_cached ? plan.run(Bitmap::range(0, segment->size()), reader, work)
                                 : plan.run(*ordinals, reader, work);
        Bitmap found_rows = segment->rows_of(found);
        admitted = {shared(std::move(found)), shared(std::move(found_rows))};
        if (is_cached) segment->filters().keep(name, *admitted);
      }
      const bool hides_none = ordinals->size() == segment->size();
      ordinals = hides_none ? admitted->ordinals : shared(*admitted->ordinals & *ordinals);
      rows = hides_none ? admitted->rows : shared(*admitted->rows & *rows);
    }
  }
  std::erase_if(parts, [](const Subset& part) { return part.ordinals->empty(); });
  if (stages != nullptr) work.describe(*stages);
  return RecordSet(std::move(parts));
}

}  // namespace vecmend
