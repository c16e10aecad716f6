// Reads one image of a warp about each lane's own cell, never outside the memory that the image spans.
#pragma once

#include "cpu/vector/simd/gather.h"
#include "cpu/vector/warp/locate.h"

namespace gpumesh::GPUMESH_ISA {

// Consecutive pixels of one row, placed from the top left corner of the cell.
struct Stretch {
  int down, right, length;  // the length is 2, 4 or 6
};

struct Addresses {
  LaneOffsets cells;  // from the first pixel, where `is_clear`
  Ints falling;       // a mask. Until the words of diagonals are read, their offsets
  bool is_clear;      // of the image's edges, as most cells are: whole stretches may be read
};

class Taps {
 public:
  static constexpr int overread = 16;  // the most bytes read beyond a stretch

  Taps(const Batch& images, int64_t image, const Diagonals& diagonals);

  // Works out the addresses of a run's cells, for stretches that lie within `margin` of them.
  void address(const Points* points, int count, int margin, Addresses* addresses) const;

  // Fills values[pixel * channels + channel] for the pixels of the stretches in turn. Beyond the image the
  // nearest pixel stands in. Colour is weighted by any alpha.
  void load_values(const Points& points, const Addresses& addresses, const Stretch* stretches, int count,
                   float opaque, Floats* values) const;

  const uint8_t* first_pixel;
  int64_t row_stride;

 private:
  using Reader = void (*)(const uint8_t*, const LaneOffsets&, int64_t, Floats*);
  GPUMESH_INLINE void find_falling(const Points* points, int vectors, Addresses* addresses) const;
  template <class Sample>
  void load_pixel_by_pixel(const Points& points, Stretch stretch, Floats* values) const;

  const Batch* images_;
  const uint8_t* bits_;
  int64_t pixel_stride_;
  int bits_stride_, clear_columns_ = 0, first_clear_row_ = 0, clear_rows_ = 0, planes_ = 1;
  bool has_small_bits_;
  Reader readers_[3] = {};  // for each length
};

}  // namespace gpumesh::GPUMESH_ISA
