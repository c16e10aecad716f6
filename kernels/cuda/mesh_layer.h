// A surface's points, or its values, as rows of numbers. It mirrors LAYER in mesh_subdivide.py.
//
// Sums around a row are in double and in the order of the half-edges, as on the host. So each row has a chain
// of the corners that use it, in rising order:
//
//   first[row] ──▶ corner ──later[corner]──▶ corner ──▶ … ──▶ -1
#pragma once

#include "cuda/samples.h"
#include "shared/mesh/lanes.h"
#include "shared/mesh/triangle.h"

namespace gpumesh::mesh {

struct Layer {
  void* data;         // (rows) of Vertex, or (groups, rows) of Lanes
  int* corners;       // (3T), the row at each corner
  int* first;         // (rows)
  int* later;         // (3T)
  int* named_before;  // (T), how many half-edges of earlier triangles name a row of the next level
  int rows;
};

template <int width>
struct Wide {
  double number[width];

#define GPUMESH_EACH_NUMBER(op)                                                     \
  GPUMESH_INLINE Wide operator op(Wide other) const {                               \
    for (int k = 0; k < width; ++k) other.number[k] = number[k] op other.number[k]; \
    return other;                                                                   \
  }                                                                                 \
  GPUMESH_INLINE Wide operator op(double other) const {                             \
    Wide result;                                                                    \
    for (int k = 0; k < width; ++k) result.number[k] = number[k] op other;          \
    return result;                                                                  \
  }
  GPUMESH_EACH_NUMBER(+)
  GPUMESH_EACH_NUMBER(-)
  GPUMESH_EACH_NUMBER(*)
  GPUMESH_EACH_NUMBER(/)
#undef GPUMESH_EACH_NUMBER
};

GPUMESH_INLINE Wide<2> load_row(const Vertex* rows, long long row) {
  const Vertex vertex = rows[row];
  return {{double(vertex.x), double(vertex.y)}};
}

GPUMESH_INLINE void store_row(Vertex* rows, long long row, Wide<2> point) {
  rows[row] = {__double2int_rn(point.number[0]), __double2int_rn(point.number[1])};
}

GPUMESH_INLINE Wide<lane_count> load_row(const Lanes* rows, long long row) {
  const Lanes values = rows[row];
  Wide<lane_count> wide;
  for (int k = 0; k < lane_count; ++k) wide.number[k] = narrow<double>(float(values[k]), false);
  return wide;
}

GPUMESH_INLINE void store_row(Lanes* rows, long long row, Wide<lane_count> wide) {
  Lanes values;
  for (int k = 0; k < lane_count; ++k) values[k] = widen(wide.number[k]);
  rows[row] = values;
}

}  // namespace gpumesh::mesh
