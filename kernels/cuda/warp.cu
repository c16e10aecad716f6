// Sampling under any map, by any method, of any dtype and layout. It also does the resizes that resize.cu
// does not. A block takes a tile 64 pixels wide, and a warp one strip of it after another (strips.h). Unless
// it is given the diagonals, the block first decides those under as many rows as fit (footprint.h).
//
//   source    (N, h, w, C) of SOURCE
//   target    (N, H, W, C) of TARGET
//   bits      the diagonals, if they are given. A point on a diagonal belongs to the upper triangle
//   geometry  the 2×3 fixed-point matrix of a grid or an affine map, a 3×3 of doubles, or a LensGrid
//   maps      instead, one such matrix for each image, or fields of (H·supersample, W·supersample, 2)
#include "cuda/cell.h"
#include "cuda/footprint.h"
#include "cuda/locator.h"
#include "cuda/strips.h"

using namespace gpumesh;

namespace {

using Sample = SOURCE;
using Target = TARGET;
using Source = Layout<Sample, CHANNELS, INTERLEAVED, ALPHA>;
using Value = Arithmetic<Sample>::Value;
constexpr Method method = Method::METHOD;
constexpr bool has_diagonals = method == Method::ddt || method == Method::ddt_cubic;
constexpr bool has_patch = has_diagonals && DIAGONALS != int(Diagonals::given);
constexpr int tile_side = 64, least_rows = 16, warps = block_size / warp_size,
              strips_across = tile_side / strip_width;
constexpr int group = group_size<CHANNELS>;
// These would spill with four blocks: cubics, and before Turing the general build.
constexpr bool needs_registers =
    method == Method::ddt_cubic || method == Method::bicubic || (CHANNELS == unknown && __CUDA_ARCH__ < 750);
// Without this the compiler saves registers by redoing, for each pixel, work that does not change.
constexpr int blocks_per_processor = needs_registers ? 2 : 4;

// These need no floats.
[[maybe_unused]] constexpr bool is_exact =
    method == Method::nearest || (method == Method::ddt && Source::is_bytes && SUPERSAMPLE == 1);
using SourceCell = Cell<Sample, Target, method>;
// An inner cell gets code of its own, without the checks that the others need.
[[maybe_unused]] constexpr bool has_short_way =
    (method == Method::ddt || method == Method::bilinear) && Source::is_known;
using OwnTile = Tile<Sample, Target>;
using OwnLocator = Locator<OwnTile, SourceCell::fraction_bits,
                           MAP == int(Map::perspective) && SUPERSAMPLE == 1 ? tile_side : 0>;
using Writer = StripWriter<Target, CHANNELS, Staging::STAGING>;
constexpr int patch_bytes =
    block_shared_bytes - warps * sizeof(Writer::Memory) - sizeof(OwnLocator::Terms) - 128;
using SourcePatch = Patch<Source, has_patch ? patch_bytes / 4 : 1, false>;

// It mirrors _SETTINGS in gpumesh/backends/cuda/warp.py.
struct Settings {
  Format format;
  Placing placing;
  Diagonals diagonals;
  long long fill[4];  // the bits of each channel's sample, where there are no more channels
};

template <class Reader>
struct Sampler {
  const OwnTile tile;
  const Settings settings;
  const OwnLocator locator;
  const Reader reader;
  const Target* long_fill;  // (C,), or null for zeros
  Decided decided;
  unsigned plain_rows;  // of those; none under `wrap`, which moves every point

  GPUMESH_INLINE bool falls(int x, int y) const {
    if constexpr (has_patch)
      if (settings.diagonals != Diagonals::given)
        return decided.has(x, y, decided.rows)
                   ? decided.falls(x, y)
                   : falls_alone<Source::is_known>(reader, settings.format, Rule(settings.diagonals), x, y);
    return has_diagonals && tile.falls(y, x);
  }

  GPUMESH_INLINE SourceCell cell_at(Spot spot) const {
    return {reader, spot.x, spot.y, falls(spot.x.cell, spot.y.cell)};
  }

