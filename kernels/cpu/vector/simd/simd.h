// Vectors as wide as the instruction set being compiled, and the few operations that C++ has no operator
// for. Everything else is written with the compiler's vector extensions, once for all sets.
#pragma once

#include <cstdint>
#include <cstring>
#include <utility>

#include "shared/real.h"

#if defined(__AVX512BW__)
#define GPUMESH_VECTOR_BYTES 64
#elif defined(__AVX2__)
#define GPUMESH_VECTOR_BYTES 32
#else
#define GPUMESH_VECTOR_BYTES 16
#endif

#if GPUMESH_VECTOR_BYTES > 16
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"  // GCC 12 trips over its own _mm512_undefined
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// For a function with a hot loop: a call left in it would spill every vector register.
#define GPUMESH_FLATTEN __attribute__((flatten))
// For a long function with several callers, which the build would otherwise compile once for each.
#define GPUMESH_ONE_COPY __attribute__((noinline))

namespace gpumesh::GPUMESH_ISA {

constexpr int vector_bytes = GPUMESH_VECTOR_BYTES, lanes = vector_bytes / 4, short_lanes = 2 * lanes;

template <class Item, int count>
struct VectorOf {
  typedef Item Type __attribute__((vector_size(sizeof(Item) * count)));
};
template <class Item, int count = vector_bytes / sizeof(Item)>
using Vector = typename VectorOf<Item, count>::Type;

using Bytes = Vector<uint8_t>;
using Shorts = Vector<uint16_t>;
using SignedShorts = Vector<int16_t>;
using Ints = Vector<int32_t>;  // also what comparing Floats gives: all ones where true
using Uints = Vector<uint32_t>;
using Longs = Vector<uint64_t>;
using Floats = Vector<float>;
using Doubles = Vector<double>;

template <class V>
GPUMESH_INLINE V load(const void* from) {
  V vector;
  std::memcpy(&vector, from, sizeof vector);
  return vector;
}

template <class V>
GPUMESH_INLINE void store(void* to, V vector) {
  std::memcpy(to, &vector, sizeof vector);
}

constexpr int64_t round_up(int64_t count, int64_t unit) { return (count + unit - 1) / unit * unit; }

template <class V, size_t... lane>
GPUMESH_INLINE V counting(std::index_sequence<lane...>) {
  return V{lane...};
}

// 0, 1, 2, ...
template <class V = Ints>
GPUMESH_INLINE V counting() {
  return counting<V>(std::make_index_sequence<sizeof(V) / sizeof(V{}[0])>());
}

template <int (*source)(int), class V, size_t... lane>
GPUMESH_INLINE V pick(V first, V second, std::index_sequence<lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(first, second, source(lane)...);
#else
  return __builtin_shuffle(first, second, decltype(first == second){source(lane)...});
#endif
}

// Lane i is lane source(i) of the two vectors laid end to end.
template <int (*source)(int), class V>
GPUMESH_INLINE V pick(V first, V second) {
  return pick<source>(first, second, std::make_index_sequence<sizeof(V) / sizeof(first[0])>());
}

constexpr int even_lane(int lane) { return 2 * lane; }
constexpr int odd_lane(int lane) { return 2 * lane + 1; }

GPUMESH_INLINE Floats to_floats(Ints whole) { return __builtin_convertvector(whole, Floats); }
GPUMESH_INLINE Ints truncate(Floats real) { return __builtin_convertvector(real, Ints); }
GPUMESH_INLINE Floats magnitude(Floats real) { return Floats(Ints(real) & 0x7fffffff); }

using gpumesh::greater;
using gpumesh::lesser;
using gpumesh::magnitude;

// What each set supplies:
//   shuffle_bytes(table, index)    within each 16 bytes; an index of 128 gives 0
//   permute(table, index)          32-bit lanes, index modulo lanes; with two tables, modulo twice that
//   multiply_pairs(Bytes, weights) unsigned bytes times signed ones, neighbours added
//   multiply_pairs(Shorts, ...)    the same for signed 16-bit lanes
//   multiply_high(a, b)            the signed product shifted down by 16
//   subtract_to_zero(a, b)         max(a - b, 0)
//   average_up(a, b)               (a + b + 1) / 2 of Bytes or Shorts, without overflow
//   narrow_in_blocks(a, b)         each 16 bytes hold a's lanes, then b's; values must fit
//   narrow(a, b)                   all of a's lanes, then b's; values must fit
//   saturate_in_blocks(a, b)       as narrow_in_blocks, clamping Ints to SignedShorts, or those to Bytes
//   widen(samples)                 `lanes` unsigned samples, zero-extended
//   widen_to_shorts(bytes)         twice as many bytes, zero-extended
//   nearest_even(real)             rounds to the nearest integer, a half to the even one
//   round_down(real)               to the integer at or below it
//   lane_bits(mask)                a bit for each lane of a comparison's result
#if GPUMESH_VECTOR_BYTES == 16
#include "cpu/vector/simd/simd_portable.h"
#else
#include "cpu/vector/simd/simd_x86.h"
#endif

GPUMESH_INLINE Floats permute(Floats table, Ints index) { return Floats(permute(Ints(table), index)); }
GPUMESH_INLINE Floats permute(Floats first, Floats second, Ints index) {
  return Floats(permute(Ints(first), Ints(second), index));
}
GPUMESH_INLINE bool any(Ints mask) { return lane_bits(mask) != 0; }
GPUMESH_INLINE bool all(Ints mask) { return lane_bits(mask) == (1u << lanes) - 1; }

}  // namespace gpumesh::GPUMESH_ISA
