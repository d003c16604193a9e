#pragma once

// Seeded data, and plain reference implementations to judge the index by.

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "graph/calibration.h"
#include "support/random.h"
#include "vecmend/index.h"

namespace vecmend::test {

inline const WorkOptions kOneThread{1};

struct Rows {
  std::size_t dim = 0;
  std::vector<float> values{};

  [[nodiscard]] std::size_t size() const { return values.size() / dim; }
  [[nodiscard]] std::span<const float> operator[](std::size_t row) const {
    return {&values[row * dim], dim};
  }
  std::span<float> operator[](std::size_t row) { return {&values[row * dim], dim}; }
  [[nodiscard]] Rows slice(std::size_t first, std::size_t count) const;
  void append(std::span<const float> more) {
    values.insert(values.end(), more.begin(), more.end());
  }
  operator VectorsView() const { return {values, dim}; }  // NOLINT(google-explicit-constructor)
};

Rows gaussian(std::size_t count, std::size_t dim, std::uint64_t seed);

/// Clusters in a subspace of few dimensions, with a little noise in the rest. Every seed draws from
/// the same clusters.
Rows clustered(std::size_t count, std::size_t dim, std::uint64_t seed);

/// Queries of another modality than clustered(): far from it, and varying in other directions. Each
/// `topic` is another region.
Rows foreign(std::size_t count, std::size_t dim, std::uint64_t seed, std::uint64_t topic = 0);

/// Like sentence embeddings: topics that spread over every direction, and much besides.
Rows sentences(std::size_t count, std::uint64_t seed, std::size_t topic_count = 150);

/// No clusters, and a variance that falls from one direction to the next, as that of embeddings
/// does.
Rows with_falling_spectrum(std::size_t count, std::size_t dim, std::uint64_t seed);

/// So many copies of each row, each with noise of this size in every value.
Rows near_copies(const Rows& rows, std::size_t copies, float noise, std::uint64_t seed);

std::vector<Id> id_range(Id first, Id last);

double reference_distance(Metric metric, std::span<const float> a, std::span<const float> b);

/// What an index should hold.
class Model {
 public:
  explicit Model(Metric metric) : metric_(metric) {}
  Model(Metric metric, const Rows& rows) : metric_(metric) {
    add(rows, id_range(0, static_cast<Id>(rows.size())));
  }

  void add(const Rows& rows, std::span<const Id> ids);
  void remove(std::span<const Id> ids);
  [[nodiscard]] std::vector<Id> ids() const;
  [[nodiscard]] const std::vector<float>& at(Id id) const { return vectors_.at(id); }

  /// Tie-aware recall. It also fails the test unless every row is well formed: full, or padded for
  /// want of vectors, with distinct known ids, in order, at their true distances.
  [[nodiscard]] double recall(const Rows& queries, const Neighbours& answers,
                              double tolerance = 1e-4) const;

  /// The lower of what they get in a batch and one at a time.
  [[nodiscard]] double recall(const Index& index, const Rows& queries,
                              const SearchOptions& options) const;

 private:
  Metric metric_;
  std::map<Id, std::vector<float>> vectors_;
};

std::string saved(const Index& index);
Index loaded(const std::string& bytes);
std::string read_file(const std::filesystem::path& path);
void write_file(const std::filesystem::path& path, const std::string& bytes);

/// A folder that lasts as long as the object.
class Folder {
 public:
  Folder();
  ~Folder() { std::filesystem::remove_all(path_); }
  Folder(const Folder&) = delete;
  Folder& operator=(const Folder&) = delete;

  [[nodiscard]] std::filesystem::path operator/(const std::string& name) const {
    return path_ / name;
  }
  [[nodiscard]] std::ptrdiff_t entry_count() const {
    return std::distance(std::filesystem::directory_iterator(path_), {});
  }

 private:
  std::filesystem::path path_;
};

template <class Exception>
auto throws(const std::string& part) {
  return testing::ThrowsMessage<Exception>(testing::HasSubstr(part));
}

inline const auto kAllMetrics =
    testing::Values(Metric::kL2, Metric::kInnerProduct, Metric::kCosine);

inline std::string metric_name(const testing::TestParamInfo<Metric>& info) {
  return std::string(to_string(info.param));
}

/// The names of the stages that a query's search runs.
std::vector<std::string_view> stages_of(const Index& index, const Rows& query,
                                        const SearchOptions& options = {});

/// A calibration that has gone wrong: it claims that the shortest search is good enough.
std::shared_ptr<const Calibration> too_lax(const Calibration& sound);

/// Searches with a call for each query, so that none gets the help of a shared scan.
Neighbours one_at_a_time(const Index& index, const Rows& queries,
                         const SearchOptions& options = {});

}  // namespace vecmend::test
