#include <vecmend/index.h>

#include <iostream>
#include <vector>

int main() {
  const std::vector<float> vectors{0, 0, 5, 5, 9, 0};
  const std::vector<float> query{4, 4};
  const vecmend::Index index = vecmend::build({vectors, 2}, {}, {.metric = vecmend::Metric::kL2});
  const vecmend::Neighbours found = index.search({query, 2}, {.k = 1});
  std::cout << found.ids[0] << ' ' << found.distances[0] << '\n';
}
