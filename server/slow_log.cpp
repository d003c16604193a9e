#include "slow_log.h"

#include <cmath>
#include <vector>

namespace vecmend::server {

std::string slow_query_line(const Description& description, const Collection& collection,
                            VectorsView queries, const QueryOptions& options, QueryTimes times) {
  const auto in_ms = [](double seconds) { return std::round(1e6 * seconds) / 1e3; };
  std::vector<float> first(queries.dim());
  queries.read(0, first);
  const Explanation plan = collection.explain({first, first.size()}, options);
  Json stages = Json::array();
  for (const SearchStage& stage : plan.stages)
    stages.push_back(
        {{"name", stage.name}, {"compared", stage.compared}, {"stopped", stage.stopped}});
  const Json entry{
      {"tenant", description.place.tenant},
      {"database", description.place.database},
      {"collection", description.name},
      {"ms", in_ms(times.seconds)},
      {"opening_ms", in_ms(times.opening_seconds)},
      {"queries", queries.rows()},
      {"k", options.k},
      {"plan", {{"stages", stages}, {"compared", plan.compared}, {"ms", in_ms(plan.seconds)}}}};
  return "slow query: " + entry.dump();
}

}  // namespace vecmend::server
