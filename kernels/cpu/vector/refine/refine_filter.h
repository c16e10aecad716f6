// The filters of the refine stage in whole numbers, a cell at a time. uint16 goes as two planes of bytes.
//
// Columns lays the pixels out so that a cell's square, and its far taps, are each 16 bytes in a row. One
// multiplication by a row of the table then serves 16 taps of as many vertices as a vector has blocks.
#pragma once

#include "cpu/vector/refine/refine_tiles.h"

#if GPUMESH_VECTOR_BYTES == 16 && defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace gpumesh::GPUMESH_ISA {

// Zipping n vectors within blocks leaves each block with lanes from all along them. This moves the lanes
// beforehand, so that the results come out in order.
template <int n>
constexpr int before_zipping(int word) {
  return word % 4 / (4 / n) * (lanes / n) + word / 4 * (4 / n) + word % (4 / n);
}

// Cell k reads 16 bytes from square[k] on, and as many from far[k] on.
struct Taps {
  const uint32_t* square;
  const uint64_t* far;
};

// The taps of a row of cells, from one plane of bytes.
struct Columns {
  alignas(vector_bytes) uint32_t square[tile_pitch];  // rows 2 to 5 of a column
  alignas(vector_bytes) uint64_t far[tile_pitch];     // taps 16 to 23; the next one's are taps 24 to 31

  GPUMESH_INLINE Taps from(int64_t x) const {
    Taps taps{square + x + tap_column(0), far + x};
    asm("" : "+r"(taps.square), "+r"(taps.far));  // or GCC keeps an address for each cell
    return taps;
  }

  // An item of `pairs` has a pixel in its low byte, and the one below that in its high byte.
  GPUMESH_INLINE void gather(const Band<uint16_t> pairs, int width) {
    for (int x = 0; x < width + 5; x += short_lanes) {
      const auto two = [&](int row) {
        return Shorts(pick<before_zipping<2>>(load<Ints>(pairs.rows[row] + x)));
      };
      const Shorts upper = two(2), lower = two(4);
      store(square + x, zip_in_blocks<0>(upper, lower));
      store(square + x + lanes, zip_in_blocks<1>(upper, lower));

      const auto four = [&](int tap) {
        return Shorts(pick<before_zipping<4>>(load<Ints>(pairs.rows[tap_row(tap)] + tap_column(tap) + x)));
      };
      const Shorts top = four(16), bottom = four(18), left = four(20), right = four(22);
      const auto keep = [&](int at, Shorts ends, Shorts sides) {
        store(far + at, zip_in_blocks<0>(Ints(ends), Ints(sides)));
        store(far + at + lanes / 2, zip_in_blocks<1>(Ints(ends), Ints(sides)));
      };
      keep(x, zip_in_blocks<0>(top, bottom), zip_in_blocks<0>(left, right));
      keep(x + lanes, zip_in_blocks<1>(top, bottom), zip_in_blocks<1>(left, right));
    }
  }
};

// Where each cell's rows start in their parts of the table, in bytes.
struct Offsets {
  alignas(vector_bytes) uint16_t slope[tile_pitch], bend[tile_pitch], edge[tile_pitch];
};

// The filters' sums for each vertex of a row of cells, in lanes twice as wide as the samples.
template <class Sample>
using Detail = std::conditional_t<sizeof(Sample) == 1, int16_t, int32_t>;
template <class Sample>
using Details = Detail<Sample>[4][tile_pitch];

// In each 16 bytes, the saturated sums of a's pairs of signed lanes, then of b's. The tables keep the sum of
// any half of the taps within 16 bits, and a whole sum beyond that is beyond its limits too.
GPUMESH_INLINE Shorts add_pairs(Shorts a, Shorts b) {
#if GPUMESH_VECTOR_BYTES > 16
  const auto sums = [](Shorts pairs) { return Register(multiply_pairs(pairs, Shorts{} + 1)); };
#endif
#if GPUMESH_VECTOR_BYTES == 64
  return Shorts(_mm512_packs_epi32(sums(a), sums(b)));
#elif GPUMESH_VECTOR_BYTES == 32
  return Shorts(_mm256_packs_epi32(sums(a), sums(b)));
#elif defined(__SSE2__)
  const auto sums = [](Shorts pairs) { return _mm_madd_epi16(__m128i(pairs), _mm_set1_epi16(1)); };
  return Shorts(_mm_packs_epi32(sums(a), sums(b)));
#else
  const SignedShorts even = SignedShorts(pick<even_lane>(a, b)), odd = SignedShorts(pick<odd_lane>(a, b));
  const SignedShorts zero{}, least = INT16_MIN - lesser(even, zero), most = INT16_MAX - greater(even, zero);
  return Shorts(even + lesser(greater(odd, least), most));
#endif
}

