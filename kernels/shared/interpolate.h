// The value at (u, v) in a cell, by each method. The corners are  p q
//                                                                 r z
// The order of every operation is part of the result. Both sides of a choice are worked out before it is
// made, or NVRTC would branch on it.
#pragma once

#include "shared/real.h"

namespace gpumesh {

enum class Method : int { nearest, bilinear, bicubic, ddt, ddt_cubic };

// A share of 0 ignores the slope, so a NaN stays within the cells that touch it.
template <class R>
GPUMESH_INLINE R advance(R start, R share, R slope) {
  const R moved = start + share * slope;
  return share == 0.0f ? start : moved;
}

// Undoes any overshoot that rounding made. Integers without alpha round to the same sample without it.
template <class R>
struct CornerRange {
  R least, most;

  CornerRange() = default;
  GPUMESH_INLINE CornerRange(R p, R q, R r, R z) {
    const R infinity = constant<R>(float(from_bits(0x7f800000u)));
    least = lesser(p, lesser(q, lesser(r, lesser(z, infinity))));
    most = greater(p, greater(q, greater(r, greater(z, -infinity))));
  }
  GPUMESH_INLINE R clamp(R value) const { return lesser(most, greater(least, value)); }
};

// The v at which the diagonal crosses u.
template <class R, class Mask>
GPUMESH_INLINE R crossing_at(R u, Mask falling) {
  const R rest = 1.0f - u;
  return falling ? u : rest;
}

// The line down a cell at one u. A resize reads it at several v.
template <class R>
struct DdtColumn {
  R top, bottom, upper_slope, lower_slope, crossing;

  DdtColumn() = default;
  template <class Mask>
  GPUMESH_INLINE DdtColumn(R p, R q, R r, R z, R u, Mask falling)
      : DdtColumn(from_sides(advance(p, u, q - p), advance(r, u, z - r), r - p, z - q, u, falling)) {}
  template <class Mask>
  static GPUMESH_INLINE DdtColumn from_sides(R top, R bottom, R left_slope, R right_slope, R u,
                                             Mask falling) {
    DdtColumn column;
    column.top = top, column.bottom = bottom;
    column.upper_slope = falling ? right_slope : left_slope;
    column.lower_slope = falling ? left_slope : right_slope;
    column.crossing = crossing_at(u, falling);
    return column;
  }
  GPUMESH_INLINE R at(R v) const {
    const R upper = advance(top, v, upper_slope), lower = bottom + (v - 1.0f) * lower_slope;
    return v <= crossing ? upper : lower;
  }
};

template <class R>
struct BilinearColumn {
  R top, slope;

  GPUMESH_INLINE BilinearColumn(R p, R q, R r, R z, R u)
      : top(advance(p, u, q - p)), slope(advance(r, u, z - r) - top) {}
  GPUMESH_INLINE R at(R v) const { return advance(top, v, slope); }
};

// Keys's cubic with a = -0.5, at t between `start` and `end`. Bicubic goes along the rows first.
template <class R>
struct KeysWeights {
  R of_before, of_end, of_after;

  KeysWeights() = default;
  GPUMESH_INLINE explicit KeysWeights(R t)
      : of_before(((1.0f - 0.5f * t) * t - 0.5f) * t),
        of_end(((2.0f - 1.5f * t) * t + 0.5f) * t),
        of_after(((0.5f * t - 0.5f) * t) * t) {}
  GPUMESH_INLINE R blend(R before, R start, R end, R after) const {
    return start + ((of_before * (before - start) + of_end * (end - start)) + of_after * (after - start));
  }
};

// ddt-cubic's slope at a pixel, from the two on each side: exact on a ramp, steep at an edge.
template <class R>
GPUMESH_INLINE R five_tap_slope(R back2, R back1, R on1, R on2) {
  return (on1 - back1) - 0.25f * (on2 - back2);
}

// On a cell's left side either diagonal gives the same curve. The rising one makes a pixel's own value exact.
template <class R, class Mask>
GPUMESH_INLINE Mask cubic_falls(R u, Mask falling) {
  return falling & (u > 0.0f);
}

// A is the right angle of the point's triangle; B is in its row and C in its column.
template <class R, class Mask>
GPUMESH_INLINE auto is_a_below(R u, R v, Mask falling) {
  return v > crossing_at(u, falling);
}

template <class R>
struct CubicVertex {
  R value, x_slope, y_slope;  // slopes towards +x and +y
};

template <class R, class Mask>
GPUMESH_INLINE CubicVertex<R> either(Mask is_first, CubicVertex<R> first, CubicVertex<R> second) {
  return {is_first ? first.value : second.value, is_first ? first.x_slope : second.x_slope,
          is_first ? first.y_slope : second.y_slope};
}

// Zienkiewicz's cubic on a triangle of the pixel mesh. `a_right` is a_below != falling.
template <class R>
struct CubicWeights {
  R of_b, of_c, ax, bx, cx, ay, by, cy;

  CubicWeights() = default;
  template <class Mask>
  GPUMESH_INLINE CubicWeights(R u, R v, Mask a_right, Mask a_below) {
    const R b = crossing_at(u, !a_right), c = crossing_at(v, !a_below), a = (1.0f - b) - c;
    const R ab = a * b, ac = a * c, bc = b * c, bubble = (ab * c) * 0.5f;
    const R a_to_b = ab * a + bubble, b_to_a = ab * b + bubble;
    const R a_to_c = ac * a + bubble, c_to_a = ac * c + bubble;
    const R b_to_c = bc * b + bubble, c_to_b = bc * c + bubble;
    const R from_b = b_to_a + b_to_c, from_c = c_to_a + c_to_b;
    of_b = b + (from_b - (a_to_b + c_to_b));
    of_c = c + (from_c - (a_to_c + b_to_c));
    ax = a_right ? -a_to_b : a_to_b;
    bx = a_right ? -from_b : from_b;
    cx = a_right ? -c_to_b : c_to_b;
    ay = a_below ? -a_to_c : a_to_c;
    by = a_below ? -b_to_c : b_to_c;
    cy = a_below ? -from_c : from_c;
  }
  GPUMESH_INLINE R blend(CubicVertex<R> a, CubicVertex<R> b, CubicVertex<R> c) const {
    const R heights = of_b * (b.value - a.value) + of_c * (c.value - a.value);
    const R along_x = (ax * a.x_slope + cx * c.x_slope) - bx * b.x_slope;
    const R along_y = (ay * a.y_slope + by * b.y_slope) - cy * c.y_slope;
    return a.value + (heights + (along_x + along_y));
  }
};

}  // namespace gpumesh
