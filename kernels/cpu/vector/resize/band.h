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
  static constexpr int most_rows = 16;

  int cell_rows = 0;
  const Item* sides[most_cell_rows + 1];  // the source rows above and below the cells
  const uint8_t* bits[most_cell_rows];
  int ends[most_cell_rows];
  uint32_t v[most_rows];  // as encode(fraction) gave it: the bits to broadcast

  // As many of the target rows [top, bottom) as fit. side(y) is a source row, and diagonals(y) its bits.
  template <class Side, class Bits, class Encode>
  CellBand(const ResizeJob& job, int top, int bottom, Side side, Bits diagonals, Encode encode) {
    const int height = job.source.height;
    for (int y = 0, cell = 0; y < std::min(bottom - top, most_rows); ++y) {
      const Place place = job.grid.y.at(top + y, height, job.source.fraction_bits(), job.sampler.refinement);
      if (y == 0 || place.cell != cell) {
        if (y > 0 && (place.cell != cell + 1 || cell_rows == most_cell_rows)) break;
        cell = place.cell;
        sides[cell_rows] = side(cell);
        sides[cell_rows + 1] = side(std::min(cell + 1, height - 1));
        bits[cell_rows++] = job.sampler.needs_mesh() ? diagonals(cell) : nullptr;
      }
      v[y] = encode(place.fraction);
      ends[cell_rows - 1] = y + 1;
    }
  }
  int rows() const { return ends[cell_rows - 1]; }
};

// The store of a row's vector would otherwise wait for its cache line: a band has too many rows for the
// processor to foresee.
GPUMESH_INLINE void prefetch_ahead(const uint8_t* target) { __builtin_prefetch(target + 256, 1); }

}  // namespace gpumesh::GPUMESH_ISA
