// Where the samples lie, in the units of a surface's points. A pixel has supersample² of them.
#pragma once

#include "shared/mesh/lanes.h"
#include "shared/mesh/triangle.h"
#include "shared/position.h"

namespace gpumesh::mesh {

enum class Geometry : int { axes, affine, perspective, lens, float_field, double_field };

struct View {
  Geometry geometry;
  Border border;
  int supersample, source_height, source_width, fraction_bits, margin;
  int padding;  // wrap: source pixels at each side that repeat the other side
  Tiles tiles;
  float fill[lane_count];
  long long fixed[6];  // affine
  double real[9];      // perspective, or the fields of a LensGrid
  const int *xs, *ys;  // axes: (columns), (rows)
  const void* field;   // (rows, columns, 2)
  long long columns;

  GPUMESH_INLINE Lanes filling() const { return Lanes{fill[0], fill[1], fill[2], fill[3]}; }

  // False where the sample shows `fill` whatever the surface.
  GPUMESH_INLINE bool place(int column, int row, int& x, int& y) const {
    if (geometry == Geometry::axes) {
      x = xs[column], y = ys[row];
      return true;
    }
    Point<Position> at;
    if (geometry == Geometry::affine) {
      at = {from_fixed(fixed[0] * column + (fixed[1] * row + fixed[2])),
            from_fixed(fixed[3] * column + (fixed[4] * row + fixed[5]))};
    } else {
      const Point<double> point = real_point(column, row);
      if (!is_finite(point.x) || !is_finite(point.y)) return false;
      at = {from_real(point.x), from_real(point.y)};
    }
    if (border == Border::constant && !(is_inside(at.x, source_width) && is_inside(at.y, source_height)))
      return false;
    x = folded(at.x, source_width), y = folded(at.y, source_height);
    return true;
  }

 private:
  GPUMESH_INLINE Point<double> real_point(int column, int row) const {
    if (geometry == Geometry::perspective) return project(real, double(column), double(row));
    if (geometry == Geometry::lens) {
      return LensGrid{real[0], real[1], real[2], real[3], real[4], real[5]}.at(double(column), double(row));
    }
    const long long index = row * columns + column;
    if (geometry == Geometry::double_field) return static_cast<const Point<double>*>(field)[index];
    const Point<float> point = static_cast<const Point<float>*>(field)[index];
    return {point.x, point.y};
  }

  GPUMESH_INLINE int folded(Position position, int size) const {
    position = through_border(position, size, border, padding);
    const Position last = (Position(size - 1) << fraction_bits) + margin;
    return int(lesser(greater(drop_bits(position, position_bits - fraction_bits), Position(-margin)), last));
  }
};

}  // namespace gpumesh::mesh
