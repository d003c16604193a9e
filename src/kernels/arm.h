#pragma once

// What the NEON kernels share. `Dot::add(sums, a, b)` adds to each lane the products of four signed
// bytes, of which no two sum to more than 16 bits. Each file that includes this has a Dot of its
// own.

#include <arm_neon.h>

#include <cstddef>
#include <cstdint>

#include "kernels/bits.h"
#include "kernels/levels.h"
#include "kernels/loops.h"
#include "kernels/selection.h"
#include "kernels/tiles.h"
#include "kernels/words.h"

// NOLINTBEGIN(modernize-avoid-c-arrays): see the note at the top of kernels.h.
namespace vecmend::arm {

template <class Dot>
struct Neon {
  using Floats = float32x4_t;
  using Words = uint32x4_t;
  using Shorts = int16x8_t;
  using Halves = uint16x8_t;
  static constexpr std::size_t kFloats = 4;

  static Floats zero() { return vdupq_n_f32(0); }
  static Floats load(const float* values) { return vld1q_f32(values); }
  static Floats multiply_add(Floats a, Floats b, Floats sum) { return vfmaq_f32(sum, a, b); }
  static float total(Floats sums) { return vaddvq_f32(sums); }
  static float least(Floats values) { return vminvq_f32(values); }
  static unsigned above(Floats values, float limit) {
    return vaddvq_u32(vandq_u32(uint32x4_t{1, 2, 4, 8}, vcgtq_f32(values, vdupq_n_f32(limit))));
  }

