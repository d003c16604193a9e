#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>

#include <optional>
#include <ostream>
#include <tuple>

#include "calibration/audit.h"
#include "collection.h"
#include "convert.h"
#include "platform/cpu.h"
#include "platform/file.h"
#include "search/planner.h"
#include "support/progress_bar.h"
#include "vecmend/hnswlib.h"

namespace vecmend::python {
namespace {

using nb::literals::operator""_a;
using Path = std::filesystem::path;
using std::size_t;

/// File names need not be UTF-8, and messages quote them.
nb::object message_of(const std::exception& error) {
  return nb::steal(PyUnicode_DecodeFSDefault(error.what()));
}

void bind_errors(nb::module_& module) {
  PyObject* format_error = PyErr_NewExceptionWithDoc(
      "vecmend.FormatError", "A file is cut short, altered, or of another kind.", PyExc_ValueError,
      nullptr);
  module.attr("FormatError") = nb::handle(format_error);
  const auto translate = [](const std::exception_ptr& thrown, void* format_type) {
    try {
      std::rethrow_exception(thrown);
    } catch (const InvalidArgument& error) {
      PyErr_SetObject(PyExc_ValueError, message_of(error).ptr());
    } catch (const UnknownId& error) {
      PyErr_SetObject(PyExc_KeyError, message_of(error).ptr());
    } catch (const FormatError& error) {
      PyErr_SetObject(static_cast<PyObject*>(format_type), message_of(error).ptr());
    } catch (const IoError& error) {
      PyErr_SetObject(PyExc_OSError, nb::make_tuple(error.error_number(), message_of(error)).ptr());
    }
  };
  nb::register_exception_translator(translate, format_error);
}

void bind_options(nb::module_& module) {
  nb::class_<IndexOptions>(module, "IndexOptions")
      .def(nb::init<>())
      .def_prop_rw(
          "profile", [](const IndexOptions& options) { return to_string(options.profile); },
          [](IndexOptions& options, std::string_view name) {
            options.profile = parse_profile(name);
          })
      .def_prop_rw(
          "storage", [](const IndexOptions& options) { return to_string(options.storage); },
          [](IndexOptions& options, std::string_view name) {
            options.storage = parse_storage(name);
          })
      .def_prop_rw(
          "base_graph", [](const IndexOptions& options) { return to_string(options.base_graph); },
          [](IndexOptions& options, std::string_view name) {
            options.base_graph = parse_base_graph(name);
          })
      .def_rw("tau", &IndexOptions::tau)
      .def_rw("lean", &IndexOptions::lean)
      .def_rw("path", &IndexOptions::path)
      .def_rw("degree", &IndexOptions::degree)
      .def_rw("ef_construction", &IndexOptions::ef_construction)
      .def_rw("max_extra_edges", &IndexOptions::max_extra_edges)
      .def_rw("log_capacity", &IndexOptions::log_capacity)
      .def_rw("seed", &IndexOptions::seed);
  nb::class_<RepairOptions>(module, "RepairOptions")
      .def(nb::init<>())
      .def("set_rounds",
           [](RepairOptions& options, const std::vector<std::pair<size_t, size_t>>& rounds) {
             options.rounds.clear();
             for (const auto& [count, limit] : rounds) options.rounds.push_back({count, limit});
           })
      .def_rw("exact", &RepairOptions::exact)
      .def_rw("fix_reachability", &RepairOptions::fix_reachability)
      .def_rw("augment", &RepairOptions::augment)
      .def_rw("passes", &RepairOptions::passes)
      .def_rw("perturbations", &RepairOptions::perturbations);
}

Filter filter_of(nb::handle filter) {
  if (filter.is_none()) return {};
  if (PyCallable_Check(filter.ptr()) == 0) return Filter(span_of(nb::cast<Ids>(filter, false)));
  return Filter([filter](Id id) {
    const GilHeld held;
    const nb::object answer = call_python(filter, id);
    const int verdict = unless_shutting_down([&] { return PyObject_IsTrue(answer.ptr()); });
    if (verdict < 0) throw nb::python_error();
    return verdict != 0;
  });
}

/// The answers of a batch, those of its queries one at a time, and the true ones, end to end.
nb::object judge(const Ids& ids,
                 const nb::ndarray<const float, nb::ndim<1>, nb::c_contig>& distances, size_t k,
                 std::optional<double> recall) {
  const size_t count = ids.size() / 3;
  const auto part = [&](size_t number) {
    const Id* own_ids = ids.data() + number * count;
    const float* own_distances = distances.data() + number * count;
    return Neighbours{k, {own_ids, own_ids + count}, {own_distances, own_distances + count}};
  };
  return to_python(judge_answers(part(0), part(1), part(2), recall.value_or(kDefaultRecall)));
}

/// Lays lists of ids end to end, which NumPy is slow to do for many short ones. It gives None
/// unless each is an array of int64, or a list of ints.
nb::object join_ids(const nb::list& lists) {
  std::vector<Id> ids;
  std::vector<size_t> offsets{0};
  for (const nb::handle list : lists) {
    if (PyList_CheckExact(list.ptr())) {
      for (const nb::handle item : nb::borrow<nb::list>(list)) {
        if (!PyLong_CheckExact(item.ptr()) || !nb::try_cast(item, ids.emplace_back()))
          return nb::none();
      }
    } else {
      Py_buffer view;
      if (PyObject_GetBuffer(list.ptr(), &view, PyBUF_ND | PyBUF_FORMAT) != 0) {
        PyErr_Clear();
        return nb::none();
      }
      const std::unique_ptr<Py_buffer, decltype(&PyBuffer_Release)> held(&view, PyBuffer_Release);
      const std::string_view type = view.format;
      if (view.ndim != 1 || view.itemsize != sizeof(Id) || (type != "l" && type != "q"))
        return nb::none();
      ids.insert(ids.end(), static_cast<const Id*>(view.buf),
                 static_cast<const Id*>(view.buf) + view.shape[0]);
    }
    offsets.push_back(ids.size());
  }
  const size_t count = offsets.size();
  return nb::make_tuple(to_python(std::move(ids)), to_numpy(std::move(offsets), {count}));
}

void bind_reading(nb::class_<Index>& index_class) {
  index_class
      .def(
          "search",
          [](const Index& index, const Rows& queries, size_t k, std::optional<size_t> ef,
             std::optional<double> recall, nb::handle filter, size_t threads,
             const std::optional<Ids>& excluded, const std::optional<Offsets>& offsets) {
            SearchOptions options{k, ef, recall, filter_of(filter)};
            if (excluded && offsets)
              options.exclude = {span_of(*excluded), {offsets->data(), offsets->size()}};
            return to_python(run(threads, Py_None, [&](const auto& work) {
              return index.search(view_of(queries), options, work);
            }));
          },
          "queries"_a, "k"_a, "ef"_a.none(), "recall"_a.none(), "filter"_a.none(), "threads"_a,
          "excluded"_a = nb::none(), "offsets"_a = nb::none())
      .def(
          "explain",
          [](const Index& index, const Rows& query, size_t k, std::optional<size_t> ef,
             std::optional<double> recall, nb::handle filter) {
            const SearchOptions options{k, ef, recall, filter_of(filter)};
            return to_python(without_gil([&] { return index.explain(view_of(query), options); }));
          },
          "query"_a, "k"_a, "ef"_a.none(), "recall"_a.none(), "filter"_a.none())
      .def(
          "search_within",
          [](const Index& index, const Rows& queries, float radius, std::optional<double> recall,
             nb::handle filter, size_t threads) {
            const RangeOptions options{recall, filter_of(filter)};
            NeighboursWithin found = run(threads, Py_None, [&](const auto& work) {
              return index.search_within(view_of(queries), radius, options, work);
            });
            const size_t count = found.ids.size();
            return nb::make_tuple(
                to_python(std::vector<Id>(found.offsets.begin(), found.offsets.end())),
                to_python(std::move(found.ids)), to_numpy(std::move(found.distances), {count}));
          },
          "queries"_a, "radius"_a, "recall"_a.none(), "filter"_a.none(), "threads"_a)
      .def(
          "neighbours",
          [](const Index& index, const Ids& ids, size_t k, std::optional<double> recall,
             size_t threads, nb::handle progress) {
            return to_python(run(threads, progress, [&](const auto& work) {
              return index.neighbours(span_of(ids), {.k = k, .recall = recall}, work);
            }));
          },
          "ids"_a, "k"_a, "recall"_a.none(), "threads"_a, "progress"_a)
      .def("convert",
           [](const Index& index, std::string_view storage, const Path& path, size_t threads,
              nb::handle progress) {
             return run(threads, progress, [&](const auto& work) {
               return convert(index, parse_storage(storage), path, work);
             });
           })
      .def(
          "audit",
          [](const Index& index, const Rows& queries, size_t k, std::optional<double> recall,
             size_t threads, nb::handle progress) {
            return to_python(run(threads, progress, [&](const auto& work) {
              return index.audit(view_of(queries), k, recall, work);
            }));
          },
          "queries"_a, "k"_a, "recall"_a.none(), "threads"_a, "progress"_a)
      .def("get",
           [](const Index& index, const Ids& ids) {
             return to_numpy(without_gil([&] { return index.get(span_of(ids)); }),
                             {ids.size(), index.dim()});
           })
      .def("set_cache_bytes", &Index::set_cache_bytes)
      .def("cache_bytes", &Index::cache_bytes)
      .def("contains", &Index::contains)
      .def("ids",
           [](const Index& index) { return to_python(without_gil([&] { return index.ids(); })); })
      .def("size", &Index::size)
      .def("dim", &Index::dim)
      .def("metric", [](const Index& index) { return to_string(index.metric()); })
      .def("options", &Index::options)
      .def("stats",
           [](const Index& index) { return to_python(without_gil([&] { return index.stats(); })); })
      .def("verify",
           [](const Index& index) {
             const VerifyReport report = without_gil([&] { return index.verify(); });
             return std::pair(report.vectors, report.unreachable);
           })
      .def("save", nb::overload_cast<const Path&>(&Index::save, nb::const_),
           nb::call_guard<GilReleased>())
      .def("write", [](const Index& index, nb::handle write) {
        CallbackBuffer buffer(write);
        std::ostream out(&buffer);
        out.exceptions(std::ios::badbit);
        without_gil([&] { index.save(out); });
      });
}

void bind_writing(nb::class_<Index>& index_class) {
  const nb::call_guard<GilReleased> released;
  index_class
      .def("add",
           [](Index& index, const Rows& vectors, const Ids& ids, size_t threads,
              nb::handle progress) {
             return to_python(run(threads, progress, [&](const auto& work) {
               return index.add(view_of(vectors), span_of(ids), work);
             }));
           })
      .def("repair",
           [](Index& index, const Rows& queries, const RepairOptions& options, size_t threads,
              nb::handle progress) {
             return to_python(run(threads, progress, [&](const auto& work) {
               return index.repair(view_of(queries), options, work);
             }));
           })
      .def("remove",
           [](Index& index, const Ids& ids, size_t threads, nb::handle progress) {
             run(threads, progress, [&](const auto& work) { index.remove(span_of(ids), work); });
           })
      .def("compact",
           [](Index& index, size_t threads, nb::handle progress) {
             run(threads, progress, [&](const auto& work) { index.compact(work); });
           })
      .def("refresh",
           [](Index& index, double fraction, size_t threads, nb::handle progress) {
             return to_python(run(threads, progress,
                                  [&](const auto& work) { return index.refresh(fraction, work); }));
           })
      .def(
          "start_learning",
          [](Index& index, double sample_rate, double cpu_budget, size_t queue_capacity,
             size_t horizon) {
            index.start_learning({sample_rate, cpu_budget, queue_capacity, horizon});
          },
          released)
      .def("stop_learning", &Index::stop_learning, released)
      .def("set_log_capacity", &Index::set_log_capacity, released)
      .def("clear_log", &Index::clear_log, released);
}

void bind_diagnosis(nb::class_<Index>& index_class) {
  index_class
      .def("diagnose",
           [](const Index& index, const Rows& queries, size_t k, size_t threads,
              nb::handle progress) {
             return to_python(run(threads, progress, [&](const auto& work) {
               return diagnose(index, view_of(queries), k, work);
             }));
           })
      .def("hardness_matrix", [](const Index& index, const Rows& rows, size_t count) {
        std::vector<float> query(rows.shape(1));
        view_of(rows).read(0, query);
        HardnessMatrix matrix = run(0, Py_None, [&](const auto& work) {
          return hardness_matrix(index, query, count, work);
        });
        const size_t size = matrix.ids.size();
        return nb::make_tuple(to_python(std::move(matrix.ids)),
                              to_numpy(std::move(matrix.hardness), {size, size}));
      });
}

void bind_functions(nb::module_& module) {
  module.def("usable_cpus", usable_cpus);
  module.def("join_ids", join_ids);
  module.def("judge_answers", judge, "ids"_a, "distances"_a, "k"_a, "recall"_a.none());
  nb::class_<ProgressBar>(module, "ProgressBar").def(nb::init<>()).def("line", &ProgressBar::line);
  module.def("metric_name", [](std::string_view name) { return to_string(parse_metric(name)); });
  module.def("create", [](size_t dim, std::string_view metric, const IndexOptions& options) {
    return Index(dim, parse_metric(metric), options);
  });
  module.def("build", [](const Rows& vectors, const Rows& queries, std::string_view metric,
                         const Ids& ids, const IndexOptions& index, const RepairOptions& repair,
                         size_t threads, nb::handle progress) {
    const BuildOptions options{parse_metric(metric), span_of(ids), index, repair};
    return run(threads, progress, [&](const auto& work) {
      return build(view_of(vectors), view_of(queries), options, work);
    });
  });
  module.def("load", [](const Path& path, bool mmap) {
    return without_gil([&] { return load(path, {mmap}); });
  });
  module.def("read", [](const nb::bytes& saved) {
    const std::span bytes(static_cast<const std::byte*>(saved.data()), saved.size());
    return without_gil([&] { return load(bytes); });
  });
  module.def("exact_search", [](const Rows& vectors, const Rows& queries, size_t k,
                                std::string_view metric, size_t threads, nb::handle progress) {
    return to_python(run(threads, progress, [&](const auto& work) {
      return exact_search(view_of(vectors), view_of(queries), k, parse_metric(metric), work);
    }));
  });
}

void bind_hnswlib(nb::module_& module) {
  module.def("import_hnswlib",
             [](const Path& path, std::string_view metric, size_t threads, nb::handle progress) {
               std::vector<Id> repeated;
               Index index = run(threads, progress, [&](const auto& work) {
                 return hnswlib::import_file(path, parse_metric(metric), {}, work, repeated);
               });
               return std::pair(std::move(index), std::move(repeated));
             });
  module.def("replace_file", [](const Path& path, const nb::bytes& header,
                                const nb::ndarray<const std::uint8_t, nb::c_contig>& rest) {
    const GilReleased released;
    ReplacingFile file(path);
    file.write({static_cast<const std::byte*>(header.data()), header.size()});
    file.write(std::as_bytes(std::span(rest.data(), rest.size())));
    file.commit();
  });
  module.def("set_marked", [](Index& index, Id id, bool marked) {
    without_gil([&] {
      (marked ? hnswlib::mark_deleted : hnswlib::unmark_deleted)(index, {&id, 1});
    });
  });
  module.def("marked_ids",
             [](const Index& index) { return to_python(hnswlib::marked_ids(index)); });
  module.def("hnswlib_settings", [](const Index& index) {
    const hnswlib::Settings settings = hnswlib::settings(index);
    return std::tuple(settings.max_elements, settings.m, settings.ef_construction);
  });
  module.def("set_hnswlib_settings", [](Index& index, size_t max_elements, size_t m,
                                        size_t ef_construction) {
    without_gil([&] { hnswlib::set_settings(index, {max_elements, m, ef_construction}); });
  });
}

}  // namespace
}  // namespace vecmend::python

NB_MODULE(_native, module) {        // NOLINT(performance-unnecessary-value-param)
  using namespace vecmend::python;  // NOLINT(google-build-using-namespace)
  nb::set_leak_warnings(false);
  module.attr("version") = vecmend::version();
  bind_errors(module);
  bind_options(module);
  nb::class_<vecmend::Index> index_class(module, "Index");
  bind_reading(index_class);
  bind_writing(index_class);
  bind_diagnosis(index_class);
  bind_functions(module);
  bind_hnswlib(module);
#ifdef VECMEND_COLLECTIONS
  bind_collection(module);
#endif
}
