#include "search/answer_cache.h"

#include <algorithm>
#include <array>
#include <bit>
#include <mutex>
#include <utility>

#include "search/search.h"

namespace vecmend {
namespace {

std::string key_for(std::span<const float> query, const SearchOptions& options) {
  const std::array<std::uint64_t, 3> settings{
      options.k, options.ef.value_or(0), std::bit_cast<std::uint64_t>(options.recall.value_or(0))};
  std::string key(reinterpret_cast<const char*>(settings.data()), sizeof settings);
  return key.append(reinterpret_cast<const char*>(query.data()), query.size_bytes());
}

void write_row(std::span<const Id> ids, std::span<const float> distances, Neighbours& answers,
               std::size_t row) {
  std::ranges::copy(ids, &answers.ids[row * answers.k]);
  std::ranges::copy(distances, &answers.distances[row * answers.k]);
}

}  // namespace

std::size_t AnswerCache::Entry::bytes() const {
  constexpr std::size_t kBookkeeping = 200;
  return kBookkeeping + key.size() + ids.size() * (sizeof(Id) + sizeof(float));
}

void AnswerCache::set_capacity(std::size_t bytes) {
  const std::lock_guard lock(mutex_);
  capacity_ = bytes;
  shrink_to(bytes);
}

void AnswerCache::begin_write() noexcept {
  const std::lock_guard lock(mutex_);
  ++epoch_;
  shrink_to(0);
}

void AnswerCache::shrink_to(std::size_t bytes) noexcept {
  while (bytes_ > bytes) {
    bytes_ -= entries_.back().bytes();
    by_key_.erase(entries_.back().key);
    entries_.pop_back();
  }
}

bool AnswerCache::fetch(const std::string& key, Neighbours& answers, std::size_t row) {
  const std::lock_guard lock(mutex_);
  const auto found = by_key_.find(key);
  if (found == by_key_.end()) return false;
  entries_.splice(entries_.begin(), entries_, found->second);
  write_row(found->second->ids, found->second->distances, answers, row);
  return true;
}

void AnswerCache::keep(Entry entry, std::uint64_t epoch) {
  std::list<Entry> fresh;
  const Entry& kept = fresh.emplace_back(std::move(entry));
  const std::lock_guard lock(mutex_);
  if (epoch % 2 != 0 || epoch != epoch_ || kept.bytes() > capacity_) return;
  if (!by_key_.emplace(kept.key, fresh.begin()).second) return;
  bytes_ += kept.bytes();
  entries_.splice(entries_.begin(), fresh);
  shrink_to(capacity_);
}

Neighbours AnswerCache::answer(VectorsView queries, const SearchOptions& options,
                               const Search& search) {
  const std::uint64_t epoch = epoch_;
  Neighbours answers = padded_answers(queries.rows(), options.k);
  std::vector<float> query(queries.dim());
  std::vector<float> unknown;
  std::unordered_map<std::string, std::size_t> places;       // in `unknown`
  std::vector<std::pair<std::size_t, std::size_t>> waiting;  // a row and its place
  for (std::size_t row = 0; row < queries.rows(); ++row) {
    queries.read(row, query);
    std::string key = key_for(query, options);
    if (fetch(key, answers, row)) continue;
    const auto [place, is_new] = places.try_emplace(std::move(key), places.size());
    if (is_new) unknown.insert(unknown.end(), query.begin(), query.end());
    waiting.emplace_back(row, place->second);
  }
  hits_ += queries.rows() - places.size();
  if (waiting.empty()) return answers;

  const Neighbours found = search({unknown, queries.dim()});
  answers.distance_count = found.distance_count;
  for (const auto& [row, place] : waiting) {
    write_row(found.ids_of(place), found.distances_of(place), answers, row);
  }
  for (const auto& [key, place] : places) {
    const std::span ids = found.ids_of(place);
    const std::span distances = found.distances_of(place);
    keep({key, {ids.begin(), ids.end()}, {distances.begin(), distances.end()}}, epoch);
  }
  return answers;
}

}  // namespace vecmend
