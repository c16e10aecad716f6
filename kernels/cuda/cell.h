// The pixels round one point of the source, and the value between them by each method, for warp.cu.
#pragma once

#include "cuda/bytes.h"
#include "cuda/hoist.h"
#include "cuda/samples.h"
#include "shared/interpolate.h"
#include "shared/position.h"

namespace gpumesh {

template <class Sample, class Target, Method method>
class Cell {
  static_assert(method == Method::nearest || method == Method::bilinear || method == Method::bicubic ||
                    method == Method::ddt || method == Method::ddt_cubic,
                "Cell has no formula for this method");
  using Value = typename Arithmetic<Sample>::Value;
  // The taps along each axis are at offsets from -before to 1 + before.
  static constexpr int before = method == Method::ddt_cubic ? 2 : method == Method::bicubic ? 1 : 0;
  static constexpr int taps = 2 + 2 * before;

 public:
  static constexpr int fraction_bits = method == Method::nearest ? 0 : fraction_bits_of<Sample>;

  // An inner cell has all its four corners in the image.
  GPUMESH_INLINE Cell(const Reader<Sample>& reader, Place x, Place y, bool falling, bool is_inner = false)
      : reader_(reader), x_(x.fraction), y_(y.fraction), u_(x_ * unit), v_(y_ * unit), falling_(falling) {
    if constexpr (before == 0) {
      // ddt sees the cell upside down from its lower triangle, and so has one formula. Fractions are exact.
      const bool is_flipped = method == Method::ddt && y_ > (falling ? x_ : one - x_);
      const char* top = reader.row(y.cell) + reader.column(x.cell);
      const char* bottom =
          top + (is_inner || y.cell < reader.images.height - 1 ? reader.images.row_stride : 0);
      rows_[0] = is_flipped ? bottom : top, rows_[1] = is_flipped ? top : bottom;
      columns_[0] = 0,
      columns_[1] = is_inner || x.cell < reader.images.width - 1 ? reader.images.pixel_stride : 0;
      y_ = is_flipped ? one - y_ : y_, v_ = y_ * unit, falling_ = falling != is_flipped;
    } else {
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
  }

  // Value i is of channel last_channel - i, or of channel 0 once those run out.
  template <int count>
  GPUMESH_INLINE void values(int last_channel, Blend (&results)[count]) const {
    Value corners[count][4];  // all loaded before any is used, so that their waits overlap
#pragma unroll
    for (int i = 0; i < count; ++i) {
      const int channel = max(last_channel - i, 0);
      if (method == Method::bicubic) results[i] = unclamped(bicubic(channel));
      if (method == Method::ddt_cubic) results[i] = unclamped(ddt_cubic(channel));
#pragma unroll
      for (int corner = 0; corner < 4 && before == 0; ++corner)
        corners[i][corner] = tap(corner % 2, corner / 2, channel);
    }
#pragma unroll
    for (int i = 0; i < count && before == 0; ++i) {
      const Value p = corners[i][0], q = corners[i][1], r = corners[i][2], z = corners[i][3];
      const Value top = advance_by(p, u_, q - p, x_), bottom = advance_by(r, u_, z - r, x_);
      const Value slope = method == Method::ddt ? (falling_ ? z : r) - (falling_ ? q : p) : bottom - top;
      const Value value = advance_by(top, v_, slope, y_);
      results[i] = is_floating<Sample> || is_floating<Target> || reader_.has_alpha
                       ? within(float(value), float(p), float(q), float(r), float(z))
                       : unclamped(value);
    }
  }

  // nearest, and uint8 ddt without alpha, need no floats.
  GPUMESH_INLINE Sample exact_sample(int channel) const {
    const auto corner = [&](int right, int down) { return reader_.sample(pixel(right, down), channel); };
    if (method == Method::nearest) return corner(0, 0);
    // The triangle is the top side and one corner of the bottom, which takes its weight from the one above.
    const int p = corner(0, 0), q = corner(1, 0);
    const int third = reader_.sample(rows_[1] + (falling_ ? columns_[1] : 0), channel);
    const int of_q = falling_ ? x_ - y_ : x_, of_p = one - y_ - of_q;
    return (hoisted(p * of_p + one / 2) + q * of_q + third * y_) >> fraction_bits;
  }

 private:
  static constexpr int one = 1 << fraction_bits;
  static constexpr float unit = 1.0f / one;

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

  // `advance`, where the share's fraction tells if it is zero. Integers have no NaN to keep out.
  static GPUMESH_INLINE Value advance_by(Value start, Value share, Value slope, int fraction) {
    const Value moved = start + share * slope;
    return is_floating<Sample> && fraction == 0 ? start : moved;
  }

  // CornerRange's clamp.
  static GPUMESH_INLINE Blend within(float value, float p, float q, float r, float z) {
    const float clamped = least(most(value, least(least(p, q), least(r, z))), most(most(p, q), most(r, z)));
    return {clamped, is_floating<Sample> && value != value};
  }

  static GPUMESH_INLINE Blend unclamped(Value value) {
    return {float(value), is_floating<Sample> && float(value) != float(value)};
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
