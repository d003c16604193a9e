#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "graph/effort.h"
#include "graph/shortlist.h"

namespace vecmend {

/// Sifts a shortlist for one query. An object is the working memory of one thread.
///
/// Most nodes that lead for a while are overtaken later, so none is sorted here. A histogram of
/// their costs gives the bound, and only those still within it at the end are handed on.
class Sieve {
 public:
  /// Sifts until patience runs out, and returns the nodes that may be among the best. Only those
  /// that `admit` accepts count towards that.
  template <class Admit>
  std::span<const Node> run(const Shortlist& shortlist, const CodeQuery& query,
                            const Effort& effort, Admit& admit);

  [[nodiscard]] std::size_t sifted() const { return sifted_; }
  [[nodiscard]] std::uint8_t stretches() const { return stretches_; }

 private:
  static constexpr std::size_t kBins = 256;
  /// The costs of the first few nodes span this many bins. The rest are for better ones.
  static constexpr float kFirstSpan = 64;

  /// The best bin that, together with those better, holds `wanted` nodes.
  struct Level {
    std::size_t wanted = 0;
    std::size_t bin = 0;
    std::size_t within = 0;
  };

  void start(const Shortlist& shortlist, const CodeQuery& query, const Effort& effort);
  /// Sifts a stretch into the pool, and returns the new entries.
  std::span<Shortlist::Passed> sift(const Shortlist& shortlist);
  /// Takes in the costs of admitted nodes. Returns how many are among the watched results.
  std::size_t count();
  void set_scale();
  std::span<const Node> survivors();

  SiftQuery query_;
  std::vector<std::int8_t> bytes_;
  std::size_t sifted_ = 0;
  std::uint8_t stretches_ = 0;
  std::vector<Shortlist::Passed> pool_;
  std::size_t pooled_ = 0;
  std::vector<float> uncounted_;
  std::vector<Node> survivors_;

  std::array<std::uint16_t, kBins> counts_{};
  float worst_ = 0;          // the cost at which bin zero begins
  float bins_per_cost_ = 0;  // zero until enough nodes have been seen to choose it
  Level watched_;
  Level kept_;
  float limit_ = 0;
};

template <class Admit>
std::span<const Node> Sieve::run(const Shortlist& shortlist, const CodeQuery& query,
                                 const Effort& effort, Admit& admit) {
  start(shortlist, query, effort);
  const std::size_t worth = effort.is_patient() ? effort.patience : effort.list_size;
  PatienceMeter meter;
  for (std::size_t eligible = 0, met = 0; sifted_ < shortlist.nodes().size();) {
    const std::size_t before = sifted_;
    for (const Shortlist::Passed& passed : sift(shortlist)) {
      ++met;
      if (!admit(passed.node)) continue;
      ++eligible;
      uncounted_.push_back(passed.cost);
    }
    // Where few nodes are admitted, gains are that much rarer.
    const std::size_t patience = Shortlist::kSpeedUp * worth * (met + 1) / (eligible + 1);
    if (meter.gives_up(sifted_ - before, count(), effort, patience)) break;
  }
  return survivors();
}

}  // namespace vecmend