  GPUMESH_INLINE Target fill_sample(int channel) const {
    if (reader.images.channels > 4) return long_fill ? long_fill[channel] : Target{};
    long long bits = settings.fill[0];
    for (int other = 1; other < 4; ++other) {
      // Opaque, or the choice becomes an index, and the settings go to local memory.
      const long long its = CHANNELS == unknown ? hoisted(settings.fill[other]) : settings.fill[other];
      bits = channel == other ? its : bits;
    }
    Target sample;
    memcpy(&sample, &bits, sizeof sample);
    return sample;
  }

  GPUMESH_INLINE Value fill_value(int channel) const {
    const Value plain = widen(fill_sample(channel)), alpha = widen(fill_sample(reader.images.channels - 1));
    return reader.is_weighted(channel) ? premultiplied(plain, coverage(alpha, reader.inverse_opaque)) : plain;
  }

  // Calls put(channel, sample) for each channel of a target pixel.
  template <class Put>
  GPUMESH_INLINE void sample(const Cursor& pixel, Put put) const {
    if constexpr (method != Method::nearest && SUPERSAMPLE != 1) {
      supersample(pixel, put);
    } else {
      const Sighting seen = locator.sight(pixel);
      const Place x = seen.plain.x, y = seen.plain.y;
      const bool is_plain =
          has_short_way && has_patch ? decided.has(x.cell, y.cell, plain_rows) : locator.is_plain(seen.plain);
      if (has_short_way && is_plain && seen.plain.inside) {
        const bool falling = has_patch ? decided.falls(x.cell, y.cell) : falls(x.cell, y.cell);
        return put_cell({reader, x, y, falling, true}, put);
      }
      const Spot spot = !has_short_way && is_plain ? seen.plain : locator.through_border(seen);
      spot.inside ? put_cell(cell_at(spot), put) : put_fill(put);
    }
  }

  template <class Put>
  GPUMESH_INLINE void put_cell(const SourceCell& cell, Put put) const {
    [[maybe_unused]] Value weight = 0.0f;
    for_each_group<CHANNELS>(reader.images.channels, [&](int last_channel) {
      Target samples[group];
      if constexpr (is_exact) {
        for (int i = 0; i < group; ++i) samples[i] = cell.exact_sample(max(last_channel - i, 0));
      } else {
        Blend blends[group];
        cell.values(last_channel, blends);
        for (int i = 0; i < group; ++i) {
          const float unsigned_zero =
              is_floating<Target> ? float(Real(blends[i].clamped) + 0.0f) : blends[i].clamped;
          samples[i] = reader.has_alpha ? reader.template to_sample<Target>(blends[i].value(),
                                                                            max(last_channel - i, 0), weight)
                                        : narrow<Target>(unsigned_zero, blends[i].is_nan, reader.mask);
        }
      }
      for (int i = 0; i < group; ++i)
        if (i <= last_channel) put(last_channel - i, samples[i]);
    });
  }

  template <class Put>
  GPUMESH_INLINE void put_fill(Put put) const {
    for_each_group<CHANNELS>(reader.images.channels, [&](int last_channel) {
      for (int i = 0; i < group; ++i)
        if (i <= last_channel) put(last_channel - i, fill_sample(last_channel - i));
    });
  }

  // The mean of a pixel's points is the first plus the mean of the differences from it, taken row by row.
  template <class Put>
  GPUMESH_INLINE void supersample(const Cursor& pixel, Put put) const {
    const int side = settings.placing.supersample;
    Value weight = 0.0f;
    for_each_group<CHANNELS>(reader.images.channels, [&](int last_channel) {
      Value first[group], total[group] = {};
      bool any_inside = false;
#pragma unroll 1
      for (int point = 0; point < side * side; ++point) {
        const Spot spot =
            locator.locate(locator.at(pixel.column * side + point % side, pixel.row * side + point / side));
        any_inside |= spot.inside;
        Blend blends[group];
        if (spot.inside) cell_at(spot).values(last_channel, blends);
        for (int i = 0; i < group; ++i) {
          const Value value = spot.inside ? Value(blends[i].value()) : fill_value(max(last_channel - i, 0));
          if (point == 0)
            first[i] = value;
          else
            total[i] = total[i] + (value - first[i]);
        }
      }
      if (!any_inside) return put_fill(put);
#pragma unroll
      for (int i = 0; i < group; ++i) {
        const Value mean = side == 1 ? first[i] : first[i] + total[i] / Value(side * side);
        if (i <= last_channel)
          put(last_channel - i, reader.template to_sample<Target>(mean, last_channel - i, weight));
      }
    });
  }

