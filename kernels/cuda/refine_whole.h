// refine.cu in whole numbers, for CHANNELS of uint8 or uint16 that share their filters: 1, or 3 colours.
//
// A thread takes a square of 2 × 2 cells, which share most of the work on their classes and limits. The pixels
// lie in shared memory column by column, as the taps run, so that one instruction takes four taps; uint16 lies
// there as two planes of bytes. The vertices go to shared memory too, and from there to the target in whole rows.
#pragma once

#include "cuda/refine_tile.h"
#include "cuda/rows.h"

namespace gpumesh {

using Sample = SOURCE;

constexpr int channels = CHANNELS, period = PERIOD, size = sizeof(Sample), byte_planes = channels * size;
constexpr int least_resident_blocks = 2;  // with more, registers spill

// As _WHOLE_TILES in refine.py. The squares nearly fill the block's threads once or twice, and rows are whole sectors.
constexpr int tile_width = period == 4 ? 64 : 96, most_pairs_across = tile_width / period + 1,
              most_pairs_down = 8;

// One plane of pixels. Even and odd columns lie apart, and a column has an odd number of words, so the squares of
// a row fall in different banks.
template <class Item>
struct Columns {
  static constexpr int width = 2 * most_pairs_across + 2 * filter_reach - 1;
  static constexpr int quads = (2 * most_pairs_down + 2 * filter_reach) / 4;
  static constexpr int pitch = (4 * quads * sizeof(Item) + 4) / sizeof(Item);

  alignas(4) Item items[2][(width + 1) / 2][pitch];

  // Column 2 * pair + x.
  GPUMESH_INLINE Item* column(int pair, int x) { return items[x & 1][pair + (x >> 1)]; }
};

// A row has each channel's plane in turn, or all of them interleaved. The vertices before a tile's first
// land in the spare end of the row or plane before.
constexpr int plane_bytes = ((tile_width + period) * size + 4 + 15) / 16 * 16,
              row_bytes = channels * plane_bytes;

struct Staged {
  alignas(16) char before_rows[32];
  char rows[most_pairs_down * period][row_bytes];
};

struct Pixels {
  Columns<unsigned char> planes[byte_planes];  // each channel's low bytes, and for uint16 then its high ones
  Columns<Sample> lights;
};

// A thread loads four pixels of a column.
GPUMESH_INLINE void stage(const Images<Sample>& source, Extent rows, Extent columns, bool bgr,
                          Pixels& pixels) {
  const Reader<Sample> reader{source};
  const unsigned width = 2 * columns.pairs + 2 * filter_reach - 1,
                 quads = (2 * rows.pairs + 2 * filter_reach + 2) / 4;
  for (unsigned index = threadIdx.x; index < width * quads; index += refine_threads) {
    const int quad = index / width, column = index - quad * width;
    const long long x =
        reader.column(min(max(columns.first_cell - filter_reach + column, 0), source.width - 1));
    unsigned samples[channels][4];
#pragma unroll
    for (int k = 0; k < 4; ++k) {
      const char* pixel =
          reader.row(min(max(rows.first_cell - filter_reach + 4 * quad + k, 0), source.height - 1)) + x;
#pragma unroll
      for (int c = 0; c < channels; ++c) samples[c][k] = reader.sample(pixel, c);
      unsigned light = samples[0][k];
      if constexpr (channels == 3)
        light =
            (weigh_colours(bgr ? samples[2][k] : light, samples[1][k], bgr ? light : samples[2][k]) + 128) >>
            8;
      pixels.lights.column(0, column)[4 * quad + k] = light;
    }
#pragma unroll
    for (int c = 0; c < channels; ++c) {
      // low 0, low 1, high 0, high 1; and the same of samples 2 and 3
      const unsigned upper = pick_bytes<0x5140>(samples[c][0], samples[c][1]);
      const unsigned lower = pick_bytes<0x5140>(samples[c][2], samples[c][3]);
      const auto word = [&](int k) {
        return reinterpret_cast<unsigned*>(pixels.planes[c * size + k].column(0, column)) + quad;
      };
      *word(0) = pick_bytes<0x5410>(upper, lower);
      if constexpr (size == 2) *word(1) = pick_bytes<0x7632>(upper, lower);
    }
  }
}

// A Range or a Texture about each cell of a square. pixel(3, 3) is the first cell's p.
template <class Measure>
struct Pools {
  Measure of[2][2];

  template <class Pixel>
  GPUMESH_INLINE explicit Pools(Pixel pixel) {
    Measure down[2][4];
#pragma unroll
    for (int x = 0; x < 4; ++x) {
      const auto cell = [&](int y) {
        return Measure::of(pixel(y + 2, x + 2), pixel(y + 2, x + 3), pixel(y + 3, x + 2),
                           pixel(y + 3, x + 3));
      };
      const Measure second = cell(1), third = cell(2);
      down[0][x] = Measure::pool(third, second, cell(0)), down[1][x] = Measure::pool(second, third, cell(3));
    }
#pragma unroll
    for (int y = 0; y < 2; ++y) {
      of[y][0] = Measure::pool(down[y][2], down[y][1], down[y][0]);
      of[y][1] = Measure::pool(down[y][1], down[y][2], down[y][3]);
    }
  }
};

// What a cell allows one channel, packed so that a square's fit in registers.
struct Bounds {
  unsigned limits;  // the lower, and the upper in the high half
  int spread;

