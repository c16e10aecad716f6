// One level of Loop subdivision, and the gradients of a surface. backends/numpy/surface.py says what they are.
//
// Row 0 of the grid does the points, and each further row a group of channels. One thread moves one old row
// and splits one triangle. Old rows keep their numbers. A half-edge *names* the new row in its middle if it
// is the later of two twins, or has a row to itself; new rows are numbered in the order of those half-edges.
//
//                  2
//                 / \                 Child i of a triangle holds its corner i, and child 3 none.
//                / 6 \                The children of triangle t have the corners 12t to 12t + 11,
//               /7   8\               which lie as they are numbered here.
//              *-------*
//             /2\11 10/4\             Old corners 0, 1 and 2 become 0, 3 and 6.
//            /   \ 9 /   \            The middle of half-edge 0 is at 1, 5 and 9,
//           /0   1\ /5   3\           and so on around.
//          0-------*-------1
#include "cuda/mesh_layer.h"

using namespace gpumesh::mesh;

// In the last level, the arrays that nothing will read are null.
struct Level {
  Layer points, values;
  unsigned char* kinds;  // (V)
  int* twins;            // (3T)
  bool* sharp;           // (3T)
  int triangle_count;
};

enum Kind : unsigned char { smooth, tear, fixed };

// The child's corner that a corner becomes, which also starts the first half of its half-edge.
static __device__ int heir(int corner) { return corner < 0 ? -1 : 4 * corner - corner % 3; }
static __device__ int second_half(int edge) { return edge < 0 ? -1 : heir(next_corner(edge)) + 2; }

template <class Row>
struct Subdivision {
  static constexpr bool is_points = gpumesh::is_same<Row, Vertex>;

  const Level &coarse, &fine;
  const Layer &old, &next;
  const Row* old_data;
  Row* next_data;
  bool writes_corners;  // the groups of channels share theirs

  __device__ auto at_corner(int corner) const { return load_row(old_data, old.corners[corner]); }

  // Moves a smooth row towards all its neighbours, and one on a tear towards those along the tear.
  __device__ void relax(int row, const double* loop_weights) const {
    const int first = old.first[row];
    const int kind = first < 0 ? fixed : coarse.kinds[coarse.points.corners[first]];
    const auto own = load_row(old_data, row);
    auto sum = decltype(own){};
    int count = 0;
    const auto pull = [&](int corner) { sum = sum + (at_corner(corner) - own), ++count; };
    for (int corner = kind == fixed ? -1 : first; corner >= 0; corner = old.later[corner]) {
      const int before = previous_corner(corner);
      const bool comes_in = kind == tear && coarse.sharp[before];
      if (comes_in && before < corner) pull(before);
      if (kind == smooth || coarse.sharp[corner]) pull(next_corner(corner));
      if (comes_in && before > corner) pull(before);
    }
    store_row(next_data, row, own + sum * (kind == tear && count ? 0.25 / count : loop_weights[count]));
    if (writes_corners && next.first) next.first[row] = heir(first);
    if (is_points && fine.kinds) fine.kinds[row] = coarse.kinds[row];
  }

  // Puts `row` at the three corners in the middle of a half-edge, and chains them ahead of `rest`.
  __device__ int attach(int edge, int row, int rest) const {
    const int one = heir(edge) + 1, other = second_half(edge), central = 12 * (edge / 3) + 9 + edge % 3;
    next.corners[one] = next.corners[other] = next.corners[central] = row;
    if (next.later) {
      next.later[min(one, other)] = max(one, other);
      next.later[max(one, other)] = central;
      next.later[central] = rest;
    }
    return min(one, other);
  }

  __device__ void add_middle(int edge, int row, int twin, bool is_sharp) const {
    const auto ends = at_corner(edge) + at_corner(next_corner(edge));
    const auto wings = [&] { return at_corner(previous_corner(edge)) + at_corner(previous_corner(twin)); };
    store_row(next_data, row, is_sharp ? ends * 0.5 : ends * 0.375 + wings() * 0.125);
    if (!writes_corners) return;
    int first = attach(edge, row, -1);
    if (twin >= 0 && (is_points || !is_sharp)) first = attach(twin, row, first);
    if (next.first) next.first[row] = first;
    if (is_points && fine.kinds) fine.kinds[row] = is_sharp ? tear : smooth;
  }

