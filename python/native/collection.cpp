#include "collection.h"

#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/string.h>

#include <memory>
#include <string>
#include <utility>

#include "convert.h"
#include "support/text.h"
#include "vecmend/collection.h"

namespace vecmend::python {
namespace {

using nb::literals::operator""_a;
using std::size_t;
using Keys = std::optional<std::vector<std::string>>;

[[noreturn]] void refuse_type(const std::string& place, nb::handle value, std::string_view wanted) {
  throw nb::type_error(
      text(place, " is ", nb::inst_name(value).c_str(), ", but must be ", wanted).c_str());
}

/// `place()` says where a value is, for an error.
std::string string_from(nb::handle value, const auto& place) {
  if (!nb::isinstance<nb::str>(value)) refuse_type(place(), value, "a string");
  Py_ssize_t size = 0;
  const char* data = PyUnicode_AsUTF8AndSize(value.ptr(), &size);
  if (data == nullptr) {
    PyErr_Clear();
    throw InvalidArgument(place() + " has a lone surrogate, which UTF-8 cannot hold");
  }
  return {data, static_cast<size_t>(size)};
}

template <class Value>
Value item_from(nb::handle given, const auto& place) {
  const bool is_plain =
      nb::isinstance<nb::str>(given) || PyLong_Check(given.ptr()) || PyFloat_Check(given.ptr());
  // NumPy's numbers and booleans say what they are in this way.
  const bool is_numpy = !is_plain && nb::hasattr(given, "ndim") && nb::hasattr(given, "item") &&
                        given.attr("ndim").equal(nb::int_(0));
  const nb::object value = is_numpy ? given.attr("item")() : nb::borrow(given);
  if (PyBool_Check(value.ptr())) return value.ptr() == Py_True;
  if (PyFloat_Check(value.ptr())) return PyFloat_AsDouble(value.ptr());
  if (nb::isinstance<nb::str>(value)) return string_from(value, place);
  if (!PyLong_Check(value.ptr()))
    refuse_type(place(), value, "a string, a number, a boolean or a flat list of them");
  int overflow = 0;
  const std::int64_t whole = PyLong_AsLongLongAndOverflow(value.ptr(), &overflow);
  if (overflow != 0) throw InvalidArgument(place() + " does not fit in a signed 64-bit integer");
  return whole;
}

Metadata metadata_from(nb::handle fields, size_t row) {
  Metadata metadata;
  if (fields.is_none()) return metadata;
  if (!nb::isinstance<nb::dict>(fields))
    refuse_type(text("metadata: row ", row), fields, "a dict or None");
  for (const auto field : nb::borrow<nb::dict>(fields)) {
    const std::string name =
        string_from(field.first, [row] { return text("metadata: row ", row, ": a field's name"); });
    const auto place = [&] {
      return text("metadata: row ", row, ": the field ", nb::repr(field.first).c_str());
    };
    const nb::handle value = field.second;
    const bool is_array = !nb::isinstance<nb::str>(value) && PySequence_Check(value.ptr()) != 0 &&
                          nb::hasattr(value, "ndim") && !value.attr("ndim").equal(nb::int_(0));
    if (nb::isinstance<nb::list>(value) || nb::isinstance<nb::tuple>(value) || is_array) {
      auto& items = metadata[name].emplace<std::vector<FieldItem>>();
      for (const nb::handle item : value) items.push_back(item_from<FieldItem>(item, place));
    } else if (!value.is_none()) {
      metadata[name] = item_from<FieldValue>(value, place);
    }
  }
  return metadata;
}

Keys keys_from(nb::handle keys) {
  if (keys.is_none()) return std::nullopt;
  std::vector<std::string> all;
  for (const nb::handle key : keys)
    all.push_back(string_from(key, [&] { return text("keys: row ", all.size()); }));
  return all;
}

Selector selector_of(const Keys& keys, const std::string& where) {
  Selector selector{.where = where.empty() ? Where() : Where(where)};
  if (keys) selector.keys = *keys;
  return selector;
}

struct ToPython {
  nb::object operator()(std::monostate /*none*/) const { return nb::none(); }
  nb::object operator()(const Metadata& metadata) const {
    nb::dict fields;
    for (const auto& [name, value] : metadata) fields[nb::cast(name)] = std::visit(*this, value);
    return fields;
  }
  nb::object operator()(const FieldItem& item) const { return std::visit(*this, item); }
  template <class T>
  nb::object operator()(const std::vector<T>& items) const {
    nb::list list;
    for (const T& item : items) list.append((*this)(item));
    return list;
  }
  nb::object operator()(const auto& value) const { return nb::cast(value); }
};

/// The keys, the vectors, the metadata and the documents.
nb::tuple parts_of(Records records, size_t dim) {
  const ToPython convert;
  const size_t rows = records.vectors.size() / dim;
  return nb::make_tuple(convert(records.keys), to_numpy(std::move(records.vectors), {rows, dim}),
                        convert(records.metadata), convert(records.documents));
}

/// A call that is under way keeps the collection open.
struct Handle {
  [[nodiscard]] std::shared_ptr<Collection> get() const {
    if (!open) throw InvalidArgument("the collection is closed");
    return open;
  }

