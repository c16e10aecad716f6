// The refine stage: from the filters' sums to a cell's vertices. A vertex is
//
//   its anchor plus its filters' sum, clamped to the cell's limits, and faded to bilinear under a noise floor.
//
// Each step stands twice: in float32 as gpumesh/backends/numpy/refine.py has it, and in whole numbers that give
// the same bytes for uint8 and uint16 without alpha. The names are those of refine.h.
#pragma once

#include "shared/refine.h"

namespace gpumesh {

// What is the same for every cell. It mirrors REFINING in gpumesh/backends/cuda/refine.py.
struct Refining {
  int confined;     // a vertex stays within the range of the 4×4 pixels about its cell
  int noise_floor;  // 0, or a power of two from 4 on
};

template <class V>
struct Limits {
  V lower, upper;

  GPUMESH_INLINE V clamp(V value) const { return lesser(greater(value, lower), upper); }
};

// ---- Whole numbers

// As real_limits would be stored. No step leaves the samples' own bits.
template <int greatest, class V>
GPUMESH_INLINE Limits<V> whole_limits(Range<V> own, Range<V> around, bool confined) {
  const auto growth = [](V size, V quarter) {
    const V capped = lesser(size, quarter);
    return lesser<V>(capped + capped, quarter);
  };
  const V steepest = confined ? V{} : V{} + (greatest + 1) / 32;  // 8 times this is the most growth
  const auto rise = [&](V difference, V room) { return lesser<V>(lesser(difference, steepest) << 3, room); };
  const V least = own.darkest, most = own.brightest, darkest = around.darkest, brightest = around.brightest;
  const V bottom = darkest - rise(around.second_darkest - darkest, darkest);
  const V top = brightest + rise(brightest - around.second_brightest, greatest - brightest);
  const V spread = brightest - darkest, half = spread >> 1;
  const V under = growth(greater(around.lowest_top, least) - least, (spread - half) >> 1);
  const V over = growth(most - lesser(around.highest_bottom, most), (half + 1) >> 1);
  return {least - lesser<V>(under, least - bottom), most + lesser<V>(over, top - most)};
}

// How much of the filters' work a cell keeps, in 16ths. `floor` is 4 << `shift`.
template <class V>
GPUMESH_INLINE V whole_share(V spread, V floor, int shift) {
  return lesser<V>((greater(spread, floor) - floor) >> shift, V{} + 16);
}

// Rounded. `corners` has the vertex's own at `v`. For uint8 no step leaves signed 16 bits.
template <class V>
GPUMESH_INLINE V whole_bilinear(const V* corners, int v, V y_inset, V x_inset) {
  const auto across = [&](int w) { return 16 * corners[w] + x_inset * (corners[w ^ 1] - corners[w]); };
  return (across(v) + (y_inset * (across(v ^ 2) - across(v)) >> 4) + 8) >> 4;
}

template <class V>
GPUMESH_INLINE V whole_fade(V vertex, V bilinear, V share) {
  return bilinear + ((share * (vertex - bilinear) + 8) >> 4);
}

// Clips and rounds a uint16 sample to the bits in use.
template <class V>
GPUMESH_INLINE V masked(V sample, unsigned short mask) {
  const unsigned short half_step = (mask & -mask) / 2;
  return (lesser<V>(sample, V{} + mask) + half_step) & mask;
}

// ---- Float32

// A peak may grow by twice its height, up to a quarter of the window's range. Beside a level cell that is as
// bright, as at a hard edge, it has no height. Nor may it outshine a value that two corners of a cell share,
// like the paper between two strokes: the bound rises by 8 times their difference. Dips are alike.
template <class R>
GPUMESH_INLINE Limits<R> real_limits(Range<R> own, Range<R> around, bool confined) {
  const auto growth = [&](R size) {
    return 0.25f * lesser<R>(8 * greater(size, R{}), around.brightest - around.darkest);
  };
  const auto rise = [&](R difference) { return confined ? R{} : 8 * difference; };
  return {greater<R>(own.darkest - growth(around.lowest_top - own.darkest),
                     around.darkest - rise(around.second_darkest - around.darkest)),
          lesser<R>(own.brightest + growth(own.brightest - around.highest_bottom),
                    around.brightest + rise(around.brightest - around.second_brightest))};
}

// A value for each corner, or for each vertex.
template <class R>
struct Four {
  R at[4];

  template <class Pixel>
  static GPUMESH_INLINE Four corners(Pixel pixel) {
    return {{pixel(3, 3), pixel(3, 4), pixel(4, 3), pixel(4, 4)}};
  }
  template <class Make>
  static GPUMESH_INLINE Four each(Make make) {
    return {{make(0), make(1), make(2), make(3)}};
  }
  GPUMESH_INLINE R operator[](int v) const { return at[v]; }
  GPUMESH_INLINE Range<R> range() const { return Range<R>::of(at[0], at[1], at[2], at[3]); }
};

// One channel's vertices before any limit.
template <class R>
struct Estimates {
  Four<R> filtered, bilinear;
};

// What the colours of a cell need to know of its alpha.
template <class R>
struct Opacity {
  Estimates<R> coverage;
  Four<R> corners, vertices;
  R faintest;  // of the 4×4 pixels
};

// Places the vertices of a cell, or of a vector of them. `around` is always pooled over the 3×3 cells.
template <class R>
struct RealCell {
  Refining refining;
  float greatest;  // of uint8 or uint16, and 0 for any other type
  int period;      // of the lattice
  R y_inset, x_inset;

