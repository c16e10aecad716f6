// The steps from pixels to diagonals, a vector at a time: luminance, leans, and the rules of shared/rules.h.
#pragma once

#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {

// Of a uint8 pixel in each lane. In 256ths of a level, which orders cells exactly as float32 does.
template <int channels>
GPUMESH_INLINE Ints light_of_pixels(Ints pixels, bool bgr) {
  if constexpr (channels <= 2) return pixels & 255;
  const int outer = bgr ? blue_weight | red_weight << 16 : red_weight | blue_weight << 16;
  const Bytes weights = Bytes(Ints{} + (outer | green_weight << 8));
  // Green's weight only fits an unsigned byte, so the samples take the signed side, less 128.
  return multiply_pairs(multiply_pairs(weights, Bytes(pixels) ^ 128), Shorts{} + 1) + 128 * 256;
}

inline void light_of_planes(Planes planes, int channels, int width, const Sampler& sampler, float* light) {
  const int red = sampler.bgr ? 2 : 0;
  const float opaque = sampler.opaque, inverse_opaque = opaque ? 1.0f / opaque : 0;
  const bool is_colour = channels == 3 || channels == 4;
  if (is_colour && !opaque) {
    const float *reds = planes[red], *greens = planes[1], *blues = planes[2 - red];
    for (int64_t x = 0; x < width; x += lanes)
      store(light + x, luminance(load<Floats>(reds + x), load<Floats>(greens + x), load<Floats>(blues + x)));
    return;
  }
  for (int x = 0; x < width; x += lanes) {
    const auto channel = [&](int c) { return load<Floats>(planes[c] + x); };
    Floats sum = is_colour ? luminance(channel(red), channel(1), channel(2 - red)) : channel(0);
    for (int c = 1; channels > 4 && c < channels; ++c) sum += channel(c);
    if (opaque) sum = luminance_with_alpha(sum, coverage(channel(channels - 1), inverse_opaque), opaque);
    store(light + x, sum);
  }
}

// Each gives the leans of `vector_bytes` blocks that are `span` cells wide.
GPUMESH_INLINE Bytes leans_of(const uint8_t* top, const uint8_t* bottom, int span) {
  const auto step = [](const uint8_t* from, const uint8_t* to) {
    const Bytes a = load<Bytes>(from), b = load<Bytes>(to);
    return greater(a, b) - lesser(a, b);
  };
  return lean<Bytes>(step(top, bottom + span), step(top + span, bottom));
}

// From 1 where a block leans falling, and -1 where it leans rising.
GPUMESH_INLINE Shorts to_leans(SignedShorts signs) {
  static_assert(leans_falling == 1);
  return lesser(Shorts(signs), Shorts{} + leans_rising);
}

GPUMESH_INLINE Bytes leans_of(const uint16_t* top, const uint16_t* bottom, int span) {
  const auto half = [&](int x) {
    const auto step = [&](const uint16_t* from, const uint16_t* to) {
      const Shorts a = load<Shorts>(from + x), b = load<Shorts>(to + x);
      return subtract_to_zero(a, b) | subtract_to_zero(b, a);
    };
    const Shorts falling = step(top, bottom + span), rising = step(top + span, bottom);
    const Shorts least = lesser(falling, rising);
    return to_leans((least == rising) - (least == falling));
  };
  return narrow(half(0), half(short_lanes));
}

// Packing within blocks leaves four words of each quarter `lanes / 4` apart.
constexpr int quarters_in_order(int word) { return word % (lanes / 4) * 4 + word / (lanes / 4); }

GPUMESH_INLINE Bytes leans_of(const float* top, const float* bottom, int span) {
  const auto quarter = [&](int index) {
    const auto step = [&](const float* from, const float* to) {
      return magnitude(load<Floats>(from + index * lanes) - load<Floats>(to + index * lanes));
    };
    const Floats falling = step(top, bottom + span), rising = step(top + span, bottom);
    if constexpr (vector_bytes == 64) return lean<Ints>(falling, rising);
    return (rising < falling) - (falling < rising);  // logic beats blending
  };
  const auto half = [&](int index) {
    const SignedShorts both = saturate_in_blocks(quarter(index), quarter(index + 1));
    return vector_bytes == 64 ? Shorts(both) : to_leans(both);
  };
  const Bytes packed = narrow_in_blocks(half(0), half(2));
  return Bytes(pick<quarters_in_order>(Ints(packed)));
}

// Each gives a mask of the `vector_bytes` cells whose leans start at `own`.
GPUMESH_INLINE Bytes falling_by_basic(const uint8_t* own) { return Bytes(falls_by_basic(load<Bytes>(own))); }

GPUMESH_INLINE Bytes falling_by_vote(const uint8_t* above, const uint8_t* own, const uint8_t* below) {
  const auto column = [=](int x) {
    return load<Bytes>(above + x) + load<Bytes>(own + x) + load<Bytes>(below + x);
  };
  return Bytes(falls_by_vote(load<Bytes>(own), column(-1) + column(0) + column(1)));
}

// top[x] is the lean of the block centred on the top right corner of cell x, and bottom[x] of the one below.
GPUMESH_INLINE Bytes falling_by_overlap(const uint8_t* own, const uint8_t* top, const uint8_t* bottom) {
  const auto at = [](const uint8_t* leans) { return load<Bytes>(leans); };
  return Bytes(falls_by_overlap(at(own), at(top - 1), at(top), at(bottom - 1), at(bottom)));
}

}  // namespace gpumesh::GPUMESH_ISA
