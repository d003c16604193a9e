#pragma once

// The loops that pick out the least of many costs, and sort a few. See loops.h for how they are
// shared.
//
// An instruction set `Isa` may also provide, if it has an instruction for that:
//   pack_within(costs, limit, places, out) writes a whole register, which begins with the places of
//       the costs that are not above the limit, and returns how many those are
//   above_32(costs, limit) -> a bit for each of 32 costs that is above the limit

#include <cstddef>
#include <cstdint>

#include "kernels/kernels.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::loops {

/// The `wanted`-th least of `kCount` costs. It counts each one's rank, and so takes no branch.
template <class Isa, std::size_t kCount>
[[gnu::always_inline]] inline float nth_of_few(const float* costs, std::size_t wanted) {
  using Floats = typename Isa::Floats;
  using Signed = decltype(Isa::zero() < 0.0F);
  constexpr std::size_t kParts = kCount / Isa::kFloats;
  Signed within[kParts] = {};
#pragma GCC unroll 4
  for (std::size_t i = 0; i < kCount; ++i) {
#pragma GCC unroll 8
    for (std::size_t part = 0; part < kParts; ++part) {
      const Floats own = Isa::load(costs + part * Isa::kFloats);
      within[part] = costs[i] > own ? within[part] : within[part] + 1;
    }
  }
  Floats lows = Isa::zero() + __builtin_inff();
#pragma GCC unroll 8
  for (std::size_t part = 0; part < kParts; ++part) {
    const Floats own = Isa::load(costs + part * Isa::kFloats);
    const Floats enough = within[part] >= static_cast<std::int32_t>(wanted) ? own : lows;
    lows = lows < enough ? lows : enough;
  }
  return Isa::least(lows);
}

/// A cost that at least `wanted` of the costs are within, and up to an eighth more.
template <class Isa>
float bisect(const float* costs, std::size_t count, std::size_t wanted) {
  using Floats = typename Isa::Floats;
  constexpr int kMostHalvings = 16;
  Floats lows = Isa::load(costs);
  Floats highs = lows;
  for (std::size_t i = Isa::kFloats; i < count; i += Isa::kFloats) {
    const Floats next = Isa::load(costs + i);
    lows = lows < next ? lows : next;
    highs = highs > next ? highs : next;
  }
  float low = Isa::least(lows);
  float high = -Isa::least(-highs);
  for (int halving = 0; halving < kMostHalvings; ++halving) {
    const float middle = low / 2 + high / 2;
    std::size_t within = count;
    for (std::size_t i = 0; i < count; i += Isa::kFloats)
      within -=
          static_cast<std::size_t>(__builtin_popcount(Isa::above(Isa::load(costs + i), middle)));
    if (within - wanted <= wanted / 8) return middle;
    const float ends[3] = {low, middle, high};
    low = ends[within < wanted ? 1 : 0];
    high = ends[within < wanted ? 2 : 1];
  }
  return high;
}

/// Deals the costs to `lanes` lanes, and writes the least of each. It takes `kRun` lanes at a time.
template <class Isa, std::size_t kRun>
[[gnu::always_inline]] inline void lane_minima(const float* costs, std::size_t count,
                                               std::size_t lanes, float* minima) {
  using Floats = typename Isa::Floats;
  constexpr std::size_t kParts = kRun / Isa::kFloats;
  const std::size_t whole = count / lanes * lanes;
  std::size_t lane = 0;
  do {
    Floats least[kParts];
#pragma GCC unroll 8
    for (std::size_t part = 0; part < kParts; ++part)
      least[part] = Isa::load(costs + lane + part * Isa::kFloats);
    for (std::size_t i = lane + lanes; i < whole; i += lanes) {
#pragma GCC unroll 8
      for (std::size_t part = 0; part < kParts; ++part) {
        const Floats next = Isa::load(costs + i + part * Isa::kFloats);
        least[part] = least[part] < next ? least[part] : next;
      }
    }
#pragma GCC unroll 8
    for (std::size_t part = 0; part < kParts; ++part) {
      // A lane that the last round does not reach takes its first cost again.
      const std::size_t own = lane + part * Isa::kFloats;
      const Floats last = Isa::load(costs + (whole + own < count ? whole + own : own));
      least[part] = least[part] < last ? least[part] : last;
      __builtin_memcpy(minima + own, &least[part], sizeof(Floats));
    }
    lane += kRun;
  } while (lane < lanes);
}

