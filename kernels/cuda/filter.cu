// One pass of a filtered shrink, down the columns or along the rows, as shared/filter.h has it. A block takes
// 32 windows on 128 lines, and works out their weights in shared memory. A thread sums one window on four
// lines at a time. Either way, neighbouring lanes have neighbouring pixels of a row.
//
//   source    (N, h, w, C) of SOURCE
//   target    (N, H, w, C) or (N, h, W, C) of TARGET
//   geometry  the axis's origin and step; whether it runs down; and a Sum
//
// Between the passes, floats are `raw`: float32, with colour still weighted by alpha.
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/filter.h"

using namespace gpumesh;

namespace {

constexpr int threads = 128, warps = threads / warp_size, tile_windows = warp_size, lines = 4;
constexpr int kept_taps = 96, group = group_size<CHANNELS>;
static_assert(kept_taps <= filter_run);
using Value = Arithmetic<SOURCE>::Value;

enum class Sum : int { floats, integers, none };  // none: the pass only converts

struct Weights {
  FilterWindow windows[tile_windows];
  long long partial_totals[warps][tile_windows];
  float inverse_totals[tile_windows];
  unsigned kept[kept_taps][tile_windows];  // those of a longer window are worked out at each use
};

// The bits of a float32, or of uint8's fixed-point weight.
GPUMESH_INLINE unsigned finished_weight(int raw, Real inverse_total, Sum sum, int fixed_bits) {
  const Real weight = Real(float(raw)) * inverse_total;
  if (sum != Sum::integers) return __float_as_uint(float(weight));
  return int(float(biased_fixed_weight(weight, fixed_bits))) - fixed_weight_bias;
}

// A lane takes a window, and a warp every fourth of its taps.
GPUMESH_INLINE void find_weights(const FilterAxis& axis, int first_window, Sum sum, Weights& weights) {
  const int lane = threadIdx.x % warp_size, warp = threadIdx.x / warp_size;
  FilterWindow window = axis.window(min(first_window + lane, axis.target_size - 1));
  if (sum == Sum::none) window.count = 0;
  long long total = 0;
#pragma unroll 1
  for (int tap = warp; tap < window.count; tap += warps) {
    const int raw = axis.raw_weight(window, tap);
    total += raw;
    if (tap < kept_taps) weights.kept[tap][lane] = raw;
  }
  weights.partial_totals[warp][lane] = total;
  __syncthreads();
  total = 0;
  for (int each = 0; each < warps; ++each) total += weights.partial_totals[each][lane];
  const Real inverse = inverse_total(total);
#pragma unroll 1
  for (int tap = warp; tap < min(window.count, kept_taps); tap += warps)
    weights.kept[tap][lane] = finished_weight(weights.kept[tap][lane], inverse, sum, axis.fixed_bits());
  if (warp == 0) weights.windows[lane] = window, weights.inverse_totals[lane] = float(inverse);
  __syncthreads();
}

// One window on a thread's lines, for a group of channels. Channel i is last_channel - i, or 0 once those run
// out.
struct Taps {
  const Reader<SOURCE>& reader;
  const FilterAxis& axis;
  const Weights& weights;
  int slot, last_channel;
  const char* starts[lines];  // each line's pixel 0
  long long stride;

  GPUMESH_INLINE int channel(int i) const { return max(last_channel - i, 0); }

  // Calls add(weight, offset of the tap's pixel) for taps begin to end - 1.
  template <class Add>
  GPUMESH_INLINE void for_each(int begin, int end, Sum sum, Add add) const {
    const FilterWindow& window = weights.windows[slot];
    long long offset = (window.first + begin) * stride;
    int tap = begin;
#pragma unroll 1
    for (const int kept_end = min(end, kept_taps); tap < kept_end; ++tap, offset += stride)
      add(weights.kept[tap][slot], offset);
#pragma unroll 1
    for (; tap < end; ++tap, offset += stride)
      add(finished_weight(axis.raw_weight(window, tap), weights.inverse_totals[slot], sum, axis.fixed_bits()),
          offset);
  }

  template <class Byte>
  GPUMESH_INLINE void sum_bytes(int bits, Byte (&results)[lines][group]) const {
    int sums[lines][group];
    for (int line = 0; line < lines; ++line)
      for (int i = 0; i < group; ++i) sums[line][i] = 1 << bits >> 1;
    for_each(0, weights.windows[slot].count, Sum::integers, [&](int weight, long long offset) {
      for (int line = 0; line < lines; ++line)
        for (int i = 0; i < group; ++i)
          sums[line][i] += weight * *reinterpret_cast<const Byte*>(starts[line] + offset +
                                                                   channel(i) * reader.images.channel_stride);
    });
    for (int line = 0; line < lines; ++line)
      for (int i = 0; i < group; ++i) results[line][i] = min(max(sums[line][i] >> bits, 0), 255);
  }

