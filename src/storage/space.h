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

  Codes(const std::shared_ptr<const Codec>& codec, Room room);
  Codes(std::shared_ptr<const Codec> codec, Memory fronts, Memory backs, Memory sketches);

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

  void prefetch_code(Node node) const {
    prefetch(front(node).data(), front_bytes_);
    prefetch(back(node).data(), back_bytes_);
  }
  /// Codec::unpack() of a node's code.
  void unpack(Node node, float* out) const;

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
  /// Whether edges may be chosen by the codes though there are vectors, to spare a read for each.
  /// On disk they then always are.
  bool links_by_codes = false;
  /// Whether memory may be spent on speed alone.
  bool is_roomy = false;

  /// Null unless the vectors are quantized.
  [[nodiscard]] const ScalarQuantizer* quantizer() const {
    return vectors ? vectors->format().quantizer.get() : nullptr;
  }

  /// Whether a PointSet measures on the vectors themselves.
  [[nodiscard]] bool compares_vectors() const;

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

}  // namespace vecmend
