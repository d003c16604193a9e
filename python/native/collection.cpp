#include "collection.h"

#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/string.h>

#include <future>
#include <memory>
#include <string>
#include <utility>

#include "convert.h"
#include "platform/system.h"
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
  if (!PyLong_Check(value.ptr())) {
    const nb::object time = nb::module_::import_("vecmend._filters").attr("time_as_text")(value);
    if (time.is_none())
      refuse_type(place(), value, "a string, a number, a boolean, a date or a flat list of them");
    return string_from(time, place);
  }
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
    } else {
      metadata[name] = value.is_none() ? FieldValue() : item_from<FieldValue>(value, place);
    }
  }
  return metadata;
}

Keys keys_from(nb::handle keys, std::string_view name = "keys") {
  if (keys.is_none()) return std::nullopt;
  std::vector<std::string> all;
  for (const nb::handle key : keys)
    all.push_back(string_from(key, [&] { return text(name, ": row ", all.size()); }));
  return all;
}

/// Of dictionaries whose values are floats.
std::vector<Judgements> judgements_from(const nb::list& graded) {
  std::vector<Judgements> all;
  for (const nb::handle grades : graded) {
    const auto place = [row = all.size()] { return text("judgements: row ", row, ": a key"); };
    Judgements& own = all.emplace_back();
    for (const auto [key, grade] : nb::cast<nb::dict>(grades))
      own[string_from(key, place)] = nb::cast<double>(grade);
  }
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

/// The arguments of a search, from the dictionary that the package makes of them.
class Asked {
 public:
  explicit Asked(const nb::dict& given)
      : keys_(keys_from(given["keys"])),
        like_(keys_from(given["like"], "like").value()),
        text_(keys_from(given["text"], "text").value()),
        where_(nb::cast<std::string>(given["where"])) {
    for (const nb::handle own : nb::object(given["exclude"]))
      exclude_.push_back(keys_from(own, "exclude").value());
    if (!given["queries"].is_none()) queries_ = nb::cast<Rows>(given["queries"]);
    options_.k = nb::cast<size_t>(given["k"]);
    options_.recall = nb::cast<std::optional<double>>(given["recall"]);
    options_.offset = nb::cast<size_t>(given["offset"]);
    options_.text_weight = nb::cast<double>(given["text_weight"]);
    if (!given["group_by"].is_none())
      options_.group_by = string_from(given["group_by"], [] { return text("group_by"); });
    options_.per_group = nb::cast<size_t>(given["per_group"]);
    options_.diversity = nb::cast<double>(given["diversity"]);
  }

  [[nodiscard]] VectorsView queries() const {
    return queries_.is_valid() ? view_of(queries_) : VectorsView();
  }

  /// It needs no GIL.
  [[nodiscard]] QueryOptions options() const {
    QueryOptions options = options_;
    options.among = selector_of(keys_, where_);
    options.parts = {false, false, false};
    options.like = like_;
    options.exclude = exclude_;
    options.text = text_;
    return options;
  }

 private:
  Rows queries_;
  Keys keys_;
  std::vector<std::string> like_;
  std::vector<std::string> text_;
  std::vector<std::vector<std::string>> exclude_;
  std::string where_;
  QueryOptions options_;
};

/// The parts of a search's records that have not been read.
struct Unread {
  std::function<Records(Parts)> read;
  size_t dim = 0;
};

/// The GIL guards it. A call that is under way keeps the collection open.
class Handle {
 public:
  Handle(const std::filesystem::path& folder, const CollectionOptions& options) {
    const auto promise = std::make_shared<std::promise<void>>();
    closed_ = promise->get_future();
    without_gil([&] {
      open_.reset(new Collection(folder, options), [promise](const Collection* collection) {
        delete collection;
        promise->set_value();
      });
      settings_ = open_->options();
    });
  }

  [[nodiscard]] size_t dim() const { return settings_.dim.value(); }
  [[nodiscard]] Metric metric() const { return settings_.metric.value(); }

  /// Returns `call(collection, work)`, without the GIL.
  auto with_work(size_t threads, nb::handle progress, auto call) const {
    if (!open_) throw InvalidArgument("the collection is closed");
    std::shared_ptr<Collection> held = open_;
    return run(threads, progress, [&](const WorkOptions& work) {
      const Call under_way(std::move(held));
      return call(*under_way.collection, work);
    });
  }

  auto with(auto call) const {
    return with_work(0, Py_None,
                     [&](Collection& records, const WorkOptions&) { return call(records); });
  }

  /// Waits for the calls of other threads, unless it is itself inside a call, which may be one of
  /// them or hold them up. A forked child does not have those threads.
  void close() {
    const bool waits = Call::depth == 0 && process_ == os().process_id();
    without_gil([waits, held = std::move(open_), closed = closed_]() mutable {
      held.reset();
      if (waits) closed.wait();
    });
  }

 private:
  struct Call {
    explicit Call(std::shared_ptr<Collection> held) : collection(std::move(held)) { ++depth; }
    ~Call() { --depth; }
    Call(const Call&) = delete;
    Call& operator=(const Call&) = delete;

    static inline thread_local int depth = 0;
    std::shared_ptr<Collection> collection;
  };

  std::shared_ptr<Collection> open_;
  std::shared_future<void> closed_;
  CollectionOptions settings_;
  std::int64_t process_ = os().process_id();
};

void bind_writes(nb::class_<Handle>& handle_class) {
  handle_class
      .def(
          "write",
          [](const Handle& handle, bool updates, const nb::list& given_keys,
             const std::optional<Rows>& vectors, const nb::list& fields, const nb::list& texts,
             size_t threads, nb::handle progress) {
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
            const RecordBatch batch{keys.value(), vectors ? view_of(*vectors) : VectorsView(),
                                    metadata, documents};
            handle.with_work(threads, progress, [&](Collection& records, const WorkOptions& work) {
              updates ? records.update(batch, work)
                      : records.upsert(batch, WriteMode::kReplace, work);
            });
          },
          "updates"_a, "keys"_a, "vectors"_a.none(), "metadata"_a, "documents"_a, "threads"_a,
          "progress"_a.none())
      .def(
          "remove",
          [](const Handle& handle, nb::handle given_keys, const std::string& where) {
            const Keys keys = keys_from(given_keys);
            return handle.with(
                [&](Collection& records) { return records.remove(selector_of(keys, where)); });
          },
          "keys"_a.none(), "where"_a)
      .def("repair",
           [](const Handle& handle, const Rows& queries, size_t threads, nb::handle progress) {
             return to_python(handle.with_work(threads, progress,
                                               [&](Collection& records, const WorkOptions& work) {
                                                 return records.repair(view_of(queries), {}, work);
                                               }));
           })
      .def("checkpoint",
           [](const Handle& handle) {
             handle.with([](Collection& records) { records.checkpoint(); });
           })
      .def("backup",
           [](const Handle& handle, const std::filesystem::path& folder) {
             handle.with([&](Collection& records) { records.backup(folder); });
           })
      .def("erase",
           [](const Handle& handle, bool queries) {
             handle.with([&](Collection& records) { records.erase(queries); });
           })
      .def("close", &Handle::close);
}

void bind_reads(nb::class_<Handle>& handle_class) {
  handle_class
      .def(
          "get",
          [](const Handle& handle, nb::handle given_keys, const std::string& where, size_t offset,
             size_t limit) {
            const Keys keys = keys_from(given_keys);
            const GetOptions options{{}, offset, limit};
            return parts_of(handle.with([&](Collection& records) {
              return records.get(selector_of(keys, where), options);
            }),
                            handle.dim());
          },
          "keys"_a.none(), "where"_a, "offset"_a, "limit"_a)
      .def(
          "count",
          [](const Handle& handle, nb::handle given_keys, const std::string& where) {
            const Keys keys = keys_from(given_keys);
            return handle.with(
                [&](Collection& records) { return records.count(selector_of(keys, where)); });
          },
          "keys"_a.none(), "where"_a)
      .def("search",
           [](const Handle& handle, const nb::dict& arguments, size_t threads) {
             const Asked asked(arguments);
             Matches matches = handle.with_work(
                 threads, Py_None, [&](Collection& records, const WorkOptions& work) {
                   return records.match(asked.queries(), asked.options(), work);
                 });
             nb::list found;
             std::vector<float> distances;
             std::vector<float> scores;
             for (const Records& own : matches.answers) {
               distances.insert(distances.end(), own.distances.begin(), own.distances.end());
               scores.insert(scores.end(), own.scores.begin(), own.scores.end());
               found.append(ToPython()(own.keys));
             }
             const size_t count = distances.size();
             return nb::make_tuple(found, to_numpy(std::move(distances), {count}),
                                   Unread{std::move(matches.read), handle.dim()},
                                   ToPython()(scores));
           })
      .def("explain",
           [](const Handle& handle, const nb::dict& arguments) {
             const Asked asked(arguments);
             return to_python(handle.with([&](Collection& records) {
               return records.explain(asked.queries(), asked.options());
             }));
           })
      .def("evaluate",
           [](const Handle& handle, const nb::list& graded, const nb::dict& arguments,
              size_t threads) {
             const Asked asked(arguments);
             const std::vector<Judgements> judgements = judgements_from(graded);
             const Relevance mean = handle.with_work(
                 threads, Py_None, [&](Collection& records, const WorkOptions& work) {
                   return records.evaluate(judgements, asked.queries(), asked.options(), work);
                 });
             return nb::make_tuple(mean.ndcg, mean.mrr, mean.recall);
           })
      .def("language",
           [](const Handle& handle) {
             return handle.with([](Collection& records) { return records.options().language; });
           })
      .def("dim", &Handle::dim)
      .def("metric", [](const Handle& handle) { return to_string(handle.metric()); })
      .def("stats", [](const Handle& handle) {
        const CollectionStats stats =
            handle.with([](Collection& records) { return records.stats(); });
        return nb::make_tuple(to_python(stats.index), stats.journalled,
                              nb::steal(PyUnicode_DecodeFSDefault(stats.checkpoint_error.c_str())),
                              stats.memory_bytes, stats.holds_removed);
      });
}

}  // namespace

