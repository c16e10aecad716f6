// The refine stage. A block holds the pixels about 32 × 16 cells in shared memory, up to four channels at a
// time; a thread takes every fourth cell of one column, looks up its filters and places its four vertices.
//
//   source   (N, h, w, C) of SAMPLE
//   target   (N, 2h, 2w, C); a tile is 62 × 30 of it, for its outermost cells are shared with the next tiles
//   filters  (table_rows, 4 vertices, 16 taps) of signed bytes
//
// Ties between classes fall as refine.h says. With BYTES (uint8 without alpha) the sums are whole numbers.
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/refine.h"

using namespace gpumesh;

namespace {

constexpr int threads = 128, cells_across = warp_size, cells_down = 16;
constexpr int staged_width = cells_across + 2 * filter_reach - 1;
constexpr int staged_height = cells_down + 2 * filter_reach - 1;
constexpr int most_colours = 3, alpha_slot = most_colours;

// One cell's weights, four taps to a word.
struct Filters {
  unsigned words[4][all_taps / 4];

  GPUMESH_INLINE Filters(const uint4* table, Classes<int> classes) {
#pragma unroll
    for (int v = 0; v < 4; ++v) {
      const auto row = [&](int number) { return __ldg(table + 4 * number + v); };
      const uint4 slope = row(classes.slope), bend = row(first_bend_row + classes.bend);
      set(v, 0, {add(slope.x, bend.x), add(slope.y, bend.y), add(slope.z, bend.z), add(slope.w, bend.w)});
      set(v, 1, row(first_wide_row + classes.edge));
      set(v, 2, row(first_tall_row + classes.edge));
    }
  }

 private:
  // Four bytes at once, with no carry from one to the next.
  static GPUMESH_INLINE unsigned add(unsigned a, unsigned b) {
    return ((a & 0x7f7f7f7fu) + (b & 0x7f7f7f7fu)) ^ ((a ^ b) & 0x80808080u);
  }
  GPUMESH_INLINE void set(int vertex, int window, uint4 taps) {
    unsigned* to = words[vertex] + 4 * window;
    to[0] = taps.x, to[1] = taps.y, to[2] = taps.z, to[3] = taps.w;
  }
};

template <class Measure, class Pixel>
GPUMESH_INLINE Measure pool_cells(Pixel pixel) {
  return Measure::pool(pool_column<Measure>(pixel, 2), pool_column<Measure>(pixel, 3),
                       pool_column<Measure>(pixel, 4));
}

#if BYTES

using Number = int;

// Each word holds a pixel and the three below it, so that one instruction takes four taps.
struct Staged {
  unsigned columns[most_colours][staged_height - 3][staged_width];

  GPUMESH_INLINE void put(int slot, int y, int x, Number value) {
#pragma unroll
    for (int above = 0; above < 4; ++above)
      if (unsigned(y - above) < staged_height - 3)
        reinterpret_cast<unsigned char*>(&columns[slot][y - above][x])[above] = value;
  }

  GPUMESH_INLINE void refine(int slot, int y, int x, const Filters& filters, bool confined,
                             Number* vertices) const {
    const auto column = [&](int down, int right) { return columns[slot][y + down][x + right]; };
    const auto pixel = [&](int down, int right) { return int(column(2, right) >> 8 * (down - 2) & 255); };
    int details[4] = {};
#pragma unroll
    for (int tap = 0; tap < all_taps; tap += 4) {
      unsigned taps = column(tap_row(tap), tap_column(tap));
      if (window_height(tap) == 2)
        taps = __byte_perm(taps, column(tap_row(tap), tap_column(tap + 2)), 0x5410);
#pragma unroll
      for (int v = 0; v < 4; ++v)
        asm("dp4a.u32.s32 %0, %1, %2, %0;" : "+r"(details[v]) : "r"(taps), "r"(filters.words[v][tap / 4]));
    }
    const auto own = Range<int>::of(pixel(3, 3), pixel(3, 4), pixel(4, 3), pixel(4, 4));
    const Limits<int> limits = byte_limits(own, pool_cells<Range<int>>(pixel), confined);
#pragma unroll
    for (int v = 0; v < 4; ++v) vertices[v] = byte_vertex(pixel(3 + v / 2, 3 + v % 2), details[v], limits);
  }
};

GPUMESH_INLINE Number read(const Reader<SAMPLE>& reader, const char* pixel, int channel) {
  return reader.sample(pixel, channel);
}

GPUMESH_INLINE SAMPLE to_sample(const Reader<SAMPLE>&, Number vertex, int, Number&) { return vertex; }

#else

using Number = Reader<SAMPLE>::Value;

struct Staged {
  Number planes[most_colours + 1][staged_height][staged_width];

  GPUMESH_INLINE void put(int slot, int y, int x, Number value) { planes[slot][y][x] = value; }

