// Fills `bumps`, (T, lattice_size(divisions)), for Coons patches if COONS and else for Bézier's.
#include "shared/mesh/patch.h"

using namespace gpumesh::mesh;

constexpr int patch_threads = 64;  // in a block of evaluate_bumps

struct Room {
  Polynomial heights[lane_count];
  Lanes padding;  // puts neighbouring threads on different banks
};

// One thread takes one triangle, so that it sets up the four patches once. `bumps` starts as zeros.
// `corner_bumps` (T, 3) gets a copy of the lattice's corners, for the host to average over each wedge.
extern "C" __global__ void evaluate_bumps(Surface surface, int divisions, Lanes* bumps, Lanes* corner_bumps) {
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
  for (int corner = 0; corner < 3; ++corner)
    corner_bumps[3 * face + corner] = own[side_node(corner, 0, divisions)];
}

// One thread takes one half-edge. `wedge_bumps` is (K).
extern "C" __global__ void weld_bumps(Surface surface, const Lanes* wedge_bumps, int divisions,
                                      Lanes* bumps) {
  const long long edge = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  if (edge < 3 * surface.triangle_count) weld(surface, edge, wedge_bumps, divisions, bumps);
}