  // `details` are the filters' sums in 64ths, each added up from zero in the order of the taps.
  GPUMESH_INLINE Estimates<R> estimate(Four<R> details, Four<R> corners) const {
    const Four<R> anchors = period == 4 ? corners : midway(midway(corners, 1, x_inset), 2, y_inset);
    return {Four<R>::each([&](int v) { return anchors[v] + details[v] * (1.0f / (1 << weight_bits)); }),
            inwards(inwards(corners, 1, x_inset), 2, y_inset)};
  }

  GPUMESH_INLINE Four<R> plain(Estimates<R> found, Four<R> corners, Range<R> around) const {
    const Limits<R> limits = real_limits(corners.range(), around, refining.confined);
    return settle(found, limits, around.brightest - around.darkest);
  }

  // Alpha overshoots neither clear nor opaque.
  GPUMESH_INLINE Opacity<R> alpha(Estimates<R> found, Four<R> corners, Range<R> around, float opaque,
                                  float inverse_opaque) const {
    const Range<R> own = corners.range();
    const Limits<R> limits = real_limits(own, around, refining.confined);
    const Limits<R> within{greater(limits.lower, lesser(own.darkest, R{})),
                           lesser(limits.upper, greater(own.brightest, constant<R>(opaque)))};
    const auto weights = [&](Four<R> alphas) {
      return Four<R>::each([&](int v) { return coverage(alphas[v], inverse_opaque); });
    };
    return {{weights(found.filtered), weights(found.bilinear)},
            corners,
            settle(found, within, around.brightest - around.darkest),
            around.darkest};
  }

  // `weighted` is of the colour times its coverage, and the rest is of the colour itself, as is the result.
  GPUMESH_INLINE Four<R> colour(Estimates<R> weighted, Four<R> corners, Range<R> around,
                                const Opacity<R>& opacity) const {
    // Where the filters leave less coverage than bilinear does, it makes up the lack: a quotient by next to
    // nothing could be any colour.
    const Estimates<R>& covered = opacity.coverage;
    Estimates<R> found;
    GPUMESH_UNROLL
    for (int v = 0; v < 4; ++v) {
      const R bilinear = straight(weighted.bilinear[v], covered.bilinear[v]);
      const R lack = greater<R>(R{}, covered.bilinear[v] - covered.filtered[v]);
      found.filtered.at[v] = (weighted.filtered[v] + lack * bilinear) / (covered.filtered[v] + lack);
      found.bilinear.at[v] = bilinear;
    }
    // A clear pixel has no colour to set a limit. Near one, the corners that can be seen are the limits.
    const R infinity = constant<R>(float(from_bits(0x7f800000u)));
    Limits<R> seen{infinity, -infinity};
    GPUMESH_UNROLL
    for (int v = 0; v < 4; ++v) {
      seen.lower = lesser<R>(opacity.corners[v] > 0.0f ? corners[v] : infinity, seen.lower);
      seen.upper = greater<R>(opacity.corners[v] > 0.0f ? corners[v] : -infinity, seen.upper);
    }
    const Limits<R> usual = real_limits(corners.range(), around, refining.confined);
    const auto is_solid = opacity.faintest > 0.0f;
    const R usual_spread = around.brightest - around.darkest, seen_spread = seen.upper - seen.lower;
    const Four<R> vertices =
        settle(found, {is_solid ? usual.lower : seen.lower, is_solid ? usual.upper : seen.upper},
               is_solid ? usual_spread : seen_spread);
    return Four<R>::each([&](int v) {
      const R shown = covered.bilinear[v] > 0.0f ? vertices[v] : R{};
      return opacity.vertices[v] > 0.0f ? shown : R{};
    });
  }

 private:
  // `other` is 1 to go across the cell, and 2 to go down it.
  static GPUMESH_INLINE Four<R> inwards(Four<R> from, int other, R inset) {
    return Four<R>::each([&](int v) { return from[v] + inset * (from[v ^ other] - from[v]); });
  }
  static GPUMESH_INLINE Four<R> midway(Four<R> from, int other, R inset) {
    return Four<R>::each([&](int v) {
      const R mean = 0.5f * from[v] + 0.5f * from[v ^ other];
      return inset == 0.5f ? mean : from[v];
    });
  }

  GPUMESH_INLINE R as_stored(R value) const {
    return greatest != 0 ? whole_part(before_truncation(value, greatest)) : value;
  }

  GPUMESH_INLINE Four<R> settle(Estimates<R> found, Limits<R> limits, R spread) const {
    Four<R> limited = Four<R>::each([&](int v) { return limits.clamp(found.filtered[v]); });
    if (const float floor = refining.noise_floor; floor != 0) {
      const R sixteenths = Limits<R>{R{}, constant<R>(16)}.clamp((spread - floor) * (4 / floor));
      const R share = whole_part(sixteenths) * (1.0f / 16);
      limited = Four<R>::each([&](int v) {
        const R bilinear = as_stored(found.bilinear[v]);
        return bilinear + share * (as_stored(limited[v]) - bilinear);
      });
    }
    // Bilinear stands in near a NaN or an infinity, which thus stays within the cells that touch it.
    return Four<R>::each(
        [&](int v) { return found.filtered[v] - found.filtered[v] == 0 ? limited[v] : found.bilinear[v]; });
  }
};

}  // namespace gpumesh