  GPUMESH_INLINE void refine(int slot, int y, int x, const Filters& filters, bool confined,
                             Number* vertices) const {
    const auto pixel = [&](int down, int right) { return planes[slot][y + down][x + right]; };
    const auto weight = [&](int vertex, int tap) {
      unsigned word = filters.words[vertex][tap / 4];
      asm volatile("" : "+r"(word));  // or all 192 floats are kept from one channel to the next, and spill
      return Number(static_cast<signed char>(word >> tap % 4 * 8));
    };
    real_vertices(pixel, weight, pool_cells<Range<Number>>(pixel), confined, vertices);
  }
};

GPUMESH_INLINE Number read(const Reader<SAMPLE>& reader, const char* pixel, int channel) {
  return reader.value(pixel, channel);
}

GPUMESH_INLINE SAMPLE to_sample(const Reader<SAMPLE>& reader, Number vertex, int channel, Number& weight) {
  return reader.to_sample(vertex, channel, weight);
}

#endif

using Lights = Number[staged_height][staged_width];

// The channels that are staged together. With alpha, it comes along with each run.
struct Run {
  int first, count;
  int guide_first, guide_count;  // the channels whose luminance picks the filters
};

GPUMESH_INLINE void stage(const Tile<SAMPLE, SAMPLE>& tile, const Reader<SAMPLE>& reader, Run run, bool bgr,
                          float opaque, Staged& staged, Lights& lights) {
  for (int index = threadIdx.x; index < staged_height * staged_width; index += threads) {
    const int row = index / staged_width, column = index % staged_width;
    const int y = min(max(tile.top / 2 - filter_reach + row, 0), tile.source.height - 1);
    const int x = min(max(tile.left / 2 - filter_reach + column, 0), tile.source.width - 1);
    const char* pixel = reader.row(y) + reader.column(x);
    const auto channel = [&](int c) { return read(reader, pixel, run.guide_first + c); };
#if BYTES
    lights[row][column] =
        run.count == 3 ? byte_luminance(channel(bgr ? 2 : 0), channel(1), channel(bgr ? 0 : 2)) : channel(0);
#else
    lights[row][column] = guide<Number>(channel, run.guide_count, bgr, opaque, sizeof(SAMPLE) == 1);
    if (reader.has_alpha) staged.put(alpha_slot, row, column, read(reader, pixel, tile.source.channels - 1));
#endif
    for (int slot = 0; slot < run.count; ++slot)
      staged.put(slot, row, column, read(reader, pixel, run.first + slot));
  }
}

GPUMESH_INLINE void refine_cell(const Tile<SAMPLE, SAMPLE>& tile, const Reader<SAMPLE>& reader, Run run,
                                const uint4* table, bool confined, const Staged& staged, const Lights& lights,
                                int y, int x) {
  const auto light = [&](int down, int right) { return lights[y + down][x + right]; };
  const Filters filters(table, classify<int>(light, pool_cells<Texture<Number>>(light)));
  const int height = min(tile.tile_height, tile.target.height - tile.top);
  const int width = min(tile.tile_width, tile.target.width - tile.left);
  Number weights[4] = {};
#pragma unroll 1
  for (int slot = run.count - !reader.has_alpha; slot >= 0; --slot) {  // alpha first, for it sets the weights
    const bool is_alpha = slot == run.count;
    const int channel = is_alpha ? tile.source.channels - 1 : run.first + slot;
    Number vertices[4];
    staged.refine(is_alpha ? alpha_slot : slot, y, x, filters, confined, vertices);
#pragma unroll
    for (int v = 0; v < 4; ++v) {
      const SAMPLE sample = to_sample(reader, vertices[v], channel, weights[v]);
      const int row = 2 * y - 1 + v / 2, column = 2 * x - 1 + v % 2;
      if (unsigned(row) < height && unsigned(column) < width)
        tile.target.at(0, tile.top + row, tile.left + column, channel) = sample;
    }
  }
}

}  // namespace

extern "C" __global__ void __launch_bounds__(threads)
    refine(Task<SAMPLE, SAMPLE> lone, const Task<SAMPLE, SAMPLE>* table, int table_size, const uint4* filters,
           Alpha alpha, int bgr, int confined) {
  __shared__ Staged staged;
  __shared__ Lights lights;
  Tile<SAMPLE, SAMPLE> tile = find_tile(lone, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  const bool has_alpha = !BYTES && setting<ALPHA>(alpha.opaque != 0);
  const Reader<SAMPLE> reader{tile.source, has_alpha, alpha.inverse_opaque};
  const int channels = tile.source.channels, colours = channels - has_alpha;
  const int shared = shared_channels(channels, has_alpha), x = threadIdx.x % warp_size;
  const int rows = min(cells_down, tile.source.height + 1 - tile.top / 2);

  int first = 0;
  do {
    const bool shares = first < shared;
    const Run run{first, shares ? min(min(shared, colours) - first, most_colours) : 1, shares ? 0 : first,
                  shares ? shared : 1};
    if (first) __syncthreads();
    stage(tile, reader, run, bgr, has_alpha ? alpha.opaque : 0, staged, lights);
    __syncthreads();
    if (tile.left / 2 + x <= tile.source.width)
      for (int y = threadIdx.x / warp_size; y < rows; y += threads / warp_size)
        refine_cell(tile, reader, run, filters, confined, staged, lights, y, x);
    first += run.count;
  } while (first < colours);
}
