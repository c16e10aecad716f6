// From a point of the target to its cell in the source, under each kind of map, for warp.cu.
#pragma once

#include "cuda/bytes.h"
#include "cuda/hoist.h"
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/position.h"

namespace gpumesh {

enum class Map : int { grid, affine, perspective, lens, float32_field, float64_field };

struct Settings {
  Alpha alpha;
  Map map;
  Border border;
  int supersample, refinement;
  int margin;  // wrap: pixels at each side of the source that repeat the other side
};

struct Spot {
  Place x, y;
  bool inside;
};

// Columns and rows count the points of the supersampled target. On a grid, which is never supersampled, a
// thread keeps to its own column and its whole warp asks for each row.
template <class Sample, int fraction_bits, bool is_grid>
class Locator {
 public:
  GPUMESH_INLINE Locator(const Tile<Sample, Sample>& tile, const Settings& settings)
      : tile_(tile), settings_(settings) {
#pragma unroll
    for (int i = 0; i < 9; ++i) words_[i] = tile.geometry[i];
    if (const int count = settings.map == Map::affine ? 6 : 9;
        !is_grid && tile.maps && settings.map < Map::float32_field) {
#pragma unroll
      for (int i = 0; i < 9; ++i)
        if (i < count) words_[i] = reinterpret_cast<const long long*>(tile.maps)[i];
    }
    if (!is_grid) return;
    const Place x =
        on_grid(min(tile.left + threadIdx.x, tile.target.width - 1), words_[0], words_[2], tile.source.width);
    grid_x_ = {hoisted(x.cell), hoisted(x.fraction)};
    grid_y_ = on_grid(min(tile.top + threadIdx.x % warp_size, tile.target.height - 1), words_[4], words_[5],
                      tile.source.height);
  }

  GPUMESH_INLINE Spot locate(int column, int row) const {
    if (is_grid) {
      const int row_in_tile = row - tile_.top;
      return {
          grid_x_, {from_lane(grid_y_.cell, row_in_tile), from_lane(grid_y_.fraction, row_in_tile)}, true};
    }
    Position x, y;
    bool inside = true;
    if (settings_.map == Map::affine) {
      x = from_fixed(words_[0] * column + (words_[1] * row + words_[2]));
      y = from_fixed(words_[3] * column + (words_[4] * row + words_[5]));
    } else if (settings_.map == Map::float32_field) {
      const float2 point = field_at<float, float2>(column, row);
      inside = isfinite(point.x) && isfinite(point.y);
      x = from_float(point.x), y = from_float(point.y);
    } else {
      const Point<double> point = real_point(column, row);
      inside = isfinite(point.x) && isfinite(point.y);
      x = from_real(point.x), y = from_real(point.y);
    }
    x = refine_position(x, settings_.refinement), y = refine_position(y, settings_.refinement);
    const int width = tile_.source.width, height = tile_.source.height;
    // Most points lie between the outer centres, where only `wrap` has a say and 32 bits tell so.
    const Spot plain{split_position(x, fraction_bits), split_position(y, fraction_bits), inside};
    const bool is_between = unsigned(plain.x.cell) < width - 1 && unsigned(plain.y.cell) < height - 1;
    if (is_between && settings_.border != Border::wrap) return plain;
    if (settings_.border == Border::constant) inside = inside && is_inside(x, width) && is_inside(y, height);
    return {split_position(fold(x, width, settings_.border, settings_.margin), fraction_bits),
            split_position(fold(y, height, settings_.border, settings_.margin), fraction_bits), inside};
  }

 private:
  GPUMESH_INLINE Place on_grid(int index, long long step, long long origin, int size) const {
    return GridAxis{origin, step}.at(index, size, fraction_bits, settings_.refinement);
  }

  // What from_real gives, without float64: scaling by a power of two is exact.
  static GPUMESH_INLINE Position from_float(float coordinate) {
    constexpr float farthest = farthest_coordinate;
    return __float2ll_rn(fminf(fmaxf(coordinate, -farthest), farthest) * float(position_one));
  }

  template <class Coordinate, class Pair>
  GPUMESH_INLINE Pair field_at(int column, int row) const {
    const long long index = static_cast<long long>(row) * tile_.target.width * settings_.supersample + column;
    const Coordinate* point = reinterpret_cast<const Coordinate*>(tile_.maps) + 2 * index;
    return {__ldg(point), __ldg(point + 1)};
  }

  GPUMESH_INLINE Point<double> real_point(int column, int row) const {
    if (settings_.map == Map::float64_field) return field_at<double, Point<double>>(column, row);
    double m[9];
#pragma unroll
    for (int i = 0; i < 9; ++i) m[i] = __longlong_as_double(words_[i]);
    if (settings_.map == Map::perspective) return project<double>(m, column, row);
    return LensGrid{m[0], m[1], m[2], m[3], m[4], m[5]}.at<double>(column, row);
  }

  const Tile<Sample, Sample> tile_;
  const Settings settings_;
  long long words_[9];
  Place grid_x_, grid_y_;  // of the tile's column number threadIdx.x, and of its row number lane
};

}  // namespace gpumesh
