// refine.cu in float32, for any samples. A block holds the pixels about 32 × 16 cells, up to three colours and
// alpha at a time, and a thread takes every fourth cell of one column.
#pragma once

#include "cuda/refine_tile.h"

namespace gpumesh {

constexpr int least_resident_blocks = 2;
constexpr int staged_width = warp_size + 2 * filter_reach - 1, staged_height = 16 + 2 * filter_reach - 1;
constexpr int most_colours = 3, alpha_slot = most_colours;
constexpr bool is_unsigned = is_same<SOURCE, unsigned char> || is_same<SOURCE, unsigned short>;

using Number = Reader<SOURCE>::Value;
using Plane = Number[staged_height][staged_width];

struct Staged {
  Plane lights, planes[most_colours + 1];  // colours as they are, not weighted by alpha
};

// One cell's weights, four taps to a word.
class Weights {
 public:
  GPUMESH_INLINE explicit Weights(Filters filters) {
#pragma unroll
    for (int v = 0; v < 4; ++v) {
      const uint4 slope = __ldg(filters.slope + v), bend = __ldg(filters.bend + v);
      const uint4 near = __ldg(filters.near + v), far = __ldg(filters.far + v);
#pragma unroll
      for (int k = 0; k < 4; ++k) {
        words_[v][k] = add(add(word_of(slope, k), word_of(bend, k)), word_of(near, k));
        words_[v][4 + k] = word_of(far, k);
      }
    }
  }

  template <class Pixel>
  GPUMESH_INLINE Four<Number> apply(Pixel pixel) const {
    Four<Number> sums{};
#pragma unroll
    for (int tap = 0; tap < all_taps; ++tap) {
      const Number value = pixel(tap_row(tap), tap_column(tap));
#pragma unroll
      for (int v = 0; v < 4; ++v) sums.at[v] = sums[v] + weight(v, tap) * value;
    }
    return sums;
  }

 private:
  GPUMESH_INLINE Number weight(int vertex, int tap) const {
    unsigned word = words_[vertex][tap / 4];
    asm volatile("" : "+r"(word));  // or all 128 floats are kept from one channel to the next, and spill
    return float(static_cast<signed char>(word >> tap % 4 * 8));
  }

  // Four bytes at once, with no carry from one to the next.
  static GPUMESH_INLINE unsigned add(unsigned a, unsigned b) {
    return ((a & 0x7f7f7f7fu) + (b & 0x7f7f7f7fu)) ^ ((a ^ b) & 0x80808080u);
  }

  unsigned words_[4][all_taps / 4];
};

template <class Measure, class Pixel>
GPUMESH_INLINE Measure pool_cells(Pixel pixel) {
  return Measure::pool(pool_column<Measure>(pixel, 2), pool_column<Measure>(pixel, 3),
                       pool_column<Measure>(pixel, 4));
}

// The channels that are staged together. With alpha, it comes along with each run.
struct Run {
  int first, count;
  int guide_first, guide_count;  // the channels whose luminance picks the filters
};

struct RealTile {
  const Tile<SOURCE, TARGET>& tile;
  const Lattice lattice;
  const Extent rows, columns;
  const Reader<SOURCE> reader;
  const Format format;
  Staged& staged;

  GPUMESH_INLINE void stage(Run run) const {
    for (int index = threadIdx.x; index < staged_height * staged_width; index += refine_threads) {
      const int row = index / staged_width, column = index % staged_width;
      const int y = min(max(rows.first_cell - filter_reach + row, 0), tile.source.height - 1);
      const int x = min(max(columns.first_cell - filter_reach + column, 0), tile.source.width - 1);
      const char* pixel = reader.row(y) + reader.column(x);
      const auto weighted = [&](int c) { return reader.value(pixel, run.guide_first + c); };
      const auto keep = [&](int slot, int c) {
        staged.planes[slot][row][column] = widen(reader.sample(pixel, c));
      };
      staged.lights[row][column] = guide<Number>(weighted, run.guide_count, format.bgr,
                                                 reader.has_alpha ? format.alpha.opaque : 0, is_unsigned);
      if (reader.has_alpha) keep(alpha_slot, tile.source.channels - 1);
      for (int slot = 0; slot < run.count; ++slot) keep(slot, run.first + slot);
    }
  }

