// Part of simd.h: its operations for AVX2 and AVX-512.

#if GPUMESH_VECTOR_BYTES == 64
using Register = __m512i;
#define GPUMESH_INTRINSIC(name) _mm512_##name
#else
using Register = __m256i;
#define GPUMESH_INTRINSIC(name) _mm256_##name
#endif

#define GPUMESH_BINARY(Result, name, A, B, intrinsic)                      \
  GPUMESH_INLINE Result name(A a, B b) {                                   \
    return Result(GPUMESH_INTRINSIC(intrinsic)(Register(a), Register(b))); \
  }
GPUMESH_BINARY(Bytes, shuffle_bytes, Bytes, Bytes, shuffle_epi8)
GPUMESH_BINARY(Shorts, multiply_pairs, Bytes, Bytes, maddubs_epi16)
GPUMESH_BINARY(Ints, multiply_pairs, Shorts, Shorts, madd_epi16)
GPUMESH_BINARY(Shorts, multiply_high, Shorts, Shorts, mulhi_epi16)
GPUMESH_BINARY(Shorts, subtract_to_zero, Shorts, Shorts, subs_epu16)
GPUMESH_BINARY(Bytes, average_up, Bytes, Bytes, avg_epu8)
GPUMESH_BINARY(Shorts, average_up, Shorts, Shorts, avg_epu16)
GPUMESH_BINARY(Shorts, lesser, Shorts, Shorts, min_epu16)
GPUMESH_BINARY(Bytes, narrow_in_blocks, Shorts, Shorts, packus_epi16)
GPUMESH_BINARY(Shorts, narrow_in_blocks, Ints, Ints, packus_epi32)
GPUMESH_BINARY(Bytes, saturate_in_blocks, SignedShorts, SignedShorts, packus_epi16)
GPUMESH_BINARY(SignedShorts, saturate_in_blocks, Ints, Ints, packs_epi32)
#undef GPUMESH_BINARY

GPUMESH_INLINE Floats lesser(Floats other, Floats kept) { return GPUMESH_INTRINSIC(min_ps)(other, kept); }
GPUMESH_INLINE Floats greater(Floats other, Floats kept) { return GPUMESH_INTRINSIC(max_ps)(other, kept); }
GPUMESH_INLINE Doubles lesser(Doubles other, Doubles kept) { return GPUMESH_INTRINSIC(min_pd)(other, kept); }
GPUMESH_INLINE Doubles greater(Doubles other, Doubles kept) { return GPUMESH_INTRINSIC(max_pd)(other, kept); }
GPUMESH_INLINE Shorts widen_to_shorts(const uint8_t* bytes) {
  return Shorts(GPUMESH_INTRINSIC(cvtepu8_epi16)(load<Vector<long long, lanes / 4>>(bytes)));
}
GPUMESH_INLINE Ints nearest_even(Floats real) { return Ints(GPUMESH_INTRINSIC(cvtps_epi32)(real)); }

template <class V>
GPUMESH_INLINE auto narrow(V a, V b) {
  const auto blocks = narrow_in_blocks(a, b);
#if GPUMESH_VECTOR_BYTES == 64
  return decltype(blocks)(_mm512_permutexvar_epi64(Register{0, 2, 4, 6, 1, 3, 5, 7}, Register(blocks)));
#else
  return decltype(blocks)(_mm256_permute4x64_epi64(Register(blocks), 0xd8));
#endif
}

#if GPUMESH_VECTOR_BYTES == 64

GPUMESH_INLINE Ints permute(Ints table, Ints index) {
  return Ints(_mm512_permutexvar_epi32(Register(index), Register(table)));
}
GPUMESH_INLINE Ints permute(Ints first, Ints second, Ints index) {
  return Ints(_mm512_permutex2var_epi32(Register(first), Register(index), Register(second)));
}
GPUMESH_INLINE Ints widen(const uint8_t* samples) {
  return Ints(_mm512_cvtepu8_epi32(load<__m128i>(samples)));
}
GPUMESH_INLINE Ints widen(const uint16_t* samples) {
  return Ints(_mm512_cvtepu16_epi32(load<__m256i>(samples)));
}
GPUMESH_INLINE Ints round_down(Floats real) {
  return Ints(_mm512_cvt_roundps_epi32(real, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC));
}
GPUMESH_INLINE uint32_t lane_bits(Ints mask) { return _mm512_movepi32_mask(Register(mask)); }
GPUMESH_INLINE uint64_t lane_bits(Vector<int8_t> mask) { return _mm512_movepi8_mask(Register(mask)); }

#else

GPUMESH_INLINE Ints permute(Ints table, Ints index) {
  asm("" : "+x"(table));  // AMD takes twice as long if the load is part of the permutation
  return Ints(_mm256_permutevar8x32_epi32(Register(table), Register(index)));
}
GPUMESH_INLINE Ints permute(Ints first, Ints second, Ints index) {
  return Ints(_mm256_blendv_ps(Floats(permute(first, index)), Floats(permute(second, index)),
                               Floats(Uints(index) << 28)));
}
GPUMESH_INLINE Ints widen(const uint8_t* samples) {
  return Ints(_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load<int64_t>(samples))));
}
GPUMESH_INLINE Ints widen(const uint16_t* samples) {
  return Ints(_mm256_cvtepu16_epi32(load<__m128i>(samples)));
}
GPUMESH_INLINE Ints round_down(Floats real) { return truncate(_mm256_floor_ps(real)); }
GPUMESH_INLINE uint32_t lane_bits(Ints mask) { return _mm256_movemask_ps(Floats(mask)); }
GPUMESH_INLINE uint64_t lane_bits(Vector<int8_t> mask) {
  return uint32_t(_mm256_movemask_epi8(Register(mask)));
}

#endif
#undef GPUMESH_INTRINSIC
