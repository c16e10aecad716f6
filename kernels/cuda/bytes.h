// Single instructions, most of them on the bytes of a word. CUDA's own intrinsics for these take no
// immediates, and are volatile, which stops the compiler from sharing the loads that feed them.
#pragma once

#include "shared/real.h"

namespace gpumesh {

// `start` plus the sum of the products of the four pairs of bytes.
template <unsigned start>
GPUMESH_INLINE unsigned dot_bytes(unsigned a, unsigned b) {
  unsigned sum = start;
#if __CUDA_ARCH__ >= 610
  asm("dp4a.u32.u32 %0, %1, %2, %3;" : "=r"(sum) : "r"(a), "r"(b), "n"(start));
#else  // a P100
  for (int shift = 0; shift < 32; shift += 8) sum += (a >> shift & 255) * (b >> shift & 255);
#endif
  return sum;
}

// The same, where the bytes of `b` are signed.
GPUMESH_INLINE int dot_signed_bytes(unsigned a, unsigned b, int sum) {
#if __CUDA_ARCH__ >= 610
  asm("dp4a.u32.s32 %0, %1, %2, %0;" : "+r"(sum) : "r"(a), "r"(b));
#else
  for (int shift = 0; shift < 32; shift += 8) sum += int(a >> shift & 255) * (signed char)(b >> shift);
#endif
  return sum;
}

#if __CUDA_ARCH__ < 610
// As CUDA's: `sum` plus the products of the halves of `a` with the two low, or high, bytes of `b`.
GPUMESH_INLINE unsigned __dp2a_lo(unsigned a, unsigned b, unsigned sum) {
  return sum + (a & 65535) * (b & 255) + (a >> 16) * (b >> 8 & 255);
}
GPUMESH_INLINE unsigned __dp2a_hi(unsigned a, unsigned b, unsigned sum) { return __dp2a_lo(a, b >> 16, sum); }
#endif

// Byte i of the result is the one that hexadecimal digit i of `choice` names: 0 to 3 of `a`, 4 to 7 of `b`.
template <unsigned choice>
GPUMESH_INLINE unsigned pick_bytes(unsigned a, unsigned b) {
  unsigned picked;
  asm("prmt.b32 %0, %1, %2, %3;" : "=r"(picked) : "r"(a), "r"(b), "n"(choice));
  return picked;
}

GPUMESH_INLINE unsigned pick_bytes(unsigned a, unsigned b, unsigned choice) {
  unsigned picked;
  asm("prmt.b32 %0, %1, %2, %3;" : "=r"(picked) : "r"(a), "r"(b), "r"(choice));
  return picked;
}

// The four bytes that begin `skip % 4` bytes into `low` and go on in `high`.
GPUMESH_INLINE unsigned straddle(unsigned low, unsigned high, unsigned skip) {
  unsigned word;
  asm("shf.r.wrap.b32 %0, %1, %2, %3;" : "=r"(word) : "r"(low), "r"(high), "r"(8 * skip));
  return word;
}

// Moves `word` up a hexadecimal digit, and fills in the top digit of `next`.
GPUMESH_INLINE unsigned append_top_digit(unsigned word, unsigned next) {
  asm("shf.l.wrap.b32 %0, %1, %0, 4;" : "+r"(word) : "r"(next));
  return word;
}

GPUMESH_INLINE unsigned distance(unsigned a, unsigned b) {
  unsigned difference;
  asm("sad.u32 %0, %1, %2, 0;" : "=r"(difference) : "r"(a), "r"(b));
  return difference;
}

// The low or the high two bytes.
GPUMESH_INLINE unsigned short half_of(unsigned word, bool high) {
  unsigned short halves[2];
  asm("mov.b32 {%0, %1}, %2;" : "=h"(halves[0]), "=h"(halves[1]) : "r"(word));
  return halves[high];
}

// `word`, with the bits of `if_less` set if |a| < |b|, or those of `if_more` if |a| > |b|. Unlike the
// compiler's own comparisons, these see subnormals.
template <unsigned if_less, unsigned if_more>
GPUMESH_INLINE unsigned mark_by_size(unsigned word, float a, float b) {
  asm("{.reg .pred holds; .reg .f32 a, b;\n"
      "abs.f32 a, %1; abs.f32 b, %2;\n"
      "setp.lt.f32 holds, a, b; @holds or.b32 %0, %0, %3;\n"
      "setp.gt.f32 holds, a, b; @holds or.b32 %0, %0, %4;}"
      : "+r"(word)
      : "f"(a), "f"(b), "n"(if_less), "n"(if_more));
  return word;
}

// These two skip a NaN and keep subnormals.
GPUMESH_INLINE float least(float a, float b) {
  float result;
  asm("min.f32 %0, %1, %2;" : "=f"(result) : "f"(a), "f"(b));
  return result;
}

GPUMESH_INLINE float most(float a, float b) {
  float result;
  asm("max.f32 %0, %1, %2;" : "=f"(result) : "f"(a), "f"(b));
  return result;
}

// The last lane gets its own.
GPUMESH_INLINE unsigned from_next_lane(unsigned value) {
  unsigned next;
  asm volatile("shfl.sync.down.b32 %0, %1, 1, 31, 0xffffffff;" : "=r"(next) : "r"(value));
  return next;
}

GPUMESH_INLINE float from_next_lane(float value) {
  float next;
  asm volatile("shfl.sync.down.b32 %0, %1, 1, 31, 0xffffffff;" : "=f"(next) : "f"(value));
  return next;
}

GPUMESH_INLINE int from_lane(int value, int lane) {
  asm volatile("shfl.sync.idx.b32 %0, %1, %2, 31, 0xffffffff;" : "=r"(value) : "r"(value), "r"(lane));
  return value;
}

}  // namespace gpumesh
