#include "storage/codec_fit.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/QR>
#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "platform/parallel.h"
#include "platform/system.h"
#include "storage/arithmetic.h"
#include "storage/code_size.h"
#include "support/random.h"

namespace vecmend {
namespace {

using Matrix = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Row = Eigen::RowVectorXf;

/// Above this, even the covariance takes too long to find.
constexpr std::size_t kMaxRotatedDim = 4096;
/// Up to this dimension every axis is found. Above it only so many leading ones are, so preparing a
/// query costs in proportion to the dimension, and not to its square.
constexpr std::size_t kMaxFullyRotatedDim = 1024;
constexpr Eigen::Index kLeadingAxes = 704;
constexpr int kSubspaceIterations = 3;
/// Above this, finding the axes takes long enough to hold up an interrupt.
constexpr std::size_t kMaxQuickDim = 384;
constexpr double kUselessExcess = 3;
constexpr Eigen::Index kTrialQueries = 96;
constexpr Eigen::Index kNearRank = 4;
constexpr Eigen::Index kFarRank = 32;
/// A near copy lies within this share of the squared distance to a far neighbour.
constexpr float kNearCopy = 0.01F;

[[maybe_unused]] const AtLoad kMakesEigensStatics([] { Eigen::initParallel(); });

/// a times the transpose of b, on our kernels: Eigen is compiled for the baseline instruction set.
Matrix times_transposed(const Matrix& a, const Matrix& b, const WorkOptions& work) {
  Matrix product(a.rows(), b.rows());
  const auto depth = static_cast<std::size_t>(a.cols());
  const auto columns = static_cast<std::size_t>(b.rows());
  parallel_ranges(static_cast<std::size_t>(a.rows()), 24, work, "fitting codes",
                  [&](std::size_t first, std::size_t last) {
                    kernels().dot_block(a.data() + first * depth, last - first, b.data(), columns,
                                        depth, product.data() + first * columns);
                  });
  return product;
}

/// The covariance of centred rows, scaled so that its diagonal averages one.
Matrix unit_covariance(const Matrix& rows, const WorkOptions& work) {
  constexpr Eigen::Index kChunk = 1024;
  Matrix sum = Matrix::Zero(rows.cols(), rows.cols());
  for (Eigen::Index first = 0; first < rows.rows(); first += kChunk) {
    const Matrix chunk = rows.middleRows(first, std::min(kChunk, rows.rows() - first)).transpose();
    const auto size = static_cast<std::size_t>(chunk.rows());
    const auto depth = static_cast<std::size_t>(chunk.cols());
    parallel_ranges(size, 24, work, "fitting codes", [&](std::size_t top, std::size_t end) {
      Matrix part(end - top, end);
      kernels().dot_block(chunk.data() + top * depth, end - top, chunk.data(), end, depth,
                          part.data());
      sum.block(static_cast<Eigen::Index>(top), 0, part.rows(), part.cols()) += part;
    });
  }
  sum = Matrix(sum.selfadjointView<Eigen::Lower>());
  return sum / std::max(sum.diagonal().mean(), 1e-30F);
}

/// Leaves out rows so much longer than the rest that they would decide the fit alone.
Matrix without_outliers(const std::vector<float>& values, std::size_t dim) {
  const Eigen::Map<const Matrix> rows(values.data(), static_cast<Eigen::Index>(values.size() / dim),
                                      static_cast<Eigen::Index>(dim));
  if (rows.rows() == 0) return rows;
  std::vector<double> lengths;
  for (Eigen::Index i = 0; i < rows.rows(); ++i)
    lengths.push_back(rows.row(i).cast<double>().norm());
  std::vector<double> sorted = lengths;
  std::ranges::sort(sorted);
  const double limit = 30 * sorted[sorted.size() * 98 / 100];
  std::vector<Eigen::Index> kept;
  for (std::size_t i = 0; i < lengths.size(); ++i) {
    if (lengths[i] <= limit) kept.push_back(static_cast<Eigen::Index>(i));
  }
  return rows(kept, Eigen::all);
}

std::vector<float> mean_of(const Matrix& rows) {
  Eigen::RowVectorXd sum = Eigen::RowVectorXd::Zero(rows.cols());
  for (Eigen::Index i = 0; i < rows.rows(); ++i) sum += rows.row(i).cast<double>();
  const Row mean =
      (sum / static_cast<double>(std::max<Eigen::Index>(rows.rows(), 1))).cast<float>();
  return {mean.begin(), mean.end()};
}

/// Subtracts the mean and scales to a mean squared length of one. Returns the scale divided by.
double standardise(Matrix& rows, const std::vector<float>& mean) {
  const Eigen::RowVectorXd origin = Eigen::Map<const Row>(mean.data(), rows.cols()).cast<double>();
  double sum = 0;
  for (Eigen::Index i = 0; i < rows.rows(); ++i) {
    sum += (rows.row(i).cast<double>() - origin).squaredNorm();
  }
  const double unit = sum > 0 ? std::sqrt(sum / static_cast<double>(rows.rows())) : 1;
  for (Eigen::Index i = 0; i < rows.rows(); ++i) {
    rows.row(i) = ((rows.row(i).cast<double>() - origin) / unit).cast<float>();
  }
  return unit;
}

/// The logged queries that will be anchored on the log's mean; none if they are a minority.
Matrix anchored_queries(Matrix queries, CodecParameters& p) {
  if (p.metric == Metric::kInnerProduct) {
    for (Eigen::Index i = 0; i < queries.rows(); ++i) normalise({&queries(i, 0), p.dim});
    p.query_mean = mean_of(queries);
    return queries;
  }
  p.query_mean = queries.rows() > 0 ? mean_of(queries) : p.data_mean;
  Eigen::Index leaning = 0;
  for (Eigen::Index i = 0; i < queries.rows(); ++i) {
    leaning += leans_to_log(&queries(i, 0), p.query_mean, p.data_mean) ? 1 : 0;
  }
  return 2 * leaning > queries.rows() ? queries : Matrix(0, queries.cols());
}

/// Orthonormal rows that span about what the leading eigenvectors of a symmetric matrix do.
Matrix leading_subspace(const Matrix& symmetric) {
  Random random(0);
  Matrix rows(kLeadingAxes, symmetric.cols());
  for (float& value : rows.reshaped()) value = static_cast<float>(random.uniform() - 0.5);
  for (int turn = 0; turn < kSubspaceIterations; ++turn) {
    const Eigen::HouseholderQR<Eigen::MatrixXf> factors(
        times_transposed(rows, symmetric, {1}).transpose());
    rows =
        (factors.householderQ() * Eigen::MatrixXf::Identity(rows.cols(), rows.rows())).transpose();
  }
  return rows;
}

/// A symmetric matrix, as it acts on the span of some rows.
Matrix seen_through(const Matrix& rows, const Matrix& symmetric) {
  return times_transposed(times_transposed(rows, symmetric, {1}), rows, {1});
}

/// The principal axes of the data as seen through a weight, which are those that explain most of
/// the differences between scores. Each row takes a query to one of them.
Matrix weighted_axes(const Matrix& weight, const Matrix& covariance) {
  const Eigen::LLT<Matrix> cholesky(weight);
  const Eigen::MatrixXf axes =
      Eigen::SelfAdjointEigenSolver<Eigen::MatrixXf>(seen_through(cholesky.matrixU(), covariance))
          .eigenvectors()
          .rowwise()
          .reverse();
  return cholesky.matrixU().solve(axes).transpose();
}

/// A change of basis, from the weight that queries give each direction and the data's covariance.
struct Basis {
  Matrix weight;
  Matrix covariance;
  std::vector<float> encoder{};
  std::vector<std::int8_t> projection{};
  std::vector<float> projection_scales{};

