// The refine stage: which filters suit a cell, and how far its four new vertices may overshoot.
// The corners are  p q   and the vertices lie a quarter of a pixel from them, in that order.
//                  r z
// V is Real, int or a vector; for uint8 no step leaves 16 bits. Count is a whole type with as many lanes.
// pixel(row, column) reads the 8×8 pixels about the cell, so p is pixel(3, 3).
#pragma once

#include "shared/rules.h"
#include "shared/values.h"

#ifdef __CUDACC__
#define GPUMESH_UNROLL _Pragma("unroll")
#else
#define GPUMESH_UNROLL _Pragma("GCC unroll 64")
#endif

namespace gpumesh {

// A table's layout, as in gpumesh/backends/filters.py. A row holds 16 signed bytes for each vertex.
constexpr int filter_reach = 4, filter_taps = 16, weight_bits = 6, table_row_bytes = 4 * filter_taps;
constexpr int slope_classes = 17 * 5 * 4, bend_classes = 5 * 5 * 5 * 5, edge_classes = 17 * 4 * 4;
constexpr int first_bend_row = slope_classes, first_wide_row = first_bend_row + bend_classes;
constexpr int first_tall_row = first_wide_row + edge_classes, table_rows = first_tall_row + edge_classes;

// Taps run down the columns of three windows in turn: 4×4, 2 rows of 8, and 8 rows of 2.
constexpr int all_taps = 3 * filter_taps;
GPUMESH_INLINE constexpr int window_height(int tap) { return tap < 16 ? 4 : tap < 32 ? 2 : 8; }
GPUMESH_INLINE constexpr int tap_row(int tap) {
  return 4 - window_height(tap) / 2 + tap % window_height(tap);
}
GPUMESH_INLINE constexpr int tap_column(int tap) {
  return 4 - 8 / window_height(tap) + tap % 16 / window_height(tap);
}

// The leading channels that share their filters. Each of the rest has its own.
GPUMESH_INLINE constexpr int shared_channels(int channels, bool has_alpha) {
  return has_alpha ? channels : channels == 3 || channels == 4 ? 3 : 1;
}

// The value whose classes pick the filters of `count` channels, which channel(c) reads.
template <class R, class Channel>
GPUMESH_INLINE R guide(Channel channel, int count, bool bgr, float opaque, bool whole_levels) {
  const bool is_rgb = count == (opaque != 0 ? 4 : 3);
  R light = is_rgb ? luminance<R>(channel(bgr ? 2 : 0), channel(1), channel(bgr ? 0 : 2)) : channel(0);
  if (opaque != 0) {
    const float inverse_opaque = float(Real(1.0f) / Real(opaque));
    light = luminance_with_alpha<R>(light, coverage<R>(channel(count - 1), inverse_opaque), opaque);
  }
  if (!whole_levels) return light - light == 0 ? light : R{};
  const R raised = light + 0.5f, nearest = (raised + 12582912.0f) - 12582912.0f;  // 1.5 * 2^23 rounds
  return nearest > raised ? nearest - 1 : nearest;
}

// The same for opaque uint8 RGB, in unsigned lanes of 16 bits or more.
template <class V>
GPUMESH_INLINE V byte_luminance(V red, V green, V blue) {
  return (red_weight * red + green_weight * green + blue_weight * blue + 128) >> 8;
}

template <class V>
GPUMESH_INLINE V absolute(V value) {
  return value < 0 ? -value : value;
}

// Over some cells: the least of their darkest corners, of their second darkest and of their brightest; and
// the same from the bright side.
template <class V>
struct Range {
  V darkest, second_darkest, lowest_top;
  V brightest, second_brightest, highest_bottom;

  static GPUMESH_INLINE Range of(V p, V q, V r, V z) {
    const V least = lesser(lesser(p, q), lesser(r, z)), most = greater(greater(p, q), greater(r, z));
    const V middle = greater(lesser(p, q), lesser(r, z)), other = lesser(greater(p, q), greater(r, z));
    return {least, lesser(middle, other), most, most, greater(middle, other), least};
  }
  static GPUMESH_INLINE Range pool(Range a, Range b, Range c) {
    const auto least = [&](V Range::* field) { return lesser(lesser(a.*field, b.*field), c.*field); };
    const auto most = [&](V Range::* field) { return greater(greater(a.*field, b.*field), c.*field); };
    return {least(&Range::darkest),  least(&Range::second_darkest),  least(&Range::lowest_top),
            most(&Range::brightest), most(&Range::second_brightest), most(&Range::highest_bottom)};
  }
};

// Over some cells: their darkest and brightest corners, and a structure tensor without squares, in which
// `slant` and `upright` are the gradient at twice its angle.
template <class V>
struct Texture {
  V darkest, brightest, slant, upright, strength;

