// Lists the triangles of each source tile, in three launches: count, allot, fill.
//
// One thread takes one triangle, or in `allot_bins` one tile. `counts` and `starts` are (tiles.count()), and
// `counts` starts as zeros. Tile k ends up with faces[starts[k]] to faces[starts[k] + counts[k] - 1], in an
// order that varies from run to run. No result depends on it: see the claims in mesh/triangle.h.
#include "shared/mesh/triangle.h"

using namespace gpumesh::mesh;

static __device__ long long thread_index() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }

extern "C" __global__ void count_bins(Surface surface, Tiles tiles, int* counts) {
  if (thread_index() >= surface.triangle_count) return;
  tiles.each_under(load_triangle(surface, thread_index()),
                   [&](long long tile) { atomicAdd(counts + tile, 1); });
}

// Points `starts` past the end of each list. A warp takes its room from `total` in one go.
extern "C" __global__ void allot_bins(Tiles tiles, const int* counts, unsigned long long* starts,
                                      unsigned long long* total) {
  constexpr unsigned whole_warp = ~0u;
  const long long tile = thread_index();
  const int lane = threadIdx.x % 32;
  unsigned long long sum = tile < tiles.count() ? counts[tile] : 0, base = 0;
  for (int distance = 1; distance < 32; distance *= 2) {
    const unsigned long long before = __shfl_up_sync(whole_warp, sum, distance);
    if (lane >= distance) sum += before;
  }
  if (lane == 31) base = atomicAdd(total, sum);
  base = __shfl_sync(whole_warp, base, 31);
  if (tile < tiles.count()) starts[tile] = base + sum;
}

extern "C" __global__ void fill_bins(Surface surface, Tiles tiles, unsigned long long* starts, int* faces) {
  if (thread_index() >= surface.triangle_count) return;
  const int face = thread_index();
  tiles.each_under(load_triangle(surface, face),
                   [&](long long tile) { faces[atomicAdd(starts + tile, ~0ull) - 1] = face; });
}
