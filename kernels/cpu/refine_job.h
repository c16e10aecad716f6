// The refine stage on the host. gpumesh/backends/numpy/refine.py says what it does.
#pragma once

#include "cpu/pixels.h"
#include "shared/refine_vertices.h"

namespace gpumesh {

struct RefineJob {
  Batch source, target;
  int top, left;  // the number of the target's first vertex
  Lattice lattice;
  const int8_t* table;  // table_rows × table_row_bytes, for each kind of cell
  Refining refining;
  bool bgr;
  float opaque;   // 0 without alpha
  unsigned mask;  // the bits of a uint16 result that are in use, or 0 for all
};

GPUMESH_PER_ISA(void refine(const RefineJob&))

}  // namespace gpumesh