// Keeps GCC from putting off a sum until its use, which would spill all that the sum needs.
GPUMESH_INLINE Shorts worked_out(Shorts sums) {
#if GPUMESH_VECTOR_BYTES == 32
  asm volatile("" : "+x"(sums));
#endif
  return sums;
}

// The filters of a few cells, for the vertices that fill `vectors` vectors.
template <class Sample, int vectors>
class WholeFilter {
 public:
  static constexpr int cells = 16 / sizeof(Detail<Sample>), vertices = vectors * blocks;

  // The cells begin at an even x. `tables` has the first vertex's filters, for even columns and for odd ones.
  GPUMESH_INLINE WholeFilter(const int8_t* const* tables, const Offsets& offsets, int64_t x)
      : tables_(tables), offsets_(offsets), x_(x) {}

  // `columns` has each channel's bytes in turn, the low one first. The sums go to the rows from `vertex` on.
  GPUMESH_INLINE void apply(const Columns* columns, Details<Sample>* details, int vertex) const {
    apply(columns, *details + vertex, [&](int cell, int k, bool far) { return look_up(cell, k, far); });
  }
  GPUMESH_INLINE void apply_to_three(const Columns* columns, Details<Sample>* details, int vertex) const {
    Bytes weights[cells][vectors][2];
    GPUMESH_UNROLL
    for (int cell = 0; cell < cells; ++cell)
      for (int k = 0; k < vectors; ++k)
        weights[cell][k][0] = look_up(cell, k, false), weights[cell][k][1] = look_up(cell, k, true);
#pragma GCC unroll 1
    for (const Columns* end = columns + 3 * sizeof(Sample); columns < end;
         columns += sizeof(Sample), ++details) {
      // Where they are too many for the registers, they are best read from where they are.
      if constexpr (vector_bytes < 64) asm volatile("" : "+m"(weights));
      apply(columns, *details + vertex, [&](int cell, int k, bool far) { return weights[cell][k][far]; });
    }
  }

 private:
  struct Sums {
    Shorts of[vectors];
  };

  GPUMESH_INLINE Bytes look_up(int cell, int vector, bool far) const {
    const auto row = [&](int first, const uint16_t* offsets) {
      return load<Bytes>(tables_[cell % 2] + offsets[x_ + cell] +
                         (first * table_row_bytes + vector * vector_bytes));
    };
    if (far) return row(first_far_row, offsets_.edge);
    return row(0, offsets_.slope) + row(first_bend_row, offsets_.bend) + row(first_near_row, offsets_.edge);
  }

  template <class Weigh>
  GPUMESH_INLINE void apply(const Columns* columns, Detail<Sample> (*rows)[tile_pitch], Weigh weights) const {
    Sums sums = sum<0, cells>(columns[0].from(x_), weights);
    if constexpr (sizeof(Sample) == 2) {
      const Sums high = sum<0, cells>(columns[1].from(x_), weights);
      for (int k = 0; k < vectors; ++k)
        sums.of[k] =
            Shorts(multiply_pairs(sums.of[k], Shorts{} + 1) + multiply_pairs(high.of[k], Shorts{} + 256));
    }
    for (int k = 0; k < vectors; ++k) store_blocks(rows[k * blocks] + x_, sizeof *rows, Bytes(sums.of[k]));
  }

  // Each block belongs to one vertex, and holds 8 / count partial sums for each of `count` cells.
  template <int first, int count, class Weigh>
  GPUMESH_INLINE Sums sum(Taps taps, Weigh weights) const {
    Sums sums;
    if constexpr (count > 1) {
      const Sums left = sum<first, count / 2>(taps, weights);
      const Sums right = sum<first + count / 2, count / 2>(taps, weights);
      for (int k = 0; k < vectors; ++k) sums.of[k] = worked_out(add_pairs(left.of[k], right.of[k]));
    } else {
      const Bytes square = to_every_block(taps.square + first), far = to_every_block(taps.far + first);
      for (int k = 0; k < vectors; ++k)
        sums.of[k] = worked_out(multiply_pairs(square, weights(first, k, false)) +
                                multiply_pairs(far, weights(first, k, true)));
    }
    return sums;
  }

  const int8_t* const* tables_;
  const Offsets& offsets_;
  const int64_t x_;
};

}  // namespace gpumesh::GPUMESH_ISA