  __device__ void split(int face) const {
    const int named_before = old.named_before[face];
    int names[3], row = old.rows + named_before;
#pragma unroll
    for (int i = 0; i < 3; ++i) {
      const int edge = 3 * face + i, twin = coarse.twins[edge];
      const bool is_sharp = coarse.sharp[edge];
      names[i] = twin < edge || (is_sharp && !is_points);
      if (names[i]) add_middle(edge, row++, twin, is_sharp);
      if (writes_corners) next.corners[heir(edge)] = old.corners[edge];
      if (writes_corners && next.later) next.later[heir(edge)] = heir(old.later[edge]);
      if (is_points && fine.twins) split_half_edge(edge, twin, is_sharp);
    }
    if (!writes_corners || !next.named_before) return;
    // Both halves of a half-edge name a row if it did, and so do the three half-edges of child 3.
    int named = 3 * face + 2 * named_before;
    for (int i = 0; i < 3; ++i) {
      next.named_before[4 * face + i] = named;
      named += names[i] + names[(i + 2) % 3];
    }
    next.named_before[4 * face + 3] = named;
  }

  __device__ void split_half_edge(int edge, int twin, bool is_sharp) const {
    const int inner = heir(edge) + 1, central = 12 * (edge / 3) + 9 + (edge + 2) % 3;
    fine.twins[heir(edge)] = second_half(twin), fine.twins[second_half(edge)] = heir(twin);
    fine.twins[inner] = central, fine.twins[central] = inner;
    if (!fine.sharp) return;
    fine.sharp[heir(edge)] = fine.sharp[second_half(edge)] = is_sharp;
    fine.sharp[inner] = fine.sharp[central] = false;
  }
};

template <class Row>
static __device__ void subdivide_layer(const Level& coarse, const Level& fine, const Layer& old,
                                       const Layer& next, long long group, const double* loop_weights) {
  const Subdivision<Row> step{coarse,
                              fine,
                              old,
                              next,
                              static_cast<const Row*>(old.data) + group * old.rows,
                              static_cast<Row*>(next.data) + group * next.rows,
                              group == 0};
  const int index = blockIdx.x * blockDim.x + threadIdx.x;
  if (index < old.rows) step.relax(index, loop_weights);
  if (index < coarse.triangle_count) step.split(index);
}

// `loop_weights` is indexed by valence.
extern "C" __global__ void subdivide(Level coarse, Level fine, const double* loop_weights) {
  if (blockIdx.y == 0)
    subdivide_layer<Vertex>(coarse, fine, coarse.points, fine.points, 0, loop_weights);
  else
    subdivide_layer<Lanes>(coarse, fine, coarse.values, fine.values, blockIdx.y - 1, loop_weights);
}

// One thread takes one wedge. `heights` is (lane_count), and `slopes` (K, 2).
extern "C" __global__ void find_gradients(Surface surface, Layer wedges, const double* heights,
                                          Lanes* slopes) {
  const long long wedge = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (wedge >= wedges.rows) return;
  Wide<lane_count> sum_x{}, sum_y{}, up{};
  for (int corner = wedges.first[wedge]; corner >= 0; corner = wedges.later[corner]) {
    const int face = corner / 3;
    const Triangle t = load_triangle(surface, face);
    const double area = double(t.area());
    if (area <= 0) continue;
    const auto value = [&](int i) {
      return load_row(reinterpret_cast<const Lanes*>(surface.values), surface.wedges[3 * face + i]);
    };
    const auto rise1 = value(1) - value(0), rise2 = value(2) - value(0);
    const auto x = rise1 * (t.y[2] - t.y[0]) - rise2 * (t.y[1] - t.y[0]);
    const auto y = rise2 * (t.x[1] - t.x[0]) - rise1 * (t.x[2] - t.x[0]);
    Wide<lane_count> share = x * x + y * y;
    for (int k = 0; k < lane_count; ++k)
      share.number[k] = area / sqrt(area * area + share.number[k] * (heights[k] * heights[k]));
    sum_x = sum_x + x * share, sum_y = sum_y + y * share, up = up + share * area;
  }
  for (double& weight : up.number) weight = weight > 0 ? weight : 1;
  store_row(slopes, 2 * wedge, sum_x / up);
  store_row(slopes, 2 * wedge + 1, sum_y / up);
}
