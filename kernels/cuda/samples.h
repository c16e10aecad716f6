// Reading and writing samples on the device. Kernels convert each as they load or store it.
#pragma once

#include "cuda/images.h"
#include "shared/position.h"
#include "shared/values.h"

namespace gpumesh {

struct Half {
  unsigned short bits;
};

// The upper half of a float32.
struct BFloat16 {
  unsigned short bits;
};

template <class A, class B>
constexpr bool is_same = false;
template <class A>
constexpr bool is_same<A, A> = true;

template <class Sample>
constexpr bool is_floating =
    is_same<Sample, Half> || is_same<Sample, BFloat16> || is_same<Sample, float> || is_same<Sample, double>;

template <bool first, class A, class B>
struct Choice {
  using Type = A;
};
template <class A, class B>
struct Choice<false, A, B> {
  using Type = B;
};
template <bool first, class A, class B>
using Either = typename Choice<first, A, B>::Type;

// No formula makes a subnormal of integer samples, so they can use the plain float that the compiler sees
// through.
template <class Sample>
struct Arithmetic {
  static constexpr bool is_float = is_floating<Sample>;
  using Value = Either<is_float, Real, float>;
};

// Of a place in a cell. Eight keep uint8 exact in small integers.
template <class Sample>
constexpr int fraction_bits_of = sizeof(Sample) == 1 ? 8 : position_bits;

// Added to a sum of coefficients, this lets one shift do the roundings of `from_fixed` and `split_position`.
template <int fraction_bits>
constexpr long long rounding_halves =
    (1ll << (coefficient_bits - position_bits - 1)) +
    (fraction_bits < position_bits ? 1ll << (coefficient_bits - fraction_bits - 1) : 0);

GPUMESH_INLINE float magnitude(float value) { return fabsf(value); }

// A sample as float32. The conversions are spelt out, because the compiler's own flush subnormals to zero.
template <class Sample>
GPUMESH_INLINE float widen(Sample sample) {
  float value;
  if constexpr (is_same<Sample, float>)
    value = sample;
  else if constexpr (is_same<Sample, Half>)
    asm("cvt.f32.f16 %0, %1;" : "=f"(value) : "h"(sample.bits));
  else if constexpr (is_same<Sample, BFloat16>)
    value = __uint_as_float(unsigned(sample.bits) << 16);
  else if constexpr (is_same<Sample, double>)
    asm("cvt.rn.f32.f64 %0, %1;" : "=f"(value) : "d"(sample));
  else  // into the low bits of 1.5 × 2^23: a conversion runs at an eighth of an addition's rate
    value = __int_as_float(0x4b400000 + int(sample)) - 12582912.0f;
  return value;
}

constexpr unsigned all_sample_bits = 0xffff;

// `value` as a sample, or the one NaN if `is_nan`. Integers round half up and saturate, and floats round to
// nearest even. uint16 is then rounded to the bits of `mask`.
template <class Sample>
GPUMESH_INLINE Sample narrow(float value, bool is_nan, unsigned mask = all_sample_bits) {
  if constexpr (is_same<Sample, float>) {
    return is_nan ? __uint_as_float(0x7fc00000) : value;
  } else if constexpr (is_same<Sample, Half>) {
    unsigned short bits;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(bits) : "f"(value));
    return {is_nan ? static_cast<unsigned short>(0x7e00) : bits};
  } else if constexpr (is_same<Sample, BFloat16>) {
    const unsigned bits = __float_as_uint(narrow<float>(value, is_nan));
    return {static_cast<unsigned short>((bits + 0x7fff + (bits >> 16 & 1)) >> 16)};
  } else if constexpr (is_same<Sample, double>) {
    double wide;
    asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(value));
    return is_nan ? __longlong_as_double(0x7ff8000000000000) : wide;
  } else if constexpr (is_same<Sample, short>) {
    return max(-32768, min(32767, __float2int_rd(value + 0.5f)));
  } else if constexpr (is_same<Sample, unsigned short>) {
    return (min(__float2uint_rz(value + 0.5f), mask) + (mask & -mask) / 2) & mask;
  } else {
    static_assert(is_same<Sample, unsigned char>, "no kernel blends samples of this type");
    return min(__float2uint_rz(value + 0.5f), 255u);  // a negative value becomes 0
  }
}

