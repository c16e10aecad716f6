// The passes of a filtered shrink in float32, for every dtype and for alpha.
#include "cpu/vector/filter/passes.h"
#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

static_assert(filter_run % Passes::most_rows == 0);

using Totals = Vector<double, lanes>;

GPUMESH_INLINE Totals to_totals(Floats sums) { return __builtin_convertvector(sums, Totals); }
GPUMESH_INLINE Floats to_sums(Totals totals) { return __builtin_convertvector(totals, Floats); }

// `lanes` rows on their side, a stretch at a time: a vector has the same sample of each.
class TurnedValues {
 public:
  TurnedValues(const uint8_t* const* rows, int64_t samples, Floats* values, int capacity)
      : rows_(rows), values_(values), samples_(samples), capacity_(capacity) {}

  GPUMESH_INLINE const Floats* at(int first, int count) {
    if (first < first_ || first + count > end_) turn(first);
    return values_ + (first - first_);
  }

 private:
  GPUMESH_ONE_COPY GPUMESH_FLATTEN void turn(int first) {
    first_ = first, end_ = first + capacity_;
    const uint8_t* const* rows = rows_;
    Floats* values = values_;
    const int64_t end = std::min<int64_t>(end_, samples_);
    for (int64_t sample = first; sample < end; sample += 4 * blocks_at_once) {
      Floats blocks[blocks_at_once][4];
      load_row_blocks<16>(rows, 4 * sample, blocks);
#pragma GCC unroll 4
      for (const auto& four : blocks) {
        Ints words[4];
        transpose<4>(four, words);
        for (const Ints word : words) *values++ = Floats(word);
      }
    }
  }

  const uint8_t* const* rows_;
  Floats* values_;
  int64_t samples_;
  int capacity_, first_ = 0, end_ = 0;
};

template <int period>
GPUMESH_INLINE void sum_run(const Floats* values, const float* weights, int count, const Floats* anchors,
                            Floats* sums) {
  for (int c = 0; c < period; ++c) sums[c] = Floats{};
  for (int tap = 0; tap < count; ++tap, values += period)
    if (load<uint32_t>(weights + tap))
      for (int c = 0; c < period; ++c) sums[c] += weights[tap] * (values[c] - anchors[c]);
}

GPUMESH_ONE_COPY void sum_long_window(TurnedValues& turned, Windows::Span span, const float* weights,
                                      int period, Floats* results) {
  Floats anchors[4];
  Totals totals[4] = {};
  std::copy_n(turned.at(span.anchor * period, period), period, anchors);
  for (int tap = 0; tap < span.count; tap += filter_run) {
    const int count = std::min(filter_run, span.count - tap);
    const Floats* values = turned.at((span.first + tap) * period, count * period);
    Floats sums[4];
    with_channels(period,
                  [&](auto channels) { sum_run<channels>(values, weights + tap, count, anchors, sums); });
    for (int c = 0; c < period; ++c) totals[c] += to_totals(sums[c]);
  }
  for (int c = 0; c < period; ++c) results[c] = anchors[c] + to_sums(totals[c]);
}

template <int period>
GPUMESH_INLINE void sum_window(TurnedValues& turned, Windows::Span span, const float* weights,
                               Floats* results) {
  if (span.count > filter_run) return sum_long_window(turned, span, weights, period, results);
  const Floats* values = turned.at(span.first * period, span.count * period);
  Floats anchors[period], sums[period];
  for (int c = 0; c < period; ++c) anchors[c] = values[(span.anchor - span.first) * period + c];
  sum_run<period>(values, weights, span.count, anchors, sums);
  for (int c = 0; c < period; ++c) results[c] = anchors[c] + sums[c];
}

template <int period>
void sum_along(const Windows& windows, TurnedValues turned, uint8_t* const* to) {
  for (int start = 0; start < windows.size; start += 4) {
    Floats results[4 * period];
#pragma GCC unroll 1
    for (int x = 0; x < 4; ++x) {
      const int index = std::min(start + x, windows.size - 1);
      sum_window<period>(turned, windows.spans[index], windows.weights(index), results + x * period);
    }
#pragma GCC unroll 1
    for (int sample = 0; sample < 4 * period; sample += 4)
      store_row_words(to, 4 * (int64_t(start) * period + sample), results + sample);
  }
}

struct DownTaps {
  const float* rows[Passes::most_rows];
  float weights[Passes::most_rows];
  int count = 0;
};

GPUMESH_FLATTEN void sum_down(const DownTaps& taps, const float* anchor, int64_t samples, bool goes_on,
                              bool adds_anchor, float* sums) {
  constexpr int ways = Line::slack / vector_bytes;
  const int count = taps.count;
  for (int64_t x = 0; x < samples; x += ways * lanes) {
    Floats anchors[ways], some[ways];
    for (int k = 0; k < ways; ++k) {
      anchors[k] = load<Floats>(anchor + x + k * lanes);
      some[k] = goes_on ? load<Floats>(sums + x + k * lanes) : Floats{};
    }
    for (int tap = 0; tap < count; ++tap)
      for (int k = 0; k < ways; ++k)
        some[k] += taps.weights[tap] * (load<Floats>(taps.rows[tap] + x + k * lanes) - anchors[k]);
    for (int k = 0; k < ways; ++k) store(sums + x + k * lanes, adds_anchor ? anchors[k] + some[k] : some[k]);
  }
}

