// Points of a warp as places in a patch of the source, and the loads that fetch the pixels about them.
#pragma once

#include "cpu/vector/warp/halves.h"
#include "cpu/warp_job.h"

namespace gpumesh::GPUMESH_ISA {

// `right` and `bottom` are excluded.
struct Box {
  int left, top, right, bottom;

  int width() const { return right - left; }
  int height() const { return bottom - top; }
  int64_t area() const { return int64_t(width()) * height(); }
};

// The most pixels across a patch, so that a place in it fits 32 bits, and the most points in a run.
constexpr int widest = 1 << (32 - position_bits), longest_run = 256;

// `lanes` points. The top byte of x and y is the cell in the patch, and the rest the place in that cell.
struct Spots {
  Uints x, y;
  // Of each cell's top left pixel, in the order of `address_index`. With whole addresses, a load and its
  // merge into a vector are one instruction that stays one in the processor.
  uint64_t addresses[lanes];

  static constexpr int address_index(int lane) {
    return lane % 4 / 2 * (lanes / 2) + lane / 4 * 2 + lane % 2;
  }

  GPUMESH_INLINE void set(Uints across, Uints down, const uint8_t* origin, int row_bytes) {
    x = across, y = down;
    const Ints cells = Ints(across >> position_bits | (down >> 8 & 0xff0000));  // in the halves of each lane
    const Uints offsets = Uints(multiply_pairs(Shorts(cells), Shorts(Ints{} + (row_bytes << 16 | 4))));
    const Longs base = Longs{} + reinterpret_cast<uintptr_t>(origin);
    store(addresses, Longs(pick<order::zip_words<0>>(offsets, Uints{})) + base);
    store(addresses + lanes / 2, Longs(pick<order::zip_words<1>>(offsets, Uints{})) + base);
  }
  GPUMESH_INLINE const uint8_t* address(int index) const {
    return reinterpret_cast<const uint8_t*>(uintptr_t(addresses[index]));
  }
};

// Two words that follow each other in memory, for each lane.
struct Pair {
  Ints left, right;
};

// Loads the 8 bytes at `offset` from each of the addresses from `first` on, for each of the offsets.
// An address is loaded once and used for all of them.
template <int count>
GPUMESH_INLINE void load_pairs(const Spots& spots, int first, const int64_t (&offsets)[count],
                               Floats* pairs) {
  using Two = Vector<double, 2>;
  const auto at = [&](int slot, int k) { return load<double>(spots.address(first + slot) + offsets[k]); };
#if GPUMESH_VECTOR_BYTES == 64
  // In halves: a mask for each of eight slots would leave none for anything else.
  __m256d halves[2][count];
  for (int half = 0; half < 2; ++half) {
    for (int k = 0; k < count; ++k) halves[half][k] = _mm256_set1_pd(at(4 * half, k));
    for (int slot = 1; slot < 4; ++slot)
      for (int k = 0; k < count; ++k)
        halves[half][k] = _mm256_mask_broadcastsd_pd(halves[half][k], 1 << slot, Two{at(4 * half + slot, k)});
  }
  for (int k = 0; k < count; ++k)
    pairs[k] = Floats(_mm512_insertf64x4(_mm512_castpd256_pd512(halves[0][k]), halves[1][k], 1));
#elif GPUMESH_VECTOR_BYTES == 32
  // Blends have more ports than shuffles.
  for (int k = 0; k < count; ++k) {
    const __m256d late = _mm256_blend_pd(_mm256_set1_pd(at(2, k)), _mm256_set1_pd(at(3, k)), 8);
    pairs[k] = Floats(_mm256_blend_pd(_mm256_castpd128_pd256(Two{at(0, k), at(1, k)}), late, 12));
  }
#else
  for (int k = 0; k < count; ++k) pairs[k] = Floats(Two{at(0, k), at(1, k)});
#endif
}

// pairs[k] is the two words at offsets[k] bytes from each lane's cell.
template <int count>
GPUMESH_INLINE void fetch(const Spots& spots, const int64_t (&offsets)[count], Pair* pairs) {
  Floats first[count], second[count];
  load_pairs(spots, 0, offsets, first);
  load_pairs(spots, lanes / 2, offsets, second);
  for (int k = 0; k < count; ++k)
    pairs[k] = {Ints(low_words(first[k], second[k])), Ints(high_words(first[k], second[k]))};
}

// words[k] is the four words at offsets[k] bytes from each lane's cell.
template <int count>
GPUMESH_INLINE void fetch(const Spots& spots, const int64_t (&offsets)[count], Ints (*words)[4]) {
  Floats blocks[count][4];
  for (int which = 0; which < 4; ++which)
    for (int k = 0; k < count; ++k) {
      const auto at = [&](int block) {
        return load<Vector<float, 4>>(spots.address(Spots::address_index(4 * block + which)) + offsets[k]);
      };
#if GPUMESH_VECTOR_BYTES == 64
      Floats& vector = blocks[k][which] = _mm512_castps128_ps512(at(0));
      for (int block = 1; block < 4; ++block)
        vector = _mm512_mask_broadcast_f32x4(vector, 0xf << 4 * block, at(block));
#elif GPUMESH_VECTOR_BYTES == 32
      blocks[k][which] = _mm256_set_m128(at(1), at(0));
#else
      blocks[k][which] = at(0);
#endif
    }
  for (int k = 0; k < count; ++k) transpose<4>(blocks[k], words[k]);
}

}  // namespace gpumesh::GPUMESH_ISA
