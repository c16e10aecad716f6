// The triangles of each source tile, as mesh_bins.cu lists them. It mirrors BINS in mesh_bins.py.
#pragma once

#include "shared/mesh/triangle.h"

namespace gpumesh::mesh {

struct Bins {
  Tiles tiles;
  int* counts;                 // (tiles.count())
  unsigned long long* starts;  // (tiles.count()), in `faces`
  int* faces;                  // (capacity)
  unsigned long long capacity;
};

// The candidates for one tile, in no fixed order.
//
// The host sizes `faces` by an estimate, so that it need not wait for the counts. A tile whose list found no
// room has every triangle for a candidate, which is slow and gives the same picture.
class Bin {
 public:
  GPUMESH_INLINE Bin(const Bins& bins, const Surface& surface, long long tile)
      : size(bins.counts[tile]), faces_(bins.faces + bins.starts[tile]) {
    if (size && bins.starts[tile] + size > bins.capacity) size = surface.triangle_count, faces_ = nullptr;
  }

  int size;
  GPUMESH_INLINE int operator[](int index) const { return faces_ ? faces_[index] : index; }
  GPUMESH_INLINE bool faces_forward(const Triangle& candidate) const {
    return faces_ || candidate.area() > 0;
  }

 private:
  const int* faces_;
};

}  // namespace gpumesh::mesh