  static GPUMESH_INLINE Texture of(V p, V q, V r, V z) {
    const Range<V> range = Range<V>::of(p, q, r, z);
    const V falling = absolute<V>(p - z), rising = absolute<V>(q - r), shared = lesser(falling, rising);
    const V along_rising = q < r ? shared : -shared;
    return {range.darkest, range.brightest, falling - rising, p < z ? along_rising : -along_rising,
            greater(falling, rising)};
  }
  static GPUMESH_INLINE Texture pool(Texture a, Texture b, Texture c) {
    return {lesser(lesser(a.darkest, b.darkest), c.darkest),
            greater(greater(a.brightest, b.brightest), c.brightest), (a.slant + c.slant) + 2 * b.slant,
            (a.upright + c.upright) + 2 * b.upright, (a.strength + c.strength) + 2 * b.strength};
  }
};

// Pools a Range or a Texture down the three cells whose left side is this column.
template <class Measure, class Pixel>
GPUMESH_INLINE Measure pool_column(Pixel pixel, int column) {
  const auto cell = [&](int row) {
    return Measure::of(pixel(row, column), pixel(row, column + 1), pixel(row + 1, column),
                       pixel(row + 1, column + 1));
  };
  return Measure::pool(cell(2), cell(3), cell(4));
}

// How many of these multiples of `unit` the value exceeds.
template <class Count, int... multiples, class V>
GPUMESH_INLINE Count level(V value, V unit) {
  Count count{};
  ((count = value > multiples * unit ? count + 1 : count), ...);
  return count;
}

// The sector of (x, y), from 0 on the x axis by way of 4 on the y axis, or 16. Mirrored ties fall alike.
template <class Count, class V>
GPUMESH_INLINE Count direction(V x, V y) {
  const V a = absolute(x), b = absolute(y);
  Count sector = level<Count, 1>(5 * b, a) + level<Count, 2>(3 * b, a);
  sector = 2 * b >= 3 * a ? sector + 1 : sector;
  sector = b >= 5 * a ? sector + 1 : sector;
  sector = x < 0 ? 8 - sector : sector;
  sector = y < 0 ? -sector & 15 : sector;
  return a + b > 0 ? sector : Count{} + 16;
}

template <class Count>
struct Classes {
  Count slope, bend, edge;
};

// `around` is pooled over the 3×3 cells.
template <class Count, class V, class Pixel>
GPUMESH_INLINE Classes<Count> classify(Pixel pixel, Texture<V> around) {
  const V p = pixel(3, 3), q = pixel(3, 4), r = pixel(4, 3), z = pixel(4, 4);
  const Range<V> own = Range<V>::of(p, q, r, z);
  const V spread = around.brightest - around.darkest, height = ((p + z) + (q + r)) - 4 * around.darkest;
  const auto bend = [&](int y, int x) {
    const V neighbours = (pixel(y, x - 1) + pixel(y, x + 1)) + (pixel(y - 1, x) + pixel(y + 1, x));
    return level<Count, -3, -1, 1, 3>(4 * (4 * pixel(y, x) - neighbours), spread);
  };
  const Count gradient = direction<Count>(p - z, q - r),
              position = level<Count, 4, 7, 9, 12>(4 * height, spread);
  const Count share = level<Count, 3, 5, 7>(8 * (own.brightest - own.darkest), spread);
  const Count angle = direction<Count>(around.slant, around.upright);
  const V aligned = absolute(around.slant) + absolute(around.upright);
  const Count coherence = level<Count, 4, 6, 7>(8 * aligned, around.strength);
  const Count strength = level<Count, 10, 13, 16>(2 * around.strength, spread);
  return {(gradient * 5 + position) * 4 + share,
          ((bend(3, 3) * 5 + bend(3, 4)) * 5 + bend(4, 3)) * 5 + bend(4, 4),
          (angle * 4 + coherence) * 4 + strength};
}

template <class V>
struct Limits {
  V lower, upper;

