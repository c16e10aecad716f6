// Which triangle a sample belongs to. Coordinates are fixed point within ±2^29, so all of this is exact.
//
// A sample on an edge belongs to the triangle for which that is a top or left edge. Where subdivision has
// folded the mesh, triangles that face away own nothing, and of the others the lowest index wins. A sample
// that nobody owns, as on the right and bottom of the hull, goes to the lowest triangle that it touches.
#pragma once

#include "shared/real.h"

namespace gpumesh::mesh {

// Half-edge 3t + i runs from corner i of triangle t to the next corner, and shares its number with corner i.
struct Surface {
  const int* points;     // (V, 2)
  const float* values;   // (K, lane_count)
  const int* triangles;  // (T, 3) rows of points
  const int* wedges;     // (T, 3) rows of values
  const int* twins;      // (3T), -1 on the boundary
  const bool* sharp;     // (3T), on a tear or on the boundary
  int triangle_count;
};

#ifdef __CUDACC__
using Vertex = int2;  // aligned, and so read in one load
#else
struct Vertex {
  int x, y;
};
#endif

GPUMESH_INLINE int next_corner(int corner) { return corner % 3 == 2 ? corner - 2 : corner + 1; }
GPUMESH_INLINE int previous_corner(int corner) { return corner % 3 == 0 ? corner + 2 : corner - 1; }

// Twice the area that a point spans with an edge: positive on the triangle's side.
struct Edge {
  int x, y, run, rise;

  GPUMESH_INLINE long long at(int px, int py) const {
    return (long long)run * (py - y) - (long long)rise * (px - x);
  }
  // What `at` must reach for the triangle to own the point.
  GPUMESH_INLINE int threshold() const { return !((rise < 0) | ((rise == 0) & (run > 0))); }
};

// Of the triangles that claim a sample, the one with the least claim gets it.
using Claim = unsigned;
constexpr Claim no_claim = ~0u, only_touches = 1u << 30;

GPUMESH_INLINE int face_of(Claim claim) { return int(claim & (only_touches - 1)); }

struct Triangle {
  int x[3], y[3];

  GPUMESH_INLINE Edge opposite(int corner) const {
    const int tail = (corner + 1) % 3, head = (corner + 2) % 3;
    return {x[tail], y[tail], x[head] - x[tail], y[head] - y[tail]};
  }
  GPUMESH_INLINE long long area() const { return opposite(0).at(x[0], y[0]); }  // doubled

  GPUMESH_INLINE int left() const { return lesser(lesser(x[0], x[1]), x[2]); }
  GPUMESH_INLINE int right() const { return greater(greater(x[0], x[1]), x[2]); }
  GPUMESH_INLINE int top() const { return lesser(lesser(y[0], y[1]), y[2]); }
  GPUMESH_INLINE int bottom() const { return greater(greater(y[0], y[1]), y[2]); }

  // For a triangle of positive area.
  GPUMESH_INLINE Claim claim(int face, int px, int py) const {
    const Edge a = opposite(0), b = opposite(1), c = opposite(2);
    const long long at_a = a.at(px, py), at_b = b.at(px, py), at_c = c.at(px, py);
    if ((at_a | at_b | at_c) < 0) return no_claim;
    const bool owns = ((at_a - a.threshold()) | (at_b - b.threshold()) | (at_c - c.threshold())) >= 0;
    return owns ? face : face | only_touches;
  }
};

GPUMESH_INLINE Triangle load_triangle(const Surface& surface, int face) {
  const int* corners = surface.triangles + 3ll * face;
  Triangle triangle;
  for (int i = 0; i < 3; ++i) {
    const Vertex vertex = reinterpret_cast<const Vertex*>(surface.points)[corners[i]];
    triangle.x[i] = vertex.x;
    triangle.y[i] = vertex.y;
  }
  return triangle;
}

// Square tiles over the source, from its outer corner. Each lists the triangles that may touch it.
struct Tiles {
  int half_pixel, bits, rows, columns;

  GPUMESH_INLINE long long count() const { return (long long)rows * columns; }
  GPUMESH_INLINE long long along(long long coordinate) const { return (coordinate + half_pixel) >> bits; }
  GPUMESH_INLINE long long at(int x, int y) const { return along(y) * columns + along(x); }

  template <class Visit>
  GPUMESH_INLINE void each_under(const Triangle& triangle, Visit visit) const {
    if (triangle.area() <= 0) return;
    const long long left = greater(along(triangle.left()), 0ll),
                    right = lesser(along(triangle.right()), columns - 1ll);
    const long long top = greater(along(triangle.top()), 0ll),
                    bottom = lesser(along(triangle.bottom()), rows - 1ll);
    const bool is_large = right - left > 2 && bottom - top > 2;
    for (long long row = top; row <= bottom; ++row) {
      long long first = left, last = right;
      if (is_large) narrow(triangle, (row << bits) - half_pixel, first, last);
      for (long long column = first; column <= last; ++column) visit(row * columns + column);
    }
  }

 private:
  // Within the row of tiles that starts at `top`, each edge that is not level bounds x from one side.
  GPUMESH_INLINE void narrow(const Triangle& triangle, long long top, long long& first,
                             long long& last) const {
    for (int corner = 0; corner < 3; ++corner) {
      const Edge edge = triangle.opposite(corner);
      if (edge.rise == 0) continue;
      const long long y = edge.run > 0 ? top + (1ll << bits) : top;
      const long long x = edge.x + edge.run * (y - edge.y) / edge.rise;
      if (edge.rise < 0) first = greater(first, along(x - 1));
      if (edge.rise > 0) last = lesser(last, along(x + 1));
    }
  }
};

}  // namespace gpumesh::mesh
