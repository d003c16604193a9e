// Makes a segment, from records or from other segments.

#include <algorithm>
#include <limits>
#include <numeric>
#include <queue>
#include <random>
#include <tuple>

#include "collection/metadata.h"
#include "collection/segment.h"
#include "platform/system.h"

namespace vecmend {
namespace {

template <class T>
using OwnArray = std::vector<T>;

constexpr Ordinal kNoOrdinal = std::numeric_limits<Ordinal>::max();

/// Nobody can choose keys that collide without knowing it.
std::uint64_t secret_seed() {
  static const std::uint64_t seed =
      std::uint64_t{std::random_device()()} << 32 | std::random_device()();
  return seed;
}

[[maybe_unused]] const AtLoad kDrawsTheSeed([] { secret_seed(); });

}  // namespace

/// Takes the records in the order of their positions, and then the postings in that of their terms.
class Segment::Builder {
 public:
  explicit Builder(std::size_t size) {
    own_.seed = {secret_seed()};
    own_.keys.starts = own_.terms.starts = {0};
    own_.postings.starts = {0};
    own_.stamps.reserve(size);
    own_.offsets.reserve(size);
    own_.keys.starts.reserve(size + 1);
  }

  void add_record(const Stamp& stamp, std::string_view key, std::uint64_t offset) {
    own_.stamps.push_back(stamp);
    own_.offsets.push_back(offset);
    append(own_.keys, key);
  }

  void add_posting(std::string_view term, Ordinal ordinal) {
    const std::size_t terms = own_.terms.size();
    if (terms == 0 || as_text(own_.terms[terms - 1]) != term) {
      append(own_.terms, term);
      own_.postings.starts.push_back(own_.postings.starts.back());
    }
    if (++own_.postings.starts.back() == 0)
      throw InvalidArgument("a collection's metadata may have at most 4 billion values");
    own_.postings.items.push_back(ordinal);
  }

  Shared finish() {
    hash_records();
    invert_postings();
    const auto owner = std::make_shared<SegmentArrays<OwnArray>>(std::move(own_));
    SegmentArrays<ArrayView> views;
    std::size_t bytes = 0;
    for_each_array(
        [&](const char* /*tag*/, auto& view, auto& array) {
          array.shrink_to_fit();
          view = array;
          bytes += view.size_bytes();
        },
        views, *owner);
    return std::make_shared<const Segment>(views, owner, bytes);
  }

 private:
  static void append(PackedLists<char, std::uint64_t, OwnArray>& lists, std::string_view bytes) {
    lists.items.insert(lists.items.end(), bytes.begin(), bytes.end());
    lists.starts.push_back(lists.items.size());
  }

  void hash_records() {
    const std::size_t places = own_.stamps.size() * 3 / 2 + 1;
    const auto insert = [places](std::vector<Ordinal>& table, std::size_t place, Ordinal ordinal) {
      while (table[place] != 0) place = place + 1 < places ? place + 1 : 0;
      table[place] = ordinal + 1;
    };
    own_.by_key.resize(places);
    own_.by_row.resize(places);
    for (Ordinal ordinal = 0; ordinal < own_.stamps.size(); ++ordinal) {
      insert(own_.by_key, home(as_text(own_.keys[ordinal]), own_.seed[0], places), ordinal);
      insert(own_.by_row, home(own_.stamps[ordinal].row, own_.seed[0], places), ordinal);
    }
  }

  void invert_postings() {
    auto& [starts, items] = own_.terms_by_record;
    starts.resize(own_.stamps.size() + 1);
    for (const Ordinal ordinal : own_.postings.items) ++starts[ordinal];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    items.resize(own_.postings.items.size());
    for (auto term = static_cast<std::uint32_t>(own_.terms.size()); term-- > 0;) {
      for (const Ordinal ordinal : own_.postings[term]) items[--starts[ordinal]] = term;
    }
  }

  SegmentArrays<OwnArray> own_;
};

Segment::Shared Segment::of(std::span<const StoredRecord> records) {
  std::vector<const StoredRecord*> in_order;
  in_order.reserve(records.size());
  for (const StoredRecord& record : records) in_order.push_back(&record);
  std::ranges::sort(in_order, {},
                    [](const StoredRecord* record) { return record->stamp.position; });
  Builder builder(records.size());
  std::vector<std::pair<std::string, Ordinal>> postings;
  for (Ordinal ordinal = 0; ordinal < in_order.size(); ++ordinal) {
    const StoredRecord& record = *in_order[ordinal];
    builder.add_record(record.stamp, record.key, record.offset);
    for_each_term(metadata_from_json(record.metadata),
                  [&](std::string term) { postings.emplace_back(std::move(term), ordinal); });
  }
  std::ranges::sort(postings);
  postings.erase(std::unique(postings.begin(), postings.end()), postings.end());
  for (const auto& [term, ordinal] : postings) builder.add_posting(term, ordinal);
  return builder.finish();
}

Segment::Shared Segment::merge(std::span<const Subset> parts) {
  std::vector<std::tuple<std::int64_t, std::uint32_t, Ordinal>> records;
  std::vector<std::vector<Ordinal>> renumbered;
  for (std::uint32_t part = 0; part < parts.size(); ++part) {
    const Segment& segment = *parts[part].segment;
    const auto before = std::ssize(records);
    for (const Ordinal ordinal : parts[part].ordinals->rows())
      records.emplace_back(segment.stamp(ordinal).position, part, ordinal);
    if (before > 0 && before < std::ssize(records) && records[before] < records[before - 1])
      std::inplace_merge(records.begin(), records.begin() + before, records.end());
    renumbered.emplace_back(segment.size(), kNoOrdinal);
  }
  Builder builder(records.size());
  Ordinal next = 0;
  for (const auto& [position, part, ordinal] : records) {
    const Segment& segment = *parts[part].segment;
    builder.add_record(segment.stamp(ordinal), segment.key(ordinal), segment.offset(ordinal));
    renumbered[part][ordinal] = next++;
  }

  // The next term of each part, the part, and the term's number there.
  using Head = std::tuple<std::string_view, std::uint32_t, std::uint32_t>;
  std::priority_queue<Head, std::vector<Head>, std::greater<>> heads;
  const auto offer = [&](std::uint32_t part, std::uint32_t number) {
    const Segment& segment = *parts[part].segment;
    if (number < segment.arrays_.terms.size()) heads.emplace(segment.term(number), part, number);
  };
  for (std::uint32_t part = 0; part < parts.size(); ++part) offer(part, 0);
  while (!heads.empty()) {
    const auto [term, part, number] = heads.top();
    heads.pop();
    for (const Ordinal old : parts[part].segment->postings({number, number + 1})) {
      if (const Ordinal ordinal = renumbered[part].at(old); ordinal != kNoOrdinal)
        builder.add_posting(term, ordinal);
    }
    offer(part, number + 1);
  }
  return builder.finish();
}

}  // namespace vecmend
