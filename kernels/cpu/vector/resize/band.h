// The rows of a resize in bands. An engine makes a band one vector's width at a time, from the top down, so
// that a column's tables and each source row are loaded once and stay in registers.
#pragma once

#include <algorithm>

#include "cpu/pixels.h"
#include "cpu/vector/simd/simd.h"

namespace gpumesh::GPUMESH_ISA {

// Consecutive rows of cells, and the target rows that fall in each.
template <class Item, int most_cell_rows>
struct CellBand {
  static constexpr int most_rows = 16, most_cells = most_cell_rows;

  int first_cell = 0, cell_rows = 0;
  const Item* sides[most_cell_rows + 1];  // the source rows above and below the cells
  const uint8_t* bits[most_cell_rows];
  int ends[most_cell_rows];
  uint32_t v[most_rows];  // the fraction

  // As many of the target rows [top, bottom) as fit. side(y) is a source row, and diagonals(y) its bits.
  template <class Side, class Bits>
  CellBand(const ResizeJob& job, int top, int bottom, Side side, Bits diagonals) {
    const int height = job.source.height;
    for (int y = 0, cell = 0; y < std::min(bottom - top, most_rows); ++y) {
      const Place place = job.grid.y.at(top + y, height, job.source.fraction_bits(), job.sampler.refinement);
      if (y == 0 || place.cell != cell) {
        if (y > 0 && (place.cell != cell + 1 || cell_rows == most_cell_rows)) break;
        cell = place.cell;
        if (y == 0) first_cell = cell;
        sides[cell_rows] = side(cell);
        sides[cell_rows + 1] = side(std::min(cell + 1, height - 1));
        bits[cell_rows++] = job.sampler.needs_mesh() ? diagonals(cell) : nullptr;
      }
      v[y] = place.fraction;
      ends[cell_rows - 1] = y + 1;
    }
  }
  int rows() const { return ends[cell_rows - 1]; }
};

// The store of a row's vector would otherwise wait for its cache line: a band has too many rows for the
// processor to foresee.
GPUMESH_INLINE void prefetch_ahead(const uint8_t* target) { __builtin_prefetch(target + 256, 1); }

// The source rows that come next, fetched bit by bit while the present ones are worked on. They may not exist.
class SourceAhead {
 public:
  SourceAhead(const Batch& source, int64_t image, int y)
      : address_(uintptr_t(source.row(image, 0)) + y * source.row_stride),
        row_stride_(source.row_stride),
        sample_size_(source.sample_size) {}
  GPUMESH_INLINE SourceAhead at(int64_t sample) const {
    SourceAhead moved = *this;
    moved.address_ += sample * sample_size_;
    return moved;
  }
  // Then moves down a row.
  GPUMESH_INLINE void fetch_row(int bytes) {
    for (int line = 0; line < bytes; line += 64)
      __builtin_prefetch(reinterpret_cast<const void*>(address_ + line), 0, 2);
    address_ += row_stride_;
  }

 private:
  uintptr_t address_;
  int64_t row_stride_, sample_size_;
};

}  // namespace gpumesh::GPUMESH_ISA
