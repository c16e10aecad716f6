// The float32 that NVRTC and the host compiler agree on, bit for bit.
//
// CuPy compiles with -ftz=true whatever it is asked, so on the device Real spells each operation in PTX,
// which keeps subnormals and is never fused. Formulas are templates over their number type: Real on the
// device, Real or a vector of floats on the host.
#pragma once

#ifdef __CUDACC__
#define GPUMESH_INLINE __device__ __forceinline__
#else
#define GPUMESH_INLINE inline __attribute__((always_inline))
#endif

namespace gpumesh {

#ifdef __CUDACC__

struct Real {
  float value;
  Real() = default;
  GPUMESH_INLINE Real(float value) : value(value) {}
  GPUMESH_INLINE explicit operator float() const { return value; }
};

#define GPUMESH_ARITHMETIC(name, instruction)                                    \
  GPUMESH_INLINE Real name(Real a, Real b) {                                     \
    float result;                                                                \
    asm(instruction " %0, %1, %2;" : "=f"(result) : "f"(a.value), "f"(b.value)); \
    return result;                                                               \
  }
GPUMESH_ARITHMETIC(operator+, "add.rn.f32")
GPUMESH_ARITHMETIC(operator-, "sub.rn.f32")
GPUMESH_ARITHMETIC(operator*, "mul.rn.f32")
GPUMESH_ARITHMETIC(operator/, "div.rn.f32")
#undef GPUMESH_ARITHMETIC

#define GPUMESH_COMPARISON(name, test)                                                   \
  GPUMESH_INLINE bool name(Real a, Real b) {                                             \
    unsigned result;                                                                     \
    asm("set." test ".u32.f32 %0, %1, %2;" : "=r"(result) : "f"(a.value), "f"(b.value)); \
    return result != 0;                                                                  \
  }
GPUMESH_COMPARISON(operator<, "lt")
GPUMESH_COMPARISON(operator<=, "le")
GPUMESH_COMPARISON(operator>, "gt")
GPUMESH_COMPARISON(operator>=, "ge")
GPUMESH_COMPARISON(operator==, "eq")
GPUMESH_COMPARISON(operator!=, "neu")
#undef GPUMESH_COMPARISON

// From sm_100 on, NVRTC sees through a mask on the sign bit, and makes it an instruction that flushes.
#define GPUMESH_SIGN(name, instruction)                        \
  GPUMESH_INLINE Real name(Real a) {                           \
    float result;                                              \
    asm(instruction " %0, %1;" : "=f"(result) : "f"(a.value)); \
    return result;                                             \
  }
GPUMESH_SIGN(operator-, "neg.f32")
GPUMESH_SIGN(magnitude, "abs.f32")
#undef GPUMESH_SIGN

GPUMESH_INLINE Real from_bits(unsigned bits) { return __uint_as_float(bits); }

#else

using Real = float;

GPUMESH_INLINE Real magnitude(Real a) { return __builtin_fabsf(a); }
GPUMESH_INLINE Real from_bits(unsigned bits) {
  Real result;
  __builtin_memcpy(&result, &bits, sizeof result);
  return result;
}

#endif

template <class R>
GPUMESH_INLINE R constant(float value) {
#ifdef __CUDACC__
  return value;
#else
  return value - R{};  // to every lane
#endif
}

// If either is NaN, these give `kept`.
template <class R>
GPUMESH_INLINE R lesser(R other, R kept) {
  return other < kept ? other : kept;
}

template <class R>
GPUMESH_INLINE R greater(R other, R kept) {
  return kept < other ? other : kept;
}

}  // namespace gpumesh
