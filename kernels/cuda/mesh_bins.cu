// Lists the triangles of each source tile, in three launches: count, allot, fill.
//
// One thread takes one triangle, or in `allot_bins` one tile. `counts` starts as zeros. Tile k ends up with
// faces[starts[k]] to faces[starts[k] + counts[k] - 1], in an order that varies from run to run. No result
// depends on it: see the claims in shared/mesh/triangle.h.
#include "cuda/mesh_bins.h"

using namespace gpumesh::mesh;

static __device__ long long thread_index() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

extern "C" __global__ void count_bins(Surface surface, Bins bins) {
  if (thread_index() >= surface.triangle_count) return;
  Triangle t = load_triangle(surface, thread_index());
  const bool faces_away = t.area() < 0;
  if (faces_away) t = {{t.x[0], t.x[2], t.x[1]}, {t.y[0], t.y[2], t.y[1]}};
  bins.tiles.each_under(t, [&](long long tile) {
    faces_away ? atomicOr(bins.counts + tile, fold_bit) : atomicAdd(bins.counts + tile, 1);
  });
}

// Points `starts` past the end of each list. A warp takes its room from `total` in one go.
extern "C" __global__ void allot_bins(Bins bins, unsigned long long* total) {
  constexpr unsigned whole_warp = ~0u;
  const long long tile = thread_index();
  const int lane = threadIdx.x % 32;
  unsigned long long sum = tile < bins.tiles.count() ? bins.counts[tile] & ~fold_bit : 0, base = 0;
  for (int distance = 1; distance < 32; distance *= 2) {
    const unsigned long long before = __shfl_up_sync(whole_warp, sum, distance);
    if (lane >= distance) sum += before;
  }
  if (lane == 31) base = atomicAdd(total, sum);
  base = __shfl_sync(whole_warp, base, 31);
  if (tile < bins.tiles.count()) bins.starts[tile] = base + sum;
}

extern "C" __global__ void fill_bins(Surface surface, Bins bins) {
  if (thread_index() >= surface.triangle_count) return;
  const int face = thread_index();
  bins.tiles.each_under(load_triangle(surface, face), [&](long long tile) {
    const unsigned long long place = atomicAdd(bins.starts + tile, ~0ull) - 1;
    if (place < bins.capacity) bins.faces[place] = face;
  });
}
