// Where a run of points falls in the source, under any map and border: kernels/shared/position.h, a vector at
// a time.
#pragma once

#include "cpu/vector/simd/simd.h"
#include "cpu/warp_job.h"

namespace gpumesh::GPUMESH_ISA {

// `lanes` points. Those that get the fill still name a pixel of the source.
struct Points {
  Ints x, y;  // the cell
  Ints u, v;  // the place in it, in position_bits. Dropping all but the job's fraction bits rounds it
  Ints inside;
};

// `count` points of one row of the map's grid.
struct Run {
  int64_t image;
  int first_column, row, count;
};

// Fills whole vectors; lanes past the run's end are arbitrary but in range.
void locate(const WarpJob& job, const Run& run, Points* points);

}  // namespace gpumesh::GPUMESH_ISA
