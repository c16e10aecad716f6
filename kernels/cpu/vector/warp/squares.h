// The square of source pixels about each point, as it lies in memory, whatever the dtype and strides. Each of
// its rows is covered by a few loads of one width, the chunks:
//
//   uint16 RGB, 4 × 4     r g b r g b r g | b r g b . . . .      two chunks of four words
//   planar uint8          r r r r | g g g g | b b b b            three chunks of one word
//
// A vector of points that has one near the source's edge reads copies of its squares instead.
#pragma once

#include "cpu/vector/scratch.h"
#include "cpu/vector/simd/gather.h"
#include "cpu/vector/warp/locate.h"

namespace gpumesh::GPUMESH_ISA {

// Calls visit(size) with a compile-time constant: `size` is one of those given.
template <int first, int... others, class Visit>
GPUMESH_INLINE void with_size(int size, Visit visit) {
  if constexpr (sizeof...(others) > 0)
    if (size != first) return with_size<others...>(size, visit);
  visit(std::integral_constant<int, first>());
}

class Squares {
 public:
  static constexpr int chunk_bytes = 16, most_side = 6, most_vectors = 4;

  struct Sample {
    int column, channel;  // in the square
    int chunk, byte;
  };

  // The squares of a vector of points.
  struct View {
    const uint8_t* first;
    int64_t row_pitch;
    const int64_t* chunk_offsets;
    LaneOffsets offsets;

    const uint8_t* base(int row, int chunk) const { return first + row * row_pitch + chunk_offsets[chunk]; }
  };

  // A square starts `before` pixels left of and above its point's cell. `wide` rules out chunks of two words.
  Squares(const WarpJob& job, int before, bool wide);

  // The views last until the next call.
  void find(int64_t image, const Points* points, int vectors, View* views) const;

  int chunks() const { return chunks_; }
  int words() const { return words_; }  // of a chunk: 1, 2 or 4
  // The samples of one row, chunk by chunk.
  const Sample* begin() const { return samples_.data(); }
  const Sample* end() const { return begin() + side * job_.source.channels; }

  const int before, side;

 private:
  void copy(int64_t image, int left, int top, uint8_t* to) const;

  const WarpJob& job_;
  int chunks_ = 0, words_ = 1;
  Scratch<Sample> samples_;
  Scratch<int64_t> source_offsets_, copy_offsets_;  // of the chunks, from a row's first pixel
  Scratch<uint8_t> copies_;
  // The squares that can be read in place start in these columns and rows.
  int first_column_ = 0;
  unsigned columns_ = 0, rows_ = 0;
  bool has_small_offsets_;
};

}  // namespace gpumesh::GPUMESH_ISA
