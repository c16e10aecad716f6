// Filtered shrinks: which source pixels a target pixel takes along one axis, their weights, and how they are
// summed. gpumesh/backends/numpy/filter.py is the specification.
//
// A shrink is a pass down the columns and a pass along the rows. Between them, integers are stored as samples
// (rounded, clipped, and with straight alpha), and floats stay as the values that they are.
//
//   raw weight   an integer, `unit_weight` at the filter's peak, so a window's total is the same in any order
//   weight       raw * (1 / total), in float32
//
// Plain uint8 is summed in integers:   (half + sum of fixed_weight * sample) >> bits, clipped.
// All else in float32:                 anchor + sum of weight * (value - anchor),
// where taps of zero weight are left out, and the sum goes in order, in runs of `filter_run` taps counted from
// the window's first. The runs are added up in float64, which changes nothing where there is only one.
#pragma once

#include "shared/position.h"

namespace gpumesh {

enum class Filter : int { area, bilinear, bicubic, lanczos };

constexpr int raw_weight_bits = 20, unit_weight = 1 << raw_weight_bits, filter_run = 256;

// Each of these takes x in target pixels from the window's centre. R is Real or a vector of floats.
template <class R>
GPUMESH_INLINE R triangle_filter(R x) {
  return greater(1.0f - greater(x, -x), constant<R>(0.0f));
}

// Keys's, with a = -0.5.
template <class R>
GPUMESH_INLINE R cubic_filter(R signed_x) {
  const R x = greater(signed_x, -signed_x), rest = greater(2.0f - x, constant<R>(0.0f));
  const R inner = (1.5f * x - 2.5f) * (x * x) + 1.0f, outer = (0.5f - 0.5f * x) * (rest * rest);
  return x < 1.0f ? inner : outer;
}

// sinc(x) sinc(x / 3) to 5e-7: its zeros at 1, 2 and 3, times a least-squares polynomial in 9 - x².
template <class R>
GPUMESH_INLINE R lanczos_filter(R x) {
  const R square = x * x, s = greater(9.0f - square, constant<R>(0.0f));
  R rest = 4.624364e-11f * s - 3.7983225e-10f;
  rest = (((rest * s + 1.2988744e-08f) * s + 5.5880772e-08f) * s + 1.1885531e-06f) * s + 7.98305e-06f;
  rest = (rest * s + 3.814674e-05f) * s + 7.708704e-05f;
  return (((1.0f - square) * (4.0f - square)) * (s * s)) * rest;
}

// Truncated, this is the raw weight; so the rounding error at a zero of the filter is no weight at all.
template <class R>
GPUMESH_INLINE R scaled_filter(Filter filter, R x) {
  switch (filter) {
    case Filter::bilinear: return triangle_filter(x) * float(unit_weight);
    case Filter::bicubic: return cubic_filter(x) * float(unit_weight);
    case Filter::lanczos: return lanczos_filter(x) * float(unit_weight);
    case Filter::area: break;  // whole pixels: a window knows the shares of its two ends
  }
  return constant<R>(float(unit_weight));
}

// Source pixels `first` to `first + count - 1`, all within the image.
struct FilterWindow {
  int first, count;
  int anchor;                   // the pixel nearest to the centre, whose weight is never zero
  Real offset;                  // of the centre from the anchor
  int first_share, last_share;  // area: the raw weights of the two ends
};

// One axis of a job, with a step of at least one pixel.
struct FilterAxis {
  Filter filter;
  GridAxis grid;
  int source_size, target_size;
  Real inverse_step;

  FilterAxis() = default;
  GPUMESH_INLINE FilterAxis(Filter filter, GridAxis grid, int source_size, int target_size)
      : filter(filter),
        grid(grid),
        source_size(source_size),
        target_size(target_size),
        inverse_step(Real(0x1p40f) / Real(float(grid.step))) {}

  // Such an axis has no pass, unless both are so: then the columns have one.
  GPUMESH_INLINE bool is_identity() const {
    return grid.origin == 0 && grid.step == 1ll << coefficient_bits && source_size == target_size;
  }

