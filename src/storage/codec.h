#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "kernels/kernels.h"
#include "platform/buffer.h"
#include "storage/sketcher.h"
#include "vecmend/vectors.h"

namespace vecmend {

/// The point that a query is expressed relative to. The error of a code's score is proportional to
/// the query's distance from it, and every code carries a bias for each.
enum class Anchor : std::uint8_t {
  /// The mean logged query: right for queries that are far from the data and near each other.
  kLog = 0,
  /// The coded vector itself: right for queries that lie among the data. Under inner product this
  /// scores Euclidean distance, which is what the base graph is built by.
  kData = 1,
};

/// What a codec is fitted to be. docs/design.md derives the scheme.
struct CodecParameters {
  Metric metric = Metric::kL2;
  std::size_t dim = 0;
  std::size_t byte_axes = 0;
  std::size_t nibble_axes = 0;
  /// How many of a code's last cache lines are kept apart, and read only for promising nodes.
  std::size_t back_lines = 0;
  /// Vectors are centred on `data_mean` and divided by this, to keep float32 in range.
  double unit = 1;
  /// The mean squared error of the vectors it was fitted on, in those units.
  float typical_error = 0;
  std::vector<float> data_mean;
  std::vector<float> query_mean;
  /// The size of one quantisation step on each axis, before a code's own scale.
  std::vector<float> steps;

  // The change of basis, with a row for each axis; all empty if the axes are the dimensions.
  std::vector<float> encoder;
  std::vector<std::int8_t> projection;
  std::vector<float> projection_scales;

  /// Zero if there are no sketches.
  std::size_t sketch_lines = 0;
  /// The standard deviation of each axis; empty if there are no sketches.
  std::vector<float> deviations;
  /// Whether the basis was fitted to logged queries. Sketches then suit only those like them.
  bool follows_log = false;

  [[nodiscard]] std::size_t axes() const { return byte_axes + nibble_axes; }
};

/// A query made ready for the kernels. `slope * code cost + intercept` estimates the exact cost.
struct CodedQuery {
  CodeQuery front;
  CodeQuery back;
  /// Whether `sketch` is ready.
  bool sketched = false;
  SketchQuery sketch;
  double slope = 0;
  double intercept = 0;
  /// A cost is a code's bias, less this times the product of `on_axes` with its coordinates.
  double axes_factor = 0;
  /// The query's distance from its anchor, on axes along which logged queries vary alike.
  double offset = 0;
  /// The standard deviation that rounding to the steps gives a cost, for a code whose scale is one.
  double rounding = 0;

  LineVector<float> values;
  LineVector<float> on_axes;
  LineVector<std::int16_t> words;
  LineVector<std::int32_t> projected;
  LineVector<std::int8_t> narrow;
};

/// Turns vectors into compact codes, and queries into what scores them. Immutable.
class Codec {
 public:
  /// A step of this many standard deviations gives 16 levels their least error on a Gaussian.
  static constexpr float kNibbleStep = 0.335F;

  explicit Codec(CodecParameters parameters);

  static CodeLayout layout_for(std::size_t byte_axes, std::size_t nibble_axes);

  [[nodiscard]] const CodecParameters& parameters() const { return parameters_; }
  [[nodiscard]] const CodeLayout& layout() const { return layout_; }
  [[nodiscard]] const CodeLayout& front_layout() const { return front_layout_; }
  [[nodiscard]] const CodeLayout& back_layout() const { return back_layout_; }
  [[nodiscard]] const CodeLayout& sketch_layout() const { return sketcher_.layout(); }
  [[nodiscard]] std::size_t memory_bytes() const;

  [[nodiscard]] const CodeTrailer& trailer(const std::uint8_t* code) const {
    return reinterpret_cast<const CodeTrailer*>(code + layout_.nibble_offset)[-1];
  }
  [[nodiscard]] CodeTrailer& trailer(std::uint8_t* code) const {
    return reinterpret_cast<CodeTrailer*>(code + layout_.nibble_offset)[-1];
  }

  struct Encoded {
    /// A whole code for each row: its front, then its back.
    Buffer<std::uint8_t> codes;
    Buffer<std::uint8_t> sketches;
    std::vector<float> squared_errors;
  };
  [[nodiscard]] Encoded encode(std::span<const float> rows) const;
  /// How many of the rows have a far larger error than the vectors that the codec was fitted to.
  [[nodiscard]] std::size_t count_misfits(const Encoded& encoded) const;

  /// The code's coordinates on the codec's axes, padded with zeros to the dimension.
  void unpack(const std::uint8_t* code, float* out) const;

  /// For Kernels::unpack_words(): the step of each word of a whole code, and the greatest length
  /// that those can have, at a scale of one.
  [[nodiscard]] std::span<const float> word_steps() const { return word_steps_; }
  [[nodiscard]] double longest_code() const { return longest_code_; }

  /// The vector that a code stands for.
  void decode(const std::uint8_t* code, float* out) const;

  [[nodiscard]] bool keeps_every_axis() const { return parameters_.axes() == parameters_.dim; }
  /// That of the queries which it was fitted for.
  [[nodiscard]] Anchor usual_anchor() const {
    return parameters_.follows_log || parameters_.metric == Metric::kInnerProduct ? Anchor::kLog
                                                                                  : Anchor::kData;
  }
  [[nodiscard]] Anchor anchor_for(const float* query) const;
  void prepare(const float* query, Anchor anchor, CodedQuery& out) const;

 private:
  void quantise(const float* coordinates, std::uint8_t* code) const;
  [[nodiscard]] std::vector<float> from_axes(std::vector<float> coordinates) const;
  void set_biases(const float* centred, const float* rebuilt, CodeTrailer& trailer) const;
  double centre_query(const float* query, Anchor anchor, CodedQuery& out) const;
  double project_query(CodedQuery& out) const;
  double quantise_query(CodedQuery& out) const;
  double length_on_axes(CodedQuery& out) const;

  CodecParameters parameters_;
  CodeLayout layout_;
  CodeLayout back_layout_;
  CodeLayout front_layout_;
  Sketcher sketcher_;
  std::size_t columns_;
  double squared_gap_ = 0;  // between the two means
  Buffer<std::int8_t> padded_projection_;
  std::vector<float> decoder_;        // the projection, scaled and transposed
  std::vector<float> query_weights_;  // takes a projected query to units of steps
  std::vector<float> inverse_steps_;
  std::vector<float> word_steps_;
  double longest_code_ = 0;
  std::vector<float> log_direction_;  // its product with a centred vector enters the kLog bias
};

/// Whether a query lies clearly nearer the mean logged query than the mean stored vector.
bool leans_to_log(const float* query, std::span<const float> query_mean,
                  std::span<const float> data_mean);

/// Whether a trailer that was read from a file is one that a code may have.
bool is_in_range(const CodeTrailer& trailer);

}  // namespace vecmend