  GPUMESH_INLINE V clamp(V value) const { return lesser(greater(value, lower), upper); }
};

// A peak may grow by twice its height, up to a quarter of the window's range. Beside a level cell that is as
// bright, as at a hard edge, it has no height. Nor may it outshine a value that two corners of a cell share,
// like the paper between two strokes: the bound rises by 8 times their difference. Dips are alike.
// If `confined`, the bound is the window's own range.
template <class R>
GPUMESH_INLINE Limits<R> real_limits(Range<R> own, Range<R> around, bool confined) {
  const auto growth = [&](R size) {
    return 0.25f * lesser<R>(8 * greater(size, R{}), around.brightest - around.darkest);
  };
  const auto rise = [&](R difference) { return confined ? R{} : 8 * difference; };
  return {greater<R>(own.darkest - growth(around.lowest_top - own.darkest),
                     around.darkest - rise(around.second_darkest - around.darkest)),
          lesser<R>(own.brightest + growth(own.brightest - around.highest_bottom),
                    around.brightest + rise(around.brightest - around.second_brightest))};
}

// The same, as they would be stored in uint8. No step leaves 8 bits, and no growth exceeds 64.
template <class V>
GPUMESH_INLINE Limits<V> byte_limits(Range<V> own, Range<V> around, bool confined) {
  const auto growth = [](V size, V quarter) {
    const V capped = lesser(size, quarter);
    return lesser<V>(capped + capped, quarter);
  };
  const V steepest = confined ? V{} : V{} + 8;
  const auto rise = [&](V difference, V room) { return lesser<V>(lesser(difference, steepest) << 3, room); };
  const V least = own.darkest, most = own.brightest, darkest = around.darkest, brightest = around.brightest;
  const V bottom = darkest - rise(around.second_darkest - darkest, darkest);
  const V top = brightest + rise(brightest - around.second_brightest, 255 - brightest);
  const V spread = brightest - darkest, half = spread >> 1;
  const V under = growth(greater(around.lowest_top, least) - least, (spread - half) >> 1);
  const V over = growth(most - lesser(around.highest_bottom, most), (half + 1) >> 1);
  return {least - lesser<V>(under, least - bottom), most + lesser<V>(over, top - most)};
}

// `detail` is the filters' sum. It rounds in two steps, so that it cannot overflow.
template <class V>
GPUMESH_INLINE V byte_vertex(V corner, V detail, Limits<V> limits) {
  return limits.clamp(corner + (((detail >> (weight_bits - 1)) + 1) >> 1));
}

// The four vertices of one channel. weight(vertex, tap) gives a whole number of 64ths.
template <class R, class Pixel, class Weight>
GPUMESH_INLINE void real_vertices(Pixel pixel, Weight weight, Range<R> around, bool confined, R* vertices) {
  R details[4] = {};
  GPUMESH_UNROLL
  for (int tap = 0; tap < all_taps; ++tap) {
    const R value = pixel(tap_row(tap), tap_column(tap));
    GPUMESH_UNROLL
    for (int v = 0; v < 4; ++v) details[v] = details[v] + weight(v, tap) * value;
  }
  const R corners[] = {pixel(3, 3), pixel(3, 4), pixel(4, 3), pixel(4, 4)};
  const Limits<R> limits =
      real_limits(Range<R>::of(corners[0], corners[1], corners[2], corners[3]), around, confined);
  const auto across = [&](int v) { return corners[v] + 0.25f * (corners[v ^ 1] - corners[v]); };
  GPUMESH_UNROLL
  for (int v = 0; v < 4; ++v) {
    // Bilinear stands in near a NaN or an infinity, which thus stays within the cells that touch it.
    const R bilinear = across(v) + 0.25f * (across(v ^ 2) - across(v));
    const R filtered = limits.clamp(corners[v] + details[v] * (1.0f / (1 << weight_bits)));
    vertices[v] = details[v] - details[v] == 0 ? filtered : bilinear;
  }
}

}  // namespace gpumesh
