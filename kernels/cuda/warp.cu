// Sampling under any map, by any method, of any dtype and layout. It also does the resizes that resize.cu
// does not. A block takes a tile of 128 × 8 target pixels, and a thread eight of them.
//
//   source    (N, h, w, C) of SAMPLE
//   target    (N, H, W, C) of SAMPLE
//   bits      the diagonals, for ddt and ddt-cubic. A point on a diagonal belongs to the upper triangle
//   geometry  the 2×3 fixed-point matrix of a grid or an affine map, a 3×3 of doubles, or a LensGrid
//   maps      instead, one such matrix for each image, or fields of (H·supersample, W·supersample, 2)
//   fill      (C,), or null for zeros
#include "cuda/cell.h"
#include "cuda/locator.h"
#include "cuda/rows.h"
#include "cuda/samples.h"
#include "cuda/tasks.h"

using namespace gpumesh;

namespace {

using Sample = SAMPLE;
constexpr Method method = Method::METHOD;
constexpr int tile_width = 128, tile_height = 8, group = group_size<CHANNELS>;
using Value = Arithmetic<Sample>::Value;
using SourceCell = Cell<Sample, method>;
// Without this the compiler saves registers by redoing, for each pixel, work that does not change.
constexpr int blocks_per_processor = method == Method::ddt_cubic || method == Method::bicubic ? 2 : 4;

enum class Staging : int { none, interleaved, planar };
constexpr Staging staging = Staging::STAGING;
constexpr bool is_grid = MAP == int(Map::grid);
static_assert(!is_grid || staging != Staging::none);

struct Sampler {
  const Tile<Sample, Sample> tile;
  const Settings settings;
  const Locator<Sample, SourceCell::fraction_bits, is_grid> locator;
  const Reader<Sample> reader;
  const Sample* fill;

  GPUMESH_INLINE SourceCell cell_at(Spot spot) const {
    constexpr bool has_diagonals = method == Method::ddt || method == Method::ddt_cubic;
    return {reader, spot.x, spot.y, has_diagonals && tile.falls(spot.y.cell, spot.x.cell)};
  }

  GPUMESH_INLINE Sample fill_sample(int channel) const { return fill ? __ldg(fill + channel) : Sample(0); }

  GPUMESH_INLINE Value fill_value(int channel) const {
    const Value plain = fill_sample(channel), alpha = fill_sample(reader.images.channels - 1);
    return reader.is_weighted(channel) ? premultiplied(plain, coverage(alpha, reader.inverse_opaque)) : plain;
  }

  // Calls put(channel, sample) for each channel of a target pixel.
  template <class Put>
  GPUMESH_INLINE void sample(int x, int y, Put put) const {
    const bool is_exact =
        method == Method::ddt && sizeof(Sample) == 1 && !reader.has_alpha && settings.supersample == 1;
    if constexpr (method != Method::nearest)
      if (!is_exact) return sample_values(x, y, put);
    const Spot spot = locator.locate(x, y);
    if (!spot.inside) return put_fill(put);
    const SourceCell cell = cell_at(spot);
#pragma unroll 1
    for (int last_channel = reader.images.channels - 1; last_channel >= 0; last_channel -= group) {
      Sample samples[group];
      for (int i = 0; i < group; ++i) samples[i] = cell.exact_sample(max(last_channel - i, 0));
      for (int i = 0; i < group && i <= last_channel; ++i) put(last_channel - i, samples[i]);
    }
  }

  template <class Put>
  GPUMESH_INLINE void put_fill(Put put) const {
    for (int channel = 0; channel < reader.images.channels; ++channel) put(channel, fill_sample(channel));
  }

