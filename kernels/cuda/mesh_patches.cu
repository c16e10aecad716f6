// Fills `bumps`, (T, lattice_size(divisions)), for Coons patches if COONS and else for Bézier's.
#include "cuda/mesh_layer.h"
#include "shared/mesh/patch.h"

using namespace gpumesh::mesh;

constexpr int patch_threads = 64;  // in a block of evaluate_bumps

struct Room {
  Polynomial heights[lane_count];
  Lanes padding;  // puts neighbouring threads on different banks
};

// One thread takes one triangle, so that it sets up the four patches once. `bumps` starts as zeros.
extern "C" __global__ void evaluate_bumps(Surface surface, int divisions, Lanes* bumps) {
  __shared__ Room rooms[patch_threads];
  const long long face = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (face >= surface.triangle_count) return;
  Lanes* own = bumps + face * lattice_size(divisions);
  if (has_patch(surface, face)) {
    const Patches<COONS> patches(surface, face, rooms[threadIdx.x].heights);
    const gpumesh::Real step = gpumesh::Real(1.0f) / float(divisions);
    for (int j = 0; j <= divisions; ++j) {
      for (int i = 0; i + j <= divisions; ++i) {
        const gpumesh::Real b = step * float(i), c = step * float(j);
        patches.evaluate<1>(&b, &c, own + lattice_node(i, j, divisions));
      }
    }
  }
}

// One thread takes one wedge, and writes the mean of the bumps at its corners: 0 if a triangle stays linear.
extern "C" __global__ void average_bumps(Surface surface, Layer wedges, int divisions, const Lanes* bumps,
                                         Lanes* wedge_bumps) {
  const long long wedge = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (wedge >= wedges.rows) return;
  Wide<lane_count> sum{};
  int count = 0;
  bool is_curved = true;
  for (int corner = wedges.first[wedge]; corner >= 0; corner = wedges.later[corner], ++count) {
    const Lanes* own = bumps + (long long)(corner / 3) * lattice_size(divisions);
    sum = sum + load_row(own, side_node(corner % 3, 0, divisions));
    is_curved &= has_patch(surface, corner / 3);
  }
  store_row(wedge_bumps, wedge, is_curved && count ? sum / count : Wide<lane_count>{});
}

// One thread takes one half-edge. `wedge_bumps` is (K).
extern "C" __global__ void weld_bumps(Surface surface, const Lanes* wedge_bumps, int divisions,
                                      Lanes* bumps) {
  const long long edge = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (edge < 3 * surface.triangle_count) weld(surface, edge, wedge_bumps, divisions, bumps);
}
