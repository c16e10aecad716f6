// One column of the target, as a thread of resize.cu walks down it with the cell under it in registers.
// It begins above its first cell, with that cell's top as its bottom. The corners are  p q
//                                                                                      r z
#pragma once

#include "cuda/bytes.h"
#include "cuda/hoist.h"
#include "cuda/quads.h"
#include "shared/position.h"

namespace gpumesh {

// For uint8 without alpha. A cell is a word for each channel, with the bytes p, q, r and z, so that a sample
// is one dot product. It comes out in byte 1 of a word, or for bilinear in byte 2.
template <class Pixel, int channels, bool is_bilinear>
class ByteColumn {
 public:
  using Result = unsigned;

  // What all columns share on one row.
  struct Row {
    unsigned v;

    static GPUMESH_INLINE int encode(int fraction) { return fraction; }
    GPUMESH_INLINE explicit Row(int code) : v(code) {}
  };

  GPUMESH_INLINE void start(unsigned u, bool, const Pixel* top) {
    // At u = 0, p's weight could reach 256, which no byte holds. So p and r stand in for q and z, at u = 1.
    pairs_[0] = u == 0 ? 0x1100 : 0x5140;
    pairs_[1] = hoisted(pairs_[0] + 0x2222);
    u = max(u, 1u);
    rising_crossing_ = 256 - u, crossing_change_ = hoisted(2 * u - 256);
    at_top_ = hoisted(256 + (is_bilinear ? 65535 : 255) * u);
    for (int c = 0; c < channels; c += 2) {
      const unsigned pairs = pick_bytes(top[0], top[1], pairs_[c / 2]);
      cells_[c] = pairs << 16;
      if (c + 1 < channels) cells_[c + 1] = pairs;
    }
  }

  // With p, q, r and z in bytes 0 to 3, the weights of a sample are the word
  //     256 + 255 u + 65535 v + twist t,    t = min(u, v) if the diagonal falls, else v - min(256 - u, v)
  GPUMESH_INLINE void descend(const Pixel* bottom, unsigned falls) {
    constexpr unsigned twist = 1u - (1u << 8) - (1u << 16) + (1u << 24);
    shift_in(bottom);
    if (is_bilinear) return;
    crossing_ = hoisted(rising_crossing_ + falls * crossing_change_);
    per_v_ = hoisted((65535 + twist) + falls * -twist);
    per_least_ = hoisted(-twist + falls * (2 * twist));
  }

  template <class Reader>
  GPUMESH_INLINE void sample(Row row, const Reader&, Result (&results)[channels]) const {
    const unsigned v = row.v;
    if (is_bilinear) {
      for (int c = 0; c < channels; ++c)
        results[c] = __dp2a_lo(at_top_ * (256 - v), cells_[c], __dp2a_hi(at_top_ * v, cells_[c], 32768u));
      return;
    }
    const unsigned weights = at_top_ + v * per_v_ + min(crossing_, v) * per_least_;
    for (int c = 0; c < channels; ++c) results[c] = dot_bytes<128>(weights, cells_[c]);
  }

 private:
  //   pixels  R G B .  R' G' B' .      pairs  R R' G G'      the cell of R  p q r z  becomes  r z R R'
  GPUMESH_INLINE void shift_in(const Pixel* pixels) {
    for (int c = 0; c < channels; c += 2) {
      const unsigned pairs = pick_bytes(pixels[0], pixels[1], pairs_[c / 2]);
      cells_[c] = pick_bytes<0x5432>(cells_[c], pairs);
      if (c + 1 < channels) cells_[c + 1] = pick_bytes<0x7632>(cells_[c + 1], pairs);
    }
  }

