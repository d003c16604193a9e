#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <vector>

#include "ranking/ranker.h"

namespace vecmend {

/// How many of the best candidates the first k picks are made from. Each pick has its own share of
/// them, so the picks for a smaller k begin those for a larger one.
constexpr std::size_t diverse_pool(std::size_t k) {
  return 96 + 4 * k;
}

/// Maximal marginal relevance (Carbonell and Goldstein, 1998). The first pick is the most relevant.
/// Each later one has the most of `(1 - diversity) * relevance - diversity * likeness`, by its
/// greatest likeness to an earlier pick.
///
/// `relevance` is in descending order. Returns up to k places in it.
std::vector<std::size_t> pick_diverse(
    std::span<const double> relevance,
    const std::function<double(std::size_t, std::size_t)>& likeness, std::size_t k,
    double diversity, Stages stages = nullptr);

}  // namespace vecmend