/// A cost that at least `wanted` of the costs are within, and not many more.
///
/// The costs are dealt to a few lanes for each that is wanted. Few of the least share a lane, so it
/// is enough to look at the least of each lane.
template <class Isa>
float bound_of_least(const float* costs, std::size_t count, std::size_t wanted) {
  constexpr std::size_t kLanesPerWanted = 3;
  constexpr std::size_t kRun = 2 * kSiftBlock;
  constexpr std::size_t kMostLanes = 4096;
  const std::size_t lanes = (kLanesPerWanted * wanted / kRun + 1) * kRun;
  if (lanes > count || lanes > kMostLanes) return bisect<Isa>(costs, count, wanted);
  float minima[kMostLanes];
  if (lanes == kRun) {
    lane_minima<Isa, kRun>(costs, count, kRun, minima);
    return nth_of_few<Isa, kRun>(minima, wanted);
  }
  lane_minima<Isa, kRun>(costs, count, lanes, minima);
  return bisect<Isa>(minima, lanes, wanted);
}

template <class Isa>
std::size_t select_by_packing(const float* costs, std::size_t count, float limit,
                              std::uint32_t* places) {
  typename Isa::Words own;
  for (std::uint32_t i = 0; i < Isa::kFloats; ++i) own[i] = i;
  std::size_t found = 0;
#pragma GCC unroll 2
  for (std::size_t first = 0; first < count; first += Isa::kFloats) {
    found += Isa::pack_within(Isa::load(costs + first), limit, own, places + found);
    own += static_cast<std::uint32_t>(Isa::kFloats);
  }
  return found;
}

template <class Isa>
[[gnu::always_inline]] inline std::uint64_t above_64(const float* costs, float limit) {
  if constexpr (requires { Isa::above_32; })
    return Isa::above_32(costs, limit) | std::uint64_t{Isa::above_32(costs + 32, limit)} << 32;
  std::uint64_t bits = 0;
  for (std::size_t i = 0; i < 64; i += Isa::kFloats)
    bits |= std::uint64_t{Isa::above(Isa::load(costs + i), limit)} << i;
  return bits;
}

template <class Isa>
std::size_t select_within(const float* costs, std::size_t count, float limit,
                          std::uint32_t* places) {
  if constexpr (requires { Isa::pack_within; })
    return select_by_packing<Isa>(costs, count, limit, places);
  std::uint32_t* next = places;
  for (std::size_t first = 0; first < count; first += 64) {
    std::uint64_t beyond = 0;
    if (first + 64 <= count) {
      beyond = above_64<Isa>(costs + first, limit);
    } else {
      beyond = ~std::uint64_t{0} << (count - first);
      for (std::size_t i = 0; first + i < count; i += Isa::kFloats)
        beyond |= std::uint64_t{Isa::above(Isa::load(costs + first + i), limit)} << i;
    }
    std::uint64_t bits = ~beyond;
    std::uint32_t* place = next;
    next += __builtin_popcountll(bits);
    const auto write_one = [&](std::uint64_t& left) {
      *place++ = static_cast<std::uint32_t>(first) +
                 static_cast<std::uint32_t>(__builtin_ctzll(left | std::uint64_t{1} << 63));
      left &= left - 1;
    };
    // Up to three places are written whether or not they count, so that the loop's end is easy to
    // predict, unless there is no room for them.
    if (places + count - next < 3) [[unlikely]] {
      while (bits != 0) write_one(bits);
      continue;
    }
    write_one(bits);
    write_one(bits);
    while (bits != 0) {
      write_one(bits);
      write_one(bits);
      if (bits == 0) break;
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) write_one(bits);
    }
  }
  return static_cast<std::size_t>(next - places);
}

