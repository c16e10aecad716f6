// The warp stage on the host, and the maps that it takes.
#pragma once

#include <variant>

#include "cpu/pixels.h"

namespace gpumesh {

// Each of these holds one map for all images, with a stride of 0, or one for each.
struct AffineMaps {
  const int64_t* coefficients;
  int64_t stride;
};

struct PerspectiveMaps {
  const double* matrices;
  int64_t stride;
};

template <class Coordinate>
struct Fields {
  const Coordinate* positions;
  int64_t stride, row_stride;  // in coordinates
};

using Mapping = std::variant<AffineMaps, PerspectiveMaps, LensGrid, Fields<float>, Fields<double>>;

struct WarpJob {
  Batch source, target;
  Sampler sampler;
  Mapping mapping;
  Diagonals diagonals;
  Border border;
  int margin;  // wrap: pixels at each side of `source` that repeat the other side
  Batch fill;  // one pixel of the target's type, packed
  int supersample;

  // Whether blends reach across the source's edges to its other side, as they must with no margin.
  bool repeats() const { return border == Border::wrap && !margin && sampler.method != Method::nearest; }
  // Of the place in a cell.
  int fraction_bits() const { return sampler.method == Method::nearest ? 0 : source.fraction_bits(); }
};

// The row or column that is read in place of one that may lie beyond the source.
inline int stand_in(int index, int size, bool repeats) {
  if (unsigned(index) < unsigned(size)) return index;
  if (!repeats) return index < 0 ? 0 : size - 1;
  return index % size + (index % size < 0 ? size : 0);
}

GPUMESH_PER_ISA(void warp(const WarpJob&))

}  // namespace gpumesh
