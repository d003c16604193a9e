#pragma once

// Between Python's objects and the library's. The package has checked shapes and types already.

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <chrono>
#include <cstddef>
#include <initializer_list>
#include <memory>
#include <span>
#include <streambuf>
#include <utility>
#include <vector>

#include "gil.h"
#include "support/fields.h"
#include "vecmend/index.h"

namespace vecmend::python {

using Rows = nb::ndarray<nb::ro, nb::ndim<2>, nb::device::cpu>;
using Ids = nb::ndarray<const Id, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
using Offsets = nb::ndarray<const std::size_t, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

inline Element element_of(const Rows& rows) {
  if (rows.dtype() == nb::dtype<float>()) return Element::kFloat32;
  if (rows.dtype() == nb::dtype<double>()) return Element::kFloat64;
  if (rows.dtype() == nb::dtype<std::int8_t>()) return Element::kInt8;
  if (rows.dtype() == nb::dtype<std::uint8_t>()) return Element::kUint8;
  if (rows.dtype() == nb::dtype<std::int32_t>()) return Element::kInt32;
  if (rows.dtype().code == nb::dtype<float>().code && rows.itemsize() == 2)
    return Element::kFloat16;
  throw nb::type_error("unsupported type of number");
}

inline VectorsView view_of(const Rows& rows) {
  return {rows.data(), element_of(rows), rows.shape(0), rows.shape(1),
          static_cast<std::size_t>(rows.stride(0)) * rows.itemsize()};
}

inline std::span<const Id> span_of(const Ids& ids) {
  return {ids.data(), ids.size()};
}

/// A NumPy array that takes the values over, without a copy.
template <class T>
nb::object to_numpy(std::vector<T> values, std::initializer_list<std::size_t> shape) {
  values.reserve(1);  // NumPy wants an address even for no values
  auto held = std::make_unique<std::vector<T>>(std::move(values));
  const nb::capsule owner(held.get(),
                          [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
  return nb::cast(nb::ndarray<nb::numpy, T>(held.release()->data(), shape, owner));
}

inline nb::object to_python(std::vector<Id> ids) {
  const std::size_t count = ids.size();
  return to_numpy(std::move(ids), {count});
}

inline nb::object to_python(Neighbours answers) {
  const std::size_t rows = answers.ids.size() / answers.k;
  return nb::make_tuple(to_numpy(std::move(answers.ids), {rows, answers.k}),
                        to_numpy(std::move(answers.distances), {rows, answers.k}));
}

/// A report becomes a dictionary, and a vector in it a list.
template <class T>
nb::object to_plain(const T& value) {
  if constexpr (HasFields<T>) {
    nb::dict dict;
    for_each_field(value,
                   [&](const char* name, const auto& field) { dict[name] = to_plain(field); });
    return dict;
  } else if constexpr (requires { value.capacity(); }) {
    nb::list list;
    for (const auto& item : value) list.append(to_plain(item));
    return list;
  } else {
    return nb::cast(value);
  }
}

inline nb::object to_python(const HasFields auto& report) {
  return to_plain(report);
}

/// Runs `call(work)` without the GIL. Twenty times a second, and never for work shorter than that,
/// it takes the GIL back to see to Ctrl-C and to call `progress`, which may be None.
template <class Call>
auto run(std::size_t threads, nb::handle progress, Call call) {
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kInterval{50};
  Clock::time_point due = Clock::now() + kInterval;
  const WorkOptions work{
      threads, [&due, progress](std::string_view stage, std::size_t done, std::size_t total) {
        // At shutdown the work goes on unwatched, since a finalizer may be waiting for its turn.
        if (Clock::now() < due || Py_IsInitialized() == 0) return;
        const GilHeld held;
        if (unless_shutting_down(PyErr_CheckSignals) != 0) throw nb::python_error();
        if (!progress.is_none()) call_python(progress, stage, done, total);
        due = Clock::now() + kInterval;
      }};
  return without_gil([&] { return call(work); });
}

/// Passes what is written to a Python function.
class CallbackBuffer : public std::streambuf {
 public:
  explicit CallbackBuffer(nb::handle write) : write_(write) {}

 protected:
  std::streamsize xsputn(const char* data, std::streamsize count) override {
    const GilHeld held;
    call_python(write_, nb::bytes(data, static_cast<std::size_t>(count)));
    return count;
  }

 private:
  nb::handle write_;
};

}  // namespace vecmend::python
