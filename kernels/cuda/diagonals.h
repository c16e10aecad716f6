// The rules of rules.h, on four cells at a time: a byte of a word for each. A thread walks down four columns
// of pixels, and learns what it needs of the next four from the next lane.
//
//   lights    0   1   2   3 | 4   5      0 to 3 are the thread's own
//   leans       0   1   2   3 | 4   5    of the cells between them
//   digests         0   1   2   3        what a row tells of the cells with a neighbour on each side
//
// The digests of three rows decide the middle one. A tie, a NaN and a cell outside the image abstain.
#pragma once

#include "cuda/bytes.h"
#include "cuda/samples.h"
#include "cuda/tasks.h"
#include "shared/rules.h"

namespace gpumesh {

// Where the diagonals come from: a Rule, the task's bits, or nowhere, for a method that has none.
enum class Diagonals : int { basic, vote, overlap, given, none };
static_assert(int(Rule::basic) == 0 && int(Rule::vote) == 1 && int(Rule::overlap) == 2);

constexpr unsigned each_byte = 0x01010101, either_lean = (leans_falling | leans_rising) * each_byte;

// Luminance. That of bytes is a whole number of 256ths.
template <class Light>
struct Lights {
  Light of[6];
};

// The luminance of a pixel of up to four channels, or of the sum of more.
template <class Sample, class Value>
GPUMESH_INLINE float light_of(const Reader<Sample>& reader, const Format& format, Value first, Value second,
                              Value third, Value coverage) {
  Value light = first;
  if (reader.images.channels == 3 || reader.images.channels == 4)
    light = luminance(format.bgr ? third : first, second, format.bgr ? first : third);
  return float(reader.has_alpha ? luminance_with_alpha(light, coverage, format.alpha.opaque) : light);
}

template <class Sample>
GPUMESH_INLINE float light_at(const Reader<Sample>& reader, const Format& format, const char* pixel) {
  const int channels = reader.images.channels;
  typename Reader<Sample>::Value first = reader.value(pixel, 0), second{}, third{}, coverage{};
  if (channels > 4) {
#pragma unroll 1
    for (int channel = 1; channel < channels; ++channel) first = first + reader.value(pixel, channel);
  } else if (channels > 2) {
    second = reader.value(pixel, 1), third = reader.value(pixel, 2);
  }
  if (reader.has_alpha) coverage = reader.coverage_at(pixel);
  return light_of(reader, format, first, second, third, coverage);
}

// The lights of four pixels of a row from x on, for any layout. Beside the image its outer pixels repeat.
// They move through the array, so that the loop can be kept where any number of channels makes it long.
template <bool unrolled, class Sample>
GPUMESH_INLINE Lights<float> lights_at(const Reader<Sample>& reader, const Format& format, const char* row,
                                       int x) {
  Lights<float> lights{};
#pragma unroll(unrolled ? 4 : 1)
  for (int pixel = 0; pixel < 4; ++pixel, ++x) {
    for (int i = 0; i < 3; ++i) lights.of[i] = lights.of[i + 1];
    lights.of[3] = light_at(reader, format, row + reader.column(min(max(x, 0), reader.images.width - 1)));
  }
  return lights;
}

// The leans of four blocks of span × span cells, from the signs of two differences. Those are so small that
// the sign fills their top digit, so each byte is then 0x0f for falling, 0xf0 for rising, or 0.
template <int span>
GPUMESH_INLINE unsigned leans_between(const Lights<unsigned>& above, const Lights<unsigned>& below) {
  unsigned signs = 0;
  for (int i = 3; i >= 0; --i) {
    const unsigned falling = distance(above.of[i], below.of[i + span]),
                   rising = distance(above.of[i + span], below.of[i]);
    signs = append_top_digit(append_top_digit(signs, rising - falling), falling - rising);
  }
  return signs;
}

template <int span, int i = 0>
GPUMESH_INLINE unsigned leans_between(const Lights<float>& above, const Lights<float>& below) {
  unsigned later = 0;
  if constexpr (i < 3) later = leans_between<span, i + 1>(above, below);
  const Real falling = Real(above.of[i]) - below.of[i + span],
             rising = Real(above.of[i + span]) - below.of[i];
  return mark_by_size<leans_falling << 8 * i, leans_rising << 8 * i>(later, float(falling), float(rising));
}

// 0xff in each of the first `count` bytes. The count may be anything.
GPUMESH_INLINE unsigned first_bytes(int count) { return __funnelshift_lc(~0u, 0, 8 * max(count, 0)); }

// Turns rows of lights into digests, from the top down. A thread that is `alone` asks no other lane, and
// gets only digest 0 right. Any other's `left` is a multiple of four.
template <class Light, bool alone = false>
class Digester {
 public:
  GPUMESH_INLINE Digester(Rule rule, int left, int width, int height)
      : rule_(rule),
        cell_rows_(hoisted(height - 1)),
        cells_(hoisted(either_lean &
                       (alone      ? ~first_bytes(-left)
                        : left < 0 ? 0
                                   : ~0u) &
                       first_bytes(width - 1 - left))),
        blocks_(rule == Rule::overlap ? cells_ & first_bytes(width - 2 - left) : 0) {}

