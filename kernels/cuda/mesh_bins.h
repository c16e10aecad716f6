// The triangles of each source tile, as mesh_bins.cu lists them. It mirrors BINS in mesh_bins.py.
#pragma once

#include "shared/mesh/triangle.h"

namespace gpumesh::mesh {

// The compiler would widen a factor that it uses twice, and then multiply in 64 bits.
GPUMESH_INLINE long long product(int a, int b) {
  long long result;
  asm("mul.wide.s32 %0, %1, %2;" : "=l"(result) : "r"(a), "r"(b));
  return result;
}

constexpr int fold_bit = 1 << 30;  // in a count: a triangle that faces away lies in the tile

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
      : size(bins.counts[tile] & ~fold_bit),
        has_fold(bins.counts[tile] & fold_bit),
        faces_(bins.faces + bins.starts[tile]) {
    if (size && bins.starts[tile] + size > bins.capacity) size = surface.triangle_count, faces_ = nullptr;
  }

  int size;
  bool has_fold;
  GPUMESH_INLINE int operator[](int index) const { return faces_ ? faces_[index] : index; }
  GPUMESH_INLINE bool faces_forward(const Triangle& candidate) const {
    return faces_ || candidate.area() > 0;
  }

 private:
  const int* faces_;
};

}  // namespace gpumesh::mesh
