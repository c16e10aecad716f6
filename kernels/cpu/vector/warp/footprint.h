// The short way for matrices. They keep a tile's sides straight, so its corners tell what it reads of the
// source, and its points can go straight to places in that patch.
#pragma once

#include "cpu/vector/warp/blocks.h"

namespace gpumesh::GPUMESH_ISA {

// Where a tile of the map's grid falls on the source.
struct Footprint {
  enum class Kind {
    unknown,  // the map is no matrix, or the border folds the tile, or it is near the horizon
    outside,  // all of it gets the fill
    whole,    // the rest of this struct holds
  };

  Footprint(const WarpJob& job, int64_t image, Box tile);

  Kind kind = Kind::unknown;
  Point<double> corners[4];  // top left, top right, bottom left, bottom right
  Box cells;                 // it may reach past the source
  int shift[2] = {};         // pixels that `wrap` adds, along x and y
  bool is_clear = true;      // of the source's edges
  // The most that a step right and a step down together move a point back and ahead, along x and y.
  double back[2] = {}, ahead[2] = {};

  bool suits_blocks() const;
  Point<int64_t> lead_of_blocks() const;

 private:
  bool map_corners(const Mapping& mapping, int64_t image, Box tile);
};

// Gives the points of a tile, row by row, counted from the source pixel `origin`. All of the footprint's
// cells must lie within `widest` of that. Points that get the fill still name one of them.
class MatrixPlaces {
 public:
  MatrixPlaces(const WarpJob& job, int64_t image, Box tile, const Footprint& footprint, Point<int> origin);

  // Each does `rows` rows from `top` on, in whole vectors. It gives each vector a word of `inside`, with a
  // bit set for each point that shows the source. If all points of the tile do, it returns null instead.
  const uint32_t* place(int top, int rows, const uint8_t* patch, int row_bytes, Spots* spots,
                        uint32_t* inside) const;
  const uint32_t* place(int top, int rows, int pixel_stride, int row_stride, Ints* offsets,
                        uint32_t* inside) const;
  // Likewise for the four rows from `top` on.
  const uint32_t* place(int top, Point<Uints>* blocks, uint32_t* inside) const;

 private:
  // Places are positions modulo 2^32, with half of their last kept bit added.
  struct Axis {
    uint32_t offset;                     // from a refined position to a place
    uint32_t least, most;                // the outer centres
    uint32_t first_inside, last_inside;  // the outer boundary
  };
  // A vector holds `depth` rows of points.
  template <int depth>
  class AffineRows;
  template <int depth>
  class PerspectiveRows;

  template <int depth, class Put>
  GPUMESH_INLINE const uint32_t* place_rows(int top, int rows, uint32_t* inside, Put put) const;

  Axis axes_[2];
  const int64_t* coefficients_ = nullptr;  // of an affine map
  const double* matrix_ = nullptr;         // or else of a perspective
  int first_column_, vectors_, refinement_;
  bool is_plain_;
};

}  // namespace gpumesh::GPUMESH_ISA
