// The passes of a filtered shrink for uint8 without alpha. One instruction multiplies two taps by their int16
// weights and adds them, so both passes first bring the same sample of two neighbours into one 32-bit lane:
//
//   a word      a0 a1 b0 b1     two samples of neighbour a, and the same two of neighbour b
//   its even    a0 .. b0 ..
//   its odd     a1 .. b1 ..
#include "cpu/vector/filter/passes.h"
#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

template <class V>
GPUMESH_INLINE Shorts even_bytes(V words) {
  return Shorts(words) & 255;
}
template <class V>
GPUMESH_INLINE Shorts odd_bytes(V words) {
  return Shorts(words) >> 8;
}

GPUMESH_INLINE Shorts weight_pair(const int16_t* weights) { return Shorts(Ints{} + load<int32_t>(weights)); }

// Within each 16 bytes, 16-bit lanes of two vectors in turn.
template <int half>
constexpr int zip_shorts(int lane) {
  return lane / 8 * 8 + 4 * half + lane % 8 / 2 + lane % 2 * 2 * lanes;
}
constexpr int zip_halves(int byte) { return byte / 16 * 16 + byte % 16 / 2 + byte % 2 * 8; }
constexpr int turn_square(int byte) { return byte / 16 * 16 + byte % 4 * 4 + byte % 16 / 4; }

// Makes words of 16 bytes of a row. Pair p is channel p % period of pixels 2 (p / period) and the next, and word
// k holds pairs 2k and 2k + 1. With three channels that is four pixels, and three words:
//
//   r0 g0 b0 r1  g1 b1 r2 g2  b2 r3 g3 b3   →   r0 g0 r1 g1  b0 r2 b1 r3  g2 b2 g3 b3
template <int period>
constexpr int make_words(int byte) {
  const int pair = byte % 16 / 4 * 2 + byte % 2, second = byte % 4 / 2;
  return byte / 16 * 16 + ((pair / period * 2 + second) * period + pair % period) % 16;
}

// `lanes` rows on their side, a stretch at a time: vector (x / 2) * period + c has pixels x and x + 1 of each.
template <int period>
class TurnedBytes {
 public:
  static constexpr int words = period == 3 ? 3 : 4;

  TurnedBytes(const uint8_t* const* rows, int width, Shorts* pairs, int capacity)
      : rows_(rows), pairs_(pairs), width_(width), capacity_(capacity) {}

  // Pixels past the row's end are arbitrary.
  GPUMESH_INLINE void reach(int first, int end) {
    if (end > end_) turn(first);
  }
  GPUMESH_INLINE const Shorts* at(int pixel) const { return pairs_ + unsigned(pixel - first_) / 2 * period; }

 private:
  GPUMESH_ONE_COPY GPUMESH_FLATTEN void turn(int first) {
    // What is turned already moves to the front.
    const int next = std::max(first, end_);
    Shorts* pairs = pairs_;
    for (const Shorts* kept = next > first ? at(first) : pairs; pairs < pairs_ + (next - first) / 2 * period;)
      *own_register(pairs++) = *kept++;
    first_ = first, end_ = next + capacity_;
    const uint8_t* const* rows = rows_;
    const int64_t end = int64_t(std::min(end_, width_)) * period;
    for (int64_t offset = int64_t(next) * period; offset < end; offset += blocks_at_once * 4 * words) {
      Floats blocks[blocks_at_once][4];
      load_row_blocks<4 * words>(rows, offset, blocks);
#pragma GCC unroll 4
      for (auto& four : blocks) {
        for (Floats& block : four) block = Floats(pick<make_words<period>>(Bytes(block)));
        Ints turned[4];
        transpose<words>(four, turned);
        for (int k = 0; k < words; ++k) *pairs++ = even_bytes(turned[k]), *pairs++ = odd_bytes(turned[k]);
      }
    }
  }

  const uint8_t* const* rows_;
  Shorts* pairs_;
  int width_, capacity_, first_ = 0, end_ = 0;
};

// Pixels that are summed side by side, so that a loop has enough to do.
constexpr int together(int period) { return period == 1 ? 4 : 2; }

template <int period>
GPUMESH_FLATTEN void sum_along(const Windows& windows, TurnedBytes<period> turned, uint8_t* const* to) {
  constexpr int pixels = together(period);
  const int size = windows.size, taps = windows.most_taps;
  const Ints bits = Ints{} + windows.fixed_bits, half = (Ints{} + 1) << (bits - 1);
  const Windows::Span* spans = windows.spans.data();
  for (int start = 0; start < size; start += 16) {
    Ints results[16 * period];
    for (int x = 0; x < 16; x += pixels) {
      const auto index = [&](int k) { return std::min(start + x + k, size - 1); };
      turned.reach(spans[index(0)].first, spans[index(pixels - 1)].first + taps);
      const Shorts* pairs[pixels];
      const int16_t* weights[pixels];
      Ints sums[pixels * period];
      for (int k = 0; k < pixels; ++k)
        pairs[k] = turned.at(spans[index(k)].first), weights[k] = windows.fixed_weights(index(k));
      for (Ints& sum : sums) sum = half;
      for (int left = taps; left > 0; left -= 2)
        for (int k = 0; k < pixels; ++k) {
          for (int c = 0; c < period; ++c)
            sums[k * period + c] += multiply_pairs(weight_pair(weights[k]), pairs[k][c]);
          pairs[k] = own_register(pairs[k] + period), weights[k] += 2;
        }
      for (int k = 0; k < pixels * period; ++k) results[x * period + k] = sums[k] >> bits;
    }
    // Packing leaves a square of four samples by four rows in each 16 bytes. Turned, it has a word for each row.
#pragma GCC unroll 1
    for (int sample = 0; sample < 16 * period; sample += 16) {
      Floats words[4];
      for (int k = 0; k < 4; ++k) {
        const Ints* four = results + sample + 4 * k;
        const Bytes square =
            saturate_in_blocks(saturate_in_blocks(four[0], four[1]), saturate_in_blocks(four[2], four[3]));
        words[k] = Floats(pick<turn_square>(square));
      }
      store_row_words(to, int64_t(start) * period + sample, words);
    }
  }
}

