// The samples of one tile of a resize's target, and what kernels/cpu/vector/mesh does with them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "cpu/isa.h"
#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

namespace gpumesh::mesh {

// Finds samples by their coordinate, in a table with a few entries for each. It may err by taking in more.
class Axis {
 public:
  Axis(const int* places, int count) : first_(places[0]) {
    const int64_t extent = places[count - 1] - first_;
    while (extent >> shift_ > std::min(int64_t{8} * count, most_entries)) ++shift_;
    last_entry_ = int(extent >> shift_) + 1;
    before_.resize(last_entry_ + 1);
    for (int entry = 0, index = 0; entry <= last_entry_; ++entry) {
      while (index < count && places[index] - first_ < int64_t{entry} << shift_) ++index;
      before_[entry] = index;
    }
  }

  // Every sample from `low` to `high` has an index from begin(low) to before end(high).
  GPUMESH_INLINE int begin(int low) const { return at((low - first_) >> shift_); }
  GPUMESH_INLINE int end(int high) const { return at(((high - first_) >> shift_) + 1); }

 private:
  static constexpr int64_t most_entries = 1 << 22;

  GPUMESH_INLINE int at(int entry) const { return before_[lesser(greater(entry, 0), last_entry_)]; }

  int first_, shift_ = 0, last_entry_;
  std::vector<int> before_;
};

struct Box {  // of samples; right and bottom are excluded
  int left, top, right, bottom;

  GPUMESH_INLINE bool is_empty() const { return (left >= right) | (top >= bottom); }
  GPUMESH_INLINE Box within(const Box& other) const {
    return {greater(left, other.left), greater(top, other.top), lesser(right, other.right),
            lesser(bottom, other.bottom)};
  }
};

struct Run {  // of consecutive triangles, most of which reach a tile
  int first, last;
};

// A resize, as every tile sees it.
struct Scan {
  const Surface& surface;
  Interpolant interpolant;
  const Shading& shading;
  const View& view;
  const Target& target;
  Axis across, down;

  GPUMESH_INLINE Box box_of(const Triangle& t) const {
    return {across.begin(t.left()), down.begin(t.top()), across.end(t.right()), down.end(t.bottom())};
  }
};

// It is small enough to stay in the cache. A row has room for a vector to overhang its last sample.
struct Canvas {
  static constexpr int side = 96, pitch = side + 16;
  static constexpr uint32_t unowned = ~0u;  // in plane 0: a NaN, which no triangle gives

  alignas(64) float planes[lane_count][side * pitch];
  Box extent;              // in the whole target
  const Run *begin, *end;  // its triangles, in rising order
};

}  // namespace gpumesh::mesh

namespace gpumesh {

// Paints the canvas, and stores its pixels in the target.
GPUMESH_PER_ISA(void draw_tile(const mesh::Scan&, mesh::Canvas&))

}  // namespace gpumesh
