// The choice of a cell's diagonal. The corners are  p q
//                                                   r z   and the falling diagonal is p-z, NW-SE.
// A tie or a NaN leans neither way and abstains, as does a cell or a block outside the image.
#pragma once

#include "shared/real.h"

namespace gpumesh {

enum class Rule : int { basic, vote, overlap };

// Leans add up: the low four bits of a sum count falling cells, and the high four count rising ones.
constexpr unsigned char leans_falling = 1, leans_rising = 16;

// In 256ths, so that sums of 16-bit samples stay exact in float32.
constexpr int red_weight = 54, green_weight = 183, blue_weight = 19;

template <class R>
GPUMESH_INLINE R luminance(R red, R green, R blue) {
  return (red_weight / 256.0f * red + green_weight / 256.0f * green) + blue_weight / 256.0f * blue;
}

// Transparent counts as darker than black, so that the outline of a black shape is an edge.
template <class R>
GPUMESH_INLINE R luminance_with_alpha(R light, R coverage, float opaque) {
  return light + (coverage - 1.0f) * opaque;
}

// From |p - z| and |q - r|. Lean is an integer type with as many lanes as Step.
template <class Lean, class Step>
GPUMESH_INLINE Lean lean(Step falling, Step rising) {
  return falling < rising ? Lean{} + leans_falling : rising < falling ? Lean{} + leans_rising : Lean{};
}

// Each rule says whether the diagonal falls.
template <class Lean>
GPUMESH_INLINE auto falls_by_basic(Lean own) {
  return own == leans_falling;
}

// `around` is the sum of the 3×3 leans, the cell's own among them. Six of the nine overrule the cell.
template <class Lean>
GPUMESH_INLINE auto falls_by_vote(Lean own, Lean around) {
  const Lean falling = around & 15, rising = around >> 4;
  return (own == leans_falling ? Lean{} + 6 : falling) > (own == leans_rising ? Lean{} + 5 : rising);
}

// p, q, r and z are the leans of the 2×2-cell blocks centred on those corners.
template <class Lean>
GPUMESH_INLINE auto falls_by_overlap(Lean own, Lean p, Lean q, Lean r, Lean z) {
  return ((p & z) == leans_falling) | ((own == leans_falling) & ((q & r) != leans_rising));
}

}  // namespace gpumesh
