// From a point of the target to its cell in the source, under each kind of map, for warp.cu.
#pragma once

#include "cuda/hoist.h"
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/position.h"

namespace gpumesh {

enum class Map : int { affine, perspective, lens, float32_field, float64_field };

struct Placing {
  Map map;
  Border border;
  int supersample, refinement;
  int margin;  // wrap: pixels at each side of the source that repeat the other side
};

struct Spot {
  Place x, y;
  bool inside;
};

// A point before the border has had its say.
struct Sighting {
  long long x, y;  // positions, or the cursor's sums where `plain` came straight from those
  Spot plain;
};

// A point of the target. Under an affine map it carries the sums of the coefficients, with `rounding_halves`.
struct Cursor {
  int column, row;
  long long x, y;

  GPUMESH_INLINE void operator+=(const Cursor& stride) {
    column += stride.column, x += stride.x, y += stride.y;
  }
};

// Most cards do float64 at a 32nd or a 64th of the rate of float32. So for a perspective a block first works
// out the terms of `project` that depend on the column alone, and those that depend on the row alone.
template <int side>
struct ProjectionTerms {
  double of_column[3][side], of_row[3][side];
};

// Columns and rows count the points of the supersampled target. With a `terms_side`, the map is a perspective
// without supersampling, and the points lie within that many pixels of the tile's corner.
template <class Tile, int fraction_bits, int terms_side>
class Locator {
 public:
  using Terms = ProjectionTerms<terms_side ? terms_side : 1>;

  GPUMESH_INLINE Locator(const Tile& tile, const Placing& placing, Terms& terms)
      : tile_(tile),
        placing_(placing),
        terms_(terms),
        plain_columns_(hoisted(placing.border == Border::wrap ? 0 : tile.source.width - 1)),
        plain_rows_(hoisted(tile.source.height - 1)) {
#pragma unroll
    for (int i = 0; i < 9; ++i) words_[i] = tile.geometry[i];
    if (const int count = placing.map == Map::affine ? 6 : 9; tile.maps && placing.map < Map::float32_field) {
#pragma unroll
      for (int i = 0; i < 9; ++i)
        if (i < count) words_[i] = reinterpret_cast<const long long*>(tile.maps)[i];
    }
    if (terms_side) find_terms(terms);
  }

  GPUMESH_INLINE Cursor at(unsigned column, unsigned row) const {
    return {int(column), int(row), words_[0] * column + (words_[1] * row + (words_[2] + halves)),
            words_[3] * column + (words_[4] * row + (words_[5] + halves))};
  }

  // From one cursor to the one so many columns on.
  GPUMESH_INLINE Cursor stride(int columns) const {
    return {columns, 0, hoisted(words_[0] * columns), hoisted(words_[3] * columns)};
  }

  GPUMESH_INLINE Sighting sight(const Cursor& cursor) const {
    const int column = cursor.column, row = cursor.row;
    Position x, y;
    bool inside = true;
    if (placing_.map == Map::affine) {
      if (placing_.refinement == 1)
        return {cursor.x, cursor.y, {place_in(cursor.x), place_in(cursor.y), true}};
      x = from_fixed(cursor.x - halves), y = from_fixed(cursor.y - halves);
    } else if (placing_.map == Map::float32_field) {
      const float2 point = field_at<float, float2>(column, row);
      inside = isfinite(point.x) && isfinite(point.y);
      x = from_float(point.x), y = from_float(point.y);
    } else {
      const Point<double> point = real_point(column, row, inside);
      x = from_double(point.x, inside), y = from_double(point.y, inside);
    }
    x = refine_position(x, placing_.refinement), y = refine_position(y, placing_.refinement);
    return {x, y, {split_position(x, fraction_bits), split_position(y, fraction_bits), inside}};
  }

  // Most points lie between the outer centres, where only `wrap` has a say and 32 bits tell so.
  GPUMESH_INLINE bool is_plain(const Spot& spot) const {
    return unsigned(spot.x.cell) < plain_columns_ && unsigned(spot.y.cell) < plain_rows_;
  }

  GPUMESH_INLINE Spot locate(const Cursor& cursor) const {
    const Sighting seen = sight(cursor);
    return is_plain(seen.plain) ? seen.plain : through_border(seen);
  }