void bind_collection(nb::module_& module) {
  nb::class_<Unread>(module, "Unread").def("__call__", [](const Unread& unread, bool vectors) {
    return parts_of(without_gil([&] {
                      return unread.read({vectors, !vectors, !vectors});
                    }),
                    unread.dim);
  });
  nb::class_<Handle> handle_class(module, "Collection");
  handle_class.def(
      "__init__",
      [](Handle* handle, const std::filesystem::path& folder, std::optional<size_t> dim,
         const std::optional<std::string>& metric, const std::optional<std::string>& storage,
         std::optional<double> recall, std::optional<bool> keep_queries, bool read_only,
         const std::optional<std::string>& language) {
        CollectionOptions options{.dim = dim,
                                  .recall = recall,
                                  .keep_queries = keep_queries,
                                  .read_only = read_only,
                                  .language = language};
        if (metric) options.metric = parse_metric(*metric);
        if (storage) options.storage = parse_storage(*storage);
        new (handle) Handle(folder, options);
      },
      "folder"_a, "dim"_a.none(), "metric"_a.none(), "storage"_a.none(), "recall"_a.none(),
      "keep_queries"_a.none(), "read_only"_a, "language"_a.none());
  bind_writes(handle_class);
  bind_reads(handle_class);
}

}  // namespace vecmend::python