// A blend that has been clamped to its corners. A clamp loses a NaN, so that is noted beside it.
struct Blend {
  float clamped;
  bool is_nan;

  GPUMESH_INLINE float value() const { return is_nan ? __uint_as_float(0x7fc00000) : clamped; }
};

// The inverse of `widen`. Floats keep one NaN and one zero, as `canonical` has it.
template <class Sample>
GPUMESH_INLINE Sample to_stored(float value, unsigned mask = all_sample_bits) {
  return narrow<Sample>(is_floating<Sample> ? float(Real(value) + 0.0f) : value, value != value, mask);
}

struct Alpha {
  float opaque, inverse_opaque;  // 0 without alpha
};

// What a call's samples mean. It mirrors FORMAT in gpumesh/backends/cuda/samples.py.
struct Format {
  Alpha alpha;
  unsigned mask;  // the bits of uint16 results that are in use
  int bgr;
};

// The first image of a batch, as values: float32, with colour weighted by alpha.
template <class Sample>
struct Reader {
  using Value = typename Arithmetic<Sample>::Value;

  Images<Sample> images;
  bool has_alpha;
  float inverse_opaque;
  unsigned mask = all_sample_bits;

  // A pixel is a row plus a column.
  GPUMESH_INLINE const char* row(unsigned y) const { return images.data + y * images.row_stride; }
  GPUMESH_INLINE long long column(unsigned x) const { return x * images.pixel_stride; }

  GPUMESH_INLINE Sample sample(const char* pixel, int channel) const {
    return *reinterpret_cast<const Sample*>(pixel + channel * images.channel_stride);
  }

  static GPUMESH_INLINE Value to_value(Sample sample) { return widen(sample); }

  GPUMESH_INLINE bool is_weighted(int channel) const { return has_alpha && channel != images.channels - 1; }

  GPUMESH_INLINE Value coverage_at(const char* pixel) const {
    return coverage(to_value(sample(pixel, images.channels - 1)), inverse_opaque);
  }

  // An unsigned integer's coverage is never negative, nor its colour infinite.
  static GPUMESH_INLINE Value weighted(Value colour, Value coverage) {
    return is_floating<Sample> || is_same<Sample, short> ? premultiplied(colour, coverage)
                                                         : colour * coverage;
  }

  GPUMESH_INLINE Value value(const char* pixel, int channel) const {
    const Value plain = to_value(sample(pixel, channel));
    return is_weighted(channel) ? weighted(plain, coverage_at(pixel)) : plain;
  }

  // The inverse of `value`. Call it for a pixel's channels from the last to the first: alpha sets `weight`.
  template <class Target = Sample>
  GPUMESH_INLINE Target to_sample(Value value, int channel, Value& weight) const {
    if (is_weighted(channel))
      value = straight(value, weight);
    else
      weight = coverage(value, inverse_opaque);
    return to_stored<Target>(float(value), mask);
  }
};

// How many channels a thread works on at once.
template <int channels>
constexpr int group_size = channels < 1   ? 1
                           : channels < 4 ? channels
                                          : 4;

// Calls work(last_channel) for each group of `count` channels, from the last to the first.
template <int channels, class Work>
GPUMESH_INLINE void for_each_group(int count, Work work) {
  if constexpr (channels == group_size<channels>) {
    work(channels - 1);
  } else {
#pragma unroll 1
    for (int last_channel = count - 1; last_channel >= 0; last_channel -= group_size<channels>)
      work(last_channel);
  }
}

}  // namespace gpumesh
