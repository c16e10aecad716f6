// Four float32 values that are worked on together: the channels of a sample, or four patches.
#pragma once

#include "shared/real.h"

namespace gpumesh::mesh {

constexpr int lane_count = 4;

#ifdef __CUDACC__

struct alignas(16) Lanes {
  Real lane[lane_count];

  Lanes() = default;
  GPUMESH_INLINE Lanes(Real all) : lane{all, all, all, all} {}
  GPUMESH_INLINE Lanes(float all) : Lanes(Real(all)) {}
  GPUMESH_INLINE Lanes(Real a, Real b, Real c, Real d) : lane{a, b, c, d} {}
  GPUMESH_INLINE Real& operator[](int k) { return lane[k]; }
  GPUMESH_INLINE Real operator[](int k) const { return lane[k]; }
};

// A kernel that is built for fewer channels leaves the other lanes' arithmetic out.
#ifndef USED_LANES
#define USED_LANES lane_count
#endif

#define GPUMESH_EACH_LANE(op)                                 \
  GPUMESH_INLINE Lanes operator op(Lanes a, Lanes b) {        \
    for (int k = 0; k < USED_LANES; ++k) a[k] = a[k] op b[k]; \
    return a;                                                 \
  }
GPUMESH_EACH_LANE(+)
GPUMESH_EACH_LANE(-)
GPUMESH_EACH_LANE(*)
GPUMESH_EACH_LANE(/)
#undef GPUMESH_EACH_LANE

GPUMESH_INLINE Lanes at_least(Lanes a, Real least) {
  return {greater(a[0], least), greater(a[1], least), greater(a[2], least), greater(a[3], least)};
}
GPUMESH_INLINE Lanes at_most(Lanes a, Real most) {
  return {lesser(a[0], most), lesser(a[1], most), lesser(a[2], most), lesser(a[3], most)};
}
GPUMESH_INLINE Lanes absolute(Lanes a) {
  return {magnitude(a[0]), magnitude(a[1]), magnitude(a[2]), magnitude(a[3])};
}
GPUMESH_INLINE Real square_root(Real a) { return __fsqrt_rn(float(a)); }  // never given a subnormal

#else

// Aligned like a float, as NumPy promises no more.
typedef float Lanes __attribute__((vector_size(16), aligned(4)));

GPUMESH_INLINE Lanes at_least(Lanes a, Real least) { return least < a ? a : least - Lanes{}; }
GPUMESH_INLINE Lanes at_most(Lanes a, Real most) { return a < most ? a : most - Lanes{}; }
GPUMESH_INLINE Lanes absolute(Lanes a) { return -a < a ? a : -a; }
GPUMESH_INLINE Real square_root(Real a) { return __builtin_sqrtf(a); }

#endif

GPUMESH_INLINE Lanes unit_interval(Lanes a) { return at_most(at_least(a, 0.0f), 1.0f); }  // NaN gives 0

}  // namespace gpumesh::mesh
