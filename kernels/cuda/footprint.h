// The diagonals that a part of a tile of warp.cu reads. A patch holds those of its footprint: the box round
// the cells under it. Any other cell is decided by itself, so a wrong footprint costs only time.
#pragma once

#include "cuda/locator.h"
#include "cuda/patch.h"

namespace gpumesh {

// The cells under 8 × 4 points that are spread over a rectangle of the target, corners and all.
template <class Locator>
GPUMESH_INLINE Box footprint(const Locator& locator, int left, int top, int width, int height, Border border,
                             int source_width, int source_height) {
  const unsigned lane = threadIdx.x % warp_size;
  const Cursor point = locator.at(left + (width - 1) * (lane % 8) / 7, top + (height - 1) * (lane / 8) / 3);
  const Spot spot = locator.template through_border<true>(locator.sight(point));
  int first_x = spot.x.cell, last_x = first_x, first_y = spot.y.cell, last_y = first_y;
  for (int other = 1; other < warp_size; other *= 2) {
    first_x = min(first_x, from_lane(first_x, lane ^ other)),
    last_x = max(last_x, from_lane(last_x, lane ^ other));
    first_y = min(first_y, from_lane(first_y, lane ^ other)),
    last_y = max(last_y, from_lane(last_y, lane ^ other));
  }
  // A mirror's fold lies between the points, so a range that comes near an edge may reach it.
  const auto reach_edges = [](int& first, int& last, int size) {
    const int near = (last - first) / 3 + 1;
    first = first < near ? 0 : first, last = last + near >= size ? size - 1 : last;
  };
  if (border == Border::reflect)
    reach_edges(first_x, last_x, source_width), reach_edges(first_y, last_y, source_height);
  return box_round(first_x, last_x, first_y, last_y);
}

// The cells of the source that a patch has decided. At first there are none.
struct Decided {
  int left = 0, top = 0, pitch = 0;
  unsigned columns = 0, rows = 0;
  const unsigned char* corner;

  template <class Patch>
  GPUMESH_INLINE void take(const Patch& patch, const Box& box, int source_width, int source_height) {
    left = hoisted(max(box.left + 1, 0)), top = hoisted(box.top + 1), pitch = hoisted(patch.pitch());
    columns = hoisted(min(box.left + 4 * box.quads - 2, source_width - 1) - left);
    rows = hoisted(min(box.top + box.rows - 2, source_height - 1) - top);
    corner = hoisted_shared(patch.falling() + patch.index(top, left));
  }

  GPUMESH_INLINE bool has(int x, int y, unsigned first_rows) const {
    return (x - left < columns) & (y - top < first_rows);
  }
  GPUMESH_INLINE bool falls(int x, int y) const { return corner[unsigned((y - top) * pitch + (x - left))]; }
};

}  // namespace gpumesh
