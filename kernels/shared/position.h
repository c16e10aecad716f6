// Where a target pixel falls in the source: 64-bit fixed point, so that precision is the same at any size.
#pragma once

#include "shared/real.h"

#ifndef __CUDACC__
#pragma GCC diagnostic error "-Wswitch"  // code that misses a Border or a Method does not compile
#endif

namespace gpumesh {

using Position = long long;
constexpr int position_bits = 24, coefficient_bits = 40;
constexpr Position position_one = Position(1) << position_bits, position_half = position_one / 2;
constexpr double farthest_coordinate = 67108864.0;  // 2^26: finite coordinates beyond it count as it

enum class Border : int { constant, edge, reflect, wrap };

GPUMESH_INLINE Position drop_bits(Position number, int count) {
  return (number + (Position(1) << count >> 1)) >> count;
}

// From a sum of Grid or Affine coefficients.
GPUMESH_INLINE Position from_fixed(long long sum) { return drop_bits(sum, coefficient_bits - position_bits); }

// Adding this to a coordinate rounds it to a position, which is then the difference of their bits.
constexpr double rounding_offset = 402653184.0;  // 1.5 * 2^28

GPUMESH_INLINE bool is_finite(double coordinate) { return coordinate - coordinate == 0; }

GPUMESH_INLINE Position from_real(double coordinate) {
  const double near = lesser(greater(coordinate, -farthest_coordinate), farthest_coordinate);
  return Position(((near + rounding_offset) - rounding_offset) * position_one);
}

// The maps that need float64. D is double or a vector of them.
template <class D>
struct Point {
  D x, y;
};

// `m` is a 3×3 matrix, row by row. Beyond the horizon the point is not finite.
template <class D>
GPUMESH_INLINE Point<D> project(const double* m, D x, double y) {
  const D depth = m[6] * x + (m[7] * y + m[8]);
  const D inverse = 1.0 / (depth > 0.0 ? depth : D{});
  return {(m[0] * x + (m[1] * y + m[2])) * inverse, (m[3] * x + (m[4] * y + m[5])) * inverse};
}

struct LensGrid {
  double center_x, center_y, inverse_square_radius, zoom, origin, step;

  template <class D>
  GPUMESH_INLINE Point<D> at(D column, double row) const {
    const D dx = (column * step + origin) - center_x;
    const double dy = (row * step + origin) - center_y;
    const D depth = greater(1.0 - (dx * dx + dy * dy) * inverse_square_radius, D{});
    const D shrink = 1.0 / (1.0 + (zoom - 1.0) * (depth * depth));
    return {center_x + dx * shrink, center_y + dy * shrink};
  }
};

// The same place on a source that has `refinement` times the pixels along each axis.
GPUMESH_INLINE Position refine_position(Position position, int refinement) {
  return (position + position_half) * refinement - position_half;
}

GPUMESH_INLINE bool is_inside(Position position, int size) {
  return position >= -position_half && position <= size * position_one - position_half;
}

// Mirrors about the image's outer boundary.
GPUMESH_INLINE Position reflect(Position position, int size) {
  const Position period = 2 * size * position_one;
  Position phase = (position + position_half) % period;
  if (phase < 0) phase += period;
  return lesser(phase, period - phase) - position_half;
}

// Repeats the image. Of the source's `size` pixels, `margin` at each end are copies from the other end.
// The position is given on the image and returned on the source.
//
//   source     c d | a b c d | a b      size 8, margin 2
//   given          -0.5    3.5
//   returned        1.5    5.5
GPUMESH_INLINE Position wrap(Position position, int size, int margin) {
  const int period = size - 2 * margin, pixel = int(drop_bits(position, position_bits));
  int repeated = pixel;
  if (unsigned(pixel) >= unsigned(period)) repeated = pixel % period + (pixel % period < 0 ? period : 0);
  return position + (repeated - pixel + margin) * position_one;
}

// Where the border sends a position. Under `constant` and `edge` it may still lie outside.
GPUMESH_INLINE Position through_border(Position position, int size, Border border, int margin) {
  switch (border) {
    case Border::constant:
    case Border::edge: break;
    case Border::reflect: return is_inside(position, size) ? position : reflect(position, size);
    case Border::wrap: return wrap(position, size, margin);
  }
  return position;
}

// Brings a position between the outer centres.
GPUMESH_INLINE Position fold(Position position, int size, Border border, int margin = 0) {
  position = through_border(position, size, border, margin);
  return lesser(greater(position, Position(0)), (size - 1) * position_one);
}

// A cell and the place in it, with `bits` fraction bits: 0 for nearest, 8 for uint8, else position_bits.
struct Place {
  int cell, fraction;
};

GPUMESH_INLINE Place split_position(Position folded, int bits) {
  const Position rounded = drop_bits(folded, position_bits - bits);
  return {int(rounded >> bits), int(rounded & ((1 << bits) - 1))};
}

// One axis of a resize.
struct GridAxis {
  long long origin, step;

  GPUMESH_INLINE Place at(int index, int source_size, int bits, int refinement) const {
    const Position position = refine_position(from_fixed(origin + index * step), refinement);
    return split_position(fold(position, source_size, Border::edge), bits);
  }
};

}  // namespace gpumesh
