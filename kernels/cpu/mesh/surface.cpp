#include "cpu/mesh/surface.h"

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <vector>

#include "cpu/threads.h"
#include "shared/mesh/lanes.h"

namespace gpumesh::mesh {
namespace {

enum Kind : uint8_t { smooth, tear, corner };

// Positions, shared across tears, or values, of which each side has its own. Both follow the same rules.
// A `known_width` lets the loops over a row be vectorised.
template <class Number, int known_width = 0>
struct Layer {
  const Number* data;  // (rows, width)
  const int32_t* corners;
  int64_t rows, any_width;
  bool splits_at_tears;
  Number* next_data;
  int32_t* next_corners;

  int64_t width() const { return known_width ? known_width : any_width; }
  double at(int64_t row, int64_t column) const { return data[row * width() + column]; }

  // Row `row` of the next level is number(column).
  template <class Formula>
  void put(int64_t row, Formula number) const {
    constexpr double rounder = 0x1.8p52;  // adding it leaves no fraction, and a half goes to the even side
    const auto stored = [&](int64_t k) {
      return Number(std::is_integral_v<Number> ? number(k) + rounder - rounder : number(k));
    };
    if constexpr (known_width) {
      Number whole[known_width];  // all of it is read before any is written, so nothing can alias
      for (int k = 0; k < known_width; ++k) whole[k] = stored(k);
      std::copy_n(whole, known_width, next_data + row * known_width);
    } else {
      for (int64_t k = 0; k < any_width; ++k) next_data[row * any_width + k] = stored(k);
    }
  }
};

// Calls visit(half-edge, the next, the previous) for each in turn.
template <class Visit>
GPUMESH_INLINE void each_half_edge(const Surface& surface, Visit visit) {
  for (int32_t first = 0, end = 3 * surface.triangle_count; first < end; first += 3) {
    visit(first, first + 1, first + 2);
    visit(first + 1, first + 2, first);
    visit(first + 2, first, first + 1);
  }
}

// Moves a smooth row towards all its neighbours, and one on a tear towards those along the tear.
template <class AnyLayer>
__attribute__((flatten)) void relax(const HostSurface surface, const double* loop_weights,
                                    const AnyLayer layer) {
  std::vector<double> sums(layer.rows * layer.width());
  std::vector<int32_t> counts(layer.rows);  // negative on a tear
  const auto pull = [&](int64_t row, int64_t neighbour, int count) {
    counts[row] += count;
    for (int64_t k = 0; k < layer.width(); ++k)
      sums[row * layer.width() + k] += layer.at(neighbour, k) - layer.at(row, k);
  };
  each_half_edge(surface, [&](int32_t edge, int32_t end, int32_t) {
    const int32_t tail = layer.corners[edge], head = layer.corners[end];
    const uint8_t kind = surface.kinds[surface.triangles[edge]];
    if (kind == smooth) pull(tail, head, 1);
    if (!surface.sharp[edge]) return;
    if (kind == tear) pull(tail, head, -1);
    if (surface.kinds[surface.triangles[end]] == tear) pull(head, tail, -1);
  });
  for (int64_t row = 0; row < layer.rows; ++row) {
    const double weight = counts[row] < 0 ? 0.25 / -counts[row] : loop_weights[counts[row]];
    layer.put(row, [&](int64_t k) { return layer.at(row, k) + sums[row * layer.width() + k] * weight; });
  }
}

// Adds a row in the middle of each edge. Child i of a triangle holds its corner i, and child 3 none.
template <class AnyLayer>
__attribute__((flatten)) void split_edges(const HostSurface surface, const AnyLayer layer) {
  const auto middle_of = [&](int32_t edge) { return 4 * int64_t(edge) - edge % 3 + 1; };
  int32_t rows = int32_t(layer.rows);
  each_half_edge(surface, [&](int32_t edge, int32_t end, int32_t before) {
    const int32_t twin = surface.twins[edge];
    const bool sharp = surface.sharp[edge], own_row = sharp && (layer.splits_at_tears || twin < 0);
    if (twin > edge && !own_row) return;  // the later twin makes the row for both
    const int32_t tail = layer.corners[edge], head = layer.corners[end];
    const auto ends = [&](int64_t k) { return layer.at(tail, k) + layer.at(head, k); };
    if (sharp) {
      layer.put(rows, [&](int64_t k) { return ends(k) / 2; });
    } else {
      const int32_t near = layer.corners[before], far = layer.corners[previous_corner(twin)];
      layer.put(rows,
                [&](int64_t k) { return ends(k) * (3.0 / 8) + (layer.at(near, k) + layer.at(far, k)) / 8; });
    }
    layer.next_corners[middle_of(edge)] = rows;
    if (!own_row) layer.next_corners[middle_of(twin)] = rows;
    ++rows;
  });
  for (int64_t face = 0; face < surface.triangle_count; ++face) {
    int32_t* children = layer.next_corners + 12 * face;
    for (int i = 0; i < 3; ++i) {
      children[3 * i] = layer.corners[3 * face + i];
      children[3 * ((i + 1) % 3) + 2] = children[9 + i] = children[3 * i + 1];
    }
  }
}

__attribute__((flatten)) void split_half_edges(const HostSurface surface, const Subdivided next) {
  const auto first_half = [](int32_t edge) { return 4 * edge - edge % 3; };
  uint8_t* new_kind = std::copy_n(surface.kinds, surface.vertex_count, next.kinds);
  each_half_edge(surface, [&](int32_t edge, int32_t end, int32_t before) {
    const int32_t twin = surface.twins[edge], first = first_half(edge), second = first_half(end) + 2;
    const int32_t inner = first + 1, central = 12 * (edge / 3) + 9 + before % 3;
    const bool sharp = surface.sharp[edge];
    next.twins[first] = twin < 0 ? -1 : first_half(next_corner(twin)) + 2;
    next.twins[second] = twin < 0 ? -1 : first_half(twin);
    next.twins[inner] = central;
    next.twins[central] = inner;
    next.sharp[first] = next.sharp[second] = sharp;
    next.sharp[inner] = next.sharp[central] = false;
    if (twin < edge) *new_kind++ = sharp ? tear : smooth;
  });
}

template <int known_channels>
void subdivide_with(const HostSurface& surface, const double* loop_weights, const Subdivided& next) {
  const Layer<int32_t, 2> points{surface.points, surface.triangles, surface.vertex_count, 2,
                                 false,          next.points,       next.triangles};
  const Layer<float, known_channels> values{
      surface.values, surface.wedges, surface.wedge_count, surface.channels, true, next.values, next.wedges};
  // The order of the sums is fixed, so the threads share these five tasks and not the triangles.
  parallel_for(5, surface.triangle_count < 2000 ? 5 : 1, [&](int64_t begin, int64_t end) {
    for (int64_t task = begin; task < end; ++task) {
      if (task == 0) split_edges(surface, values);
      if (task == 1) relax(surface, loop_weights, values);
      if (task == 2) split_edges(surface, points);
      if (task == 3) split_half_edges(surface, next);
      if (task == 4) relax(surface, loop_weights, points);
    }
  });
}

}  // namespace

void subdivide(const HostSurface& surface, const double* loop_weights, const Subdivided& next) {
  (surface.channels == lane_count ? subdivide_with<lane_count> : subdivide_with<0>)(surface, loop_weights,
                                                                                    next);
}

void gradients(const HostSurface& surface, const double* heights, float* slopes) {
  const int64_t channels = surface.channels;
  parallel_for(channels, surface.triangle_count < 2000 ? channels : 1, [&](int64_t begin, int64_t end) {
    for (int64_t channel = begin; channel < end; ++channel) {
      struct Normal {
        double x, y, up;
      };
      std::vector<Normal> sums(surface.wedge_count);
      for (int32_t face = 0; face < surface.triangle_count; ++face) {
        const Triangle t = load_triangle(surface, face);
        const double area = double(t.area());
        if (area <= 0) continue;
        const int32_t* wedge = surface.wedges + 3 * face;
        const auto value = [&](int i) { return double(surface.values[wedge[i] * channels + channel]); };
        const double rise1 = value(1) - value(0), rise2 = value(2) - value(0);
        const double x = rise1 * (t.y[2] - t.y[0]) - rise2 * (t.y[1] - t.y[0]);
        const double y = rise2 * (t.x[1] - t.x[0]) - rise1 * (t.x[2] - t.x[0]);
        const double share =
            area / std::sqrt(area * area + (x * x + y * y) * (heights[channel] * heights[channel]));
        for (int i = 0; i < 3; ++i) {
          Normal& sum = sums[wedge[i]];
          sum = {sum.x + x * share, sum.y + y * share, sum.up + area * share};
        }
      }
      for (int64_t wedge = 0; wedge < surface.wedge_count; ++wedge) {
        const double up = sums[wedge].up > 0 ? sums[wedge].up : 1;
        slopes[2 * wedge * channels + channel] = float(sums[wedge].x / up);
        slopes[(2 * wedge + 1) * channels + channel] = float(sums[wedge].y / up);
      }
    }
  });
}

}  // namespace gpumesh::mesh
