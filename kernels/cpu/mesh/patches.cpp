#include <vector>

#include "cpu/mesh/raster.h"
#include "cpu/threads.h"
#include "shared/mesh/patch.h"

namespace gpumesh::mesh {

template <bool is_coons>
static void evaluate(const Surface& surface, int divisions, Lanes* bumps) {
  constexpr int together = 3;  // divides the size of a lattice whose divisions are a power of two
  const int size = lattice_size(divisions);
  std::vector<float> b, c;
  for (int j = 0; j <= divisions; ++j) {
    for (int i = 0; i + j <= divisions; ++i)
      b.push_back(float(i) / divisions), c.push_back(float(j) / divisions);
  }
  parallel_for(surface.triangle_count, 64, [&](int64_t begin, int64_t end) {
    for (int64_t face = begin; face < end; ++face) {
      if (!has_patch(surface, int(face))) continue;
      Polynomial room[lane_count];
      const Patches<is_coons> patches(surface, int(face), room);
      for (int node = 0; node < size; node += together) {
        patches.template evaluate<together>(&b[node], &c[node], bumps + face * size + node);
      }
    }
  });
}

void evaluate_patches(const Surface& surface, bool is_coons, int divisions, Lanes* bumps) {
  (is_coons ? evaluate<true> : evaluate<false>)(surface, divisions, bumps);
}

void weld_patches(const Surface& surface, const Lanes* wedge_bumps, int divisions, Lanes* bumps) {
  parallel_for(3 * surface.triangle_count, 4096, [&](int64_t begin, int64_t end) {
    for (int64_t edge = begin; edge < end; ++edge) weld(surface, int(edge), wedge_bumps, divisions, bumps);
  });
}

}  // namespace gpumesh::mesh
