// The diagonals of one image, a row at a time: pixels → luminance → leans → the rule → bits.
#pragma once

#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {

constexpr int rows_read_about_cells = 3;  // a run of cell rows needs one more above it and two below

// Rows is a class of rows.h or resize/source_rows.h. A resize shares them with its sampling, so the source is
// read once.
template <class Rows>
class DiagonalRows {
 public:
  static constexpr int slots = 16;

  // Takes the diagonals from `known` where it has them.
  DiagonalRows(Rows& pixels, const Batch& images, const Sampler& sampler, const Diagonals& known);
  void start(int64_t image);
  // Bit x is set where cell x falls. Eight bytes may be read from any cell's byte on.
  const uint8_t* row(int y);

 private:
  // The narrowest that orders the cells as float32 does.
  enum class Light { bytes, shorts, floats };

  const uint8_t* light(int y);
  void find_leans(int top, int span, uint8_t* leans);
  const uint8_t* cell_leans(int y);
  const uint8_t* block_leans(int y);
  void decide(int y, uint8_t* bits);

  Rows& pixels_;
  const Batch& images_;
  const Sampler& sampler_;
  const Diagonals& known_;
  int64_t image_ = 0;
  const Light kind_;
  RowCache<uint8_t, 4> light_;
  RowCache<uint8_t, 4> cell_leans_;
  RowCache<uint8_t, 2> block_leans_;
  RowCache<uint8_t, slots> bits_;
};

// A whole small uint8 image and its diagonals. Short rows cost more to start than to do, so this finds the
// diagonals as those of one long row. The bits of the last row and column are arbitrary.
class SmallImage {
 public:
  static bool can_hold(const Batch& images, const Sampler& sampler);

  SmallImage(const Batch& images, bool bgr);
  void load(int64_t image);
  const uint8_t* row(int y) const { return &pixels_[y * pitch_ * images_.channels]; }
  const uint8_t* diagonals(int y) const { return &bits_[y * pitch_ / 8]; }

 private:
  const Batch& images_;
  bool bgr_;
  int pitch_, count_;  // in pixels
  Scratch<uint8_t> pixels_, leans_, bits_;
  Scratch<uint16_t> light_;
};

}  // namespace gpumesh::GPUMESH_ISA