  GPUMESH_INLINE void refine_cell(Run run, const uint4* table, Refining refining, int y, int x) const {
    const auto light = [&](int down, int right) { return staged.lights[y + down][x + right]; };
    const Weights weights(Filters(table + 4 * lattice.first_row(y, x),
                                  classify<int>(light, pool_cells<Texture<Number>>(light))));
    const RealCell<Number> cell{refining,
                                !is_unsigned          ? 0.0f
                                : sizeof(SOURCE) == 1 ? 255.0f
                                                      : 65535.0f,
                                lattice.period, lattice.inset(y) * 0.0625f, lattice.inset(x) * 0.0625f};
    Opacity<Number> opacity{};
#pragma unroll 1
    for (int slot = run.count - !reader.has_alpha; slot >= 0; --slot) {  // alpha first
      const bool is_alpha = slot == run.count, is_weighted = reader.has_alpha && !is_alpha;
      const Plane& plane = staged.planes[is_alpha ? alpha_slot : slot];
      const auto pixel = [&](int down, int right) { return plane[y + down][x + right]; };
      const auto weighted = [&](int down, int right) {
        if (!is_weighted) return pixel(down, right);
        const Number alpha = staged.planes[alpha_slot][y + down][x + right];
        return reader.weighted(pixel(down, right), coverage(alpha, reader.inverse_opaque));
      };
      const Estimates<Number> found = cell.estimate(weights.apply(weighted), Four<Number>::corners(weighted));
      const auto corners = Four<Number>::corners(pixel);
      const auto around = pool_cells<Range<Number>>(pixel);
      if (is_alpha) opacity = cell.alpha(found, corners, around, format.alpha.opaque, reader.inverse_opaque);
      store(is_alpha      ? opacity.vertices
            : is_weighted ? cell.colour(found, corners, around, opacity)
                          : cell.plain(found, corners, around),
            y, x, is_alpha ? tile.source.channels - 1 : run.first + slot);
    }
  }

  GPUMESH_INLINE void store(Four<Number> vertices, int y, int x, int channel) const {
    // The target's row or column of a cell's first or second vertex, or -1 if the tile has no such vertex.
    const auto place = [&](const Extent& extent, int cell, int second) {
      const int vertex = lattice.first_vertex(cell) + 1 + second;
      return second < lattice.vertices(cell) && unsigned(vertex - extent.skipped) < extent.count
                 ? extent.start + vertex
                 : -1;
    };
#pragma unroll
    for (int v = 0; v < 4; ++v)
      if (const int row = place(rows, y, v / 2), column = place(columns, x, v % 2); row >= 0 && column >= 0)
        tile.target.at(0, row, column, channel) = to_stored<TARGET>(float(vertices[v]), format.mask);
  }
};

GPUMESH_INLINE void refine_tile(const Tile<SOURCE, TARGET>& tile, const uint4* table, Format format,
                                Refining refining) {
  __shared__ Staged staged;
  const int period = tile.geometry[2];
  const bool has_alpha = setting<ALPHA>(format.alpha.opaque != 0);
  const RealTile work{tile,
                      {period},
                      Extent::down(tile, period),
                      Extent::across(tile, period),
                      {tile.source, has_alpha, format.alpha.inverse_opaque},
                      format,
                      staged};
  const int channels = tile.source.channels, colours = channels - has_alpha;
  const int shared = shared_channels(channels, has_alpha), x = threadIdx.x % warp_size;

  int first = 0;
  do {
    const bool shares = first < shared;
    const Run run{first, shares ? min(min(shared, colours) - first, most_colours) : 1, shares ? 0 : first,
                  shares ? shared : 1};
    if (first) __syncthreads();
    work.stage(run);
    __syncthreads();
    if (x < 2 * work.columns.pairs)
      for (int y = threadIdx.x / warp_size; y < 2 * work.rows.pairs; y += refine_threads / warp_size)
        work.refine_cell(run, table, refining, y, x);
    first += run.count;
  } while (first < colours);
}

}  // namespace gpumesh
