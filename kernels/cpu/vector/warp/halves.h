// A vector of points with 64 bits for each is two vectors. Their lanes are dealt two at a time, so that no word
// need cross a block of sixteen bytes on its way to or from one vector:
//
//   first half     l0 h0 l1 h1 | l4 h4 l5 h5        low words     l0 l1 l2 l3 | l4 l5 l6 l7
//   second half    l2 h2 l3 h3 | l6 h6 l7 h7   ->   high words    h0 h1 h2 h3 | h4 h5 h6 h7
#pragma once

#include "cpu/vector/simd/gather.h"

namespace gpumesh::GPUMESH_ISA {

namespace order {

template <int word>
constexpr int word_of_halves(int lane) {
  return in_block(lane, lane % 2 * 2 + word, lane % 4 / 2);
}

}  // namespace order

// The second half has the lanes two further on.
template <class V = Vector<int, lanes / 2>>
GPUMESH_INLINE V lanes_of_first_half() {
  return counting<V>() / 2 * 4 + counting<V>() % 2;
}

template <class V>
GPUMESH_INLINE Uints low_words(V first, V second) {
  return Uints(pick<order::word_of_halves<0>>(Floats(first), Floats(second)));
}

template <class V>
GPUMESH_INLINE Uints high_words(V first, V second) {
  return Uints(pick<order::word_of_halves<1>>(Floats(first), Floats(second)));
}

}  // namespace gpumesh::GPUMESH_ISA
