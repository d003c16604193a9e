#pragma once

#include <array>
#include <functional>

#include "ranking/ranker.h"

namespace vecmend {

/// Ranks by a weighted sum of two scores, each on a scale from 0 to 1.
///
/// Words have a true zero, so their score is divided by the best. Nearness has none, so the nearest
/// 100 records set its scale. Both scales are fixed by the first call, and every candidate gets
/// both scores, so a record's score depends neither on k nor on which part brought it up. The parts
/// are read only as deep as Fagin's threshold algorithm needs.
class Fusion final : public Ranker {
 public:
  Fusion(Retriever& vectors, Retriever& words, double text_weight, Stages stages = nullptr)
      : parts_{{{vectors, 1 - text_weight}, {words, text_weight}}}, stages_(stages) {}

  std::vector<Scored> best(std::size_t k, const Bitmap* admitted) override;

 private:
  struct Part {
    Retriever& retriever;
    double weight;
    /// It never falls as the score grows.
    std::function<double(double)> scale{};
    std::size_t depth = 0;
    std::vector<Scored> hits{};
  };

  /// Every row that either part has brought up, with its whole score.
  std::vector<Scored> candidates();

  std::array<Part, 2> parts_;
  Stages stages_;
};

}  // namespace vecmend
