#include "storage/arithmetic.h"

#include <cmath>

#include "kernels/kernels.h"

namespace vecmend {

double exact_cost(Metric metric, const float* a, const float* b, std::size_t dim) {
  const bool l2 = metric == Metric::kL2;
  const float quick = l2 ? kernels().squared_l2(a, b, dim) : -kernels().dot(a, b, dim);
  if (in_float_range(quick)) return quick;
  double sum = 0;
  for (std::size_t i = 0; i < dim; ++i) {
    const double x = a[i];
    const double y = b[i];
    sum += l2 ? (x - y) * (x - y) : -x * y;
  }
  return sum;
}

double normalise(std::span<float> vector) {
  const double length =
      std::sqrt(-exact_cost(Metric::kInnerProduct, vector.data(), vector.data(), vector.size()));
  if (length == 0 || std::fabs(length - 1) < 3e-7) return length;
  const double factor = 1 / length;
  for (float& value : vector) value = static_cast<float>(value * factor);
  return length;
}

void read_for(Metric metric, VectorsView vectors, std::size_t row, std::span<float> out) {
  vectors.read(row, out);
  if (metric == Metric::kCosine) normalise(out.first(vectors.dim()));
}

}  // namespace vecmend
