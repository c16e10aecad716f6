// Which way each cell leans. A block holds the luminance of 128 × 16 cells in shared memory; a thread walks
// down one column of them, and its warp packs each row into words. vote.cu turns the leans into diagonals.
//
//   source  (N, h, w, C) of SAMPLE
//   target  (N, h, ceil(w / 32), planes) of bits: the cell right of and below the pixel falls; it rises; and
//   for
//           `overlap`, the same two for the 2×2-cell block that begins there. `basic` needs only the first.
//
// A tie, a NaN and a cell or block that leaves the image set neither bit.
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/rules.h"

using namespace gpumesh;

namespace {

constexpr int tile_width = 128, tile_height = 16, halo = 2;
using Value = Arithmetic<SAMPLE>::Value;
using Lights = Value[tile_height + halo][tile_width + halo];

GPUMESH_INLINE Value light_at(const Reader<SAMPLE>& reader, const char* pixel, float opaque, bool bgr) {
  const int channels = reader.images.channels;
  Value light = reader.value(pixel, 0);
  if (channels > 4) {
    for (int channel = 1; channel < channels; ++channel) light = light + reader.value(pixel, channel);
  } else if (channels > 2) {
    const Value third = reader.value(pixel, 2);
    light = luminance(bgr ? third : light, reader.value(pixel, 1), bgr ? light : third);
  }
  return reader.has_alpha ? luminance_with_alpha(light, reader.coverage_at(pixel), opaque) : light;
}

struct Leans {
  unsigned falling, rising;
};

// Lane i gets the warp's leans in row i, of the blocks of span × span cells.
template <int span>
GPUMESH_INLINE Leans pack_leans(const Lights& lights, int columns, int rows) {
  const int x = threadIdx.x;
  Leans own{};
#pragma unroll
  for (int y = 0; y < tile_height; ++y) {
    const Value falling = magnitude(lights[y][x] - lights[y + span][x + span]);
    const Value rising = magnitude(lights[y][x + span] - lights[y + span][x]);
    const Leans row{__ballot_sync(all_lanes, falling < rising), __ballot_sync(all_lanes, rising < falling)};
    if (x % warp_size == y) own = row;
  }
  const unsigned in_image = __ballot_sync(all_lanes, x + span < columns) * (x % warp_size + span < rows);
  return {own.falling & in_image, own.rising & in_image};
}

}  // namespace

extern "C" __global__ void __launch_bounds__(tile_width, 8)
    find_leans(Task<SAMPLE, unsigned> lone, const Task<SAMPLE, unsigned>* table, int table_size, Alpha alpha,
               int bgr) {
  __shared__ Lights lights;
  Tile<SAMPLE, unsigned> tile = find_tile(lone, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  tile.hoist();
  const Reader<SAMPLE> reader{tile.source, setting<ALPHA>(alpha.opaque != 0), alpha.inverse_opaque};
  const int left = tile.left * warp_size, columns = tile.source.width - left,
            rows = tile.source.height - tile.top;
  const int lit_rows = min(rows, tile_height + halo), x = threadIdx.x;

  if (x < columns) {
    const char* pixel = reader.row(tile.top) + reader.column(left + x);
#pragma unroll(CHANNELS == unknown ? 1 : 6)
    for (int y = 0; y < lit_rows; ++y, pixel += tile.source.row_stride)
      lights[y][x] = light_at(reader, pixel, alpha.opaque, bgr);
  }
  if (const int y = x / halo, beyond = tile_width + x % halo; y < lit_rows && beyond < columns)
    lights[y][beyond] =
        light_at(reader, reader.row(tile.top + y) + reader.column(left + beyond), alpha.opaque, bgr);
  __syncthreads();

  const int row = x % warp_size, word = tile.left + x / warp_size, planes = tile.target.channels;
  if (word >= tile.target.width) return;
  const auto store = [&](int plane, Leans leans) {
    if (row >= min(rows, tile_height)) return;
    tile.target.at(0, tile.top + row, word, plane) = leans.falling;
    if (planes > 1) tile.target.at(0, tile.top + row, word, plane + 1) = leans.rising;
  };
  store(0, pack_leans<1>(lights, columns, rows));
  if (planes > 2) store(2, pack_leans<2>(lights, columns, rows));
}
