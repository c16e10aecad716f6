// Between stored samples and the float32 values that every formula works on.
#pragma once

#include "shared/real.h"

namespace gpumesh {

// Alpha as a weight from 0 to 1. `inverse_opaque` is float32 1/opaque, which makes opaque exactly 1.
template <class R>
GPUMESH_INLINE R coverage(R alpha, float inverse_opaque) {
  return alpha * inverse_opaque;
}

template <class R>
GPUMESH_INLINE R premultiplied(R colour, R coverage) {
  const R weighted = colour * coverage;
  return coverage > 0.0f ? weighted : R{};
}

template <class R>
GPUMESH_INLINE R straight(R colour, R coverage) {
  return coverage > 0.0f ? colour / coverage : R{};
}

// Truncate the result to round half up and saturate.
template <class R>
GPUMESH_INLINE R before_truncation(R value, float greatest) {
  return lesser(greater(value + 0.5f, R{}), constant<R>(greatest));
}

// Processors differ in the NaN that they make, and formulas in the sign of a zero. One of each is stored.
template <class R>
GPUMESH_INLINE R canonical(R value) {
  const R unsigned_zero = value + 0.0f;
  return value == value ? unsigned_zero : constant<R>(float(from_bits(0x7fc00000u)));
}

}  // namespace gpumesh
