// Where a run of target pixels falls in the source: kernels/shared/position.h, a vector at a time.
#pragma once

#include "cpu/vector/simd/simd.h"
#include "cpu/warp_job.h"

namespace gpumesh::GPUMESH_ISA {

// `lanes` points. Those that get the fill still name a pixel of the source.
struct Points {
  Ints x, y;  // the cell
  Ints u, v;  // the place in it, with the fraction bits that were asked for
  Ints inside;
};

// `count` points of one row of the map's grid, `step` apart.
struct Run {
  int64_t image;
  int first_column, step, row, count;
};

struct SourceFrame {
  int width, height, refinement, fraction_bits;
  Border border;
  int margin;  // as in WarpJob
};

// Fills whole vectors; lanes past the run's end are arbitrary but in range.
void locate(const Mapping& mapping, const SourceFrame& frame, const Run& run, Points* points);

}  // namespace gpumesh::GPUMESH_ISA
