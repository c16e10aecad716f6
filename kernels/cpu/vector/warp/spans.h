// The part of each source row that a turned tile reads, and asking for it ahead of time.
#pragma once

#include <algorithm>
#include <cmath>

#include "cpu/vector/warp/spots.h"

namespace gpumesh::GPUMESH_ISA {

// The columns of a row that matter to a tile. It lies in a band along each of its sides, and so within the
// band's crossing of the rows whose cells read this one.
class Bands {
 public:
  Bands(const Point<double>* corners, Point<int> origin, int before) {
    constexpr float clamping = 0.6f;  // how far a point may move to reach the outer centres
    for (int side = 0; corners && side < 2; ++side) {
      const double run = corners[1 + side].x - corners[0].x, rise = corners[1 + side].y - corners[0].y;
      if (std::abs(rise) < 1) continue;
      const double slope = run / rise, spread = std::abs(slope) * (before + 1 + clamping) + clamping + before;
      double least = HUGE_VAL, most = -HUGE_VAL;
      for (int k = 0; k < 4; ++k) {
        const double at_row_0 = corners[k].x - origin.x - slope * (corners[k].y - origin.y);
        least = std::min(least, at_row_0), most = std::max(most, at_row_0);
      }
      bands_[side] = {float(slope), float(least - spread), float(most + spread + 2)};
    }
  }

  // For the rows from y on, within the columns from `left` to `right`. Begins are aligned.
  GPUMESH_INLINE void crop(int y, int left, int right, int* begins, int* ends) const {
    const Floats rows = to_floats(counting() + y);
    Floats begin = constant<Floats>(left), end = constant<Floats>(right);
    for (const Band& band : bands_)
      begin = greater(rows * band.slope + band.left, begin),
      end = lesser(rows * band.slope + band.right, end);
    store(begins, truncate(begin) & -lanes);
    store(ends, truncate(end) & (begin < end));
  }

 private:
  struct Band {
    float slope = 0, left = 0, right = widest;
  } bands_[2];
};

// The rows of a tile are too short for the processor to notice that they are read in order.
class Prefetcher {
 public:
  explicit Prefetcher(const Batch& images)
      : planes_(images.is_interleaved() ? 1
                : images.is_planar()    ? images.channels
                                        : 0),
        step_(images.pixel_stride),
        plane_pitch_(images.channel_stride) {}

  // The pixels need not exist.
  GPUMESH_INLINE void operator()(const uint8_t* row, int left, int right) const {
    uintptr_t plane = reinterpret_cast<uintptr_t>(row);
    for (int c = 0; c < planes_; ++c, plane += plane_pitch_)
      for (uintptr_t line = (plane + left * step_) & -64, end = plane + right * step_; line < end; line += 64)
        __builtin_prefetch(reinterpret_cast<const void*>(line), 0, 2);
  }

 private:
  int planes_;
  int64_t step_, plane_pitch_;
};

}  // namespace gpumesh::GPUMESH_ISA