  static Words add_pairs(Words sums, Words a, Words b) {
    const int16x8_t x = vreinterpretq_s16_u32(a);
    const int16x8_t y = vreinterpretq_s16_u32(b);
    return sums + vreinterpretq_u32_s32(vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)),
                                                   vmull_high_s16(x, y)));
  }
  static Words add_nibbles(Words partial, Words a, Words for_a, Words b, Words for_b) {
    const int32x4_t first = Dot::add(vreinterpretq_s32_u32(partial), vreinterpretq_s8_u32(a),
                                     vreinterpretq_s8_u32(for_a));
    return vreinterpretq_u32_s32(
        Dot::add(first, vreinterpretq_s8_u32(b), vreinterpretq_s8_u32(for_b)));
  }
  static Words widen(Words partial) { return partial; }

  static Halves look_up(Halves tables, Halves indexes) {
    return vreinterpretq_u16_u8(
        vqtbl1q_u8(vreinterpretq_u8_u16(tables), vreinterpretq_u8_u16(indexes)));
  }
  static Halves load_groups(const std::uint8_t* first, std::size_t /*bytes*/) {
    return vreinterpretq_u16_u8(vld1q_u8(first));
  }
  static void fold(Halves a, Halves b, Floats* out) {
    out[0] = vcvtq_f32_u32(vmovl_u16(vget_low_u16(a)));
    out[1] = vcvtq_f32_u32(vmovl_high_u16(a));
    out[2] = vcvtq_f32_u32(vmovl_u16(vget_low_u16(b)));
    out[3] = vcvtq_f32_u32(vmovl_high_u16(b));
  }

  static loops::Sums4 totals(const int32x4_t* sums) {
    return reinterpret_cast<loops::Sums4>(
        vpaddq_s32(vpaddq_s32(sums[0], sums[1]), vpaddq_s32(sums[2], sums[3])));
  }

  static loops::Sums4 wide_sums(const std::uint8_t* const* rows, const std::int16_t* words,
                                std::size_t count) {
    int32x4_t sums[4] = {};
    for (std::size_t i = 0; i < count; i += 8) {
      const int16x8_t wide = vld1q_s16(words + i);
      for (int j = 0; j < 4; ++j) {
        const int16x8_t bytes = vmovl_s8(vreinterpret_s8_u8(vld1_u8(rows[j] + i)));
        sums[j] = vmlal_s16(sums[j], vget_low_s16(bytes), vget_low_s16(wide));
        sums[j] = vmlal_high_s16(sums[j], bytes, wide);
      }
    }
    return totals(sums);
  }

  static loops::Sums4 code_sums(const CodeLayout& layout, const CodeQuery& query,
                                const std::uint8_t* const* codes) {
    int32x4_t sums[4] = {};
    const std::int8_t* narrow = query.narrow;
    for (std::size_t block = layout.nibble_offset; block < layout.stride; block += 64) {
      for (std::size_t i = 0; i < 64; i += 16) {
        const int8x16_t low = vld1q_s8(narrow + i);
        const int8x16_t high = vld1q_s8(narrow + 64 + i);
        for (int j = 0; j < 4; ++j) {
          const uint8x16_t both = vld1q_u8(codes[j] + block + i);
          sums[j] = Dot::add(sums[j], vreinterpretq_s8_u8(vandq_u8(both, vdupq_n_u8(15))), low);
          sums[j] = Dot::add(sums[j], vreinterpretq_s8_u8(vshrq_n_u8(both, 4)), high);
        }
      }
      narrow += 128;
    }
    return totals(sums) * static_cast<std::uint32_t>(query.narrow_weight) +
           wide_sums(codes, query.wide, layout.scanned_bytes);
  }

  static loops::Sums4 sketch_sums(const CodeLayout& layout, const CodeQuery& query,
                                  const std::uint8_t* const* sketches) {
    int32x4_t sums[4] = {};
    const std::size_t stride = layout.stride;
    for (std::size_t at = 0; at < stride; at += 16) {
      for (std::size_t field = 0; field < 2; ++field) {
        const uint8x16_t mask = vdupq_n_u8(static_cast<std::uint8_t>(3 << 2 * field));
        const int8x16_t low = vld1q_s8(query.narrow + field * stride + at);
        const int8x16_t high = vld1q_s8(query.narrow + (2 + field) * stride + at);
        for (int j = 0; j < 4; ++j) {
          const uint8x16_t both = vld1q_u8(sketches[j] + at);
          sums[j] = Dot::add(sums[j], vreinterpretq_s8_u8(vandq_u8(both, mask)), low);
          sums[j] =
              Dot::add(sums[j], vreinterpretq_s8_u8(vandq_u8(vshrq_n_u8(both, 4), mask)), high);
        }
      }
    }
    return totals(sums);
  }

  static void widen_halves(const std::uint16_t* halves, std::size_t count, float* out) {
    std::size_t i = 0;
    for (; i + 4 <= count; i += 4) {
      vst1q_f32(out + i, vcvt_f32_f16(vreinterpret_f16_u16(vld1_u16(halves + i))));
    }
    for (; i < count; ++i) out[i] = vcvt_f32_f16(vreinterpret_f16_u16(vdup_n_u16(halves[i])))[0];
  }

  /// The packed bytes are made signed again, and the offset makes up for the 128 that they lose.
  static void sift(const std::uint8_t* blocks, std::size_t block_count, const SiftQuery& query,
                   float* costs) {
    std::int32_t offset = query.offset;
    for (std::size_t i = 0; i < 4 * query.quads; ++i) offset += 128 * query.bytes[i];
    for (std::size_t block = 0; block < block_count; ++block, blocks += 8 * kSiftBlock) {
      int32x4_t sums[4];
      for (int32x4_t& sum : sums) sum = vdupq_n_s32(offset);
      for (std::size_t quad = 0; quad < query.quads; ++quad, blocks += 4 * kSiftBlock) {
        std::int32_t four = 0;
        __builtin_memcpy(&four, query.bytes + 4 * quad, 4);
        const int8x16_t weights = vreinterpretq_s8_s32(vdupq_n_s32(four));
        for (std::size_t j = 0; j < 4; ++j) {
          const uint8x16_t bytes = veorq_u8(vld1q_u8(blocks + 16 * j), vdupq_n_u8(128));
          sums[j] = Dot::add(sums[j], vreinterpretq_s8_u8(bytes), weights);
        }
      }
      const auto* scales = reinterpret_cast<const float*>(blocks);
      for (std::size_t j = 0; j < 4; ++j, costs += 4) {
        const Floats four = vfmaq_f32(load(scales + kSiftBlock + 4 * j),
                                      vcvtq_f32_s32(sums[j]) * query.scale, load(scales + 4 * j));
        vst1q_f32(costs, four);
      }
    }
  }

  static constexpr Kernels table(const char* name, decltype(Kernels::crc32c) crc32c) {
    return {name,
            loops::pair<Neon, false>,
            loops::pair<Neon, true>,
            loops::pairs<Neon, false>,
            loops::pairs<Neon, true>,
            loops::block<Neon, false>,
            loops::block<Neon, true>,
            loops::nearest_column<Neon, false>,
            loops::nearest_column<Neon, true>,
            widen_halves,
            loops::unpack_levels<Neon>,
            loops::project<Neon>,
            loops::score_codes<Neon>,
            loops::score_sketches<Neon>,
            loops::sum_codes<Neon>,
            loops::unpack_words<Neon>,
            loops::squared_l2_words<Neon>,
            loops::score_tiles<Neon>,
            loops::score_bits<Neon>,
            sift,
            loops::bound_of_least<Neon>,
            loops::select<Neon>,
            loops::select_within<Neon>,
            loops::sort_few<Neon>,
            crc32c};
  }
};

}  // namespace vecmend::arm
// NOLINTEND(modernize-avoid-c-arrays)
