// Draws a surface under any map, with the interpolant numbered INTERPOLANT.
//
// One thread makes one pixel: it places each of its samples, finds its triangle, shades it, and sums in
// registers. It walks there from the last sample's triangle, which is a step or two. Where triangles may
// overlap, or the sample lies on an edge, it searches the sample's source tile for the least claim instead:
// shared/mesh/triangle.h has the tie rule. Without `surface.twins` it always does. The grid is one row of blocks.
#include "cuda/mesh_bins.h"
#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

using namespace gpumesh::mesh;

constexpr int most_steps = 16;

// Crosses edges that have the sample beyond them, until it lies within `face`. False if it does not get there.
static __device__ bool walk(const Surface& surface, int x, int y, int& face, Triangle& t) {
  for (int step = 0; step < most_steps; ++step) {
    t = load_triangle(surface, face);
    const auto inside = [&](int tail, int head) {
      return product(t.x[tail] - x, t.y[head] - y) > product(t.y[tail] - y, t.x[head] - x);
    };
    const bool first = inside(0, 1), second = inside(1, 2), third = inside(2, 0);
    if (first & second & third) return true;
    const int twin = surface.twins[3 * face + (first ? second ? 2 : 1 : 0)];
    if (twin < 0) break;
    face = unsigned(twin) / 3;
  }
  return false;
}

// False if no triangle touches the sample.
static __device__ bool search(const Surface& surface, const Bin& bin, int x, int y, int& face, Triangle& t) {
  Claim least = no_claim;
  for (int index = 0; index < bin.size; ++index) {
    const int other = bin[index];
    if (Claim(other) >= least) continue;
    const Triangle candidate = load_triangle(surface, other);
    if (bin.faces_forward(candidate)) least = min(least, candidate.claim(other, x, y));
  }
  if (least != no_claim) t = load_triangle(surface, face = face_of(least));
  return least != no_claim;
}

extern "C" __global__ void draw_surface(Surface surface, Shading shading, View view, Bins bins,
                                        Target target) {
  const int across = (target.width + blockDim.x - 1) / blockDim.x;
  const int left = blockIdx.x % across * blockDim.x + threadIdx.x,
            top = blockIdx.x / across * blockDim.y + threadIdx.y;
  if (left >= target.width || top >= target.height) return;

  Shader<Interpolant(INTERPOLANT)> shader{};
  int loaded = -1;
  int last_x = 0, last_y = 0;
  const int side = view.supersample;
  const auto sample = [&](int row, int column) {
    int x, y;
    if (!view.place(left * side + column, top * side + row, x, y)) return view.filling();
    const Bin bin(bins, surface, bins.tiles.at(x, y));
    if (!bin.size) return view.filling();
    const bool is_near = loaded >= 0 && !((abs(x - last_x) | abs(y - last_y)) >> bins.tiles.bits);
    int face = is_near ? loaded : bin[0];
    Triangle triangle;
    last_x = x, last_y = y;
    const bool has_walked = surface.twins && !bin.has_fold && walk(surface, x, y, face, triangle);
    if (!has_walked && !search(surface, bin, x, y, face, triangle)) return view.filling();
    if (face != loaded) shader.load(surface, shading, triangle, loaded = face);
    return shader.at(triangle, x, y);
  };
  target.store(top, left, resolve(side, sample));
}
