// Area averages. For each target row of its tile, a block averages down the source's columns into shared
// memory, a thread to a column, and then along them, a thread to a target pixel.
//
//   source    (N, h, w, C) of SAMPLE
//   target    (N, H, W, C) of SAMPLE, with H <= h and W <= w
//   geometry  the x and y offsets of the windows
//
// An average is the window's first tap plus weighted differences from it, added in order, in runs of 256.
#include "cuda/samples.h"
#include "cuda/tasks.h"

using namespace gpumesh;

namespace {

constexpr int threads = 128, most_rows = 16, staged_columns = 512, run_length = 256,
              group = group_size<CHANNELS>;
constexpr bool is_short = SHORT_WINDOWS;  // no window has more than one run

using Value = Arithmetic<SAMPLE>::Value;

// Taps first to first + more. All but the last of the later ones lie wholly inside.
struct Window {
  int first, more;
  Value whole_weight, last_weight;

  Window() = default;
  // In units of 1/size of a source pixel, every edge is a whole number.
  GPUMESH_INLINE Window(int index, int length, int size, int offset) {
    const long long start = static_cast<long long>(index) * length + offset;
    first = start >= 0 ? start / size : (start + 1) / size - 1;
    const unsigned beyond_first = start + length - (first + 1ll) * size;
    more = (beyond_first + size - 1) / size;
    whole_weight = Value(size) / Value(length);
    last_weight = Value(int(beyond_first) - (more - 1) * size) / Value(length);
  }
};

struct Values {
  Value of[group];
};

// Takes the taps of a window in order, in as many stretches as need be.
struct Average {
  Values anchor, total{}, run{};

  // Adds taps begin to end - 1 of the window. `next` gives them in turn.
  template <class Next>
  GPUMESH_INLINE void add(const Window& window, int begin, int end, Next next) {
    if (begin == 0) anchor = next(), ++begin;
#pragma unroll 1
    for (int index = begin; index < end; ++index) {
      const Values values = next();
      const Value weight = index == window.more ? window.last_weight : window.whole_weight;
      for (int i = 0; i < group; ++i) run.of[i] = run.of[i] + weight * (values.of[i] - anchor.of[i]);
      if (!is_short && index % run_length == 0)
        for (int i = 0; i < group; ++i) total.of[i] = total.of[i] + run.of[i], run.of[i] = 0.0f;
    }
  }

  GPUMESH_INLINE Value result(int i) const {
    return anchor.of[i] + (is_short ? run.of[i] : total.of[i] + run.of[i]);
  }
};

using Columns = Value[group][staged_columns];

// Channel i of a group is last_channel - i. A short last group repeats channel 0.
GPUMESH_INLINE void average_down(const Reader<SAMPLE>& reader, const Window& rows, int first_column,
                                 int count, int last_channel, Columns& columns) {
  const char* top = hoisted_global(reader.row(max(rows.first, 0)));
#pragma unroll 1
  for (int column = threadIdx.x; column < count; column += threads) {
    const int x = min(max(first_column + column, 0), reader.images.width - 1);
    const char* pixel = top + reader.column(x);
    int row = rows.first;
    Average average;
    average.add(rows, 0, rows.more + 1, [&] {
      Values values;
      for (int i = 0; i < group; ++i) values.of[i] = reader.value(pixel, max(last_channel - i, 0));
      if (unsigned(row++) < reader.images.height - 1) pixel += reader.images.row_stride;
      return values;
    });
    for (int i = 0; i < group; ++i) columns[i][column] = average.result(i);
  }
}

}  // namespace

extern "C" __global__ void __launch_bounds__(threads, 4)
    shrink(Task<SAMPLE, SAMPLE> lone, const Task<SAMPLE, SAMPLE>* table, int table_size, Alpha alpha) {
  __shared__ Columns columns;
  __shared__ Window row_windows[most_rows];
  __shared__ int first_column, end_column;
  Tile<SAMPLE, SAMPLE> tile = find_tile(lone, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  tile.hoist();
  const Images<SAMPLE>& source = tile.source;
  const Images<SAMPLE>& target = tile.target;
  const Reader<SAMPLE> reader{source, setting<ALPHA>(alpha.opaque != 0), alpha.inverse_opaque};
  const int right = min(tile.left + tile.tile_width, target.width), x = tile.left + threadIdx.x;
  const int height = min(tile.tile_height, target.height - tile.top);

  // A window takes four divisions, so one thread finds each.
  const Window own(min(x, right - 1), source.width, target.width, tile.geometry[0]);
  if (threadIdx.x == 0) first_column = own.first;
  if (threadIdx.x == threads - 1) end_column = own.first + own.more + 1;
  if (threadIdx.x < height)
    row_windows[threadIdx.x] = Window(tile.top + threadIdx.x, source.height, target.height, tile.geometry[1]);
  __syncthreads();

#pragma unroll 1
  for (int y = tile.top; y < tile.top + height; ++y) {
    const Window rows = row_windows[y - tile.top];
    Value weight = 0.0f;
#pragma unroll 1
    for (int last_channel = source.channels - 1; last_channel >= 0; last_channel -= group) {
      Average average;
      for (int start = first_column; start < end_column; start += staged_columns) {
        const int count = min(staged_columns, end_column - start);
        average_down(reader, rows, start, count, last_channel, columns);
        __syncthreads();
        const int begin = max(start - own.first, 0), end = min(start + count - own.first, own.more + 1);
        if (int column = own.first + begin - start; x < right && begin < end)
          average.add(own, begin, end, [&] {
            Values values;
            for (int i = 0; i < group; ++i) values.of[i] = columns[i][column];
            ++column;
            return values;
          });
        __syncthreads();
      }
      for (int i = 0; i < group; ++i)
        if (const int channel = last_channel - i; x < right && channel >= 0)
          target.at(0, y, x, channel) = reader.to_sample(average.result(i), channel, weight);
    }
  }
}