  GPUMESH_INLINE void sum_values(Value (&results)[lines][group]) const {
    const FilterWindow& window = weights.windows[slot];
    const auto each_sample = [](auto act) {
#pragma unroll
      for (int line = 0; line < lines; ++line)
#pragma unroll
        for (int i = 0; i < group; ++i) act(line, i);
    };
    Value anchors[lines][group], run[lines][group];
    double totals[lines][group] = {};
    each_sample([&](int line, int i) {
      anchors[line][i] = reader.value(starts[line] + window.anchor * stride, channel(i));
    });
#pragma unroll 1
    for (int begin = 0; begin == 0 || begin < window.count; begin += filter_run) {
      each_sample([&](int line, int i) { run[line][i] = 0.0f; });
      for_each(begin, min(begin + filter_run, window.count), Sum::floats,
               [&](unsigned bits, long long offset) {
                 const float weight = __uint_as_float(bits);
                 if (weight == 0.0f) return;
                 each_sample([&](int line, int i) {
                   const Value value = reader.value(starts[line] + offset, channel(i));
                   run[line][i] = run[line][i] + weight * (value - anchors[line][i]);
                 });
               });
      if (window.count > filter_run)
        each_sample([&](int line, int i) {
          run[line][i] = widen(totals[line][i] += narrow<double>(float(run[line][i]), false));
        });
    }
    each_sample([&](int line, int i) { results[line][i] = anchors[line][i] + run[line][i]; });
  }
};

}  // namespace

extern "C" __global__ void __launch_bounds__(threads, 2)
    filter(ShortList<SOURCE, TARGET> few, const Task<SOURCE, TARGET>* table, int table_size, Format format,
           Filter kind, int source_is_raw, int target_is_raw) {
  __shared__ Weights weights;
  Tile<SOURCE, TARGET> tile = find_tile(few, table, table_size);
  fix_layout<CHANNELS, INTERLEAVED>(tile.source);
  tile.hoist();
  const Images<SOURCE>& source = tile.source;
  const Images<TARGET>& target = tile.target;
  const bool has_alpha = setting<ALPHA>(format.alpha.opaque != 0), is_down = tile.geometry[2];
  const Reader<SOURCE> reader{source, has_alpha && !source_is_raw, format.alpha.inverse_opaque};
  const Reader<SOURCE> writer{source, has_alpha, format.alpha.inverse_opaque, format.mask};
  const Sum sum = Sum(tile.geometry[3]);
  const FilterAxis axis(kind, {tile.geometry[0], tile.geometry[1]}, is_down ? source.height : source.width,
                        is_down ? target.height : target.width);
  const int first_window = is_down ? tile.top : tile.left, first_line = is_down ? tile.left : tile.top;
  find_weights(axis, first_window, sum, weights);

  const int lane = threadIdx.x % warp_size, warp = threadIdx.x / warp_size, bits = axis.fixed_bits();
  const int line_count = is_down ? target.width : target.height, line_step = is_down ? warp_size : 1;
#pragma unroll 1
  for (int turn = warp; turn < tile_windows; turn += warps) {
    const int slot = is_down ? turn : lane, line = first_line + (is_down ? lane : lines * turn);
    if (first_window + slot >= axis.target_size || line >= line_count) break;
    Taps taps{reader,
              axis,
              weights,
              slot,
              source.channels - 1,
              {},
              is_down ? source.row_stride : source.pixel_stride};
    for (int j = 0; j < lines; ++j) {
      const int own = min(line + j * line_step, line_count - 1);
      taps.starts[j] = hoisted_global(is_down ? source.data + reader.column(own) : reader.row(own));
    }
    char* const first = reinterpret_cast<char*>(is_down ? &target.at(0, first_window + slot, line, 0)
                                                        : &target.at(0, line, first_window + slot, 0));
    const long long line_stride = is_down ? warp_size * target.pixel_stride : target.row_stride;
    Value coverages[lines] = {};
#pragma unroll 1
    for (; taps.last_channel >= 0; taps.last_channel -= group) {
      TARGET samples[lines][group];
      if (is_same<SOURCE, unsigned char> && sum == Sum::integers) {
        if constexpr (is_same<SOURCE, unsigned char>) taps.sum_bytes(bits, samples);
      } else {
        Value values[lines][group];
        taps.sum_values(values);
        for (int j = 0; j < lines; ++j)
          for (int i = 0; i < group; ++i)
            samples[j][i] = is_same<TARGET, float> && target_is_raw
                                ? narrow<TARGET>(float(values[j][i]), false)
                                : writer.to_sample<TARGET>(values[j][i], taps.channel(i), coverages[j]);
      }
      for (int j = 0; j < lines; ++j)
        for (int i = 0; i < group; ++i)
          if (const int channel = taps.last_channel - i; channel >= 0 && line + j * line_step < line_count)
            *reinterpret_cast<TARGET*>(first + j * line_stride + channel * target.channel_stride) =
                samples[j][i];
    }
  }
}