  unsigned pairs_[2];  // each picks the left and right bytes of two channels
  unsigned at_top_;    // the weights at v = 0: bytes, or for bilinear 16 bits each
  unsigned rising_crossing_, crossing_change_;
  unsigned cells_[channels], crossing_, per_v_, per_least_;
};

// For all other samples, in float32: DdtColumn and BilinearColumn of interpolate.h, with each side of a cell
// worked out once, and the triangle chosen before the arithmetic. Tame values (patch.h) need no care for NaN.
template <class Source, class Target, bool is_bilinear, bool has_alpha, int channel_pitch, bool is_tame>
class ValueColumn {
  using Sample = typename Source::Sample;
  using Value = typename Arithmetic<Sample>::Value;
  static constexpr int channels = Source::channels;
  static constexpr bool is_wild = is_floating<Sample> && !is_tame;
  static constexpr bool clamps = is_floating<Sample> || is_floating<Target> || has_alpha;
  static constexpr float unit = 1.0f / (1 << fraction_bits_of<Sample>);

 public:
  using Result = Target;

  struct Row {
    float v, from_bottom;

    static GPUMESH_INLINE int encode(int fraction) { return __float_as_int(fraction * unit); }
    GPUMESH_INLINE explicit Row(int code) : v(__int_as_float(code)), from_bottom(v - 1.0f) {}
  };

  GPUMESH_INLINE void start(int fraction, bool is_last, const unsigned* top) {
    u_ = hoisted(fraction * unit), rest_ = hoisted(1.0f - u_);
    right_ = clamps ? hoisted(is_last ? 0 : 4) : 4;  // what lies beside the image must not widen the clamp
    for (int c = 0; c < channels; ++c) bottoms_[c] = side(top, c);
  }

  GPUMESH_INLINE void descend(const unsigned* bottom, unsigned falls) {
    falls_ = falls, crossing_ = falls ? u_ : rest_;
    for (int c = 0; c < channels; ++c) {
      const Side above = bottoms_[c], below = bottoms_[c] = side(bottom, c);
      Cell& cell = cells_[c];
      cell.top = above.at_u;
      cell.left_slope = is_bilinear ? below.at_u - above.at_u : below.left - above.left;
      cell.right_slope = below.right - above.right;
      cell.least = least(above.least, below.least), cell.most = most(above.most, below.most);
    }
  }

  GPUMESH_INLINE void sample(Row row, const Reader<Sample>& reader, Result (&results)[channels]) const {
    const bool is_lower = !is_bilinear && row.v > crossing_, is_right = !is_bilinear && is_lower != falls_;
    const Value share = is_lower ? row.from_bottom : row.v;
    Value weight = 0.0f;
    for (int c = channels - 1; c >= 0; --c) {
      const Cell& cell = cells_[c];
      const Value start = is_lower ? bottoms_[c].at_u : cell.top;
      const Value moved = start + share * (is_right ? cell.right_slope : cell.left_slope);
      const float value = float(is_wild && row.v == 0.0f ? start : moved);
      const Blend blend{clamps ? least(most(value, cell.least), cell.most) : value,
                        is_wild && value != value};
      if constexpr (has_alpha)
        results[c] = reader.template to_sample<Target>(blend.value(), c, weight);
      else
        results[c] = narrow<Target>(blend.clamped, blend.is_nan, reader.mask);
    }
  }

 private:
  struct Side {
    Value left, right, at_u;
    float least, most;
  };
  struct Cell {
    Value top, left_slope, right_slope;
    float least, most;
  };

  GPUMESH_INLINE Side side(const unsigned* pixel, int channel) const {
    const unsigned* beside = reinterpret_cast<const unsigned*>(reinterpret_cast<const char*>(pixel) + right_);
    const float left = __uint_as_float(pixel[channel * channel_pitch]);
    const float right = __uint_as_float(beside[channel * channel_pitch]);
    const Value moved = Value(left) + Value(u_) * (Value(right) - Value(left));
    return {left, right, is_wild && u_ == 0.0f ? Value(left) : moved, least(left, right), most(left, right)};
  }

  float u_, rest_, crossing_;
  int right_;  // in bytes
  bool falls_;
  Side bottoms_[channels];
  Cell cells_[channels];
};

}  // namespace gpumesh
