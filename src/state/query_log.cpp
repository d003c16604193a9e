#include "state/query_log.h"

#include <algorithm>
#include <cmath>

#include "storage/arithmetic.h"
#include "support/work_meter.h"

namespace vecmend {

std::size_t QueryLog::memory_bytes() const {
  return entries_.empty()
             ? 0
             : size() * sizeof(Entry) + (size() - mapped_) * entries_.front().values.size_bytes();
}

void QueryLog::read(std::size_t index, std::span<float> out) const {
  const Entry& entry = entries_[index];
  charge(entry.values.size());
  std::ranges::transform(entry.values, out.begin(), [scale = entry.scale](std::int16_t value) {
    return static_cast<float>(value) * 0x1p-15F * scale;
  });
}

std::vector<float> QueryLog::read(std::span<const std::size_t> indices) const {
  if (indices.empty()) return {};
  const std::size_t dim = entries_.front().values.size();
  std::vector<float> rows(indices.size() * dim);
  for (std::size_t i = 0; i < indices.size(); ++i) read(indices[i], {&rows[i * dim], dim});
  return rows;
}

void QueryLog::append(std::span<const float> query) {
  const float scale = max_magnitude(query);
  auto values = std::make_shared<std::vector<std::int16_t>>(query.size());
  if (scale > 0) {
    std::ranges::transform(query, values->begin(), [scale](float value) {
      return static_cast<std::int16_t>(std::min(round_small(value / scale * 0x1p15F), 32767));
    });
  }
  append({scale, false, *values, values});
}

void QueryLog::keep_latest(std::size_t count) {
  for (; entries_.size() > count; mapped_ -= mapped_ > 0 ? 1 : 0) entries_.pop_front();
}

QueryLog QueryLog::in_memory() const {
  QueryLog copy = *this;
  for (; copy.mapped_ > 0; --copy.mapped_) {
    Entry& entry = copy.entries_[copy.mapped_ - 1];
    const auto values =
        std::make_shared<std::vector<std::int16_t>>(entry.values.begin(), entry.values.end());
    entry = {entry.scale, entry.witness, *values, values};
  }
  return copy;
}

}  // namespace vecmend