  Bounds() = default;
  GPUMESH_INLINE Bounds(Limits<int> found, int spread)
      : limits(hoisted(found.lower + (found.upper << 16))), spread(spread) {}
  GPUMESH_INLINE Limits<int> unpacked() const { return {int(limits & 0xffff), int(limits >> 16)}; }
};

GPUMESH_INLINE int add_taps(unsigned taps, unsigned weights, int sum) {
#if __CUDA_ARCH__ >= 610
  return dot_signed_bytes(taps, weights, sum);
#else  // unrolled, every byte of a window would keep a register of its own, and they would spill
#pragma unroll 1
  for (int byte = 0; byte < 4; ++byte, taps >>= 8, weights >>= 8)
    sum += int(taps & 255) * (signed char)weights;
  return sum;
#endif
}

struct Square {
  Pixels& pixels;
  int top, pair;  // its first cell's row, and half its column
  Format format;
  Refining refining;
  char* vertices;  // its first, in Staged::rows
  int pixel_step, channel_step;

  GPUMESH_INLINE int sample(int channel, int y, int x) const {
    const auto byte = [&](int k) -> int {
      return pixels.planes[channel * size + k].column(pair, x)[top + y];
    };
    return size == 1 ? byte(0) : byte(0) + 256 * byte(size - 1);
  }

  // Four bytes down a column from row y on. `top` is even, so they begin in the word of the even row at or above y.
  GPUMESH_INLINE unsigned quad(int plane, int y, int x) const {
    const unsigned even = top + y % 4 / 2 * 2;
    const unsigned* words =
        reinterpret_cast<const unsigned*>(pixels.planes[plane].column(pair, x)) + even / 4 + y / 4;
    return straddle(words[0], words[1], even + y % 2);
  }

  // Taps 4k to 4k + 3 of cell (y, x).
  GPUMESH_INLINE unsigned taps(int plane, int k, int y, int x) const {
    const int row = y + tap_row(4 * k), column = x + tap_column(4 * k);
    if (k < 4) return quad(plane, row, column);
    // The two ends of a column; or two rows of two columns, as the middle bytes of quads like the square's.
    if (k % 2 == 0) return pick_bytes<0x7610>(quad(plane, row, column), quad(plane, row + 4, column));
    return pick_bytes<0x6521>(quad(plane, row - 1, column), quad(plane, row - 1, column + 6));
  }

  GPUMESH_INLINE void refine(const uint4* table) const {
    Bounds bounds[2][2][channels];
#pragma unroll
    for (int c = 0; c < channels; ++c) {
      const Pools<Range<int>> pools([&](int y, int x) { return sample(c, y, x); });
#pragma unroll
      for (int cell = 0; cell < 4; ++cell) {
        const int y = cell / 2, x = cell % 2;
        const Range<int> around = pools.of[y][x];
        bounds[y][x][c] = {whole_limits<Sample(-1)>(corners(c, y, x).range(), around, refining.confined),
                           around.brightest - around.darkest};
      }
    }
    const auto light = [&](int y, int x) -> int { return pixels.lights.column(pair, x)[top + y]; };
    const Pools<Texture<int>> textures(light);
    Classes<int> classes[2][2];
#pragma unroll
    for (int cell = 0; cell < 4; ++cell) {
      const int y = cell / 2, x = cell % 2;
      classes[y][x] =
          classify<int>([&](int down, int right) { return light(y + down, x + right); }, textures.of[y][x]);
    }
#pragma unroll
    for (int y = 0; y < 2; ++y) {
      // Both cells' pixels are loaded before any store, so that the compiler loads the ones they share once.
      const Window windows[] = {window(y, 0), window(y, 1)};
#pragma unroll
      for (int x = 0; x < 2; ++x)
        place(y, x, windows[x], Filters(table + 4 * Lattice{period}.first_row(y, x), classes[y][x]),
              bounds[y][x]);
    }
  }

  struct Window {
    unsigned taps[byte_planes][all_taps / 4];

    // They are the middle bytes of the square's two middle columns.
    GPUMESH_INLINE Four<int> corners(int channel) const {
      return Four<int>::each([&](int v) {
        const unsigned low = taps[channel * size][1 + v % 2],
                       high = taps[channel * size + size - 1][1 + v % 2];
        if (size == 1) return int(v / 2 ? pick_bytes<0x4442>(low, 0) : pick_bytes<0x4441>(low, 0));
        return int((v / 2 ? pick_bytes<0x62>(low, high) : pick_bytes<0x51>(low, high)) & 0xffff);
      });
    }
  };

  GPUMESH_INLINE Window window(int y, int x) const {
    Window found;
#pragma unroll
    for (int plane = 0; plane < byte_planes; ++plane)
#pragma unroll
      for (int k = 0; k < all_taps / 4; ++k) found.taps[plane][k] = taps(plane, k, y, x);
    return found;
  }

