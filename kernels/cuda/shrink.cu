// Area averages. A warp takes one row of its block's tile after another. It averages down 128 of the source's
// columns into shared memory, four to a lane, and then along them, a lane to a target pixel.
//
//   source    (N, h, w, C) of SOURCE
//   target    (N, H, W, C) of TARGET, with H <= h and W <= w
//   geometry  the x and y offsets of the windows
//
// An average is the window's first tap plus weighted differences from it, added in order, in runs of 256.
// With SHORT_WINDOWS, no window has more than one run, and 128 columns lie under the whole tile. Otherwise a
// tile is at most 32 pixels wide, and its columns pass through in turns.
#include "cuda/samples.h"
#include "cuda/tasks.h"

using namespace gpumesh;

namespace {

constexpr int warps = block_size / warp_size, lane_columns = 4, staged_columns = lane_columns * warp_size;
constexpr int run_length = 256, group = group_size<CHANNELS>;
constexpr bool is_short = SHORT_WINDOWS;
static_assert(!is_short || CHANNELS == group);

// The bits of an unsigned sample, read as a float32, are the sample times 2^-149: a subnormal, which a GPU
// subtracts exactly and at full speed. So such samples need no conversion. The weights down the columns are
// 2^126 times too great to make up for it, and the last 2^23 is made up when a result is stored.
constexpr bool reads_bits = ALPHA == 0 && (is_same<SOURCE, unsigned char> || is_same<SOURCE, unsigned short>);
constexpr float down_scale = reads_bits ? 0x1p126f : 1.0f, final_scale = 0x1p23f;

using Value = Arithmetic<SOURCE>::Value;
using Tap = Either<reads_bits, unsigned, Value>;

GPUMESH_INLINE Value weighted_difference(Value weight, Value tap, Value anchor) {
  return weight * (tap - anchor);
}
GPUMESH_INLINE Value sum_with(Value anchor, Value differences) { return anchor + differences; }

[[maybe_unused]] GPUMESH_INLINE float weighted_difference(Value weight, unsigned tap, unsigned anchor) {
  float difference;
  asm("sub.rn.f32 %0, %1, %2;" : "=f"(difference) : "r"(tap), "r"(anchor));
  return float(Real(weight) * Real(difference));
}

// The product is exact, so fusing it changes nothing.
[[maybe_unused]] GPUMESH_INLINE float sum_with(unsigned anchor, Value differences) {
  float result;
  asm("fma.rn.f32 %0, %1, 0f7E800000, %2;" : "=f"(result) : "r"(anchor), "f"(float(differences)));
  return result;
}

// Taps first to first + more. All but the last of the later ones lie wholly inside.
struct alignas(16) Window {
  int first, more;
  float whole_weight, last_weight;

  Window() = default;
  // In units of 1/size of a source pixel, every edge is a whole number.
  GPUMESH_INLINE Window(int index, int length, int size, int offset, float scale) {
    const long long start = static_cast<long long>(index) * length + offset;
    first = start >= 0 ? start / size : (start + 1) / size - 1;
    const unsigned beyond_first = start + length - (first + 1ll) * size;
    more = (beyond_first + size - 1) / size;
    whole_weight = float(size) / float(length) * scale;
    last_weight = float(int(beyond_first) - (more - 1) * size) / float(length) * scale;
  }
};

template <class Number, int count>
struct alignas(count == 1   ? 4
               : count == 2 ? 8
                            : 16) Several {
  Number of[count == 3 ? 4 : count];  // so that one instruction moves them
};

// Takes the taps of `count` windows of one shape in order, in as many stretches as need be.
template <class Number, int count>
struct Average {
  Several<Number, count> anchor;
  Several<Value, count> total{}, run{};

  // Adds taps begin to end - 1 of the window. `next` gives them in turn.
  template <class Next>
  GPUMESH_INLINE void add(const Window& window, int begin, int end, Next next) {
    if (begin == 0) anchor = next(), ++begin;
#pragma unroll 1
    for (int index = begin; index < end; ++index) {
      const Several<Number, count> taps = next();
      const Value weight = index == window.more ? window.last_weight : window.whole_weight;
      for (int i = 0; i < count; ++i)
        run.of[i] = run.of[i] + weighted_difference(weight, taps.of[i], anchor.of[i]);
      if (index % run_length == 0)
        for (int i = 0; i < count; ++i) total.of[i] = total.of[i] + run.of[i], run.of[i] = 0.0f;
    }
  }

  // All the taps of a short window. The first difference needs no sum, and only the last has its own weight.
  template <class Next>
  GPUMESH_INLINE void add_all(const Window& window, Next next) {
    const auto add_next = [&](Value weight, bool is_first) {
      const Several<Number, count> taps = next();
      for (int i = 0; i < count; ++i) {
        const Value term = weighted_difference(weight, taps.of[i], anchor.of[i]);
        run.of[i] = is_first ? term : run.of[i] + term;
      }
    };
    anchor = next();
    if (window.more == 0) {
      for (Value& sum : run.of) sum = hoisted(0.0f);  // or every window would begin with these
      return;
    }
    add_next(window.more == 1 ? window.last_weight : window.whole_weight, true);
    if (window.more == 1) return;
#pragma unroll 1
    for (int left = window.more; left > 2; --left) add_next(window.whole_weight, false);
    add_next(window.last_weight, false);
  }