  // The fraction bits of uint8's weights, which then fit int16. Past 22 the sums would not fit int32.
  GPUMESH_INLINE int fixed_bits() const {
    int bits = 13;
    for (int span = lesser(int(grid.step >> coefficient_bits), source_size); span > 1; span >>= 1) ++bits;
    return bits;
  }

  // No window has more taps.
  GPUMESH_INLINE int most_taps() const {
    const long long width = filter == Filter::area ? grid.step >> 8 : 2 * radius() * (grid.step >> 8);
    return int(lesser((width >> (coefficient_bits - 8)) + 2, static_cast<long long>(source_size)));
  }

  GPUMESH_INLINE FilterWindow window(int index) const {
    // From the image's outer corner, with room for three steps either way.
    constexpr int bits = coefficient_bits - 3;
    const long long end = static_cast<long long>(source_size) << bits, half = 1ll << (bits - 1);
    const long long centre = lesser(greater(((grid.origin + index * grid.step) >> 3) + half, 0ll), end);
    const long long reach = filter == Filter::area ? grid.step >> 4 : radius() * (grid.step >> 3) - half;
    const long long low = drop_bits(greater(centre - reach, 0ll), bits - raw_weight_bits);
    const long long high = drop_bits(lesser(centre + reach, end), bits - raw_weight_bits);
    FilterWindow window;
    window.first = int(low >> raw_weight_bits);
    window.count = int((high - 1) >> raw_weight_bits) - window.first + 1;
    window.anchor = lesser(int(centre >> bits), source_size - 1);
    const long long offset = centre - half - (static_cast<long long>(window.anchor) << bits);
    window.offset = Real(float(int(drop_bits(offset, bits - position_bits)))) * 0x1p-24f;
    window.first_share = unit_weight - int(low & (unit_weight - 1));
    window.last_share = int((high - 1) & (unit_weight - 1)) + 1;
    return window;
  }

  // `from_anchor` is the tap's pixel less the anchor's.
  template <class R>
  GPUMESH_INLINE R distance(const FilterWindow& window, R from_anchor) const {
    return (from_anchor - window.offset) * inverse_step;
  }

  // Of tap 0 to count - 1.
  GPUMESH_INLINE int raw_weight(const FilterWindow& window, int tap) const {
    if (filter == Filter::area)
      return tap == window.count - 1 ? window.last_share : tap == 0 ? window.first_share : unit_weight;
    const Real x = distance(window, Real(float(window.first + tap - window.anchor)));
    return int(float(scaled_filter(filter, x)));
  }

 private:
  GPUMESH_INLINE int radius() const {
    return filter == Filter::lanczos ? 3 : filter == Filter::bicubic ? 2 : 1;
  }
};

// A weight is float(raw) times this.
GPUMESH_INLINE Real inverse_total(long long raw_total) { return Real(1.0f) / Real(float(raw_total)); }

// Truncate this and take away `fixed_weight_bias` for uint8's weight. Each is rounded by itself: together they
// miss one by too little to move a flat area.
constexpr int fixed_weight_bias = 32768;
template <class R>
GPUMESH_INLINE R biased_fixed_weight(R weight, int bits) {
  return weight * float(1 << bits) + (fixed_weight_bias + 0.5f);
}

// Whether uint8 without alpha is summed in integers, in both passes.
GPUMESH_INLINE bool fits_integers(const FilterAxis& x, const FilterAxis& y) {
  return x.fixed_bits() <= 22 && y.fixed_bits() <= 22;
}

// Integers are clipped between the passes, so their order shows at hard edges. This is Pillow 13's.
GPUMESH_INLINE bool goes_down_first(const FilterAxis& x, const FilterAxis& y, bool is_integer) {
  const int rows_lost = y.source_size - y.target_size, columns_lost = x.source_size - x.target_size;
  return !is_integer || (rows_lost > 0 && rows_lost > 2 * columns_lost);
}

}  // namespace gpumesh