  // The place of a point outside the source is only found on request.
  template <bool with_outside = false>
  GPUMESH_INLINE Spot through_border(const Sighting& seen) const {
    const bool has_sums = placing_.map == Map::affine && placing_.refinement == 1;
    const Position x = has_sums ? from_fixed(hoisted(seen.x) - halves) : seen.x;
    const Position y = has_sums ? from_fixed(hoisted(seen.y) - halves) : seen.y;
    const int width = tile_.source.width, height = tile_.source.height;
    bool inside = seen.plain.inside;
    if (placing_.border == Border::constant) inside &= is_inside(x, width) & is_inside(y, height);
    if (!with_outside && !inside) return {{}, {}, false};
    return {split_position(fold(x, width, placing_.border, placing_.margin), fraction_bits),
            split_position(fold(y, height, placing_.border, placing_.margin), fraction_bits), inside};
  }

 private:
  static constexpr long long halves = rounding_halves<fraction_bits>;

  static GPUMESH_INLINE Place place_in(long long sum) {
    const int low = sum >> (coefficient_bits - fraction_bits);
    return {fraction_bits <= 8 ? low >> fraction_bits : int(sum >> coefficient_bits),
            low & ((1 << fraction_bits) - 1)};
  }

  // What from_real gives, without float64: scaling by a power of two is exact.
  static GPUMESH_INLINE Position from_float(float coordinate) {
    constexpr float farthest = farthest_coordinate;
    return __float2ll_rn(fminf(fmaxf(coordinate, -farthest), farthest) * float(position_one));
  }

  // What from_real gives, with one float64 instruction: the exponent tells what is too far, or not finite.
  static GPUMESH_INLINE Position from_double(double coordinate, bool& finite) {
    constexpr int farthest_exponent = (1023 + 26) << 20, infinite_exponent = 2047 << 20;
    static_assert(farthest_coordinate == 1 << 26);
    constexpr Position farthest = farthest_coordinate * position_one;
    const int high = __double2hiint(coordinate), size = high & 0x7fffffff;
    finite = finite && size < infinite_exponent;
    const Position near =
        __double_as_longlong(coordinate + rounding_offset) - __double_as_longlong(rounding_offset);
    return size < farthest_exponent ? near : high < 0 ? -farthest : farthest;
  }

  template <class Coordinate, class Pair>
  GPUMESH_INLINE Pair field_at(int column, int row) const {
    const long long index = static_cast<long long>(row) * tile_.target.width * placing_.supersample + column;
    const Coordinate* point = reinterpret_cast<const Coordinate*>(tile_.maps) + 2 * index;
    return {__ldg(point), __ldg(point + 1)};
  }

  GPUMESH_INLINE double number(int i) const { return __longlong_as_double(words_[i]); }

  GPUMESH_INLINE void find_terms(Terms& terms) const {
    static_assert(2 * terms_side <= block_size);
    if (const int column = threadIdx.x; column < terms_side) {
      for (int i = 0; i < 3; ++i) terms.of_column[i][column] = number(3 * i) * (tile_.left + column);
    } else if (const int row = column - terms_side; row < terms_side) {
      for (int i = 0; i < 3; ++i)
        terms.of_row[i][row] = number(3 * i + 1) * (tile_.top + row) + number(3 * i + 2);
    }
    __syncthreads();
  }

  GPUMESH_INLINE Point<double> real_point(int column, int row, bool& exists) const {
    if (terms_side) {
      const auto sum = [&](int i) {
        return terms_.of_column[i][column - tile_.left] + terms_.of_row[i][row - tile_.top];
      };
      const double depth = sum(2), inverse = 1.0 / depth;
      exists = __double_as_longlong(depth) > 0;
      return {sum(0) * inverse, sum(1) * inverse};
    }
    if (placing_.map == Map::float64_field) return field_at<double, Point<double>>(column, row);
    double m[9];
#pragma unroll
    for (int i = 0; i < 9; ++i) m[i] = number(i);
    if (placing_.map == Map::perspective) return project<double>(m, column, row);
    return LensGrid{m[0], m[1], m[2], m[3], m[4], m[5]}.at<double>(column, row);
  }

  const Tile tile_;
  const Placing placing_;
  const Terms& terms_;
  const unsigned plain_columns_, plain_rows_;
  long long words_[9];
};

}  // namespace gpumesh
