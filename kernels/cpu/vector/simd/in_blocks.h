// Moving a vector's blocks of 16 bytes, and the lanes within them.
#pragma once

#include "cpu/vector/simd/simd.h"

namespace gpumesh::GPUMESH_ISA {

constexpr int blocks = vector_bytes / 16;  // most shuffles stay within blocks of 16 bytes

// In each block, the lanes of the low (0) or the high (1) half of two vectors by turns.
template <int half, int size>
constexpr int zipped_lane(int lane) {
  constexpr int each = 16 / size;
  return lane / each * each + half * each / 2 + lane % each / 2 + lane % 2 * (vector_bytes / size);
}
template <int half, class V>
GPUMESH_INLINE V zip_in_blocks(V a, V b) {
  return pick<zipped_lane<half, sizeof(a[0])>>(a, b);
}

// Block k goes to `to` + k * `step` bytes.
GPUMESH_INLINE void store_blocks(void* to, int64_t step, Bytes vector) {
  [[maybe_unused]] const auto at = [&](int block) { return static_cast<uint8_t*>(to) + block * step; };
#if GPUMESH_VECTOR_BYTES == 64
  store(to, _mm512_castsi512_si128(Register(vector)));
  store(at(1), _mm512_extracti32x4_epi32(Register(vector), 1));
  store(at(2), _mm512_extracti32x4_epi32(Register(vector), 2));
  store(at(3), _mm512_extracti32x4_epi32(Register(vector), 3));
#elif GPUMESH_VECTOR_BYTES == 32
  store(to, _mm256_castsi256_si128(Register(vector)));
  store(at(1), _mm256_extracti128_si256(Register(vector), 1));
#else
  store(to, vector);
#endif
}

GPUMESH_INLINE Bytes load_blocks(const void* from, int64_t step) {
  const auto at = [&](int block) { return static_cast<const uint8_t*>(from) + block * step; };
#if GPUMESH_VECTOR_BYTES == 64
  Register vector = _mm512_inserti32x4(_mm512_zextsi128_si512(load<__m128i>(from)), load<__m128i>(at(1)), 1);
  vector = _mm512_inserti32x4(vector, load<__m128i>(at(2)), 2);
  return Bytes(_mm512_inserti32x4(vector, load<__m128i>(at(3)), 3));
#elif GPUMESH_VECTOR_BYTES == 32
  return Bytes(_mm256_set_m128i(load<__m128i>(at(1)), load<__m128i>(from)));
#else
  return load<Bytes>(at(0));
#endif
}

GPUMESH_INLINE Bytes to_every_block(const void* sixteen_bytes) {
#if GPUMESH_VECTOR_BYTES == 64
  return Bytes(_mm512_broadcast_i32x4(load<__m128i>(sixteen_bytes)));
#elif GPUMESH_VECTOR_BYTES == 32
  return Bytes(_mm256_broadcastsi128_si256(load<__m128i>(sixteen_bytes)));
#else
  return load<Bytes>(sixteen_bytes);
#endif
}

}  // namespace gpumesh::GPUMESH_ISA
