// For points that lie far apart, where a patch would be mostly waste: the pixels about each are read straight
// from the source, and its cell's diagonal is chosen from them. A lane is one point.
#pragma once

#include "cpu/vector/rows.h"
#include "cpu/vector/warp/spots.h"
#include "cpu/vector/warp/squares.h"

namespace gpumesh::GPUMESH_ISA {

class Taps {
 public:
  // So many points that their leans fill a vector.
  static constexpr int vectors = Squares::most_vectors, batch = vectors * lanes;

  // `before` is as in Patch. With `prefers_bytes`, it gives `corners` if the source's strides allow.
  Taps(const WarpJob& job, int before, bool prefers_bytes);

  // Up to a batch of points. What follows then holds for vector k of them.
  void read(int64_t image, const Points* points, int count);

  Ints signs[vectors] = {};  // negative where the cell falls

  bool holds_bytes() const { return holds_bytes_; }
  Pair corners[vectors][2];  // top and bottom: uint8 pixels, with zeros above their channels

  // Otherwise there are values, weighted by any alpha. Pixel (x, y) from the cell's top left corner is
  // `y * down() + x * batch` further on.
  const float* cell(int channel, int k) const {
    return planes()[channel] + squares_.before * (down() + batch) + k * lanes;
  }
  int64_t down() const { return squares_.side * batch; }

 private:
  using View = Squares::View;

  Planes planes() const { return {values_.data(), squares_.side * down()}; }
  void read_grey(const View* views);
  template <bool is_planar>
  void read_colour(const View* views, int count);
  void read_values(const View* views, int count);
  template <class Light, class Spread>
  void choose_diagonals(const Light* light, Spread spread);
  Ints has_cell(int k, int right, int down) const;

  const WarpJob& job_;
  const bool finds_mesh_;
  const Squares squares_;
  const bool holds_bytes_;
  const Points* points_ = nullptr;
  int count_ = 0;                    // of vectors
  Bytes to_light_{}, to_corners_{};  // shuffles of a row's bytes
  Scratch<float> values_;
};

}  // namespace gpumesh::GPUMESH_ISA
