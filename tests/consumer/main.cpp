// A program written against the first release. It must always compile and pass, so add to it, but
// change nothing. Fields are given in their order, which designated initialisers rely on.

#include <vecmend/diagnosis.h>
#include <vecmend/hnswlib.h>
#include <vecmend/index.h>

#include <iostream>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace {

namespace vm = vecmend;

void expect(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

template <class Expected, class Call>
void expect_error(Call call) {
  try {
    call();
  } catch (const vm::Error& error) {
    return expect(dynamic_cast<const Expected*>(&error) != nullptr, error.what());
  }
  expect(false, "no error");
}

const std::vector<float> kVectors{0, 0, 5, 5, 9, 0};
const std::vector<float> kQuery{4, 4};
const std::vector<vm::Id> kIds{10, 11, 12};
const vm::VectorsView kQueries(kQuery.data(), vm::Element::kFloat32, 1, 2, 2 * sizeof(float));

vm::Index built() {
  const vm::IndexOptions index{.profile = vm::Profile::kTuned,
                               .storage = vm::Storage::kFloat16,
                               .degree = 8,
                               .ef_construction = 20,
                               .max_extra_edges = 4,
                               .log_capacity = 100,
                               .seed = 1,
                               .base_graph = vm::BaseGraph::kTauMng,
                               .tau = 0.1};
  const vm::RepairOptions repair{.rounds = {{.neighbour_count = 2, .hardness_limit = 3}},
                                 .exact = true,
                                 .fix_reachability = true,
                                 .augment = 1,
                                 .passes = 2,
                                 .perturbations = 1};
  return vm::build({kVectors, 2}, kQueries,
                   {.metric = vm::Metric::kL2, .ids = kIds, .index = index, .repair = repair},
                   {.threads = 1, .progress = [](std::string_view, std::size_t, std::size_t) {}});
}

void search(const vm::Index& index) {
  const vm::Neighbours found =
      index.search(kQueries, {.k = 4, .ef = 8, .filter = vm::Filter(kIds)});
  expect(found.ids_of(0)[0] == 11 && found.distances_of(0)[0] == 2, "search");
  expect(found.k == 4 && found.ids[3] == vm::kNoId && found.distance_count > 0, "padding");
  const vm::Filter even([](vm::Id id) { return id % 2 == 0; });
  expect(index.search(kQueries, {.recall = 0.9, .filter = even}).ids[0] == 10, "filter");
  expect(vm::exact_search({kVectors, 2}, kQueries, 1, vm::Metric::kL2).distances[0] == 2, "exact");
  expect(vm::hardness_matrix(index, kQuery, 2).ids[0] == 11, "hardness");
  expect(vm::diagnose(index, kQueries, 2).vectors == 3, "diagnose");
}

void change(vm::Index& index) {
  const std::vector<vm::Id> added = index.add(kQueries);
  expect(index.contains(13) && index.get(added) == kQuery, "add");
  vm::hnswlib::mark_deleted(index, added);
  expect(vm::hnswlib::marked_ids(index) == added, "mark");
  vm::hnswlib::unmark_deleted(index, added);
  index.remove(added);
  index.compact();
  expect(index.repair(kQueries).queries == 1 && index.refresh(1).passes == 1, "repair");
  index.start_learning({.sample_rate = 1, .cpu_budget = 1, .queue_capacity = 8, .horizon = 100});
  index.stop_learning();
  index.set_log_capacity(5);
  index.clear_log();
  index.set_cache_bytes(1000);
  expect(index.cache_bytes() == 1000 && index.options().log_capacity == 5, "settings");
  vm::hnswlib::set_settings(index, {.max_elements = 9, .m = 4, .ef_construction = 20});
}

void save_and_load(const vm::Index& index) {
  index.save("consumer.vmi");
  const vm::Index mapped = vm::load("consumer.vmi", {.mmap = true});
  expect(mapped.ids() == kIds && mapped.verify().unreachable == 0, "load");
  expect(mapped.dim() == 2 && mapped.metric() == vm::parse_metric("l2"), "layout");
  expect(mapped.stats().size == 3 && vm::hnswlib::settings(mapped).m == 4, "stats");
  std::ostringstream out;
  index.save(out);
  const std::string bytes = out.str();
  expect(vm::load(std::as_bytes(std::span(bytes))).size() == 3, "load from memory");
}

void fail(vm::Index& index) {
  expect_error<vm::InvalidArgument>([] { vm::Index(vm::kMaxDim + 1, vm::Metric::kInnerProduct); });
  expect_error<vm::UnknownId>([&] { index.remove(std::vector<vm::Id>{99}); });
  expect_error<vm::IoError>([] { vm::load("absent.vmi"); });
  expect_error<vm::FormatError>(
      [] { vm::hnswlib::import_file("consumer.vmi", vm::Metric::kCosine); });
}

}  // namespace

int main() {
  vm::Index index = built();
  search(index);
  change(index);
  save_and_load(index);
  fail(index);
  std::cout << vm::version() << '\n';
}
