// The refine stage: where the new vertices lie, and which filters suit a cell. refine_vertices.h places them.
// The corners are  p q   and each has a vertex near it, in that order.
//                  r z
// V is Real, int or a vector. Count is a whole type with as many lanes.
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

// A folded table, as in gpumesh/backends/filters.py. A row holds 16 signed bytes for each vertex.
constexpr int filter_reach = 4, filter_taps = 16, weight_bits = 6, table_row_bytes = 4 * filter_taps;
constexpr int slope_classes = 17 * 5 * 4, bend_classes = 5 * 5 * 5 * 5, edge_classes = 17 * 4 * 4;
constexpr int first_bend_row = slope_classes, first_near_row = first_bend_row + bend_classes;
constexpr int first_far_row = first_near_row + edge_classes, table_rows = first_far_row + edge_classes;

// Where the vertices lie along an axis, as filters.py draws it. Cell c is between pixels c - 1 and c.
struct Lattice {
  int period;  // the vertices of two cells: 4, or 3 where an odd cell has one, midway

  GPUMESH_INLINE constexpr int first_vertex(int cell) const { return (cell * period + 1) / 2 - 1; }
  GPUMESH_INLINE constexpr int cell_of(int vertex) const {
    return (vertex + 1) / period * 2 + (vertex + 1) % period / 2;
  }
  GPUMESH_INLINE constexpr int vertices(int cell) const { return cell & 1 ? period - 2 : 2; }
  // How far a vertex is from its side of the cell, in 16ths of a pixel.
  GPUMESH_INLINE constexpr int inset(int cell) const { return period == 4 ? 4 : cell & 1 ? 8 : 3; }
  // Where the cell's filters begin in the table.
  GPUMESH_INLINE constexpr int first_row(int y, int x) const {
    return period == 4 ? 0 : (2 * (y & 1) + (x & 1)) * table_rows;
  }
};

// The slope, bend and near rows weigh taps 0 to 15, the square. The far row weighs the rest.
//
//    .  .  . 16 24  .  .  .
//    .  .  . 17 25  .  .  .
//    .  .  0  4  8 12  .  .
//   20 28  1  5  9 13 22 30
//   21 29  2  6 10 14 23 31
//    .  .  3  7 11 15  .  .
//    .  .  . 18 26  .  .  .
//    .  .  . 19 27  .  .  .
constexpr int all_taps = 2 * filter_taps;
GPUMESH_INLINE constexpr int tap_row(int tap) {
  return tap < 16 ? 2 + tap % 4 : tap % 2 + (tap % 8 < 4 ? tap % 4 / 2 * 6 : 3);
}
GPUMESH_INLINE constexpr int tap_column(int tap) {
  return tap < 16 ? 2 + tap / 4 : tap / 8 % 2 + (tap % 8 < 4 ? 3 : tap % 4 / 2 * 6);
}

// The leading channels that share their filters. Each of the rest has its own.
GPUMESH_INLINE constexpr int shared_channels(int channels, bool has_alpha) {
  return has_alpha ? channels : channels == 3 || channels == 4 ? 3 : 1;
}

// For sizes below 2^22.
template <class R>
GPUMESH_INLINE R whole_part(R value) {
  const R nearest = (value + 12582912.0f) - 12582912.0f;  // 1.5 * 2^23 rounds
  return nearest > value ? nearest - 1 : nearest;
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
  return whole_part<R>(light + 0.5f);
}

// The luminance of whole RGB samples in 256ths. For bytes it fits unsigned lanes of 16 bits.
template <class V>
GPUMESH_INLINE V weigh_colours(V red, V green, V blue) {
  return red_weight * red + green_weight * green + blue_weight * blue;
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
    return {range.darkest, range.brightest, falling - rising, (p < z) ^ (q < r) ? -shared : shared,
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

template <class Count, class Test>
GPUMESH_INLINE Count one_more_where(Test test, Count count) {
  if constexpr (sizeof(Test) == 16 || sizeof(Test) == 32)
    return count - test;  // without mask registers a true lane is -1, and blending is slow
  else
    return test ? count + 1 : count;
}

// How many of these multiples of `unit` the value exceeds.
template <class Count, int... multiples, class V>
GPUMESH_INLINE Count level(V value, V unit) {
  Count count{};
  ((count = one_more_where(value > multiples * unit, count)), ...);
  return count;
}

// The sector of (x, y), from 0 on the x axis by way of 4 on the y axis, or 16. Mirrored ties fall alike.
template <class Count, class V>
GPUMESH_INLINE Count direction(V x, V y) {
  const V a = absolute(x), b = absolute(y);
  const V least = lesser(a, b), lead = greater(a, b) - least;
  // From the nearer axis, the slopes 1/5 and 2/3 begin the next two sectors.
  Count sector = level<Count, 2>(least, lead);
  sector = one_more_where(4 * least > lead, sector);
  sector = a < b ? 4 - sector : sector;
  sector = x < 0 ? 8 - sector : sector;
  sector = y < 0 ? -sector & 15 : sector;
  return a + b > 0 ? sector : Count{} + 16;
}

template <class Count>
struct Classes {
  Count slope, bend, edge;
};

// No step of `classify` leaves signed 16-bit lanes if the pixels are below this.
constexpr int short_guide_limit = 1024;

template <class V, class = int>
constexpr bool has_short_lanes = false;
template <class V>
constexpr bool has_short_lanes<V, decltype(int(V{}[0]))> = sizeof(V{}[0]) == 2;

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
  V stray = around.strength - (absolute(around.slant) + absolute(around.upright));
  Count coherence = level<Count, 2>(around.strength, stray);
  // 4 times this is more than any strength already, and 8 times it still fits.
  if constexpr (has_short_lanes<V>) stray = lesser<V>(stray, V{} + (4 * short_guide_limit - 1));
  coherence = coherence + level<Count, 4, 8>(around.strength, stray);
  const Count strength = level<Count, 10, 13, 16>(2 * around.strength, spread);
  return {(gradient * 5 + position) * 4 + share,
          ((bend(3, 3) * 5 + bend(3, 4)) * 5 + bend(4, 3)) * 5 + bend(4, 4),
          (angle * 4 + coherence) * 4 + strength};
}

}  // namespace gpumesh
