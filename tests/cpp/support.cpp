#include "support.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <numeric>
#include <set>
#include <sstream>

#include "platform/file.h"

namespace vecmend::test {
namespace {

/// Adds a random mixture of the rows of `basis` to each row.
void add_mixtures(Rows& rows, const Rows& basis, float size, Random& random) {
  for (std::size_t row = 0; row < rows.size(); ++row) {
    for (std::size_t axis = 0; axis < basis.size(); ++axis) {
      const float weight = size * random.normal() / std::sqrt(static_cast<float>(basis.size()));
      for (std::size_t i = 0; i < rows.dim; ++i) rows[row][i] += weight * basis[axis][i];
    }
  }
}

}  // namespace

Rows Rows::slice(std::size_t first, std::size_t count) const {
  return {dim, {values.data() + first * dim, values.data() + (first + count) * dim}};
}

Rows gaussian(std::size_t count, std::size_t dim, std::uint64_t seed) {
  Random random(seed);
  Rows rows{dim, std::vector<float>(count * dim)};
  for (float& value : rows.values) value = random.normal();
  return rows;
}

Rows clustered(std::size_t count, std::size_t dim, std::uint64_t seed) {
  const Rows centres = gaussian(40, dim, 9001);
  Rows rows = gaussian(count, dim, seed);
  Random random(seed + 1);
  for (std::size_t row = 0; row < count; ++row) {
    const std::span<const float> centre = centres[random.below(centres.size())];
    for (std::size_t i = 0; i < dim; ++i) rows[row][i] = centre[i] * 0.6F + rows[row][i] * 0.25F;
  }
  add_mixtures(rows, gaussian(10, dim, 9002), 0.8F, random);
  return rows;
}

Rows foreign(std::size_t count, std::size_t dim, std::uint64_t seed, std::uint64_t topic) {
  const Rows gap = gaussian(1, dim, 9100 + topic);
  Rows rows = gaussian(count, dim, seed);
  for (std::size_t i = 0; i < rows.values.size(); ++i)
    rows.values[i] = 0.2F * rows.values[i] + 2 * gap.values[i % dim];
  Random random(seed + 1);
  add_mixtures(rows, gaussian(6, dim, 9200 + topic), 1.5F, random);
  return rows;
}

Rows sentences(std::size_t count, std::uint64_t seed, std::size_t topic_count) {
  constexpr std::size_t kSentenceDim = 320;
  const Rows topics = gaussian(topic_count, kSentenceDim, 99);
  Random random(seed);
  Rows rows = gaussian(count, kSentenceDim, seed + 1000);
  for (std::size_t row = 0; row < count; ++row) {
    for (const float weight : {1.0F, 0.6F}) {
      const std::span<const float> topic = topics[random.below(topics.size())];
      for (std::size_t i = 0; i < kSentenceDim; ++i) rows[row][i] += weight * topic[i];
    }
  }
  return rows;
}

Rows with_falling_spectrum(std::size_t count, std::size_t dim, std::uint64_t seed) {
  Rows rows = gaussian(count, dim, seed);
  for (std::size_t i = 0; i < rows.values.size(); ++i)
    rows.values[i] /= static_cast<float>(i % dim * 577 % dim + 20);
  return rows;
}

Rows near_copies(const Rows& rows, std::size_t copies, float noise, std::uint64_t seed) {
  Rows all = gaussian(rows.size() * copies, rows.dim, seed);
  for (std::size_t i = 0; i < all.values.size(); ++i)
    all.values[i] = noise * all.values[i] + rows.values[i % rows.values.size()];
  return all;
}

std::vector<Id> id_range(Id first, Id last) {
  std::vector<Id> ids(static_cast<std::size_t>(last - first));
  std::iota(ids.begin(), ids.end(), first);
  return ids;
}

double reference_distance(Metric metric, std::span<const float> a, std::span<const float> b) {
  double dot = 0;
  double a_squared = 0;
  double b_squared = 0;
  double squared = 0;
  for (std::size_t i = 0; i < a.size(); ++i) {
    const double x = a[i];
    const double y = b[i];
    dot += x * y;
    a_squared += x * x;
    b_squared += y * y;
    squared += (x - y) * (x - y);
  }
  if (metric == Metric::kL2) return squared;
  if (metric == Metric::kInnerProduct) return 1 - dot;
  return a_squared * b_squared == 0 ? 1 : 1 - dot / std::sqrt(a_squared * b_squared);
}

void Model::add(const Rows& rows, std::span<const Id> ids) {
  for (std::size_t row = 0; row < ids.size(); ++row)
    vectors_[ids[row]].assign(rows[row].begin(), rows[row].end());
}

void Model::remove(std::span<const Id> ids) {
  for (const Id id : ids) vectors_.erase(id);
}

std::vector<Id> Model::ids() const {
  std::vector<Id> ids;
  ids.reserve(vectors_.size());
  for (const auto& entry : vectors_) ids.push_back(entry.first);
  return ids;
}

double Model::recall(const Rows& queries, const Neighbours& answers, double tolerance) const {
  const std::size_t wanted = std::min(answers.k, vectors_.size());
  std::size_t right = 0;
  for (std::size_t row = 0; row < queries.size(); ++row) {
    std::vector<double> all;
    all.reserve(vectors_.size());
    for (const auto& entry : vectors_)
      all.push_back(reference_distance(metric_, queries[row], entry.second));
    std::ranges::partial_sort(all, all.begin() + static_cast<std::ptrdiff_t>(wanted));
    const auto ids = answers.ids_of(row);
    const auto distances = answers.distances_of(row);
    EXPECT_TRUE(std::ranges::is_sorted(distances));
    EXPECT_EQ(std::set(ids.data(), ids.data() + wanted).size(), wanted);
    for (std::size_t rank = 0; rank < answers.k; ++rank) {
      if (rank >= wanted) {
        EXPECT_TRUE(ids[rank] == kNoId && std::isinf(distances[rank]));
      } else if (!vectors_.contains(ids[rank])) {
        ADD_FAILURE() << "query " << row << " got id " << ids[rank] << " at rank " << rank;
        return 0;
      } else {
        const double distance = reference_distance(metric_, queries[row], at(ids[rank]));
        EXPECT_NEAR(distances[rank], distance, tolerance * (1 + std::fabs(distance)));
        right += distance <= all[wanted - 1] + 1e-6 * std::fabs(all[wanted - 1]) ? 1 : 0;
      }
    }
  }
  return wanted == 0 ? 1
                     : static_cast<double>(right) / static_cast<double>(wanted * queries.size());
}

std::string saved(const Index& index) {
  std::ostringstream out;
  index.save(out);
  return out.str();
}

Index loaded(const std::string& bytes) {
  return load(std::as_bytes(std::span(bytes)));
}

std::string read_file(const std::filesystem::path& path) {
  std::ostringstream out;
  out << std::ifstream(path, std::ios::binary).rdbuf();
  return out.str();
}

void write_file(const std::filesystem::path& path, const std::string& bytes) {
  std::ofstream(path, std::ios::binary) << bytes;
}

Folder::Folder() : path_(temporary_name(std::filesystem::temp_directory_path())) {
  if (!std::filesystem::create_directory(path_))
    throw std::runtime_error("cannot make a temporary folder");
}

double Model::recall(const Index& index, const Rows& queries, const SearchOptions& options) const {
  const double together = recall(queries, index.search(queries, options));
  if (options.ef || !options.exclude.offsets.empty()) return together;
  return std::min(together, recall(queries, one_at_a_time(index, queries, options)));
}

std::vector<std::string_view> stages_of(const Index& index, const Rows& query,
                                        const SearchOptions& options) {
  std::vector<std::string_view> names;
  for (const SearchStage& stage : index.explain(query, options).stages) names.push_back(stage.name);
  return names;
}

std::shared_ptr<const Calibration> too_lax(const Calibration& sound) {
  Calibration wrong = sound;
  RecallCurve curve;
  // Only a search that asks for more than the default has a limit that it cannot meet at once.
  for (auto& row : curve.limits) {
    for (std::size_t i = 0; i < row.size(); ++i) {
      const float limit = RecallCurve::kMisses[i] >= 0.05 ? 100 : -1000;
      row[i] = {limit, limit};
    }
  }
  wrong.curves.fill(curve);
  return std::make_shared<const Calibration>(wrong);
}

Neighbours one_at_a_time(const Index& index, const Rows& queries, const SearchOptions& options) {
  Neighbours all{options.k, {}, {}};
  for (std::size_t row = 0; row < queries.size(); ++row) {
    const Neighbours own = index.search(queries.slice(row, 1), options);
    all.ids.insert(all.ids.end(), own.ids.begin(), own.ids.end());
    all.distances.insert(all.distances.end(), own.distances.begin(), own.distances.end());
    all.distance_count += own.distance_count;
  }
  return all;
}

}  // namespace vecmend::test
