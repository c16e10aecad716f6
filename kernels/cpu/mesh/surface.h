// Loop subdivision and vertex gradients. Sums are in double, in the order of the half-edges.
#pragma once

#include <cstdint>

#include "shared/mesh/triangle.h"

namespace gpumesh::mesh {

// A Surface with any number of channels, and the sizes that only the host needs.
struct HostSurface : Surface {
  const uint8_t* kinds;  // (V)
  int64_t vertex_count, wedge_count, channels;
};

// The arrays of the next level, as in Surface. They need no initial contents.
struct Subdivided {
  int32_t* points;
  uint8_t* kinds;
  float* values;
  int32_t *triangles, *wedges, *twins;
  bool* sharp;
};

// `loop_weights` is indexed by valence.
void subdivide(const HostSurface& surface, const double* loop_weights, const Subdivided& next);

// `heights` is (C), `slopes` (K, 2, C).
void gradients(const HostSurface& surface, const double* heights, float* slopes);

}  // namespace gpumesh::mesh
