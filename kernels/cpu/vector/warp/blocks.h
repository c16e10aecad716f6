// Points of a warp in blocks of 4 × 4, one to a vector of 16 lanes. Unless the map shrinks much, a block reads
// 8 × 8 pixels at most. Those fill four vectors, so permutations stand in for a load at each point.
//
//   a block's lanes    0  1  2  3        its window    0  1 ...  7     the first two vectors
//                      4  5  6  7                      ...      31
//                      8  9 10 11                      32 33 ...       the last two
//                     12 13 14 15                      ...      63
#pragma once

#include "cpu/vector/warp/spots.h"

#define GPUMESH_HAS_BLOCKS (GPUMESH_VECTOR_BYTES == 64)

namespace gpumesh::GPUMESH_ISA {

constexpr int block_side = 4, window_side = 8;

// Blocks side by side. Their places are as in Spots, in a patch of the usual layout.
struct Blocks {
  const Point<Uints>* places;
  const uint8_t* patch;
  Point<int64_t> lead;  // no point of a block lies further than this before its first, in position_bits
};

#if GPUMESH_HAS_BLOCKS

template <int64_t row_bytes>
class Window {
 public:
  GPUMESH_INLINE Window(const Blocks& blocks, const Point<Uints>& places) {
    const int64_t left = (load<uint32_t>(&places.x) - blocks.lead.x) >> position_bits,
                  top = (load<uint32_t>(&places.y) - blocks.lead.y) >> position_bits;
    corner_ = blocks.patch + top * row_bytes + left * 4;
    index_ = Ints((places.y >> position_bits) * window_side + (places.x >> position_bits)) -
             int(top * window_side + left);
  }

  // The word `down` rows and `right` columns from each lane's cell, in the plane `offset` bytes on.
  GPUMESH_INLINE Ints tap(int64_t offset, int right, int down) const {
    const auto two_rows = [&](int k) {
      const uint8_t* first = corner_ + offset + 2 * k * row_bytes;
      return _mm512_inserti64x4(_mm512_castsi256_si512(load<__m256i>(first)),
                                load<__m256i>(first + row_bytes), 1);
    };
    const __mmask16 is_early =
        _mm512_cmplt_epi32_mask(Register(index_), Register(Ints{} + (32 - down * window_side)));
    // Lanes that the first permutation passes over keep their index for the second.
    const Register early = _mm512_mask2_permutex2var_epi32(
        two_rows(0), Register(index_ + (down * window_side + right)), is_early, two_rows(1));
    return Ints(_mm512_mask2_permutex2var_epi32(two_rows(2), early, _knot_mask16(is_early), two_rows(3)));
  }
  GPUMESH_INLINE Pair pair(int64_t offset, int down) const {
    return {tap(offset, 0, down), tap(offset, 1, down)};
  }

 private:
  const uint8_t* corner_;
  Ints index_;
};

// To four rows that are `pitch` apart.
GPUMESH_INLINE void store_block(float* to, int64_t pitch, Floats block) {
  store(to, _mm512_castps512_ps128(block));
  store(to + pitch, _mm512_extractf32x4_ps(block, 1));
  store(to + 2 * pitch, _mm512_extractf32x4_ps(block, 2));
  store(to + 3 * pitch, _mm512_extractf32x4_ps(block, 3));
}

// From four blocks side by side to their four rows.
GPUMESH_INLINE void blocks_to_rows(Ints* vectors) {
  for (int round = 0; round < 2; ++round) {
    const Register a = Register(vectors[0]), b = Register(vectors[1]), c = Register(vectors[2]),
                   d = Register(vectors[3]);
    // The even quarters of two vectors, or the odd ones.
    vectors[0] = Ints(_mm512_shuffle_i32x4(a, b, 0x88)), vectors[1] = Ints(_mm512_shuffle_i32x4(c, d, 0x88));
    vectors[2] = Ints(_mm512_shuffle_i32x4(a, b, 0xdd)), vectors[3] = Ints(_mm512_shuffle_i32x4(c, d, 0xdd));
  }
}

#endif

// From a bit for each lane of four blocks side by side, to a bit for each point of one of their rows.
inline uint32_t bits_of_row(const uint32_t* blocks, int row) {
  uint32_t bits = 0;
  for (int k = 0; k < block_side; ++k) bits |= (blocks[k] >> block_side * row & 15) << block_side * k;
  return bits;
}

}  // namespace gpumesh::GPUMESH_ISA
