// Area averaging: down the columns into one float32 row, then along that row. A lane is one sample, so
// channels stay interleaved. Each average is its first tap plus weighted differences from that tap.
#include <vector>

#include "cpu/bands.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/rows.h"
#include "cpu/vector/simd/fetch.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int block_taps = 256;  // long sums go block by block, or float32 would lose the later terms

// The source pixels under one target pixel. In units of 1/size of a source pixel, every edge is whole.
struct Window {
  int64_t end;
  int length, size, first, later_taps;

  Window(int index, int length, int size, int64_t offset)
      : end((index + int64_t(1)) * length + offset), length(length), size(size) {
    const auto pixel_at = [&](int64_t place) {
      return int(place >= 0 ? place / size : -((size - 1 - place) / size));
    };
    first = pixel_at(end - length);
    later_taps = pixel_at(end - 1) - first;
  }
  float weight(int later_tap) const {
    return float(std::clamp<int64_t>(end - int64_t(first + 1 + later_tap) * size, 0, size)) / float(length);
  }
};

// The windows of a row whose samples interleave `channels`, a vector of samples at a time.
struct WindowTables {
  int channels, row_samples, vectors, taps = 0, reach = 0;
  std::vector<int> starts;
  Scratch<Ints> anchors;    // from the start
  Scratch<Floats> weights;  // `taps` for each vector; 0 past a window's end

  WindowTables(const ShrinkJob& job, int channels)
      : channels(channels),
        row_samples(job.target.width * channels),
        vectors((row_samples + lanes - 1) / lanes),
        starts(vectors),
        anchors(vectors) {
    std::vector<Window> windows;
    for (int x = 0; x < job.target.width; ++x) {
      windows.emplace_back(x, job.source.width, job.target.width, job.x_offset);
      taps = std::max(taps, windows.back().later_taps);
    }
    weights = Scratch<Floats>(int64_t(vectors) * taps);
    for (int sample = 0; sample < row_samples; ++sample) {
      const Window& window = windows[sample / channels];
      const int vector = sample / lanes, lane = sample % lanes;
      const int anchor = window.first * channels + sample % channels;
      if (lane == 0) starts[vector] = anchor;
      set_lane(anchors[vector], lane, anchor - starts[vector]);
      reach = std::max(reach, anchor - starts[vector]);
      for (int tap = 0; tap < taps; ++tap)
        set_lane(weights[int64_t(vector) * taps + tap], lane, window.weight(tap));
    }
  }
};

template <class Fetch>
GPUMESH_FLATTEN void average_along(const WindowTables& tables, const float* row, float* averages) {
  const int taps = tables.taps, channels = tables.channels;
  const Floats* weight = tables.weights.data();
  for (int vector = 0, vectors = tables.vectors; vector < vectors; ++vector) {
    const float* from = row + tables.starts[vector];
    const Fetch fetch(tables.anchors[vector]);
    const Floats anchor = fetch(from);
    Floats total{};
    for (int tap = 0; tap < taps;) {
      Floats sum{};
      for (const int end = std::min(tap + block_taps, taps); tap < end; ++tap, ++weight) {
        from += channels;
        sum = *weight > 0.0f ? sum + *weight * (fetch(from) - anchor) : sum;
      }
      total += sum;
    }
    store(averages + vector * lanes, anchor + total);
  }
}

// One pass over a few rows of a window. Taking several at once saves trips through the running sums.
struct Pass {
  static constexpr int most_taps = 4;
  static_assert(block_taps % most_taps == 0);

  const uint8_t *anchor, *rows[most_taps];
  float weights[most_taps];
  const float *block_sum, *earlier_blocks;  // to go on from; either may be null
  bool adds_anchor;
  float* result;
};

template <class Sample, int taps>
GPUMESH_FLATTEN void run_pass(const Pass& shared_pass, int64_t samples) {
  const Pass pass = shared_pass;  // a copy that no store can alias
  const auto step = [&](auto zero, int64_t x) {
    using R = decltype(zero);
    const auto value = [&](const uint8_t* row) {
      const Sample* from = reinterpret_cast<const Sample*>(row) + x;
      if constexpr (std::is_same_v<R, float>)
        return to_value(*from);
      else
        return load_values(from);
    };
    const R anchor = value(pass.anchor);
    R sum = pass.block_sum ? load<R>(pass.block_sum + x) : zero;
    for (int k = 0; k < taps; ++k) sum += pass.weights[k] * (value(pass.rows[k]) - anchor);
    if (pass.earlier_blocks) sum += load<R>(pass.earlier_blocks + x);
    store(pass.result + x, pass.adds_anchor ? anchor + sum : sum);
  };
  int64_t x = 0;
  for (; x + lanes <= samples; x += lanes) step(Floats{}, x);
  for (; x < samples; ++x) step(0.0f, x);
}