class ValuePasses final : public Passes {
 public:
  ValuePasses(const FilterJob& job, const Windows& columns, const Windows& rows)
      : source_(job.source), target_(job.target), opaque_(job.opaque), columns_(columns), rows_(rows) {
    if (!opaque_ && source_.channels <= 4 && source_.is_interleaved() && target_.is_interleaved()) {
      period = source_.channels;
      source_ = source_.flattened(), target_ = target_.flattened();
    }
    planes = source_.channels, item_size = sizeof(float), wants_anchor = true;
    reads_in_place = source_.type == SampleType::float32 && source_.is_planar() && !opaque_;
    capacity_ = int(
        round_up(std::max(4 * std::min(columns.most_taps, filter_run) * period, 2 * stretch_vectors), 16));
    turned_ = Scratch<Floats>(capacity_);
    pitch_ = round_up(source_.width, Line::slack);
    anchors_ = Scratch<float>(pitch_ * planes);
    if (rows.most_taps > filter_run) totals_ = Scratch<double>(pitch_ * planes);
    if (source_.is_unsigned()) samples_ = Scratch<uint16_t>(pitch_ * planes);
  }

  void read(const uint8_t* row, Line room) override {
    load_planes(source_, row, source_.width, opaque_, as_planes(room));
  }

  void along(const Line* from, const Line* to) override {
    for (int plane = 0; plane < planes; ++plane) {
      uint8_t *sources[lanes], *results[lanes];
      for (int k = 0; k < lanes; ++k) sources[k] = from[k][plane], results[k] = to[k][plane];
      with_channels(period, [&](auto count) {
        sum_along<count>(columns_, {sources, source_.width, turned_.data(), capacity_}, results);
      });
    }
  }

  // Copied, as its row may be gone before the window is through.
  void set_anchor(Line line, int width) override {
    for (int plane = 0; plane < planes; ++plane)
      std::memcpy(&anchors_[plane * pitch_], line[plane], sizeof(float) * width * period);
  }

  void down(int index, int tap, const Line* rows, int count, int width, Line to) override {
    const int length = rows_.spans[index].count;
    const int64_t samples = int64_t(width) * period;
    const bool is_last = tap + count == length, is_long = length > filter_run;
    for (int plane = 0; plane < planes; ++plane) {
      DownTaps taps;
      for (int k = 0; k < count; ++k)
        if (const float weight = rows_.weights(index)[tap + k])
          taps.rows[taps.count] = as_planes(rows[k])[plane], taps.weights[taps.count++] = weight;
      const float* anchor = &anchors_[plane * pitch_];
      float* sums = as_planes(to)[plane];
      sum_down(taps, anchor, samples, tap % filter_run > 0, is_last && !is_long, sums);
      if (!is_long || !(is_last || (tap + count) % filter_run == 0)) continue;
      double* totals = &totals_[plane * pitch_];
      for (int64_t x = 0; x < samples; x += lanes) {
        const Totals total =
            (tap < filter_run ? Totals{} : load<Totals>(totals + x)) + to_totals(load<Floats>(sums + x));
        store(totals + x, total);
        if (is_last) store(sums + x, load<Floats>(anchor + x) + to_sums(total));
      }
    }
  }

  void settle(Line line, int width) override {
    if (!source_.is_unsigned()) return;
    Batch stored = source_;
    stored.pixel_stride = stored.sample_size, stored.channel_stride = pitch_ * stored.sample_size;
    uint8_t* samples = reinterpret_cast<uint8_t*>(samples_.data());
    store_planes(stored, samples, width * period, opaque_, as_planes(line));
    load_planes(stored, samples, width * period, opaque_, as_planes(line));
  }

  void write(Line line, uint8_t* row) override {
    store_planes(target_, row, target_.width, opaque_, as_planes(line));
  }

 private:
  static Planes as_planes(Line line) {
    return {reinterpret_cast<float*>(line.data), line.pitch / int64_t(sizeof(float))};
  }

  Batch source_, target_;  // flattened, where channels stay interleaved
  const float opaque_;
  const Windows &columns_, &rows_;
  int capacity_;  // of `turned_`
  int64_t pitch_;
  Scratch<Floats> turned_;
  Scratch<float> anchors_;
  Scratch<double> totals_;
  Scratch<uint16_t> samples_;
};

}  // namespace

std::unique_ptr<Passes> value_passes(const FilterJob& job, const Windows& columns, const Windows& rows) {
  return std::make_unique<ValuePasses>(job, columns, rows);
}

}  // namespace gpumesh::GPUMESH_ISA