  std::shared_ptr<Collection> open;
  size_t dim = 0;
};

/// Returns `call(collection)`, without the GIL.
auto with(const Handle& handle, auto call) {
  return without_gil([&, held = handle.get()] { return call(*held); });
}

void bind_writes(nb::class_<Handle>& handle_class) {
  handle_class
      .def("upsert",
           [](const Handle& handle, const nb::list& given_keys, const Rows& vectors,
              const nb::list& fields, const nb::list& texts, size_t threads, nb::handle progress) {
             const Keys keys = keys_from(given_keys);
             std::vector<Metadata> metadata;
             for (const nb::handle own : fields)
               metadata.push_back(metadata_from(own, metadata.size()));
             std::vector<std::optional<std::string>> documents;
             for (const nb::handle own : texts) {
               const auto place = [&] { return text("documents: row ", documents.size()); };
               documents.push_back(own.is_none() ? std::nullopt
                                                 : std::optional(string_from(own, place)));
             }
             run(threads, progress, [&, held = handle.get()](const auto& work) {
               held->upsert({*keys, view_of(vectors), metadata, documents}, WriteMode::kReplace,
                            work);
             });
           })
      .def(
          "remove",
          [](const Handle& handle, nb::handle given_keys, const std::string& where) {
            const Keys keys = keys_from(given_keys);
            return with(handle, [&](Collection& records) {
              return records.remove(selector_of(keys, where));
            });
          },
          "keys"_a.none(), "where"_a)
      .def("repair",
           [](const Handle& handle, const Rows& queries, size_t threads, nb::handle progress) {
             return to_python(run(threads, progress, [&, held = handle.get()](const auto& work) {
               return held->repair(view_of(queries), {}, work);
             }));
           })
      .def("checkpoint",
           [](const Handle& handle) {
             with(handle, [](Collection& records) { records.checkpoint(); });
           })
      .def("backup",
           [](const Handle& handle, const std::filesystem::path& folder) {
             with(handle, [&](Collection& records) { records.backup(folder); });
           })
      .def("erase",
           [](const Handle& handle, bool queries) {
             with(handle, [&](Collection& records) { records.erase(queries); });
           })
      .def("close", [](Handle& handle) {
        without_gil([held = std::move(handle.open)]() mutable { held.reset(); });
      });
}

void bind_reads(nb::class_<Handle>& handle_class) {
  handle_class
      .def(
          "get",
          [](const Handle& handle, nb::handle given_keys, const std::string& where, size_t offset,
             size_t limit, bool vectors, bool text_parts) {
            const Keys keys = keys_from(given_keys);
            const GetOptions options{{vectors, text_parts, text_parts}, offset, limit};
            return parts_of(with(handle,
                                 [&](Collection& records) {
                                   return records.get(selector_of(keys, where), options);
                                 }),
                            handle.dim);
          },
          "keys"_a.none(), "where"_a, "offset"_a, "limit"_a, "vectors"_a, "text"_a)
      .def(
          "search",
          [](const Handle& handle, const Rows& queries, size_t k, nb::handle given_keys,
             const std::string& where, std::optional<double> recall, bool whole, size_t threads) {
            const Keys keys = keys_from(given_keys);
            std::vector<Records> answers =
                run(threads, Py_None, [&, held = handle.get()](const auto& work) {
                  return held->search(view_of(queries),
                                      {k, selector_of(keys, where), recall, {whole, whole, whole}},
                                      work);
                });
            nb::list found;
            std::vector<float> distances;
            for (Records& own : answers) {
              distances.insert(distances.end(), own.distances.begin(), own.distances.end());
              found.append(whole ? nb::object(parts_of(std::move(own), handle.dim))
                                 : ToPython()(own.keys));
            }
            const size_t count = distances.size();
            return nb::make_tuple(found, to_numpy(std::move(distances), {count}));
          },
          "queries"_a, "k"_a, "keys"_a.none(), "where"_a, "recall"_a.none(), "whole"_a, "threads"_a)
      .def("size",
           [](const Handle& handle) {
             return with(handle, [](Collection& records) { return records.size(); });
           })
      .def("dim", [](const Handle& handle) { return handle.dim; })
      .def("metric",
           [](const Handle& handle) { return to_string(handle.get()->options().metric.value()); })
      .def("stats", [](const Handle& handle) {
        const CollectionStats stats =
            with(handle, [](Collection& records) { return records.stats(); });
        return nb::make_tuple(to_python(stats.index), stats.journalled,
                              nb::steal(PyUnicode_DecodeFSDefault(stats.checkpoint_error.c_str())));
      });
}

}  // namespace

void bind_collection(nb::module_& module) {
  nb::class_<Handle> handle_class(module, "Collection");
  handle_class.def(
      "__init__",
      [](Handle* handle, const std::filesystem::path& folder, std::optional<size_t> dim,
         const std::optional<std::string>& metric, const std::optional<std::string>& storage,
         std::optional<double> recall, std::optional<bool> keep_queries) {
        CollectionOptions options{.dim = dim, .recall = recall, .keep_queries = keep_queries};
        if (metric) options.metric = parse_metric(*metric);
        if (storage) options.storage = parse_storage(*storage);
        const auto opened =
            without_gil([&] { return std::make_shared<Collection>(folder, options); });
        new (handle) Handle{opened, opened->options().dim.value()};
      },
      "folder"_a, "dim"_a.none(), "metric"_a.none(), "storage"_a.none(), "recall"_a.none(),
      "keep_queries"_a.none());
  bind_writes(handle_class);
  bind_reads(handle_class);
}

}  // namespace vecmend::python
