// The filters of the refine stage in whole numbers, a cell at a time. uint16 goes as two planes of bytes.
//
// Taps run down columns, and Columns keeps each column's bytes together, so a window is 16 bytes in a row.
// One multiplication by a row of the table then serves 16 taps of all four vertices.
#pragma once

#include "cpu/vector/refine/refine_tiles.h"

#if GPUMESH_VECTOR_BYTES == 16 && defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace gpumesh::GPUMESH_ISA {

constexpr int short_lanes = 2 * lanes;

GPUMESH_INLINE Bytes to_every_block(const void* sixteen_bytes) {
#if GPUMESH_VECTOR_BYTES == 64
  return Bytes(_mm512_broadcast_i32x4(load<__m128i>(sixteen_bytes)));
#elif GPUMESH_VECTOR_BYTES == 32
  return Bytes(_mm256_broadcastsi128_si256(load<__m128i>(sixteen_bytes)));
#else
  return load<Bytes>(sixteen_bytes);
#endif
}

// The middle 2, 4 and 8 pixels of each column of a band, the top one in the low byte.
struct Columns {
  alignas(vector_bytes) uint16_t two[tile_pitch];
  alignas(vector_bytes) uint32_t four[tile_pitch];
  alignas(vector_bytes) uint64_t eight[tile_pitch];

  // Moves down a row. It takes eight moves to fill the columns.
  GPUMESH_INLINE void advance(const Band<uint8_t> band, int width) {
    for (int x = 0; x < width + 2 * filter_reach; x += short_lanes) {
      store(two + x, load<Shorts>(two + x) >> 8 | widen_to_shorts(band.rows[4] + x) << 8);
      push(four + x, band.rows[5] + x);
      push(eight + x, band.rows[7] + x);
    }
  }

 private:
  template <class Word>
  static GPUMESH_INLINE void push(Word* __restrict words, const uint8_t* __restrict pixels) {
    constexpr uint8_t size = sizeof(Word), last = size - 1;
    if constexpr (vector_bytes == 16) {
      for (int x = 0; x < short_lanes; ++x) words[x] = words[x] >> 8 | Word(pixels[x]) << (8 * size - 8);
    } else {
      const Bytes byte = counting<Bytes>(), to_high_bytes = byte % size == last ? byte / size : Bytes{} + 128;
      for (int x = 0; x < short_lanes; x += vector_bytes / size)
        store(words + x, Bytes(load<Vector<Word>>(words + x) >> 8) |
                             shuffle_bytes(to_every_block(pixels + x), to_high_bytes));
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

// `columns` has each channel's bytes in turn, the low one first.
template <class Sample, int channels>
class WholeFilter {
  static constexpr int planes = channels * sizeof(Sample);

 public:
  static constexpr int cells = 16 / sizeof(Detail<Sample>);

  // The tables are those of the even and the odd columns of cells.
  WholeFilter(const int8_t* even, const int8_t* odd, const Offsets& offsets, const Columns* columns)
      : tables_{even, odd}, offsets_(offsets), columns_(columns) {}

  // At least the first `vertices` sums of the cells from an even x on.
  GPUMESH_INLINE void apply(int x, int vertices, Details<Sample>* details) const {
    constexpr int blocks = vector_bytes / 16;
    for (int vertex = 0; vertex < (blocks == 4 ? 4 : vertices); vertex += blocks) {
      const Sums sums = sum<cells>(x, vertex * filter_taps);
      GPUMESH_UNROLL
      for (int c = 0; c < channels; ++c) {
        if constexpr (sizeof(Sample) == 1)
          store_blocks(sums.of[c], details[c] + vertex, x);
        else
          store_blocks(Shorts(multiply_pairs(sums.of[2 * c], Shorts{} + 1) +
                              multiply_pairs(sums.of[2 * c + 1], Shorts{} + 256)),
                       details[c] + vertex, x);
      }
    }
  }

 private:
  struct Sums {
    Shorts of[planes];
  };

  static GPUMESH_INLINE void store_blocks(Shorts sums, Detail<Sample> (*rows)[tile_pitch], int x) {
#if GPUMESH_VECTOR_BYTES == 64
    store(rows[0] + x, _mm512_castsi512_si128(Register(sums)));
    store(rows[1] + x, _mm512_extracti32x4_epi32(Register(sums), 1));
    store(rows[2] + x, _mm512_extracti32x4_epi32(Register(sums), 2));
    store(rows[3] + x, _mm512_extracti32x4_epi32(Register(sums), 3));
#elif GPUMESH_VECTOR_BYTES == 32
    store(rows[0] + x, _mm256_castsi256_si128(Register(sums)));
    store(rows[1] + x, _mm256_extracti128_si256(Register(sums), 1));
#else
    store(rows[0] + x, sums);
#endif
  }

  // Each 16 bytes belong to one vertex, and hold 8 / count partial sums for each of `count` cells.
  template <int count, int odd = 0>
  GPUMESH_INLINE Sums sum(int64_t x, int64_t first_tap) const {
    Sums sums;
    if constexpr (count > 1) {
      const Sums left = sum<count / 2>(x, first_tap),
                 right = sum<count / 2, count == 2>(x + count / 2, first_tap);
      GPUMESH_UNROLL
      for (int c = 0; c < planes; ++c) sums.of[c] = add_pairs(left.of[c], right.of[c]);
    } else {
      const auto row = [&](int first, uint16_t offset) {
        return load<Bytes>(tables_[odd] + first_tap + first * table_row_bytes + offset);
      };
      const Bytes square = row(0, offsets_.slope[x]) + row(first_bend_row, offsets_.bend[x]);
      const Bytes wide = row(first_wide_row, offsets_.edge[x]), tall = row(first_tall_row, offsets_.edge[x]);
      GPUMESH_UNROLL
      for (int c = 0; c < planes; ++c)
        sums.of[c] = multiply_pairs(to_every_block(columns_[c].four + x + 2), square) +
                     multiply_pairs(to_every_block(columns_[c].two + x), wide) +
                     multiply_pairs(to_every_block(columns_[c].eight + x + 3), tall);
    }
    return sums;
  }

  const int8_t* tables_[2];
  const Offsets& offsets_;
  const Columns* columns_;
};

}  // namespace gpumesh::GPUMESH_ISA
