// What both halves of refine.cu share: which cells a tile has, and a cell's rows of the table.
#pragma once

#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/refine_vertices.h"

namespace gpumesh {

constexpr int refine_threads = 128;

// A tile's extent along one axis, in pairs of cells. Vertex -1 is the first of pair 0.
struct Extent {
  int first_cell;  // even
  int pairs;
  int start;    // the target's row or column that the first vertex would have
  int skipped;  // the vertices before the tile's first
  int count;    // those in the tile

  GPUMESH_INLINE Extent(int origin, int from, int to, int period) {
    const unsigned first = origin + from + 1;
    first_cell = first / period * 2, skipped = first % period, start = from - skipped, count = to - from;
    pairs = unsigned(skipped + count + period - 1) / period;
  }

  // Tiles stay aligned in memory, and so the pair on the boundary of two is worked out in both.
  template <class Tile>
  static GPUMESH_INLINE Extent across(const Tile& tile, int period) {
    return {int(tile.geometry[1]), tile.left, min(tile.left + tile.tile_width, tile.target.width), period};
  }

  // Tiles move up to begin with a pair. The last may thus have one pair more than the others.
  template <class Tile>
  static GPUMESH_INLINE Extent down(const Tile& tile, int period) {
    const int origin = tile.geometry[0], lift = unsigned(origin + 1) % period,
              bottom = tile.top + tile.tile_height;
    return {origin, max(tile.top - lift, 0), bottom < tile.target.height ? bottom - lift : tile.target.height,
            period};
  }
};

// A cell's rows, each with 16 bytes for each vertex.
struct Filters {
  const uint4 *slope, *bend, *near, *far;

  GPUMESH_INLINE Filters(const uint4* table, Classes<int> classes)
      : slope(table + 4 * classes.slope),
        bend(table + 4 * (first_bend_row + classes.bend)),
        near(table + 4 * (first_near_row + classes.edge)),
        far(near + 4 * (first_far_row - first_near_row)) {}
};

GPUMESH_INLINE unsigned word_of(uint4 words, int index) {
  return index == 0 ? words.x : index == 1 ? words.y : index == 2 ? words.z : words.w;
}

}  // namespace gpumesh