  // The mean of a pixel's points is the first plus the mean of the differences from it, taken row by row.
  template <class Put>
  GPUMESH_INLINE void sample_values(int x, int y, Put put) const {
    const int side = settings.supersample;
    Value weight = 0.0f;
#pragma unroll 1
    for (int last_channel = reader.images.channels - 1; last_channel >= 0; last_channel -= group) {
      Value first[group], total[group] = {};
      bool any_inside = false;
#pragma unroll 1
      for (int point = 0; point < side * side; ++point) {
        const Spot spot = locator.locate(x * side + point % side, y * side + point / side);
        if (side == 1 && !spot.inside) break;
        any_inside |= spot.inside;
        Value values[group];
        if (spot.inside) cell_at(spot).values(last_channel, values);
#pragma unroll
        for (int i = 0; i < group; ++i) {
          const Value value = spot.inside ? values[i] : fill_value(max(last_channel - i, 0));
          if (point == 0)
            first[i] = value;
          else
            total[i] = total[i] + (value - first[i]);
        }
      }
      if (!any_inside) return put_fill(put);
#pragma unroll
      for (int i = 0; i < group && i <= last_channel; ++i) {
        const Value mean = side == 1 ? first[i] : first[i] + total[i] / Value(side * side);
        put(last_channel - i, reader.to_sample(mean, last_channel - i, weight));
      }
    }
  }
};

constexpr int staged_channels = staging == Staging::none ? 1 : CHANNELS;
constexpr int planes = staging == Staging::planar ? staged_channels : 1,
              plane_channels = staged_channels / planes;
constexpr int row_bytes = tile_width * plane_channels * sizeof(Sample);
struct alignas(16) StagedRow {
  Sample samples[tile_width * plane_channels];
  uint4 spare;  // also moves successive rows to other banks
};

GPUMESH_INLINE void write_tile(const Tile<Sample, Sample>& tile,
                               const StagedRow (&rows)[tile_height][planes]) {
  const int bytes = min(tile_width, tile.target.width - tile.left) * plane_channels * sizeof(Sample);
  const int height = min(tile_height, tile.target.height - tile.top);
  char* corner = reinterpret_cast<char*>(&tile.target.at(0, tile.top, tile.left, 0));
  const long long plane_stride = planes > 1 ? tile.target.channel_stride : 0;
  const bool aligned =
      is_aligned(reinterpret_cast<long long>(corner) | tile.target.row_stride | plane_stride | bytes);
  const RowWriter<row_bytes> writer(rows, corner, bytes, threadIdx.x % warp_size);
#pragma unroll 1
  for (unsigned index = threadIdx.x / warp_size; index < height * planes; index += tile_width / warp_size) {
    const long long to = index / planes * tile.target.row_stride + index % planes * plane_stride;
    aligned ? writer.write_aligned(index * sizeof(StagedRow), to)
            : writer.write(index * sizeof(StagedRow), to);
  }
}

}  // namespace

extern "C" __global__ void __launch_bounds__(tile_width, blocks_per_processor)
    warp(Task<Sample, Sample> lone, const Task<Sample, Sample>* table, int table_size, Settings given,
         const Sample* fill) {
  __shared__ StagedRow rows[tile_height][planes];
  Tile<Sample, Sample> tile = find_tile(lone, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  tile.hoist();
  const Settings settings{given.alpha,
                          setting<MAP>(given.map),
                          setting<BORDER>(given.border),
                          setting<SUPERSAMPLE>(given.supersample),
                          setting<REFINEMENT>(given.refinement),
                          given.margin};
  const Reader<Sample> reader{tile.source, setting<ALPHA>(given.alpha.opaque != 0),
                              given.alpha.inverse_opaque};
  const Sampler sampler{tile, settings, {tile, settings}, reader, fill};

  // Under a turn, a warp reads far fewer rows for 8 × 4 pixels than for the 32 × 1 that suit direct stores.
  constexpr int span = staging == Staging::none || is_grid ? warp_size : 8, depth = warp_size / span;
  const int lane = threadIdx.x % warp_size;
#pragma unroll 1
  for (int step = 0; step < tile_height; ++step) {
    const int x = threadIdx.x - lane + step % depth * span + lane % span;
    const int y = step / depth * depth + lane / span;
    // A warp on a grid stays whole: what it makes beyond the last column stays in shared memory.
    const bool is_beyond = tile.left + (is_grid ? x - lane : x) >= tile.target.width;
    if (is_beyond || tile.top + y >= tile.target.height) continue;
    sampler.sample(tile.left + x, tile.top + y, [&](int channel, Sample sample) {
      if (staging == Staging::none)
        tile.target.at(0, tile.top + y, tile.left + x, channel) = sample;
      else
        rows[y][channel % planes].samples[x * plane_channels + channel / planes] = sample;
    });
  }
  if (staging == Staging::none) return;
  __syncthreads();
  write_tile(tile, rows);
}