  // Decides the diagonals under up to `rows` rows from `top` on, and says under how many. The whole block
  // calls it. Under a strong shrink not even a few rows fit, and there the points are far enough apart to do
  // without a patch.
  template <class Memory>
  GPUMESH_INLINE int prepare(int top, int rows, Memory& memory) {
    if constexpr (has_patch) {
      if (settings.diagonals == Diagonals::given) return rows;
      const int width = min(tile_side, tile.target.width - tile.left);
      decided.rows = plain_rows = 0;
#pragma unroll 1
      for (;; rows = (rows + least_rows) / (2 * least_rows) * least_rows) {
        const Box box = footprint(locator, tile.left, top, width, rows, settings.placing.border,
                                  tile.source.width, tile.source.height);
        if (SourcePatch::holds(box)) {
          const SourcePatch patch(memory, box);
          __syncthreads();  // the last patch has been read
          patch.build(tile, reader, settings.format, settings.diagonals);
          decided.take(patch, box, tile.source.width, tile.source.height);
          plain_rows = hoisted(settings.placing.border == Border::wrap ? 0 : decided.rows);
          break;
        }
        if (rows <= least_rows) break;
      }
    }
    return rows;
  }
};

}  // namespace

extern "C" __global__ void __launch_bounds__(block_size, blocks_per_processor)
    warp(ShortList<Sample, Target> few, const Task<Sample, Target>* table, int table_size, Settings settings,
         const Target* long_fill) {
  __shared__ SourcePatch::Memory patch_memory;
  __shared__ Writer::Memory staged[warps];
  __shared__ OwnLocator::Terms terms;
  static_assert(sizeof patch_memory + sizeof staged + sizeof terms <= block_shared_bytes);
  OwnTile tile = find_tile(few, table, table_size);
  tile.hoist();
  if (PLANAR) tile.source.pixel_stride = sizeof(Sample);
  Placing& placing = settings.placing;
  placing.map = setting<MAP>(placing.map), placing.supersample = setting<SUPERSAMPLE>(placing.supersample);
  placing.refinement = setting<REFINEMENT>(placing.refinement);
  settings.diagonals = setting<DIAGONALS>(settings.diagonals);
  Sampler<Reader<Sample>> sampler{
      tile, settings, {tile, placing, terms}, Source::reader(tile.source, settings.format), long_fill};

  const int warp = threadIdx.x / warp_size, lane = threadIdx.x % warp_size;
  const int left = tile.left + warp % strips_across * strip_width;
  const int first_x = hoisted(left + lane % step_width),
            end_x = hoisted(min(left + strip_width, tile.target.width));
  const int bottom = min(tile.top + tile.tile_height, tile.target.height);
  const Cursor stride = sampler.locator.stride(step_width);
  const int row_in_strip = hoisted(lane / step_width);
  const Writer writer(tile.target, left, staged[warp]);
#pragma unroll 1
  for (int top = tile.top, end; top < bottom; top = end) {
    end = top + sampler.prepare(top, bottom - top, patch_memory);
    if (left >= end_x) continue;
#pragma unroll 1
    for (int strip = top + warp / strips_across * strip_height; strip < end;
         strip += warps / strips_across * strip_height) {
      const int y = strip + row_in_strip;
      char* pixel = writer.first_pixel(strip);
      Cursor cursor = sampler.locator.at(y < end ? first_x : end_x, y);
#pragma unroll 1
      for (; cursor.column < end_x; cursor += stride, pixel += writer.step())
        sampler.sample(cursor, [&](int channel, Target sample) { writer.put(pixel, channel, sample); });
      writer.flush(strip, min(strip_height, end - strip));
    }
  }
}