template <class Sample>
constexpr void (*passes[])(const Pass&, int64_t) = {
    run_pass<Sample, 0>, run_pass<Sample, 1>, run_pass<Sample, 2>, run_pass<Sample, 3>, run_pass<Sample, 4>};

// Whether rows can be read and written where they lie. Others, and alpha, go by way of float32 planes.
bool is_direct(const ShrinkJob& job) {
  const Batch &source = job.source, &target = job.target;
  const bool interleaves =
      source.is_interleaved() && target.is_interleaved() && source.row_samples() < 1 << 28;
  return !job.opaque && (interleaves || source.is_planar());
}

class Worker {
 public:
  Worker(const ShrinkJob& job, const WindowTables& tables)
      : job_(job),
        tables_(tables),
        planes_(job.source.channels / tables.channels),
        samples_(int64_t(job.source.width) * tables.channels),
        apron_((tables.taps + int64_t(1)) * tables.channels),
        pitch_(round_up(samples_ + 2 * apron_, lanes)),
        result_pitch_(int64_t(tables.vectors) * lanes),
        row_(pitch_ * planes_),
        earlier_blocks_(pitch_ * planes_),
        results_(result_pitch_ * planes_),
        staged_(is_direct(job) ? 0 : (1 + Pass::most_taps) * pitch_ * planes_) {}

  void operator()(int64_t image, int top, int bottom) {
    const auto along = with_fetch<FromVectors<1>, FromVectors<2>, FromVectors<4>, FromAnywhere>(
        tables_.reach, [](auto* way) { return &average_along<std::remove_pointer_t<decltype(way)>>; });
    const Batch target = tables_.channels > 1 ? job_.target.flattened() : job_.target;
    for (int y = top; y < bottom; ++y) {
      average_down(image, Window(y, job_.source.height, target.height, job_.y_offset));
      for (int plane = 0; plane < planes_; ++plane) {
        float* row = &row_[plane * pitch_ + apron_];
        repeat_ends(row, samples_, apron_, tables_.channels);
        along(tables_, row, &results_[plane * result_pitch_]);
      }
      store_planes(target, target.row(image, y), target.width, job_.opaque, {results_.data(), result_pitch_});
    }
  }

 private:
  const uint8_t* source_row(int64_t image, int y, int slot) {
    const Batch& source = job_.source;
    const uint8_t* row = source.row(image, std::clamp(y, 0, source.height - 1));
    if (!staged_.data()) return row;
    const Planes planes{&staged_[slot * pitch_ * planes_], pitch_};
    load_planes(source, row, source.width, job_.opaque, planes);
    return reinterpret_cast<const uint8_t*>(planes.data);
  }

  void average_down(int64_t image, const Window& window) {
    const SampleType type = staged_.data() ? SampleType::float32 : job_.source.type;
    const int64_t plane_stride =
        staged_.data() ? pitch_ * int64_t(sizeof(float)) : job_.source.channel_stride;
    const auto run = with_sample_type(type, [](auto sample) { return passes<decltype(sample)>; });
    const uint8_t* anchor = source_row(image, window.first, 0);
    int tap = 0;
    do {
      const int count = std::min(Pass::most_taps, window.later_taps - tap);
      const bool is_last = tap + count == window.later_taps, ends_block = (tap + count) % block_taps == 0;
      const uint8_t* rows[Pass::most_taps];
      for (int k = 0; k < count; ++k) rows[k] = source_row(image, window.first + 1 + tap + k, 1 + k);
      for (int plane = 0; plane < planes_; ++plane) {
        float *sum = &row_[plane * pitch_ + apron_], *earlier = &earlier_blocks_[plane * pitch_];
        Pass pass{};
        pass.anchor = anchor + plane * plane_stride;
        pass.block_sum = tap % block_taps ? sum : nullptr;
        pass.earlier_blocks = tap >= block_taps && (is_last || ends_block) ? earlier : nullptr;
        pass.adds_anchor = is_last;
        pass.result = ends_block && !is_last ? earlier : sum;
        for (int k = 0; k < count; ++k) {
          pass.rows[k] = rows[k] + plane * plane_stride;
          pass.weights[k] = window.weight(tap + k);
        }
        run[count](pass, samples_);
      }
      tap += count;
    } while (tap < window.later_taps);
  }

  const ShrinkJob& job_;
  const WindowTables& tables_;
  const int planes_;
  const int64_t samples_, apron_, pitch_, result_pitch_;
  Scratch<float> row_, earlier_blocks_, results_, staged_;
};

}  // namespace

void shrink(const ShrinkJob& job) {
  if (halve(job)) return;
  const Batch &source = job.source, &target = job.target;
  const WindowTables tables(job, is_direct(job) && !source.is_planar() ? source.channels : 1);
  const int64_t cost_of_row = source.row_samples() * source.height / target.height;
  for_each_band(target.count, target.height, cost_of_row, [&] { return Worker(job, tables); });
}

}  // namespace gpumesh::GPUMESH_ISA