// Goes on from `earlier` unless it is null, and leaves sums in `later` or, if that is null, samples in `to`.
GPUMESH_FLATTEN void sum_down(const uint8_t* const* rows, const int16_t* weights, int count, int bits,
                              int64_t samples, const Ints* earlier, Ints* later, uint8_t* to) {
  for (int64_t x = 0; x < samples; x += vector_bytes) {
    Ints sums[4];
    for (Ints& sum : sums) sum = earlier ? *earlier++ : Ints{} + (1 << (bits - 1));
    int64_t tap = 0;
    do {
      const Shorts a = load<Shorts>(rows[tap] + x), b = load<Shorts>(rows[tap + 1] + x);
      const Shorts low = pick<zip_shorts<0>>(a, b), high = pick<zip_shorts<1>>(a, b),
                   pair = weight_pair(weights + tap);
      sums[0] += multiply_pairs(even_bytes(low), pair), sums[1] += multiply_pairs(even_bytes(high), pair);
      sums[2] += multiply_pairs(odd_bytes(low), pair), sums[3] += multiply_pairs(odd_bytes(high), pair);
    } while ((tap += 2) < count);
    if (later) {
      for (const Ints sum : sums) *later++ = sum;
    } else {
      for (Ints& sum : sums) sum >>= Ints{} + bits;
      store(to + x, pick<zip_halves>(saturate_in_blocks(saturate_in_blocks(sums[0], sums[1]),
                                                        saturate_in_blocks(sums[2], sums[3]))));
    }
  }
}

class BytePasses final : public Passes {
 public:
  BytePasses(const FilterJob& job, const Windows& columns, const Windows& rows)
      : source_(job.source), target_(job.target), columns_(columns), rows_(rows) {
    period = source_.channels <= 4 && !source_.is_planar() ? source_.channels : 1;
    planes = source_.channels / period;
    reads_in_place = period > 1 ? source_.is_interleaved() : source_.is_planar();
    const int step = int(std::min<int64_t>((job.x.grid.step >> coefficient_bits) + 1, source_.width));
    const int needed = columns.most_taps + (together(period) - 1) * step + 2;
    capacity_ = int(round_up(std::max(needed, 2 * stretch_vectors / period), period == 1   ? 64
                                                                             : period == 2 ? 32
                                                                                           : 16));
    pairs_ = Scratch<Shorts>(capacity_ * period);
    sums_pitch_ = round_up(int64_t(source_.width) * period, vector_bytes) / lanes;
    if (rows.most_taps > most_rows) sums_ = Scratch<Ints>(sums_pitch_ * planes);
  }

  void read(const uint8_t* row, Line room) override {
    copy_bytes(source_, row, source_.width, room.data, period > 1 ? 0 : room.pitch);
  }

  void along(const Line* from, const Line* to) override {
    for (int plane = 0; plane < planes; ++plane) {
      uint8_t *sources[lanes], *results[lanes];
      for (int k = 0; k < lanes; ++k) sources[k] = from[k][plane], results[k] = to[k][plane];
      with_channels(period, [&](auto count) {
        sum_along<count>(columns_, {sources, source_.width, pairs_.data(), capacity_}, results);
      });
    }
  }

  void down(int index, int tap, const Line* rows, int count, int width, Line to) override {
    const bool is_last = tap + count == rows_.spans[index].count;
    for (int plane = 0; plane < planes; ++plane) {
      const uint8_t* sources[most_rows];
      for (int k = 0; k < count; ++k) sources[k] = rows[k][plane];
      const auto sums = [&] { return &sums_[plane * sums_pitch_]; };
      sum_down(sources, rows_.fixed_weights(index) + tap, count, rows_.fixed_bits, int64_t(width) * period,
               tap ? sums() : nullptr, is_last ? nullptr : sums(), to[plane]);
    }
  }

  void write(Line line, uint8_t* row) override {
    Batch layout = target_;
    layout.pixel_stride = period, layout.channel_stride = period > 1 ? 1 : line.pitch;
    if (target_.is_interleaved() || target_.is_planar())
      return copy_bytes(layout, line.data, target_.width, row,
                        target_.is_interleaved() ? 0 : target_.channel_stride);
    for (int c = 0; c < target_.channels; ++c)
      for (int64_t x = 0; x < target_.width; ++x)
        row[x * target_.pixel_stride + c * target_.channel_stride] =
            line.data[x * period + c * layout.channel_stride];
  }

 private:
  const Batch &source_, &target_;
  const Windows &columns_, &rows_;
  int capacity_;  // the pixels turned at once: `pairs_` has room for as many again
  int64_t sums_pitch_;
  Scratch<Shorts> pairs_;
  Scratch<Ints> sums_;
};

}  // namespace

std::unique_ptr<Passes> byte_passes(const FilterJob& job, const Windows& columns, const Windows& rows) {
  return std::make_unique<BytePasses>(job, columns, rows);
}

}  // namespace gpumesh::GPUMESH_ISA
