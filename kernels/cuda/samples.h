// Reading and writing samples on the device.
#pragma once

#include "cuda/images.h"
#include "shared/values.h"

namespace gpumesh {

struct Alpha {
  float opaque, inverse_opaque;  // 0 without alpha
};

// No formula makes a subnormal of integer samples, so they can use the plain float that the compiler sees
// through.
template <class Sample>
struct Arithmetic {
  using Value = float;
  static constexpr bool is_float = false;
};

template <>
struct Arithmetic<float> {
  using Value = Real;
  static constexpr bool is_float = true;
};

GPUMESH_INLINE float magnitude(float value) { return fabsf(value); }

// The first image of a batch, as values: float32, with colour weighted by alpha.
template <class Sample>
struct Reader {
  using Value = typename Arithmetic<Sample>::Value;

  Images<Sample> images;
  bool has_alpha;
  float inverse_opaque;

  // A pixel is a row plus a column.
  GPUMESH_INLINE const char* row(unsigned y) const { return images.data + y * images.row_stride; }
  GPUMESH_INLINE long long column(unsigned x) const { return x * images.pixel_stride; }

  GPUMESH_INLINE Sample sample(const char* pixel, int channel) const {
    return *reinterpret_cast<const Sample*>(pixel + channel * images.channel_stride);
  }

  // An integer goes into the low bits of 2^23: a conversion runs at an eighth of an addition's rate.
  static GPUMESH_INLINE Value to_value(Sample sample) {
    if constexpr (Arithmetic<Sample>::is_float)
      return sample;
    else
      return __uint_as_float(0x4b000000u | sample) - 8388608.0f;
  }

  GPUMESH_INLINE bool is_weighted(int channel) const { return has_alpha && channel != images.channels - 1; }

  GPUMESH_INLINE Value coverage_at(const char* pixel) const {
    return coverage(to_value(sample(pixel, images.channels - 1)), inverse_opaque);
  }

  GPUMESH_INLINE Value value(const char* pixel, int channel) const {
    const Value plain = to_value(sample(pixel, channel));
    if (!is_weighted(channel)) return plain;
    // An integer's coverage is never negative, nor its colour infinite.
    return Arithmetic<Sample>::is_float ? premultiplied(plain, coverage_at(pixel))
                                        : plain * coverage_at(pixel);
  }

  // The inverse of `value`. Call it for a pixel's channels from the last to the first: alpha sets `weight`.
  GPUMESH_INLINE Sample to_sample(Value value, int channel, Value& weight) const {
    if (is_weighted(channel))
      value = straight(value, weight);
    else
      weight = coverage(value, inverse_opaque);
    if constexpr (Arithmetic<Sample>::is_float)
      return float(canonical(value));
    else
      return min(__float2uint_rz(value + 0.5f), unsigned(Sample(-1)));  // a negative value becomes 0
  }
};

// How many channels a thread works on at once.
template <int channels>
constexpr int group_size = channels < 1   ? 1
                           : channels < 4 ? channels
                                          : 4;

}  // namespace gpumesh
