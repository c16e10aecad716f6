// Where the points of a warp go: to the target, or with supersampling to a block of points that is averaged.
// Columns and rows count points.
#pragma once

#include "cpu/vector/warp/sample.h"

namespace gpumesh::GPUMESH_ISA {

class Canvas {
 public:
  Canvas(const WarpJob& job, const Patch& patch);

  // The size of the target's tiles, in pixels.
  static Point<int> tile_size(const WarpJob& job);

  // Returns the points of the tile, all of which must be painted or filled before `finish`.
  Box start(int64_t image, Box tile);
  void finish();

  uint8_t* pixel(int x, int y) const {
    return first_pixel_ + y * job_.target.row_stride + x * job_.target.pixel_stride;
  }
  // Samples the patch. A run starts a whole number of vectors into the tile.
  void paint(int x, int y, const Spots* spots, int count);
  bool takes_blocks() const { return has_bytes_ ? bool(bytes_.of_blocks) : bool(values_.of_blocks); }
  void paint(int x, int y, const Blocks& blocks, int count);
  // Samples the source itself.
  void paint(int x, int y, Taps& taps, const Points* points, int count);
  void fill(int x, int y, int count);

 private:
  Planes points(int x, int y) const;
  void make_fill();
  void fill_pixels(int x, int y, int count);
  template <int fixed_side>
  void average_row(int y);
  void fill_row_where_outside(int y);

  const WarpJob& job_;
  const bool has_bytes_;
  const ByteEngine bytes_;
  const ValueEngine values_;
  const int side_;
  int64_t image_ = 0;
  uint8_t* first_pixel_ = nullptr;
  Box tile_{};
  int64_t pitch_, plane_pitch_;  // of the block of points
  Scratch<float> row_, block_, fill_values_;
  Scratch<uint8_t> fill_row_, outside_;
  bool has_outside_ = false;
};

}  // namespace gpumesh::GPUMESH_ISA
