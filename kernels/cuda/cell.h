// The pixels round one point of the source, and the value between them by each method, for warp.cu.
#pragma once

#include "cuda/samples.h"
#include "shared/interpolate.h"
#include "shared/position.h"

namespace gpumesh {

template <class Sample, Method method>
class Cell {
  static_assert(method == Method::nearest || method == Method::bilinear || method == Method::bicubic ||
                    method == Method::ddt || method == Method::ddt_cubic,
                "Cell has no formula for this method");
  using Value = typename Arithmetic<Sample>::Value;
  // The taps along each axis are at offsets from -before to 1 + before.
  static constexpr int before = method == Method::ddt_cubic ? 2 : method == Method::bicubic ? 1 : 0;
  static constexpr int taps = 2 + 2 * before;

 public:
  static constexpr int fraction_bits = method == Method::nearest ? 0
                                       : sizeof(Sample) == 1     ? 8
                                                                 : position_bits;

  GPUMESH_INLINE Cell(const Reader<Sample>& reader, Place x, Place y, bool falling)
      : reader_(reader), x_(x.fraction), y_(y.fraction), u_(x_ * unit), v_(y_ * unit), falling_(falling) {
    // ddt-cubic sees the cell mirrored, with its triangle's right angle at the top left, so that it has fixed
    // taps.
    if (method == Method::ddt_cubic) falling = cubic_falls(u_, falling);
    const bool below = method == Method::ddt_cubic && is_a_below(u_, v_, falling);
    const bool right = method == Method::ddt_cubic && below != falling;
    u_ = right ? 1.0f - u_ : u_, v_ = below ? 1.0f - v_ : v_;
#pragma unroll
    for (int i = 0; i < taps; ++i) {
      columns_[i] = reader.column(step(x.cell, i, right, reader.images.width));
      rows_[i] = reader.row(step(y.cell, i, below, reader.images.height));
    }
  }

  // Value i is of channel last_channel - i, or of channel 0 once those run out.
  template <int count>
  GPUMESH_INLINE void values(int last_channel, Value (&results)[count]) const {
    Value corners[count][4];  // all loaded before any is used, so that their waits overlap
#pragma unroll
    for (int i = 0; i < count; ++i) {
      const int channel = max(last_channel - i, 0);
      if (method == Method::bicubic) results[i] = bicubic(channel);
      if (method == Method::ddt_cubic) results[i] = ddt_cubic(channel);
#pragma unroll
      for (int corner = 0; corner < 4 && before == 0; ++corner)
        corners[i][corner] = tap(corner % 2, corner / 2, channel);
    }
#pragma unroll
    for (int i = 0; i < count && before == 0; ++i) {
      const Value p = corners[i][0], q = corners[i][1], r = corners[i][2], z = corners[i][3];
      const Value value = method == Method::ddt ? DdtColumn<Value>(p, q, r, z, u_, falling_).at(v_)
                                                : BilinearColumn<Value>(p, q, r, z, u_).at(v_);
      results[i] = Arithmetic<Sample>::is_float || reader_.has_alpha ? within(value, p, q, r, z) : value;
    }
  }

  // nearest, and uint8 ddt without alpha, need no floats.
  GPUMESH_INLINE Sample exact_sample(int channel) const {
    const auto corner = [&](int right, int down) { return reader_.sample(pixel(right, down), channel); };
    if (method == Method::nearest) return corner(0, 0);
    const int twist = falling_ ? min(x_, y_) : max(x_ + y_ - 256, 0);
    const int p = corner(0, 0), q = corner(1, 0), r = corner(0, 1), z = corner(1, 1);
    return (128 + p * (256 - x_ - y_ + twist) + q * (x_ - twist) + r * (y_ - twist) + z * twist) >> 8;
  }

 private:
  static constexpr float unit = 1.0f / (1 << fraction_bits);

  static GPUMESH_INLINE int step(int cell, int tap, bool mirrored, int size) {
    const int offset = tap - before;
    if (method == Method::ddt_cubic)
      return min(max(cell + offset + mirrored * (1 - 2 * offset), 0), size - 1);
    return offset < 0 ? max(cell + offset, 0) : offset > 0 ? min(cell + offset, size - 1) : cell;
  }

  GPUMESH_INLINE const char* pixel(int right, int down) const {
    return rows_[before + down] + columns_[before + right];
  }
  GPUMESH_INLINE Value tap(int right, int down, int channel) const {
    return reader_.value(pixel(right, down), channel);
  }

  // CornerRange's clamp, by instructions that skip a NaN and keep subnormals.
  static GPUMESH_INLINE Value within(Value value, Value p, Value q, Value r, Value z) {
    const auto least = [](Value a, Value b) {
      float result;
      asm("min.f32 %0, %1, %2;" : "=f"(result) : "f"(float(a)), "f"(float(b)));
      return Value(result);
    };
    const auto most = [](Value a, Value b) {
      float result;
      asm("max.f32 %0, %1, %2;" : "=f"(result) : "f"(float(a)), "f"(float(b)));
      return Value(result);
    };
    const Value clamped = least(most(value, least(least(p, q), least(r, z))), most(most(p, q), most(r, z)));
    return Arithmetic<Sample>::is_float && isnan(float(value)) ? value : clamped;
  }

  GPUMESH_INLINE Value bicubic(int channel) const {
    const KeysWeights<Value> across(u_);
    const auto along = [&](int down) {
      return across.blend(tap(-1, down, channel), tap(0, down, channel), tap(1, down, channel),
                          tap(2, down, channel));
    };
    return KeysWeights<Value>(v_).blend(along(-1), along(0), along(1), along(2));
  }

  GPUMESH_INLINE Value ddt_cubic(int channel) const {
    const auto at = [&](int x, int y) { return tap(x, y, channel); };
    const auto vertex = [&](int x, int y) {
      return CubicVertex<Value>{at(x, y),
                                five_tap_slope(at(x - 2, y), at(x - 1, y), at(x + 1, y), at(x + 2, y)),
                                five_tap_slope(at(x, y - 2), at(x, y - 1), at(x, y + 1), at(x, y + 2))};
    };
    return CubicWeights<Value>(u_, v_, false, false).blend(vertex(0, 0), vertex(1, 0), vertex(0, 1));
  }

  const Reader<Sample> reader_;
  int x_, y_;  // the fractions
  Value u_, v_;
  bool falling_;
  const char* rows_[taps];
  long long columns_[taps];
};

}  // namespace gpumesh
