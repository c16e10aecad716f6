// Finds the triangle that a sample belongs to, wherever the sample lies.
#pragma once

#include <algorithm>
#include <utility>

#include "cpu/mesh/bins.h"
#include "cpu/threads.h"
#include "shared/mesh/triangle.h"

namespace gpumesh::mesh {

class Locator {
 public:
  Locator(const Surface& surface, const Tiles& tiles)
      : twins_(surface.twins),
        tiles_(tiles),
        triangles_(load_all(surface)),
        bins_(tiles.count(), surface.triangle_count,
              [&](int face, auto visit) { tiles.each_under(triangles_[face], visit); }),
        may_overlap_(tiles.count(), !boundary_winds_once(surface)) {
    // Triangles that face forward outnumber those that face away by the boundary's winding number.
    // So if that is at most 1, two owners of a point imply a triangle there that faces away.
    for (int face = 0; face < surface.triangle_count; ++face) {
      Triangle turned = triangles_[face];
      std::swap(turned.x[1], turned.x[2]), std::swap(turned.y[1], turned.y[2]);
      tiles.each_under(turned, [&](int64_t tile) { may_overlap_[tile] = true; });
    }
  }

  const Triangle& triangle(int face) const { return triangles_[face]; }

  // The face with the least claim, or -1. `near` is a face that may be close; it affects only the speed.
  GPUMESH_INLINE int find(int x, int y, int near) const {
    const int64_t tile = tiles_.at(x, y);
    if (const int owner = may_overlap_[tile] ? -1 : walk(x, y, near); owner >= 0) return owner;
    Claim least = no_claim;
    for (const int *face = bins_.begin(tile), *last = bins_.end(tile); face != last && least >= only_touches;
         ++face) {
      least = std::min(least, triangles_[*face].claim(*face, x, y));
    }
    return least == no_claim ? -1 : face_of(least);
  }

 private:
  static constexpr int most_steps = 12;

  static std::unique_ptr<Triangle[]> load_all(const Surface& surface) {
    std::unique_ptr<Triangle[]> triangles(new Triangle[surface.triangle_count]);
    parallel_for(surface.triangle_count, 4096, [&](int64_t begin, int64_t end) {
      for (int64_t face = begin; face < end; ++face) triangles[face] = load_triangle(surface, int(face));
    });
    return triangles;
  }

  // True if no level line crosses the boundary downwards twice, as for any convex one.
  bool boundary_winds_once(const Surface& surface) const {
    std::vector<std::pair<int, int>> spans;
    for (int edge = 0; edge < 3 * surface.triangle_count; ++edge) {
      if (twins_[edge] >= 0) continue;
      const int* y = triangles_[edge / 3].y;
      if (y[edge % 3] < y[(edge + 1) % 3]) spans.emplace_back(y[edge % 3], y[(edge + 1) % 3]);
    }
    std::sort(spans.begin(), spans.end());
    const auto overlap = [](auto upper, auto lower) { return upper.second > lower.first; };
    return std::adjacent_find(spans.begin(), spans.end(), overlap) == spans.end();
  }

  // Crosses edges that have the point beyond them until a triangle owns it. -1 if that takes long.
  GPUMESH_INLINE int walk(int x, int y, int face) const {
    for (int step = 0; step < most_steps && face >= 0; ++step) {
      const auto is_beyond = [&](int side) {
        const Edge edge = triangles_[face].opposite((side + 2) % 3);
        return edge.at(x, y) < edge.threshold();
      };
      const bool first = is_beyond(0), second = is_beyond(1), third = is_beyond(2);
      if (!(first | second | third)) return face;
      const int twin = twins_[3 * face + (first ? 0 : second ? 1 : 2)];
      face = twin < 0 ? -1 : twin / 3;
    }
    return -1;
  }

  const int* twins_;
  Tiles tiles_;
  std::unique_ptr<Triangle[]> triangles_;
  Bins bins_;
  std::vector<bool> may_overlap_;  // for each tile
};

}  // namespace gpumesh::mesh
