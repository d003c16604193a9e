#include "storage/codec.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "storage/arithmetic.h"

namespace vecmend {
namespace {

/// Centred values stop here, so that their squares stay finite. Only a wild outlier gets so far.
constexpr double kFarthest = 1e12;
constexpr float kNibbleMiddle = 7.5F;
/// Where the two means are close, either is nearer by chance. So the log's must be nearer by this
/// factor, unless the gap between them is this share of the query's distance. All are squared.
constexpr double kClearlyNearer = 0.8;
constexpr double kFarApart = 0.3;

/// Where nibble `axis` lies: its byte, counted from the first nibble block, and its shift.
std::pair<std::size_t, int> nibble_place(std::size_t axis) {
  return {axis / 128 * 64 + axis % 64, axis % 128 < 64 ? 0 : 4};
}

/// The factor that takes the largest of the values to `limit`.
float fitting_factor(float largest, float limit) {
  return largest > 1e-30F ? limit / largest : 0;
}

}  // namespace

bool leans_to_log(const float* query, std::span<const float> query_mean,
                  std::span<const float> data_mean) {
  return exact_cost(Metric::kL2, query, query_mean.data(), query_mean.size()) <
         kClearlyNearer * exact_cost(Metric::kL2, query, data_mean.data(), data_mean.size());
}

bool is_in_range(const CodeTrailer& trailer) {
  return trailer.scale >= 0 && trailer.scale <= 1e20F && std::isfinite(trailer.bias[0]) &&
         std::isfinite(trailer.bias[1]);
}

CodeLayout Codec::layout_for(std::size_t byte_axes, std::size_t nibble_axes) {
  const std::size_t head = round_up(byte_axes + sizeof(CodeTrailer), kCacheLine);
  return {static_cast<std::uint32_t>(round_up(byte_axes, 16)), static_cast<std::uint32_t>(head),
          static_cast<std::uint32_t>(head + round_up(nibble_axes, 128) / 2)};
}

Codec::Codec(CodecParameters parameters)
    : parameters_(std::move(parameters)),
      layout_(layout_for(parameters_.byte_axes, parameters_.nibble_axes)),
      back_layout_{0, 0, static_cast<std::uint32_t>(parameters_.back_lines * kCacheLine)},
      front_layout_{layout_.scanned_bytes, layout_.nibble_offset,
                    layout_.stride - back_layout_.stride},
      sketcher_(parameters_.sketch_lines, parameters_.deviations),
      columns_(round_up(parameters_.dim, 32)),
      query_weights_(parameters_.steps),
      log_direction_(parameters_.dim) {
  const CodecParameters& p = parameters_;
  for (std::size_t i = 0; i < p.dim; ++i) {
    const double origin = p.metric == Metric::kL2 ? p.data_mean[i] : 0;
    const double unit = p.metric == Metric::kInnerProduct ? 1 : p.unit;
    log_direction_[i] = saturate((p.query_mean[i] - origin) / unit);
  }
  squared_gap_ = exact_cost(Metric::kL2, p.query_mean.data(), p.data_mean.data(), p.dim);
  for (const float step : p.steps) inverse_steps_.push_back(1 / step);
  word_steps_.resize(2 * std::size_t{layout_.stride} - layout_.nibble_offset);
  for (std::size_t axis = 0; axis < p.steps.size(); ++axis) {
    const bool is_byte = axis < p.byte_axes;
    word_steps_[is_byte ? axis : axis - p.byte_axes + layout_.nibble_offset] = p.steps[axis];
    longest_code_ = std::hypot(longest_code_, (is_byte ? 128.0 : kNibbleMiddle) * p.steps[axis]);
  }
  if (p.encoder.empty()) return;
  padded_projection_ = Buffer<std::int8_t>(round_up(p.axes(), 4) * columns_);
  decoder_.resize(p.dim * p.axes());
  for (std::size_t axis = 0; axis < p.axes(); ++axis) {
    query_weights_[axis] *= p.projection_scales[axis];
    for (std::size_t i = 0; i < p.dim; ++i) {
      const std::int8_t entry = p.projection[axis * p.dim + i];
      padded_projection_[axis * columns_ + i] = entry;
      decoder_[i * p.axes() + axis] = static_cast<float>(entry) * p.projection_scales[axis];
    }
  }
}

std::size_t Codec::memory_bytes() const {
  return parameters_.encoder.size() * (2 * sizeof(float) + 2) + 5 * parameters_.dim * sizeof(float);
}

/// Each code has a scale of its own, so that no byte axis is ever clipped, however the data drifts.
void Codec::quantise(const float* coordinates, std::uint8_t* code) const {
  const CodecParameters& p = parameters_;
  std::vector<float> in_steps(p.axes());
  for (std::size_t axis = 0; axis < p.axes(); ++axis) {
    in_steps[axis] = std::clamp(coordinates[axis] / p.steps[axis], -1e15F, 1e15F);
  }
  float scale = max_magnitude({in_steps.data(), p.byte_axes}) / 127;
  const float* tail = in_steps.data() + p.byte_axes;
  if (p.nibble_axes > 0) {
    const float energy = kernels().dot(tail, tail, p.nibble_axes);
    scale = std::max(scale, kNibbleStep * std::sqrt(energy / static_cast<float>(p.nibble_axes)));
  }
  const float factor = fitting_factor(scale, 1);
  std::fill_n(code, layout_.stride, 0);
  for (std::size_t axis = 0; axis < p.byte_axes; ++axis) {
    code[axis] = static_cast<std::uint8_t>(round_small(in_steps[axis] * factor));
  }
  for (std::size_t axis = 0; axis < p.nibble_axes; ++axis) {
    const int level = round_small(std::clamp(tail[axis] * factor + kNibbleMiddle, 0.0F, 15.0F));
    const auto [byte, shift] = nibble_place(axis);
    code[layout_.nibble_offset + byte] |= static_cast<std::uint8_t>(level << shift);
  }
  trailer(code).scale = scale;
}

void Codec::unpack(const std::uint8_t* code, float* out) const {
  const std::size_t axes = parameters_.axes();
  const std::size_t byte_axes = parameters_.byte_axes;
  const float scale = trailer(code).scale;
  const float* steps = parameters_.steps.data();
  for (std::size_t axis = 0; axis < byte_axes; ++axis) {
    out[axis] = static_cast<float>(static_cast<std::int8_t>(code[axis])) * (scale * steps[axis]);
  }
  for (std::size_t first = byte_axes; first < axes; first += 64) {
    const auto [byte, shift] = nibble_place(first - byte_axes);
    const std::uint8_t* run = code + layout_.nibble_offset + byte;
    for (std::size_t i = 0, count = std::min<std::size_t>(64, axes - first); i < count; ++i) {
      const auto level = static_cast<float>((run[i] >> shift) & 15);
      out[first + i] = (level - kNibbleMiddle) * (scale * steps[first + i]);
    }
  }
  std::fill(out + axes, out + parameters_.dim, 0.0F);
}

/// Rows of coordinates on the axes, to rows of centred vectors.
std::vector<float> Codec::from_axes(std::vector<float> coordinates) const {
  const CodecParameters& p = parameters_;
  if (decoder_.empty()) return coordinates;
  const std::size_t rows = coordinates.size() / p.axes();
  std::vector<float> centred(rows * p.dim);
  kernels().dot_block(coordinates.data(), rows, decoder_.data(), p.dim, p.axes(), centred.data());
  return centred;
}

void Codec::decode(const std::uint8_t* code, float* out) const {
  const CodecParameters& p = parameters_;
  unpack(code, out);
  const std::vector<float> centred = from_axes({out, out + p.axes()});
  for (std::size_t i = 0; i < p.dim; ++i) out[i] = saturate(centred[i] * p.unit + p.data_mean[i]);
}

void Codec::set_biases(const float* centred, const float* rebuilt, CodeTrailer& trailer) const {
  const CodecParameters& p = parameters_;
  const auto dot = [&](const float* a, const float* b) {
    return -exact_cost(Metric::kInnerProduct, a, b, p.dim);
  };
  const double half_norm = dot(centred, centred) / 2;
  const double for_log =
      (p.metric == Metric::kL2 ? half_norm : 0) - dot(log_direction_.data(), centred);
  // With the norm of the rebuilt vector, the error vanishes as the query approaches the vector.
  double for_data = dot(rebuilt, rebuilt) / 2;
  if (p.metric == Metric::kCosine) {
    for_data -= half_norm + dot(p.data_mean.data(), centred) / p.unit;
  }
  trailer.bias[static_cast<int>(Anchor::kLog)] = saturate(for_log);
  trailer.bias[static_cast<int>(Anchor::kData)] = saturate(for_data);
}

Codec::Encoded Codec::encode(std::span<const float> rows) const {
  const CodecParameters& p = parameters_;
  const std::size_t count = rows.size() / p.dim;
  Buffer<std::uint8_t> codes(count * layout_.stride);
  const double inverse_unit = 1 / p.unit;
  std::vector<float> centred(count * p.dim);
  for (std::size_t row = 0; row < count; ++row) {
    for (std::size_t i = 0; i < p.dim; ++i) {
      const double value = (double{rows[row * p.dim + i]} - p.data_mean[i]) * inverse_unit;
      centred[row * p.dim + i] = static_cast<float>(std::clamp(value, -kFarthest, kFarthest));
    }
  }
  std::vector<float> coordinates = centred;
  if (!p.encoder.empty()) {
    coordinates.resize(count * p.axes());
    kernels().dot_block(centred.data(), count, p.encoder.data(), p.axes(), p.dim,
                        coordinates.data());
  }
  const std::size_t sketch_bytes = sketch_layout().stride;
  const std::vector<float> unrounded = sketch_bytes > 0 ? coordinates : std::vector<float>();
  Buffer<std::uint8_t> sketches(count * sketch_bytes);
  std::vector<float> unpacked(p.dim);
  for (std::size_t row = 0; row < count; ++row) {
    quantise(&coordinates[row * p.axes()], &codes[row * layout_.stride]);
    unpack(&codes[row * layout_.stride], unpacked.data());
    std::copy_n(unpacked.data(), p.axes(), &coordinates[row * p.axes()]);
  }
  const std::vector<float> rebuilt = from_axes(std::move(coordinates));
  std::vector<float> errors(count);
  for (std::size_t row = 0; row < count; ++row) {
    const float* exact = &centred[row * p.dim];
    const float* rough = &rebuilt[row * p.dim];
    set_biases(exact, rough, trailer(&codes[row * layout_.stride]));
    errors[row] = kernels().squared_l2(exact, rough, p.dim);
    if (sketch_bytes == 0) continue;
    sketcher_.encode({&unrounded[row * p.axes()], p.axes()}, trailer(&codes[row * layout_.stride]),
                     &sketches[row * sketch_bytes]);
  }
  return {std::move(codes), std::move(sketches), std::move(errors)};
}

std::size_t Codec::count_misfits(const Encoded& encoded) const {
  // Twice the usual error, which few vectors of the kind that was fitted reach.
  constexpr float kMisfitSquaredError = 4;
  return static_cast<std::size_t>(std::ranges::count_if(encoded.squared_errors, [&](float error) {
    return error > kMisfitSquaredError * parameters_.typical_error;
  }));
}

Anchor Codec::anchor_for(const float* query) const {
  const CodecParameters& p = parameters_;
  if (p.metric == Metric::kInnerProduct) return Anchor::kLog;
  const double to_log = exact_cost(Metric::kL2, query, p.query_mean.data(), p.dim);
  const double to_data = exact_cost(Metric::kL2, query, p.data_mean.data(), p.dim);
  const bool far_apart = squared_gap_ > kFarApart * to_data;
  return to_log < (far_apart ? 1 : kClearlyNearer) * to_data ? Anchor::kLog : Anchor::kData;
}

// Each of the next three steps leaves its result in `out`, up to the factor that it returns.

double Codec::centre_query(const float* query, Anchor anchor, CodedQuery& out) const {
  const CodecParameters& p = parameters_;
  out.values.assign(query, query + p.dim);
  double factor = 1 / p.unit;
  if (anchor == Anchor::kLog && p.metric == Metric::kInnerProduct) {
    // The order of inner products does not depend on the query's length.
    out.slope = p.unit * normalise(out.values);
    factor = 1;
  } else {
    out.slope = (p.metric == Metric::kCosine ? 1 : 2) * p.unit * p.unit;
  }
  const bool euclidean = p.metric != Metric::kCosine && anchor == Anchor::kData;
  out.intercept = exact_cost(euclidean ? Metric::kL2 : p.metric, query, p.data_mean.data(), p.dim);
  const float* mean = (anchor == Anchor::kLog ? p.query_mean : p.data_mean).data();
  float* values = out.values.data();
  for (std::size_t i = 0; i < p.dim; ++i) values[i] = values[i] / 2 - mean[i] / 2;  // no overflow
  return 2 * factor;
}

double Codec::project_query(CodedQuery& out) const {
  const CodecParameters& p = parameters_;
  const std::size_t dim = p.dim;
  const std::size_t axes = p.axes();
  const float limit = std::min(32767.0F, 0x1p24F / static_cast<float>(columns_));
  const float factor = fitting_factor(max_magnitude(out.values), limit);
  float* values = out.values.data();
  const float* weights = query_weights_.data();
  if (p.encoder.empty()) {
    for (std::size_t i = 0; i < dim; ++i) values[i] = values[i] * factor * weights[i];
  } else {
    out.words.assign(columns_, 0);
    out.projected.resize(round_up(axes, 4));
    std::int16_t* words = out.words.data();
    std::int32_t* projected = out.projected.data();
    for (std::size_t i = 0; i < dim; ++i) {
      words[i] = static_cast<std::int16_t>(round_small(values[i] * factor));
    }
    kernels().project(padded_projection_.data(), out.projected.size(), columns_, words, projected);
    for (std::size_t i = 0; i < axes; ++i)
      values[i] = static_cast<float>(projected[i]) * weights[i];
  }
  return factor > 0 ? 1.0 / factor : 0;
}

/// Takes the finest quantum at which the words, the nibbles' weight and the whole sum all fit.
double Codec::quantise_query(CodedQuery& out) const {
  const std::size_t byte_axes = parameters_.byte_axes;
  const std::size_t nibble_axes = parameters_.nibble_axes;
  const float* head = out.values.data();
  const float* tail = head + byte_axes;
  const float head_max = max_magnitude({head, byte_axes});
  const float tail_max = max_magnitude({tail, nibble_axes});
  const float sum_max = 128 * head_max * static_cast<float>(byte_axes) +
                        8 * tail_max * static_cast<float>(nibble_axes);
  const float quantum =
      std::max({head_max / 32700, tail_max / (127 * 32700), sum_max / 1.5e9F, 1e-30F});
  const float weight = std::max(1.0F, std::ceil(tail_max / (127 * quantum)));

  out.words.assign(layout_.nibble_offset, 0);
  out.narrow.assign(2 * std::size_t{layout_.stride - layout_.nibble_offset}, 0);
  std::int16_t* wide = out.words.data();
  std::int8_t* narrow = out.narrow.data();
  const float head_factor = 1 / quantum;
  const float tail_factor = head_factor / weight;
  for (std::size_t i = 0; i < byte_axes; ++i) {
    wide[i] = static_cast<std::int16_t>(round_small(head[i] * head_factor));
  }
  for (std::size_t i = 0; i < nibble_axes; ++i) {
    narrow[i] = static_cast<std::int8_t>(round_small(tail[i] * tail_factor));
  }
  const auto part = [&](const std::int8_t* first, const std::int8_t* last) {
    const double middles = double{kNibbleMiddle} * weight * std::accumulate(first, last, 0);
    return CodeQuery{wide, first, static_cast<std::int16_t>(weight),
                     static_cast<std::int32_t>(-middles)};
  };
  const std::int8_t* back = narrow + out.narrow.size() - 2 * std::size_t{back_layout_.stride};
  out.front = part(narrow, back);
  out.back = part(back, narrow + out.narrow.size());
  return quantum;
}

double Codec::length_on_axes(CodedQuery& out) const {
  const std::size_t axes = inverse_steps_.size();
  out.on_axes.resize(axes);
  float* on_axes = out.on_axes.data();
  const float* values = out.values.data();
  const float* inverse_steps = inverse_steps_.data();
  for (std::size_t i = 0; i < axes; ++i) on_axes[i] = values[i] * inverse_steps[i];
  return std::sqrt(kernels().dot(on_axes, on_axes, axes));
}

void Codec::prepare(const float* query, Anchor anchor, CodedQuery& out) const {
  double factor = centre_query(query, anchor, out);
  factor *= project_query(out);
  out.offset = factor * length_on_axes(out);
  out.axes_factor = factor;
  const float* in_steps = out.values.data();
  out.rounding = factor * std::sqrt(kernels().dot(in_steps, in_steps, parameters_.axes()) / 12);
  out.sketched = sketch_layout().stride > 0 && (anchor == Anchor::kLog || !parameters_.follows_log);
  if (out.sketched) sketcher_.prepare(out.on_axes, std::min(factor, kFarthest), out.sketch);
  factor *= quantise_query(out);
  out.front.scale = out.back.scale = static_cast<float>(-std::min(factor, kFarthest));
  out.front.bias = out.sketch.code.bias = static_cast<std::uint32_t>(anchor);
}

}  // namespace vecmend
