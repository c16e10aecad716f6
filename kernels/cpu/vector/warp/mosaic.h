// For points that lie far apart: the few pixels about each are copied side by side into a small image, which
// is then staged and sampled like any other.
#pragma once

#include "cpu/vector/warp/locate.h"
#include "cpu/vector/warp/patch.h"

namespace gpumesh::GPUMESH_ISA {

class Mosaic {
 public:
  static constexpr int most_points = 32;

  Mosaic(const WarpJob& job, const Patch& patch);
  // Fills the patch, and gives the points' places in it.
  void stage(int64_t image, const Points* points, int count, Spots* spots);

 private:
  void copy_with_care(int64_t image, Point<int> from, Point<int> to);

  const WarpJob& job_;
  const Patch& patch_;
  const int pieces_across_, planes_;
  Batch image_;
  Diagonals known_;
  Scratch<uint8_t> pixels_, cells_;
  Scratch<uint32_t> bits_;
};

}  // namespace gpumesh::GPUMESH_ISA
