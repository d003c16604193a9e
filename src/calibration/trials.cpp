#include "calibration/trials.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "scan/scan.h"

namespace vecmend {

Job Census::take(Slice& slice) {
  const Slots& slots = *snapshot_.slots;
  size_ = slots.live();
  any_hidden_ = slots.hidden() > 0;
  standings_.resize(slots.extent());
  nodes_.reserve(slots.extent());
  return slice.in_order(slots.extent(), [this, &slots](std::size_t slot) {
    const auto node = static_cast<Node>(slot);
    if (!slots.in_graph(node)) return;
    const bool result = slots.stands_for_a_result(node);
    standings_[node] = result ? Standing::kResult : Standing::kHidden;
    if (result) nodes_.push_back(node);
  });
}

// Several trials meet each block of nodes together, so that its codes are fetched once.
Job Census::find_truth(Slice& slice, std::span<Trial> trials, std::size_t depth) const {
  constexpr std::size_t kTogether = 32;
  constexpr std::size_t kBlock = 256;
  constexpr WorkUnits kCostOfAPart = 1'000'000;
  std::vector<Scan> scans(trials.size());
  for (Scan& scan : scans) scan.reset(depth + 1);
  const std::size_t part_size =
      round_up(1 + kCostOfAPart / kTogether / snapshot_.space.scan_cost(), kBlock);
  const std::size_t parts = (nodes_.size() + part_size - 1) / part_size;
  for (std::size_t part = 0; part < parts; ++part) {
    const std::size_t end = std::min(nodes_.size(), (part + 1) * part_size);
    const Stage stage(kCalibrating, part, parts);
    co_await slice.for_ranges(
        trials.size(), kTogether, stage, [&](std::size_t first, std::size_t last) {
          for (std::size_t start = part * part_size; start < end; start += kBlock) {
            const auto block = std::span(nodes_).subspan(start, std::min(kBlock, end - start));
            for (std::size_t i = first; i < last; ++i)
              scans[i].show(trials[i].probe, block, i > first);
          }
        });
  }
  co_await slice.for_each(trials.size(), kCalibrating, [&](std::size_t i) {
    Trial& trial = trials[i];
    rerank_thoroughly(trial.probe, scans[i].finish(), nodes_, AdmitAll(), depth + 1, trial.truth);
    std::erase_if(trial.truth, [&](Hit hit) { return hit.node == trial.self; });
  });
}

double Census::recall(Trial& trial, const Walk& walk, std::size_t k) const {
  std::vector<Hit> hits;
  rerank(trial.probe, walk.results(), k, hits);
  return recall(trial, std::move(hits), k);
}

double Census::recall(const Trial& trial, std::vector<Hit> hits, std::size_t k) const {
  // A vector that came after the census takes the place of the last true one.
  const std::size_t newer =
      std::erase_if(hits, [this](Hit hit) { return standing(hit.node) == Standing::kNew; });
  const std::size_t wanted = std::min(k - newer, trial.truth.size());
  if (wanted == 0) return 1;
  const auto found = static_cast<std::size_t>(std::ranges::count_if(
      hits, [&](Hit hit) { return hit.cost <= trial.truth[wanted - 1].cost; }));
  return static_cast<double>(std::min(found, wanted)) / static_cast<double>(wanted);
}

MeanRecall::MeanRecall(std::span<const double> recalls) {
  const auto count = static_cast<double>(recalls.size());
  double squares = 0;
  for (const double recall : recalls) {
    mean += recall;
    squares += recall * recall;
  }
  mean /= count;
  error = std::sqrt(std::max(0.0, squares / count - mean * mean) / count);
}

}  // namespace vecmend
