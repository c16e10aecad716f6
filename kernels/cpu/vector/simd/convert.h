// Between `lanes` samples of any type in cpu/samples.h and float32 values. In memory:
//
//   load_values(from)           store_values(to, values)       to_value(sample), for one alone
//
// and as the bits of a sample in each 32-bit lane, for all but double:
//
//   to_values<Sample>(bits)     to_samples<Sample>(values)     store_samples(to, bits)
//
// Integers round half up and saturate. Floats round to even, and keep one NaN and one zero.
#pragma once

#include "cpu/samples.h"
#include "cpu/vector/simd/simd.h"
#include "shared/values.h"

namespace gpumesh::GPUMESH_ISA {

using HalfOfShorts = Vector<uint16_t, lanes>;

// Each lane's bits must fit the sample.
template <class Sample>
GPUMESH_INLINE void store_samples(Sample* to, Ints samples) {
  static_assert(sizeof(Sample) <= 4);
  if constexpr (sizeof(Sample) == 4) {
    store(to, samples);
  } else {
#if GPUMESH_VECTOR_BYTES == 64
    if constexpr (sizeof(Sample) == 2) store(to, _mm512_cvtepi32_epi16(Register(samples)));
    if constexpr (sizeof(Sample) == 1) store(to, _mm512_cvtepi32_epi8(Register(samples)));
#else
    const Shorts shorts = narrow(samples, samples);
    const Bytes bytes = sizeof(Sample) == 2 ? Bytes(shorts) : narrow_in_blocks(shorts, shorts);
    std::memcpy(static_cast<void*>(to), &bytes, lanes * sizeof(Sample));
#endif
  }
}

GPUMESH_INLINE Ints widen(HalfOfShorts shorts) { return widen(reinterpret_cast<const uint16_t*>(&shorts)); }

GPUMESH_INLINE Floats from_float16(HalfOfShorts halves) {
#if GPUMESH_VECTOR_BYTES == 64
  return _mm512_cvtph_ps(__m256i(halves));
#elif GPUMESH_VECTOR_BYTES == 32 && defined(__F16C__)
  return _mm256_cvtph_ps(__m128i(halves));
#else
  // Moved to float32's places, the bits are the value over 2^112, subnormal or not.
  const Uints bits = Uints(widen(halves)), size = bits & 0x7fff;
  const Uints value = Uints(Floats(size << 13) * 0x1p112f);
  return Floats((size >= 0x7c00 ? value | 0x7f800000 : value) | bits >> 15 << 31);
#endif
}

GPUMESH_INLINE HalfOfShorts to_float16(Floats values) {
#if GPUMESH_VECTOR_BYTES == 64
  return HalfOfShorts(_mm512_cvtps_ph(values, _MM_FROUND_TO_NEAREST_INT));
#elif GPUMESH_VECTOR_BYTES == 32 && defined(__F16C__)
  return HalfOfShorts(_mm256_cvtps_ph(values, _MM_FROUND_TO_NEAREST_INT));
#else
  const Floats size = magnitude(values);
  const Uints bits = Uints(size);
  const Uints normal = (bits - (112u << 23) + 0xfff + (bits >> 13 & 1)) >> 13;  // rebias, and round to even
  const Uints subnormal = Uints(size + 0.5f) - 0x3f000000;  // the last place of 0.5 is 2^-24
  const Uints finite = size < 0x1p-14f ? subnormal : lesser(normal, Uints{} + 0x7c00);
  return __builtin_convertvector((size == size ? finite : Uints{} + 0x7e00) | Uints(values) >> 31 << 15,
                                 HalfOfShorts);
#endif
}

// What lies above a sample's bits in its lane does not matter.
template <class Sample>
GPUMESH_INLINE Floats to_values(Ints bits) {
  static_assert(sizeof(Sample) <= 4);
  if constexpr (std::is_same_v<Sample, float>)
    return Floats(bits);
  else if constexpr (std::is_same_v<Sample, BFloat16>)
    return Floats(Uints(bits) << 16);
  else if constexpr (std::is_same_v<Sample, Float16>)
    return from_float16(__builtin_convertvector(bits, HalfOfShorts));
  else if constexpr (std::is_same_v<Sample, int16_t>)
    return to_floats(Ints(Uints(bits) << 16) >> 16);
  else
    return to_floats(bits & Sample(~0));
}

// The lanes' other bits are zero.
template <class Sample>
GPUMESH_INLINE Ints to_samples(Floats values) {
  static_assert(sizeof(Sample) <= 4);
  if constexpr (std::is_same_v<Sample, float>) {
    return Ints(canonical(values));
  } else if constexpr (std::is_same_v<Sample, BFloat16>) {
    const Uints bits = Uints(canonical(values));
    return Ints((bits + 0x7fff + (bits >> 16 & 1)) >> 16);
  } else if constexpr (std::is_same_v<Sample, Float16>) {
    return widen(to_float16(canonical(values)));
  } else if constexpr (std::is_same_v<Sample, int16_t>) {
    return round_down(lesser(greater(values + 0.5f, constant<Floats>(-32768)), constant<Floats>(32767))) &
           0xffff;
  } else {
    return truncate(lesser(greater(values + 0.5f, Floats{}), constant<Floats>(Sample(~0))));
  }
}

template <class Sample>
GPUMESH_INLINE Floats load_values(const Sample* samples) {
  if constexpr (std::is_same_v<Sample, float>)
    return load<Floats>(samples);
  else if constexpr (std::is_same_v<Sample, double>)
    return __builtin_convertvector(load<Vector<double, lanes>>(samples), Floats);
  else if constexpr (std::is_same_v<Sample, Float16>)
    return from_float16(load<HalfOfShorts>(samples));
  else if constexpr (std::is_unsigned_v<Sample>)
    return to_floats(widen(samples));
  else
    return to_values<Sample>(widen(load<HalfOfShorts>(samples)));
}

// For values that are canonical already.
GPUMESH_INLINE void store_doubles(double* to, Floats values) {
#if GPUMESH_VECTOR_BYTES == 64
  store(to, _mm512_cvtps_pd(_mm512_castps512_ps256(values)));
  store(to + 8, _mm512_cvtps_pd(_mm512_extractf32x8_ps(values, 1)));
#elif GPUMESH_VECTOR_BYTES == 32
  store(to, _mm256_cvtps_pd(_mm256_castps256_ps128(values)));
  store(to + 4, _mm256_cvtps_pd(_mm256_extractf128_ps(values, 1)));
#else
  store(to, __builtin_convertvector(values, Vector<double, lanes>));
#endif
}

template <class Sample>
GPUMESH_INLINE void store_values(Sample* to, Floats values) {
  if constexpr (std::is_same_v<Sample, double>)
    store_doubles(to, canonical(values));
  else if constexpr (std::is_same_v<Sample, Float16>)
    store(to, to_float16(canonical(values)));
  else
    store_samples(to, to_samples<Sample>(values));
}

template <class Sample>
GPUMESH_INLINE float to_value(Sample sample) {
  if constexpr (std::is_arithmetic_v<Sample>)
    return float(sample);
  else
    return to_values<Sample>(Ints{sample.bits})[0];
}

}  // namespace gpumesh::GPUMESH_ISA
