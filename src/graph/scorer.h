#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <limits>
#include <span>
#include <vector>

#include "graph/effort.h"
#include "graph/search_list.h"
#include "storage/probe.h"

namespace vecmend {

/// Scores each batch of nodes that a walk meets, and picks out those that beat its bound.
///
/// A walk is limited by how many cache lines it fetches, and most nodes that it meets are hopeless.
/// So where codes have backs, a node's is read only if a correction as good as those lately seen
/// could bring it within the bound. Where there are sketches, they rule nodes out in the same way,
/// and the code is read whole. The two steps are separate calls, for the walk to work in between.
class Scorer {
 public:
  void reset(const Probe& probe, const Effort& effort) {
    caution_ = effort.caution;
    remembers_ = effort.may_grow;
    by_vectors_ = effort.ranks_results && probe.has_rough_codes();
    corrects_ = by_vectors_ || probe.has_backs();
    weight_ = sum_ = squares_ = 0;
  }

  /// Scores the sketches or the fronts, and asks for the rest of each code that is worth reading.
  /// `passed` gets that rough cost for each node that it passes over, and infinity for the rest.
  void begin(Probe& probe, std::span<const Node> nodes, Candidate bound, Candidate result_bound,
             float* passed) {
    if (const std::size_t room = nodes.size() + kSiftBlock; costs_.size() < room) {
      for (auto* values : {&costs_, &scales_, &corrections_}) values->resize(2 * room);
      nodes_.resize(2 * room);
      promising_.resize(2 * room);
    }
    if (probe.has_sketches()) return begin_with_sketches(probe, nodes, bound, result_bound, passed);
    probe.fetch_fronts(nodes);
    probe.score_fronts(nodes, costs_.data(), scales_.data());
    batch_ = nodes;
    if (!corrects_ && !remembers_) return;

    const bool judged = weight_ >= kFewestToJudge;
    const bool rules_out = (judged || !corrects_) && bound < Candidate::last();
    const float limit = rules_out ? bound.cost() : kInfinity;
    const float mean = judged ? sum_ / weight_ : 0;
    const float deviation =
        judged ? std::sqrt(std::max(0.0F, squares_ / weight_ - mean * mean)) : 0;
    const float hope = mean - caution_ * deviation;
    const float far_hope = mean - kResultCaution * deviation;
    const float result_limit = rules_out ? result_bound.cost() : limit;
    float* costs = costs_.data();
    float* scales = scales_.data();
    Node* kept = nodes_.data();
    std::size_t count = 0;
    float best = kInfinity;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const float cost = costs[i];
      const float scale = scales[i];
      best = std::min(best, cost + scale * mean);
      costs[count] = cost;
      scales[count] = scale;
      kept[count] = nodes[i];
      const int listed = cost + scale * hope > limit ? 0 : 1;
      const int is_kept = listed | (cost + scale * far_hope > result_limit ? 0 : 1);
      passed[i] = std::max(cost + scale * mean, kFloors[is_kept]);
      count += is_kept;
    }
    best_guess_ = best;
    batch_ = {kept, count};
    if (corrects_) by_vectors_ ? probe.prefetch_vectors(batch_) : probe.prefetch_backs(batch_);
  }

  [[nodiscard]] bool corrects() const { return corrects_; }

  /// Between the two steps: about the least cost in the batch.
  [[nodiscard]] float best_guess() const { return best_guess_; }

  /// The nodes of the batch that beat the bound, or about `most` of the best if it has more. The
  /// rest are added to `reserve`, if that is set.
  std::span<Candidate> finish(Probe& probe, Candidate bound, std::size_t most,
                              std::vector<Candidate>* reserve) {
    float* costs = costs_.data();
    if (probe.has_sketches()) {
      probe.fetch_fronts(batch_);
      probe.score_fronts(batch_, costs, scales_.data());
    }
    if (corrects_) correct(probe);
    if (batch_.size() > most) bound = bound_of_best(most);
    Candidate* promising = promising_.data();
    for (std::size_t i = 0; i < batch_.size(); ++i) {
      *promising = Candidate(costs[i], batch_[i]);
      promising += *promising < bound ? 1 : 0;
    }
    if (reserve != nullptr) {
      const std::size_t held = reserve->size();
      reserve->resize(held + batch_.size());
      Candidate* next = reserve->data() + held;
      for (std::size_t i = 0; i < batch_.size(); ++i) {
        *next = Candidate(costs[i], batch_[i]);
        next += *next < bound ? 0 : 1;
      }
      reserve->resize(next - reserve->data());
    }
    return {promising_.data(), promising};
  }

