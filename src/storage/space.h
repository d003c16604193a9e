#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "storage/arithmetic.h"
#include "storage/codec.h"
#include "storage/node.h"
#include "storage/vector_store.h"
#include "support/work_meter.h"

namespace vecmend {

/// A code for each slot. Like a vector, a code is written only while no reader can reach it.
class Codes {
 public:
  /// A good number of rows to encode at a time.
  static constexpr std::size_t kBatch = 48;

  Codes(std::shared_ptr<const Codec> codec, Room room);

  void grow(std::size_t count);

  [[nodiscard]] const Codec& codec() const { return *codec_; }
  [[nodiscard]] const std::shared_ptr<const Codec>& shared_codec() const { return codec_; }

  /// Fronts lie in an array of their own, so that the cache holds as many of them as it can.
  [[nodiscard]] std::span<std::uint8_t> front(Node node) const {
    return {fronts_.data() + node * front_bytes_, front_bytes_};
  }
  [[nodiscard]] std::span<std::uint8_t> back(Node node) const {
    return {backs_.data() + node * back_bytes_, back_bytes_};
  }
  [[nodiscard]] std::span<std::uint8_t> sketch(Node node) const {
    return {sketches_.data() + node * sketch_bytes_, sketch_bytes_};
  }
  /// The front, then the back.
  [[nodiscard]] std::vector<std::uint8_t> whole(Node node) const;

  /// Encodes one row for each node. Returns how many of them the codes suit badly.
  std::size_t set(std::span<const Node> nodes, std::span<const float> rows) const;

 private:
  std::shared_ptr<const Codec> codec_;
  std::size_t front_bytes_;
  std::size_t back_bytes_;
  std::size_t sketch_bytes_;
  Buffer<std::uint8_t> fronts_;
  Buffer<std::uint8_t> backs_;
  Buffer<std::uint8_t> sketches_;
};

/// Where the slots lie: their vectors, their codes, or both.
struct Space {
  Metric metric = Metric::kL2;
  std::size_t dim = 0;
  std::shared_ptr<VectorStore> vectors;
  std::shared_ptr<Codes> codes;
  /// Null unless the vectors and the edges lie on disk.
  std::shared_ptr<const Disk> disk{};
  /// Whether edges are chosen by the codes though there are vectors, to spare a read for each.
  bool links_by_codes = false;

  /// Whether a PointSet measures on the vectors themselves.
  [[nodiscard]] bool compares_vectors() const { return vectors && !(links_by_codes && codes); }

  /// Throws FormatError if another program has changed the file that it lies in.
  void check_file() const {
    if (disk && disk->file) disk->file->check_unchanged();
  }

  /// The best record there is of a slot's vector.
  void read(Node node, float* out) const;
  [[nodiscard]] std::vector<float> read(std::span<const Node> nodes) const;

  [[nodiscard]] bool same_vector(Node a, Node b) const;

  /// What it costs to give a node that is not in the cache a quick score, and to read its vector.
  [[nodiscard]] WorkUnits score_cost() const;
  [[nodiscard]] WorkUnits read_cost() const;
  /// The same in a scan, which takes the nodes in order.
  [[nodiscard]] WorkUnits scan_cost() const;
  [[nodiscard]] WorkUnits exact_scan_cost() const;
  /// The same for each of many queries that share the scan, which may be a fraction of a unit.
  [[nodiscard]] double shared_scan_cost() const;
  [[nodiscard]] double shared_exact_scan_cost() const;
};

/// Some nodes, ready to be compared with each other.
///
/// Edges are pruned and ordered by squared Euclidean distance under every metric, since inner
/// product is no distance. Where no vectors are in memory, it is the distance on the codec's axes.
class PointSet {
 public:
  void assign(const Space& space, std::span<const Node> nodes);

  /// Measures on the leading axes of the codes, which stretch each direction by how much the logged
  /// queries vary in it. Nodes that are close there are answers to the same queries.
  void assign_as_logged_queries_see(const Codes& codes, std::span<const Node> nodes);

  float distance(std::size_t a, std::size_t b) const {
    charge(distance_cost_);
    return squared_l2_(rows_[a], rows_[b], dim_);
  }

  [[nodiscard]] std::size_t dim() const { return dim_; }
  /// A point's dot product with a direction of dim() values.
  [[nodiscard]] double along(std::size_t a, std::span<const float> direction) const {
    return -exact_cost(Metric::kInnerProduct, rows_[a], direction.data(), dim_);
  }

 private:
  void start(std::size_t dim, WorkUnits cost);

  Kernels::Pair* squared_l2_ = kernels().squared_l2;
  std::size_t dim_ = 0;
  WorkUnits distance_cost_ = 0;
  std::vector<const float*> rows_;
  std::vector<float> widened_;
};

}  // namespace vecmend
