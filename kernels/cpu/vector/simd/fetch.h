// Reads a float row at each lane's own place, by the cheapest means that spans the places.
#pragma once

#include "cpu/vector/simd/gather.h"

namespace gpumesh::GPUMESH_ISA {

// Indices below `vectors` * lanes.
template <int vectors>
struct FromVectors {
  static constexpr int reach = vectors * lanes;
  Ints index;

  GPUMESH_INLINE explicit FromVectors(Ints index) : index(index) {}
  GPUMESH_INLINE Floats operator()(const float* row) const {
    const auto from_two = [&](int first) {
      return permute(load<Floats>(row + first), load<Floats>(row + first + lanes), index);
    };
    if constexpr (vectors == 1) return permute(load<Floats>(row), index);
    if constexpr (vectors == 2) return from_two(0);
    return index < 2 * lanes ? from_two(0) : from_two(2 * lanes);
  }
};

struct FromAnywhere {
  static constexpr int reach = INT32_MAX;
  LaneOffsets offsets;

  GPUMESH_INLINE explicit FromAnywhere(Ints index) : offsets(in_memory(index * 4)) {}
  GPUMESH_INLINE Floats operator()(const float* row) const { return Floats(gather(row, offsets)); }
};

// Calls visit(pointer) with a null pointer to the first of the Ways that serves indices up to `greatest`.
template <class Way, class... Ways, class Visit>
GPUMESH_INLINE auto with_fetch(int greatest, Visit visit) {
  if constexpr (sizeof...(Ways) > 0)
    if (greatest >= Way::reach) return with_fetch<Ways...>(greatest, visit);
  return visit(static_cast<Way*>(nullptr));
}

}  // namespace gpumesh::GPUMESH_ISA
