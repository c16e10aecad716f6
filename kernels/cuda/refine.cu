// The refine stage. A block holds the pixels about a tile of cells in shared memory, and its threads look up the
// cells' filters and place their vertices.
//
//   source    (N, h, w, C) of SOURCE
//   target    (N, H, W, C) of TARGET: a window of the vertices, on a Lattice
//   geometry  the row and the column of the target's first vertex, and the period, which WHOLE has as a macro
//   filters   (rows, 4 vertices, 16 taps) of signed bytes
//
// Ties between classes fall as refine.h says. WHOLE is for uint8 and uint16 without alpha.
#if WHOLE
#include "cuda/refine_whole.h"
#else
#include "cuda/refine_real.h"
#endif

using namespace gpumesh;

extern "C" __global__ void __launch_bounds__(refine_threads, least_resident_blocks)
    refine(Task<SOURCE, TARGET> lone, const Task<SOURCE, TARGET>* table, int table_size, const uint4* filters,
           Format format, Refining refining) {
  Tile<SOURCE, TARGET> tile = find_tile(lone, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  refine_tile(tile, filters, format, refining);
}