  /// The query's side of the map is rounded to bytes first and the vectors' side is its exact
  /// inverse, so that the rounding costs no accuracy.
  void solve() {
    const bool is_whole = std::cmp_less_equal(weight.rows(), kMaxFullyRotatedDim);
    Matrix rounded;
    if (is_whole) {
      rounded = weighted_axes(weight, covariance);
    } else {
      const Matrix span = leading_subspace(covariance);
      rounded = times_transposed(
          weighted_axes(seen_through(span, weight), seen_through(span, covariance)),
          span.transpose(), {1});
    }
    for (Eigen::Index axis = 0; axis < rounded.rows(); ++axis) {
      const float scale = rounded.row(axis).cwiseAbs().maxCoeff() / 127;
      projection_scales.push_back(scale);
      for (float& entry : rounded.row(axis)) {
        projection.push_back(static_cast<std::int8_t>(round_small(entry / scale)));
        entry = static_cast<float>(projection.back()) * scale;
      }
    }
    const Matrix square = is_whole ? rounded : times_transposed(rounded, rounded, {1});
    Matrix inverse = square.partialPivLu().inverse().transpose();
    if (!is_whole) inverse = times_transposed(inverse, rounded.transpose(), {1});
    encoder.assign(inverse.data(), inverse.data() + inverse.size());
  }
};

void fit_basis(const Matrix& data, const Matrix& queries, CodecParameters& p,
               const WorkOptions& work) {
  const auto dim = static_cast<float>(p.dim);
  // A small log says little about the queries to come, so it is shrunk further to the identity.
  const float shrink = 0.05F + 0.95F * dim / (dim + static_cast<float>(queries.rows()));
  const auto basis = std::make_shared<Basis>(
      Basis{shrink * Matrix::Identity(data.cols(), data.cols()), unit_covariance(data, work)});
  if (queries.rows() > 0) basis->weight += (1 - shrink) * unit_covariance(queries, work);
  if (p.dim > kMaxQuickDim) {
    run_detachably(work, "fitting codes", [basis] { basis->solve(); });
  } else {
    basis->solve();
  }
  p.encoder = std::move(basis->encoder);
  p.projection = std::move(basis->projection);
  p.projection_scales = std::move(basis->projection_scales);
}

Matrix as_matrix(const std::vector<float>& values, Eigen::Index columns) {
  return Eigen::Map<const Matrix>(values.data(), static_cast<Eigen::Index>(values.size()) / columns,
                                  columns);
}

Matrix projection_of(const CodecParameters& p) {
  Matrix rows =
      as_matrix({p.projection.begin(), p.projection.end()}, static_cast<Eigen::Index>(p.dim));
  for (Eigen::Index axis = 0; axis < rows.rows(); ++axis)
    rows.row(axis) *= p.projection_scales[static_cast<std::size_t>(axis)];
  return rows;
}

/// What the axes leave out of each row, as its length.
Eigen::VectorXf left_out(const Matrix& rows, const CodecParameters& p, const WorkOptions& work) {
  const Matrix coordinates = times_transposed(rows, as_matrix(p.encoder, rows.cols()), work);
  return (rows - times_transposed(coordinates, projection_of(p).transpose(), work))
      .rowwise()
      .norm();
}

/// Takes queries to the axes. If those are only the leading ones, one more stands for all the rest.
Matrix on_axes(const Matrix& queries, const CodecParameters& p, const WorkOptions& work) {
  Matrix values = times_transposed(queries, projection_of(p), work);
  if (values.cols() < queries.cols()) {
    values.conservativeResize(Eigen::NoChange, values.cols() + 1);
    values.rightCols(1) = left_out(queries, p, work);
  }
  return values;
}

/// Tries queries, centred like the data, against the sample. For each, gives the squared weight
/// that an error on each axis has in its scores, relative to the gaps between its neighbours.
std::vector<AxisWeights> trial_weights(const Matrix& data, const Matrix& queries,
                                       const Row* log_anchor, const CodecParameters& p,
                                       const WorkOptions& work) {
  const Matrix products = times_transposed(queries, data, work);
  const bool euclidean = log_anchor == nullptr || p.metric != Metric::kInnerProduct;
  const Row half_norms = data.rowwise().squaredNorm().transpose() * (euclidean ? 0.5F : 0.0F);
  Matrix offsets = queries;
  std::vector<float> gaps;
  std::vector<Eigen::Index> order(static_cast<std::size_t>(data.rows()));
  for (Eigen::Index i = 0; i < queries.rows(); ++i) {
    const Row costs = half_norms - products.row(i);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::partial_sort(order, order.begin() + 2 * kFarRank + 1, {},
                              [&](Eigen::Index row) { return costs[row]; });
    const auto distance_to = [&](Eigen::Index rank) {
      return (queries.row(i) - data.row(order[rank])).squaredNorm();
    };
    // Near copies of a query are found however noisy the codes are, so ranks begin after them.
    Eigen::Index first = 0;
    while (first < kFarRank && distance_to(first + 1) < kNearCopy * distance_to(2 * kFarRank))
      ++first;
    gaps.push_back(costs[order[first + kFarRank]] - costs[order[first + kNearRank]]);
    offsets.row(i) -= log_anchor != nullptr ? *log_anchor : Row(data.row(order[first + kNearRank]));
  }
  if (!p.encoder.empty()) offsets = on_axes(offsets, p, work);

  std::vector<AxisWeights> weights;
  for (Eigen::Index i = 0; i < queries.rows(); ++i) {
    const float gap = gaps[static_cast<std::size_t>(i)];
    if (!(gap > 0)) continue;  // equal vectors tie, whatever the codes
    const Row squares = (offsets.row(i) / gap).array().square();
    weights.emplace_back(squares.begin(), squares.end());
  }
  return weights;
}

std::vector<AxisWeights> log_weights(const Matrix& data, const Matrix& queries,
                                     const CodecParameters& p, const WorkOptions& work) {
  if (queries.rows() == 0) return {};
  Matrix trial = queries.topRows(std::min(kTrialQueries, queries.rows()));
  Row anchor = Eigen::Map<const Row>(p.query_mean.data(), data.cols());
  if (p.metric != Metric::kInnerProduct) {
    const Eigen::Map<const Row> origin(p.data_mean.data(), data.cols());
    const auto centre = [&](const auto& rows) -> Matrix {
      const auto centred = (rows.rowwise() - origin).template cast<double>() / p.unit;
      return centred.cwiseMax(-1e9).cwiseMin(1e9).template cast<float>();
    };
    trial = centre(trial);
    anchor = centre(anchor);
  }
  return trial_weights(data, trial, &anchor, p, work);
}

std::vector<AxisSpread> spreads_of(const Matrix& coordinates) {
  Row squares = Row::Zero(coordinates.cols());
  Row largest = squares;
  for (Eigen::Index i = 0; i < coordinates.rows(); ++i) {
    squares += coordinates.row(i).cwiseAbs2();
    largest = largest.cwiseMax(coordinates.row(i).cwiseAbs());
  }
  squares /= static_cast<float>(coordinates.rows());
  // An axis on which the sample does not vary still needs a step, for vectors yet to come.
  const float floor = std::max(0.01F * std::sqrt(squares.mean()), 1e-6F);
  std::vector<AxisSpread> spreads;
  for (Eigen::Index axis = 0; axis < coordinates.cols(); ++axis) {
    const float deviation = std::max(std::sqrt(squares[axis]), floor);
    spreads.push_back({deviation, std::max(largest[axis], 3 * deviation) / 127});
  }
  return spreads;
}

/// The median of the codes' own scales, by which their steps are finer than those that span every
/// vector.
float typical_scale(const Matrix& coordinates, std::span<const AxisSpread> spreads) {
  Row ranges(coordinates.cols());
  std::ranges::transform(spreads, ranges.data(),
                         [](AxisSpread spread) { return 127 * spread.byte_step; });
  Eigen::VectorXf scales =
      (coordinates.array().abs().rowwise() / ranges.array()).rowwise().maxCoeff();
  float* middle = scales.data() + scales.size() / 2;
  std::nth_element(scales.data(), middle, scales.data() + scales.size());
  return *middle;
}

void fit_sketch(std::span<const AxisSpread> spreads, std::span<const AxisWeights> trials,
                CodecParameters& p) {
  for (const AxisSpread spread : spreads.first(p.axes())) p.deviations.push_back(spread.deviation);
  p.sketch_lines = choose_sketch_lines(
      p.deviations, trials, Codec::layout_for(p.byte_axes, p.nibble_axes).stride / kCacheLine);
  if (p.sketch_lines == 0) p.deviations.clear();
}

/// The fewest cache lines at which a code may be noisy, so as to save memory.
std::size_t lines_wanted(const FitSample& sample) {
  const std::size_t for_wide = std::max<std::size_t>(3, sample.dim / 512);
  switch (sample.storage) {
    case Storage::kDisk:
      return std::clamp<std::size_t>(sample.dim / 128, 2, for_wide);
    case Storage::kQuantized:
      return sample.dim <= 512 ? 2 : for_wide;
    case Storage::kCodes:
      return sample.dim;
    default:
      return kLeadingAxes / 128;
  }
}

/// Sizes the codes for the axes that `p` has, or for the dimensions themselves. Returns false if
/// that leaves them too noisy to be of use.
bool fit_size(const FitSample& sample, const Matrix& data, const Matrix& queries,
              CodecParameters& p, const WorkOptions& work) {
  const bool rotated = !p.encoder.empty();
  const Matrix coordinates =
      rotated ? times_transposed(data, as_matrix(p.encoder, data.cols()), work) : data;
  std::vector<AxisSpread> spreads = spreads_of(coordinates);
  const bool is_whole = spreads.size() == p.dim;
  if (!is_whole) {
    const float squared = left_out(data.topRows(kTrialQueries), p, work).array().square().mean();
    spreads.push_back({std::sqrt(squared / static_cast<float>(p.dim - spreads.size())), 0});
  }
  const std::vector<AxisWeights> among_data =
      trial_weights(data, data.topRows(kTrialQueries), nullptr, p, work);
  const std::vector<AxisWeights> from_log = log_weights(data, queries, p, work);
  const AxesKind kind = !rotated   ? AxesKind::kUnordered
                        : is_whole ? AxesKind::kAll
                                   : AxesKind::kLeading;
  const bool saves_memory =
      sample.storage == Storage::kDisk || sample.storage == Storage::kQuantized;
  const std::size_t lines = is_whole && !saves_memory ? p.dim : lines_wanted(sample);
  const std::optional<CodeSize> size =
      choose_code_size(spreads, among_data, from_log, kind, {lines, saves_memory});
  if (!size || (sample.storage != Storage::kCodes && size->excess > 0 &&
                size->excess * typical_scale(coordinates, spreads) > kUselessExcess))
    return false;

  p.byte_axes = size->byte_axes;
  p.nibble_axes = size->nibble_axes;
  p.back_lines = size->back_lines;
  for (std::size_t axis = 0; axis < p.axes(); ++axis) {
    const AxisSpread& spread = spreads[axis];
    p.steps.push_back(axis < p.byte_axes ? spread.byte_step
                                         : Codec::kNibbleStep * spread.deviation);
  }
  if (!rotated) return true;
  p.follows_log = queries.rows() > 0;
  if (sample.may_sketch) fit_sketch(spreads, p.follows_log ? from_log : among_data, p);
  p.encoder.resize(p.axes() * p.dim);
  p.projection.resize(p.axes() * p.dim);
  p.projection_scales.resize(p.axes());
  p.encoder.shrink_to_fit();
  p.projection.shrink_to_fit();
  return true;
}

}  // namespace

std::size_t fewest_vectors_to_fit(std::size_t dim) {
  return dim <= kMaxRotatedDim ? std::clamp<std::size_t>(3 * dim / 2, 1000, 2304) : 1000;
}

std::size_t fit_sample_size(std::size_t dim) {
  constexpr std::size_t kMostValues = std::size_t{3} << 23;
  return dim <= kMaxRotatedDim ? std::min<std::size_t>(16384, kMostValues / dim) : 2048;
}

// The passes over the sample, its products with the basis, and the decompositions.
WorkUnits fit_cost(const FitSample& sample) {
  constexpr WorkUnits kPerValue = 30;
  constexpr std::size_t kProductsPerUnit = 8;
  constexpr WorkUnits kPerCubedDim = 2;
  const std::size_t values = sample.vectors.size() + sample.queries.size();
  const std::size_t dim = sample.dim <= kMaxRotatedDim ? sample.dim : 0;
  const std::size_t axes = std::min(dim, kMaxFullyRotatedDim);
  return kPerValue * values + values * dim / kProductsPerUnit + kPerCubedDim * dim * axes * axes;
}

std::shared_ptr<const Codec> fit_codec(FitSample sample, const WorkOptions& work) {
  if (sample.storage != Storage::kCodes && sample.dim * sizeof(float) <= kCacheLine) return nullptr;
  CodecParameters p;
  p.metric = sample.metric;
  p.dim = sample.dim;
  Matrix data = without_outliers(std::exchange(sample.vectors, {}), p.dim);
  const Matrix examples = data.topRows(std::min<Eigen::Index>(256, data.rows()));
  p.data_mean = mean_of(data);
  p.unit = standardise(data, p.data_mean);
  const Matrix queries = anchored_queries(without_outliers(sample.queries, p.dim), p);

  const CodecParameters unrotated = p;
  if (p.dim <= kMaxRotatedDim) {
    Matrix centred_queries = queries;
    standardise(centred_queries, p.query_mean);
    fit_basis(data, centred_queries, p, work);
  }
  if (!fit_size(sample, data, queries, p, work)) {
    // Where the leading axes hold too little, each dimension gets a byte, as quantized vectors
    // have.
    const bool had_leading_axes = !p.encoder.empty() && p.dim > kMaxFullyRotatedDim;
    p = unrotated;
    if (!had_leading_axes || sample.storage == Storage::kQuantized ||
        !fit_size(sample, data, queries, p, work))
      return nullptr;
  }
  const std::vector<float> errors =
      Codec(p).encode({examples.data(), static_cast<std::size_t>(examples.size())}).squared_errors;
  p.typical_error = std::reduce(errors.begin(), errors.end()) / static_cast<float>(errors.size());
  return std::make_shared<const Codec>(std::move(p));
}

}  // namespace vecmend
