// Draws a surface on the host's threads.
#pragma once

#include "shared/mesh/shade.h"
#include "shared/mesh/view.h"

namespace gpumesh::mesh {

// `needed` is null, or (height, width) as the target. A pixel where it is 0 may be left as it is.
void draw(const Surface& surface, Interpolant interpolant, const Shading& shading, const View& view,
          const float* needed, const Target& target);

// Both write `bumps`, (T, lattice_size). The first expects it to be zero.
void evaluate_patches(const Surface& surface, bool is_coons, int divisions, Lanes* bumps);
void weld_patches(const Surface& surface, const Lanes* wedge_bumps, int divisions, Lanes* bumps);

}  // namespace gpumesh::mesh