template <class Isa>
std::size_t select(const float* costs, std::size_t count, std::size_t wanted, float margin,
                   std::uint32_t* places) {
  const float limit =
      count > wanted ? bound_of_least<Isa>(costs, count, wanted) + margin : __builtin_inff();
  return select_within<Isa>(costs, count, limit, places);
}

/// Writes how many of the values are less than each. `Lanes` is a register of them.
template <class Lanes, class Value>
[[gnu::always_inline]] inline void count_less(Value* values, std::size_t count, Value* ranks) {
  constexpr std::size_t kLanes = sizeof(Lanes) / sizeof(Value);
  constexpr std::size_t kStep = 2 * kLanes;
  static_assert(kFewKeys % kStep == 0);
  for (std::size_t first = 0; first < count; first += kStep) {
    Lanes left;
    Lanes right;
    __builtin_memcpy(&left, values + first, sizeof left);
    __builtin_memcpy(&right, values + first + kLanes, sizeof right);
    Lanes below_left = {};
    Lanes below_right = {};
#pragma GCC unroll 2
    for (std::size_t i = 0; i < count; ++i) {
      below_left -= left > values[i];
      below_right -= right > values[i];
    }
    __builtin_memcpy(ranks + first, &below_left, sizeof below_left);
    __builtin_memcpy(ranks + first + kLanes, &below_right, sizeof below_right);
  }
}

/// Ranks the keys by `top_of` them, which keeps their order but has fewer bits, so that a register
/// compares more. The few that tie there are put in order afterwards.
template <class Lanes, class Value, class TopOf>
void sort_by_tops(std::int64_t* keys, std::size_t count, TopOf top_of) {
  constexpr std::size_t kStep = 2 * sizeof(Lanes) / sizeof(Value);
  std::int64_t unsorted[kFewKeys];
  Value tops[kFewKeys];
  Value ranks[kFewKeys];
  __builtin_memset(tops + (count - 1) / kStep * kStep, 0, kStep * sizeof(Value));
  for (std::size_t i = 0; i < count; ++i) {
    unsorted[i] = keys[i];
    tops[i] = static_cast<Value>(top_of(static_cast<std::int32_t>(keys[i] >> 32)));
  }
  count_less<Lanes>(tops, count, ranks);
  std::size_t sum = 0;
  for (std::size_t i = 0; i < count; ++i) {
    keys[ranks[i]] = unsorted[i];
    sum += static_cast<std::size_t>(ranks[i]);
  }
  if (2 * sum == count * (count - 1)) return;

  std::uint8_t tied[kFewKeys] = {};
  for (std::size_t i = 0; i < count; ++i) {
    std::int64_t* run = keys + ranks[i];
    std::size_t place = tied[ranks[i]]++;
    for (; place > 0 && unsorted[i] < run[place - 1]; --place) run[place] = run[place - 1];
    run[place] = unsorted[i];
  }
}

template <class Isa>
void sort_few(std::int64_t* keys, std::size_t count) {
  // Sixteen bits tell most keys apart if their upper halves lie this close, as those of floats do
  // that are within a factor of sixteen.
  constexpr std::uint32_t kWidestForShorts = std::uint32_t{1} << 25;
  if (count < 2 || count > kFewKeys) return;
  if (count > 4 * Isa::kFloats) {
    auto least = static_cast<std::int32_t>(keys[0] >> 32);
    std::int32_t most = least;
    for (std::size_t i = 1; i < count; ++i) {
      const auto upper = static_cast<std::int32_t>(keys[i] >> 32);
      least = upper < least ? upper : least;
      most = upper > most ? upper : most;
    }
    const std::uint32_t range =
        static_cast<std::uint32_t>(most) - static_cast<std::uint32_t>(least);
    if (range < kWidestForShorts) {
      const int shift = 16 - __builtin_clz(range | 0x8000);
      return sort_by_tops<typename Isa::Shorts, std::int16_t>(
          keys, count, [=](std::int32_t upper) { return ((upper - least) >> shift) - 0x8000; });
    }
  }
  sort_by_tops<decltype(Isa::zero() < 0.0F), std::int32_t>(
      keys, count, [](std::int32_t upper) { return upper; });
}

}  // namespace vecmend::loops
// NOLINTEND(modernize-avoid-c-arrays)
