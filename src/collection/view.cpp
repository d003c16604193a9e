#include "collection/view.h"

#include <algorithm>
#include <utility>

#include "collection/metadata.h"
#include "storage/arithmetic.h"
#include "support/text.h"

namespace vecmend {
namespace {

/// One index's share of a request.
struct Layer {
  const Index* index;
  const Bitmap* admitted;
  SharedBitmap own{};

  [[nodiscard]] SearchOptions options(const Nearness& request) const {
    return {request.k,
            {},
            request.recall,
            admitted != nullptr ? Filter(*admitted) : Filter(),
            request.exclude};
  }
};

std::vector<Layer> layers_for(const View& view, const Bitmap* admitted) {
  if (view.recent_rows->empty()) return {{view.index.get(), admitted}};
  if (admitted == nullptr) return {{view.index.get(), nullptr}, {view.recent.get(), nullptr}};
  const SharedBitmap saved = shared(*admitted - *view.recent_rows);
  const SharedBitmap recent = shared(*admitted & *view.recent_rows);
  std::vector<Layer> layers{{view.index.get(), saved.get(), saved}};
  if (!recent->empty()) layers.push_back({view.recent.get(), recent.get(), recent});
  return layers;
}

/// A search with no filter is quicker, and is right unless it meets a stray. So that is tried
/// first, unless it is likely to.
const Bitmap* first_filter(const View& view, const Nearness& request) {
  constexpr std::size_t kSearchesPerStrayMet = 8;
  if (request.admitted != nullptr) return request.admitted;
  const std::size_t held = view.index->size() + (view.recent ? view.recent->size() : 0);
  const std::size_t strays = held - std::min(held, view.catalog.size());
  return strays * request.k * kSearchesPerStrayMet > held ? &view.catalog.rows() : nullptr;
}

Neighbours merge_answers(const Neighbours& a, const Neighbours& b) {
  Neighbours both = a;
  for (std::size_t first = 0; first < a.ids.size(); first += a.k) {
    for (std::size_t i = first, j = first, place = first; place < first + a.k; ++place) {
      const bool is_a = a.distances[i] <= b.distances[j];
      both.ids[place] = is_a ? a.ids[i] : b.ids[j];
      both.distances[place] = is_a ? a.distances[i++] : b.distances[j++];
    }
  }
  return both;
}

Neighbours search_layers(const View& view, VectorsView queries, const Nearness& request,
                         const Bitmap* admitted, const WorkOptions& work) {
  Neighbours found;
  for (const Layer& layer : layers_for(view, admitted)) {
    Neighbours own = layer.index->search(queries, layer.options(request), work);
    found = found.k == 0 ? std::move(own) : merge_answers(found, own);
  }
  return found;
}

void check_gathered(std::size_t gathered, const Parts& parts) {
  if (gathered > parts.most_bytes)
    throw InvalidArgument(text("the answer is over ", parts.most_bytes >> 20,
                               " MiB; ask for fewer records at a time"));
}

}  // namespace

QuerySubset::QuerySubset(VectorsView queries, Exclusions exclude,
                         std::span<const std::size_t> chosen)
    : dim_(queries.dim()),
      values_(chosen.size() * dim_),
      offsets_(exclude.offsets.empty() ? 0 : 1) {
  for (std::size_t i = 0; i < chosen.size(); ++i) {
    queries.read(chosen[i], std::span(values_).subspan(i * dim_));
    if (exclude.offsets.empty()) continue;
    excluded_.insert(excluded_.end(), exclude.ids.data() + exclude.offsets[chosen[i]],
                     exclude.ids.data() + exclude.offsets[chosen[i] + 1]);
    offsets_.push_back(excluded_.size());
  }
}

Neighbours View::nearest(VectorsView queries, const Nearness& request,
                         const WorkOptions& work) const {
  const Bitmap* admitted = first_filter(*this, request);
  Neighbours found = search_layers(*this, queries, request, admitted, work);
  if (admitted != nullptr) return found;
  const auto is_stray = [this](Id row) { return row != kNoId && !catalog.has(row); };
  std::vector<std::size_t> spoilt;
  for (std::size_t query = 0; query < queries.rows(); ++query) {
    if (std::ranges::any_of(found.ids_of(query), is_stray)) spoilt.push_back(query);
  }
  if (spoilt.empty()) return found;
  const QuerySubset subset(queries, request.exclude, spoilt);
  const Neighbours again =
      search_layers(*this, subset.queries(), {request.k, request.recall, nullptr, subset.exclude()},
                    &catalog.rows(), work);
  for (std::size_t i = 0; i < spoilt.size(); ++i) {
    std::ranges::copy(again.ids_of(i), &found.ids[spoilt[i] * found.k]);
    std::ranges::copy(again.distances_of(i), &found.distances[spoilt[i] * found.k]);
  }
  return found;
}

void View::explain(VectorsView query, const Nearness& request,
                   std::vector<SearchStage>& stages) const {
  for (const Layer& layer : layers_for(*this, first_filter(*this, request))) {
    const Explanation own = layer.index->explain(query, layer.options(request));
    stages.insert(stages.end(), own.stages.begin(), own.stages.end());
  }
}

std::vector<float> View::vectors(std::span<const Id> rows) const {
  if (recent_rows->empty()) return index->get(rows);
  std::vector<float> all;
  for (const Id& row : rows) {
    const std::vector<float> own = (recent_rows->contains(row) ? recent : index)->get({&row, 1});
    all.insert(all.end(), own.begin(), own.end());
  }
  return all;
}

Records View::fill(std::span<const Entry> entries, Parts parts, std::size_t& gathered) const {
  const std::size_t dim = parts.vectors ? settings.dim.value() : 0;
  const bool scales = parts.vectors && settings.metric == Metric::kCosine;
  Records records;
  records.keys.reserve(entries.size());
  RecordReader reader(*files);
  std::vector<Id> rows;
  std::vector<double> lengths;
  for (const Entry& entry : entries) {
    check_gathered(gathered += sizeof(std::string) + entry.key().size() + dim * sizeof(float),
                   parts);
    records.keys.emplace_back(entry.key());
    if (parts.vectors) rows.push_back(entry.row());
    if (!parts.metadata && !parts.documents && !scales) continue;
    StoredRecord& record = reader.read(entry);
    if (scales) lengths.push_back(record.length);
    if (parts.metadata) {
      gathered += record.metadata.size();
      records.metadata.push_back(metadata_from_json(record.metadata));
    }
    if (parts.documents) {
      gathered += record.document ? record.document->size() : 0;
      records.documents.push_back(std::move(record.document));
    }
  }
  if (parts.vectors) records.vectors = vectors(rows);
  for (std::size_t i = 0; i < lengths.size(); ++i) {
    for (float& value : std::span(records.vectors).subspan(i * dim, dim))
      value = saturate(value * lengths[i]);
  }
  return records;
}

CollectionStats View::stats() const {
  CollectionStats stats{index->stats()};
  stats.index.size = catalog.size();
  stats.memory_bytes = stats.index.memory_bytes + (recent ? recent->stats().memory_bytes : 0) +
                       catalog.memory_bytes() + files->records.memory_bytes();
  stats.holds_removed = holds_removed();
  return stats;
}

VerifyReport View::verify() const {
  RecordReader reader(*files);
  for (const Entry& entry : catalog.list(0, catalog.size())) {
    if (reader.read(entry).key != entry.key() ||
        catalog.find(entry.key()).value_or(Entry()).segment != entry.segment)
      throw FormatError(text(files->records.name(), ": the catalog does not agree with it"));
  }
  return {catalog.size(),
          index->verify().unreachable + (recent ? recent->verify().unreachable : 0)};
}

}  // namespace vecmend