 private:
  static constexpr float kInfinity = std::numeric_limits<float>::infinity();
  /// Looking one up takes no branch.
  static constexpr std::array kFloors{-kInfinity, kInfinity};
  static constexpr float kFewestToJudge = 16;
  /// A node wrongly left out of the list costs a detour, but one left out of the results is lost.
  static constexpr float kResultCaution = 2.3F;
  /// Corrections change as the walk closes in, so only about this many of the latest count.
  static constexpr float kMemory = 64;

  /// A sketch that is wrongly beyond the list gets no benefit of the doubt: a longer list is
  /// cheaper.
  void begin_with_sketches(Probe& probe, std::span<const Node> nodes, Candidate bound,
                           Candidate result_bound, float* passed) {
    if (!(bound < Candidate::last())) {
      std::fill_n(passed, nodes.size(), kInfinity);
      best_guess_ = -kInfinity;
      batch_ = nodes;
      return probe.prefetch_whole(batch_);
    }
    float* costs = costs_.data();
    float* scales = scales_.data();
    probe.score_sketches(nodes, costs, scales);
    const float limit = bound.cost();
    const float result_limit = result_bound < Candidate::last() ? result_bound.cost() : kInfinity;
    const float doubt = kResultCaution * probe.sketch_noise();
    Node* kept = nodes_.data();
    std::size_t count = 0;
    float best = kInfinity;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
      const float cost = costs[i];
      const float scale = scales[i];
      best = std::min(best, cost);
      kept[count] = nodes[i];
      const int is_kept = cost > std::max(limit, result_limit + scale * doubt) ? 0 : 1;
      passed[i] = std::max(cost, kFloors[is_kept]);
      count += is_kept;
    }
    best_guess_ = best;
    batch_ = {kept, count};
    probe.prefetch_whole(batch_);
  }

  Candidate bound_of_best(std::size_t most) {
    float* costs = costs_.data();
    const std::size_t size = batch_.size();
    const std::size_t padded = round_up(size, kSiftBlock);
    std::fill(costs + size, costs + padded, *std::max_element(costs, costs + size));
    return Candidate(kernels().bound_of_least(costs, padded, most), kMaxNodes).as_expanded();
  }

  void correct(Probe& probe) {
    if (by_vectors_) {
      probe.correct_by_vectors(batch_, costs_.data(), scales_.data(), corrections_.data());
    } else {
      probe.fetch_backs(batch_);
      probe.score_backs(batch_, corrections_.data());
    }
    const float fade = kMemory / (kMemory + static_cast<float>(batch_.size()));
    float sum = sum_ * fade;
    float squares = squares_ * fade;
    for (std::size_t i = 0; i < batch_.size(); ++i) {
      const float correction = corrections_[i];
      costs_[i] += scales_[i] * correction;
      sum += correction;
      squares += correction * correction;
    }
    weight_ = weight_ * fade + static_cast<float>(batch_.size());
    sum_ = sum;
    squares_ = squares;
  }

  std::span<const Node> batch_;
  float best_guess_ = 0;
  float caution_ = 0;
  bool remembers_ = false;
  bool corrects_ = false;
  bool by_vectors_ = false;
  float weight_ = 0;
  float sum_ = 0;
  float squares_ = 0;
  std::vector<float> costs_;
  std::vector<float> scales_;
  std::vector<float> corrections_;
  std::vector<Node> nodes_;
  std::vector<Candidate> promising_;
};

}  // namespace vecmend
