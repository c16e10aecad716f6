// Reads a float row at each lane's own place, by the cheapest means that spans the places. `run` reads
// each lane's value and those that follow it.
#pragma once

#include <array>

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
  template <int count>
  GPUMESH_INLINE std::array<Floats, count> run(const float* row) const {
    std::array<Floats, count> values;
    for (int k = 0; k < count; ++k) values[k] = (*this)(row + k);
    return values;
  }
};

struct FromAnywhere {
  static constexpr int reach = INT32_MAX;
  LaneOffsets offsets;

  GPUMESH_INLINE explicit FromAnywhere(Ints index) : offsets(in_memory(index * 4)) {}
  GPUMESH_INLINE Floats operator()(const float* row) const { return Floats(gather(row, offsets)); }
  template <int count>
  GPUMESH_INLINE std::array<Floats, count> run(const float* row) const {
    Ints words[count];
    gather<count>(row, offsets, words);
    return load<std::array<Floats, count>>(words);
  }
};

// Calls visit(pointer) with a null pointer to the first of the Ways that serves indices up to `greatest`.
template <class Way, class... Ways, class Visit>
GPUMESH_INLINE auto with_fetch(int greatest, Visit visit) {
  if constexpr (sizeof...(Ways) > 0)
    if (greatest >= Way::reach) return with_fetch<Ways...>(greatest, visit);
  return visit(static_cast<Way*>(nullptr));
}

}  // namespace gpumesh::GPUMESH_ISA