  // How many rows come before the one that yields the first digest.
  GPUMESH_INLINE int lead() const { return rule_ == Rule::overlap ? 2 : 1; }

  GPUMESH_INLINE void complete(Lights<Light>& lights) const {
    lights.of[4] = next(lights.of[0]);
    lights.of[5] = rule_ == Rule::overlap ? next(lights.of[1]) : Light{};
  }

  // For the cells of row y, whose bottom is `below`. The bits of a byte, with f for falls and r for rises:
  //
  //              7     6     5     4     3     2     1     0
  //   basic      .     .     .   own r   .     .     .   own f
  //   vote     own r   .     count of r  own f .     count of f     among the cell and its two neighbours
  //   overlap    .   q's r p's r own r   .   q's f p's f own f      p, q: the blocks round its top corners
  GPUMESH_INLINE unsigned digest(const Lights<Light>& below, int y) const {
    const unsigned leans = leans_between<1>(above_, below) & (unsigned(y) < cell_rows_ ? cells_ : 0);
    const unsigned further = next(leans), own = pick_bytes<0x4321>(leans, further);
    if (rule_ == Rule::basic) return own;
    if (rule_ == Rule::vote) return leans + 9 * own + pick_bytes<0x5432>(leans, further);
    const unsigned blocks = leans_between<2>(higher_, below) & (y > 0 && y < cell_rows_ ? blocks_ : 0);
    return own + 2 * blocks + 4 * pick_bytes<0x4321>(blocks, next(blocks));
  }

  GPUMESH_INLINE void descend(const Lights<Light>& below) { higher_ = above_, above_ = below; }

 private:
  template <class Word>
  static GPUMESH_INLINE Word next(Word own) {
    return alone ? Word{} : from_next_lane(own);
  }

  const Rule rule_;
  const int cell_rows_;
  const unsigned cells_, blocks_;  // which of the four lie within the image's width
  Lights<Light> higher_{}, above_{};
};

// Bit 0 of each byte says whether the cell falls. The other bits are junk.
GPUMESH_INLINE unsigned decide(Rule rule, unsigned above, unsigned level, unsigned below) {
  if (rule == Rule::basic) return level;
  if (rule == Rule::overlap) return (level >> 1 & below >> 2) | (level & ~(level >> 6 & below >> 5));
  // Count six for a cell that falls or five for one that rises, in place of that side's votes, and see
  // whether more fall than rise.
  constexpr unsigned counts = 0x33 * each_byte, low_digits = 0x0f * each_byte;
  const unsigned sum = (above & counts) + (level & counts) + (below & counts);
  const unsigned own_side = 15 * (level >> 3 & either_lean);
  const unsigned votes = sum ^ ((sum ^ 0x56 * each_byte) & own_side);
  return (low_digits + (votes & low_digits) - (votes >> 4 & low_digits)) >> 4;
}

// One cell's diagonal, straight from the sixteen pixels round it: for a cell that no patch holds.
template <bool unrolled, class Sample>
GPUMESH_INLINE bool falls_alone(const Reader<Sample>& reader, const Format& format, Rule rule, int x, int y) {
  const int width = reader.images.width, height = reader.images.height;
  if (x == width - 1 || y == height - 1) return false;  // no cell begins there
  Digester<float, true> digester(rule, x - 1, width, height);
  unsigned above = 0, level = 0, below = 0;
#pragma unroll 1
  for (int row = y - 1; row <= y + 2; ++row) {
    const Lights<float> lights =
        lights_at<unrolled>(reader, format, reader.row(min(max(row, 0), height - 1)), x - 1);
    above = level, level = below, below = digester.digest(lights, row - 1);
    digester.descend(lights);
  }
  return decide(rule, above, level, below) & 1;
}

}  // namespace gpumesh