  GPUMESH_INLINE Value result(int i) const {
    return sum_with(anchor.of[i], is_short ? run.of[i] : total.of[i] + run.of[i]);
  }
};

// Channel i of a group is last_channel - i. A short last group repeats channel 0.
using Column = Several<Value, group>;

// A lane's columns of the source, 32 apart. Beyond the image its outer pixels repeat.
class Columns {
 public:
  GPUMESH_INLINE Columns(const Reader<SOURCE>& reader, int first, int last) : reader_(reader) {
    for (int j = 0; j < lane_columns; ++j) {
      const int x = min(first + j * warp_size + int(threadIdx.x % warp_size), last);
      tops_[j] = hoisted_global(reader.images.data + reader.column(min(max(x, 0), reader.images.width - 1)));
    }
  }

  // `staged` is the place of the lane's first column.
  GPUMESH_INLINE void average(const Window& rows, int last_channel, Column* staged) const {
    int row = rows.first;
    long long offset = unsigned(max(row, 0)) * reader_.images.row_stride;
    Average<Tap, lane_columns * group> average;
    const auto next = [&] {
      Several<Tap, lane_columns * group> taps;
      for (int j = 0; j < lane_columns; ++j)
        for (int i = 0; i < group; ++i)
          taps.of[j * group + i] = tap(tops_[j] + offset, max(last_channel - i, 0));
      if (unsigned(row++) < reader_.images.height - 1) offset += reader_.images.row_stride;
      return taps;
    };
    is_short ? average.add_all(rows, next) : average.add(rows, 0, rows.more + 1, next);
    for (int j = 0; j < lane_columns; ++j) {
      Column column{};
      for (int i = 0; i < group; ++i) column.of[i] = average.result(j * group + i);
      staged[j * warp_size] = column;
    }
  }

 private:
  template <class Number = Tap>
  GPUMESH_INLINE Number tap(const char* pixel, int channel) const {
    if constexpr (is_same<Number, unsigned>)
      return *reinterpret_cast<const Either<sizeof(SOURCE) == 1, unsigned char, unsigned short>*>(
          pixel + channel * reader_.images.channel_stride);
    else
      return reader_.value(pixel, channel);
  }

  const Reader<SOURCE> reader_;
  const char* tops_[lane_columns];
};

}  // namespace

extern "C" __global__ void __launch_bounds__(block_size, 4)
    shrink(ShortList<SOURCE, TARGET> few, const Task<SOURCE, TARGET>* table, int table_size, Format format) {
  __shared__ Column all_staged[warps][staged_columns];
  __shared__ Window column_windows[block_size], row_windows[block_size];
  Tile<SOURCE, TARGET> tile = find_tile(few, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  tile.hoist();
  const Images<SOURCE>& source = tile.source;
  const Images<TARGET>& target = tile.target;
  const Reader<SOURCE> reader{source, setting<ALPHA>(format.alpha.opaque != 0), format.alpha.inverse_opaque,
                              format.mask};
  const int width = hoisted(min(tile.tile_width, target.width - tile.left));
  const int height = hoisted(min(tile.tile_height, target.height - tile.top));

  // A window takes four divisions, so one thread finds each.
  if (const int x = threadIdx.x; x < width)
    column_windows[x] = Window(tile.left + x, source.width, target.width, tile.geometry[0], 1.0f);
  if (const int y = block_size - 1 - threadIdx.x; y < height)
    row_windows[y] = Window(tile.top + y, source.height, target.height, tile.geometry[1], down_scale);
  __syncthreads();

  const int lane = threadIdx.x % warp_size, first_column = column_windows[0].first;
  const int last_column = column_windows[width - 1].first + column_windows[width - 1].more;
  Column* const staged = hoisted_shared(all_staged[threadIdx.x / warp_size]);
  Column* const own_staged = hoisted_shared(staged + lane);
  char* const corner = hoisted_global(reinterpret_cast<char*>(&target.at(0, tile.top, tile.left + lane, 0)));
  const auto store = [&](char* pixel, const Average<Value, group>& average, int last_channel, Value& weight) {
    for (int i = 0; i < group; ++i)
      if (const int channel = last_channel - i; channel >= 0)
        *reinterpret_cast<TARGET*>(pixel + channel * target.channel_stride) = reader.to_sample<TARGET>(
            reads_bits ? average.result(i) * final_scale : average.result(i), channel, weight);
  };
  const Column* const column_zero = staged - first_column;
  const Columns all_columns(reader, first_column, last_column);

#pragma unroll 1
  for (unsigned y = threadIdx.x / warp_size; y < height; y += warps) {
    const Window rows = row_windows[y];
    char* pixel = corner + y * target.row_stride;
    Value weight = 0.0f;
    if (is_short) {
      all_columns.average(rows, group - 1, own_staged);
      __syncwarp();
#pragma unroll 1
      for (int x = lane; x < width; x += warp_size, pixel += warp_size * target.pixel_stride) {
        const Window own = column_windows[x];
        const Column* column = column_zero + own.first;
        Average<Value, group> average;
        average.add_all(own, [&] { return *column++; });
        store(pixel, average, group - 1, weight);
      }
      __syncwarp();
      continue;
    }
    const Window own = column_windows[min(lane, width - 1)];
    for_each_group<CHANNELS>(source.channels, [&](int last_channel) {
      Average<Value, group> average;
#pragma unroll 1
      for (int start = first_column; start <= last_column; start += staged_columns) {
        Columns(reader, start, last_column).average(rows, last_channel, own_staged);
        __syncwarp();
        const int begin = max(start - own.first, 0),
                  end = min(start + staged_columns - own.first, own.more + 1);
        const Column* column = staged + (own.first + begin - start);
        if (begin < end) average.add(own, begin, end, [&] { return *column++; });
        __syncwarp();
      }
      if (lane < width) store(pixel, average, last_channel, weight);
    });
  }
}