  GPUMESH_INLINE Four<int> corners(int channel, int y, int x) const {
    return Four<int>::corners([&](int down, int right) { return sample(channel, y + down, x + right); });
  }

  GPUMESH_INLINE void place(int y, int x, const Window& window, Filters filters,
                            const Bounds (&bounds)[channels]) const {
    constexpr Lattice lattice{period};
    const bool has_one_row = lattice.vertices(y) == 1, has_one_column = lattice.vertices(x) == 1;
#pragma unroll
    for (int v = 0; v < 4; ++v) {
      if ((has_one_row && v / 2) || (has_one_column && v % 2)) continue;
      const uint4 rows[] = {__ldg(filters.slope + v), __ldg(filters.far + v), __ldg(filters.near + v),
                            __ldg(filters.bend + v)};
#pragma unroll
      for (int c = 0; c < channels; ++c) {
        // In 64ths: the anchor, a half for rounding, and the four filters. All but the second read the square.
        const Four<int> own = window.corners(c);
        const auto side = [&](int w) { return own[w] + own[w ^ has_one_column]; };
        int sums[size] = {16 * (side(v) + side(v ^ 2 * has_one_row)) + 32};
#pragma unroll
        for (int k = 0; k < 16 * size; ++k)
          sums[k / 16] = add_taps(window.taps[c * size + k / 16][k % 16 < 8 ? k % 8 : k % 4],
                                  word_of(rows[k % 16 / 4], k % 4), sums[k / 16]);
        int value =
            bounds[c].unpacked().clamp((size == 1 ? sums[0] : sums[0] + 256 * sums[size - 1]) >> weight_bits);
        if constexpr (CALM) {
          const int share =
              whole_share(bounds[c].spread, refining.noise_floor, __ffs(refining.noise_floor) - 3);
          value = whole_fade(value, whole_bilinear(own.at, v, lattice.inset(y), lattice.inset(x)), share);
        }
        char* to = vertices + (2 * y + v / 2) * row_bytes + (2 * x + v % 2) * pixel_step + c * channel_step;
        *reinterpret_cast<Sample*>(to) = size == 2 ? masked(value, format.mask) : value;
      }
    }
  }
};

// A warp writes every fourth row.
GPUMESH_INLINE void write_rows(const Images<Sample>& target, Extent rows, Extent columns, bool is_packed,
                               const Staged& staged) {
  const int warp = threadIdx.x / warp_size, lane = threadIdx.x % warp_size,
            warps = refine_threads / warp_size;
  const int top = rows.start + rows.skipped, left = columns.start + columns.skipped;
  if (!is_packed && target.pixel_stride != size) {
    for (int y = warp; y < rows.count; y += warps)
      for (int c = 0; c < channels; ++c)
        for (int x = lane; x < columns.count; x += warp_size)
          target.at(0, top + y, left + x, c) =
              reinterpret_cast<const Sample*>(staged.rows[rows.skipped + y] + c * plane_bytes)[x];
    return;
  }
  const int bytes = columns.count * size * (is_packed ? channels : 1);
#pragma unroll 1
  for (int plane = 0; plane < (is_packed ? 1 : channels); ++plane) {
    char* corner = reinterpret_cast<char*>(&target.at(0, top + warp, left, plane));
    RowWriter<tile_width * byte_planes> writer(staged.rows[rows.skipped + warp] + plane * plane_bytes, corner,
                                               bytes, lane);
    const bool aligned = is_aligned(reinterpret_cast<long long>(corner) | target.row_stride | bytes);
#pragma unroll 1
    for (int from = 0; from < (rows.count - warp) * row_bytes; from += warps * row_bytes) {
      aligned ? writer.write_aligned(from, 0) : writer.write(from, 0);
      writer.advance(warps * target.row_stride);
    }
  }
}

GPUMESH_INLINE void refine_tile(const Tile<Sample, Sample>& tile, const uint4* table, Format format,
                                Refining refining) {
  __shared__ Pixels pixels;
  __shared__ Staged staged;
  const Extent rows = Extent::down(tile, period), columns = Extent::across(tile, period);
  stage(tile.source, rows, columns, format.bgr, pixels);
  __syncthreads();

  const Images<Sample>& target = tile.target;
  const bool is_packed =
      target.pixel_stride == byte_planes && (channels == 1 || target.channel_stride == size);
  const int pixel_step = is_packed ? byte_planes : size, channel_step = is_packed ? size : plane_bytes;
#pragma unroll 1
  for (unsigned index = threadIdx.x; index < rows.pairs * columns.pairs; index += refine_threads) {
    const int down = index / columns.pairs, across = index - down * columns.pairs;
    char* first = staged.rows[down * period] + (across * period - columns.skipped) * pixel_step;
    Square{pixels, 2 * down, across, format, refining, first, pixel_step, channel_step}.refine(table);
  }
  __syncthreads();
  write_rows(target, rows, columns, is_packed, staged);
}

}  // namespace gpumesh
