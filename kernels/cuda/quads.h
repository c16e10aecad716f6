// Loading a quad: four neighbouring pixels of a row of the source, in as few loads as their layout allows.
#pragma once

#include "cuda/bytes.h"
#include "cuda/diagonals.h"
#include "cuda/samples.h"

namespace gpumesh {

// Words that are loaded or stored at once, by instructions of up to 16 bytes.
template <int count>
struct alignas(count % 4 == 0   ? 16
               : count % 2 == 0 ? 8
                                : 4) Words {
  unsigned of[count];
};

// What a build knows of its source. `channels` is 1 to 4, or `unknown`.
template <class SampleType, int channel_count, bool is_interleaved, int alpha>
struct Layout {
  using Sample = SampleType;
  static constexpr int channels = channel_count;
  static constexpr bool interleaved = is_interleaved;
  static constexpr bool is_known = channels >= 1 && channels <= 4 && alpha != unknown;
  // Then a pixel is a word, with a byte for each channel. Otherwise it is a float32 for each channel.
  static constexpr bool is_bytes = is_known && is_same<Sample, unsigned char> && !alpha;
  static constexpr int words = is_bytes || !is_known ? 1 : channels;
  using Pixel = Either<is_bytes && channels == 1, unsigned char, unsigned>;  // a word, or one byte alone
  using Light = Either<is_bytes, unsigned, float>;

  static GPUMESH_INLINE Reader<Sample> reader(Images<Sample> images, const Format& format) {
    fix_layout<channels, interleaved>(images);
    return {images, setting<alpha>(format.alpha.opaque != 0), format.alpha.inverse_opaque, format.mask};
  }
};

template <class Source>
struct Quad {
  using Pixels = Words<sizeof(typename Source::Pixel)>;
  Pixels pixels[Source::words];
  Lights<typename Source::Light> lights;

  // `sum` plus the squares of the values. While that is finite, no blend of them makes an infinity or a NaN.
  GPUMESH_INLINE float add_squares(float sum) const {
    for (const Pixels& channel : pixels)
      for (const unsigned bits : channel.of) sum = fmaf(__uint_as_float(bits), __uint_as_float(bits), sum);
    return sum;
  }
};

// The pixels of a patch: its left is a multiple of four. It may reach beyond the image.
struct Box {
  int left, top, quads, rows;
};

// Serves one thread's column of quads. What lies beside the image is junk.
//
// U and V of a video frame are `woven`: two images of one channel, whose samples take turns along a row.
// `strand` then says which of them this thread reads.
template <class Source>
class QuadLoader {
  using Sample = typename Source::Sample;
  using Value = typename Reader<Sample>::Value;
  static constexpr int size = sizeof(Sample), channels = Source::is_known ? Source::channels : 1;
  // A quad is one run of packed samples, or one for each channel.
  static constexpr int runs = Source::interleaved ? 1 : channels, run_words = channels / runs * size;
  enum class Way : int { aligned, skewed, singly };

 public:
  GPUMESH_INLINE QuadLoader(const Reader<Sample>& reader, const Format& format, const Box& box, int x,
                            bool woven, int strand)
      : reader_(reader),
        format_(format),
        woven_(woven),
        way_(Way(hoisted(int(choose_way(box))))),
        x_(min(max(x, 0), (reader.images.width - 1) & -4)),
        strand_(strand) {}

  GPUMESH_INLINE const char* row(unsigned y) const {
    return hoisted_global(reader_.row(y) + reader_.column(x_));
  }

  // `first` is what `row` gives.
  GPUMESH_INLINE Quad<Source> load(const char* first) const {
    Quad<Source> quad;
    if constexpr (Source::is_known) {
      Words<run_words> words[runs];
      if (way_ == Way::aligned)
        load_runs<true>(first, words);
      else if (size < 4 && way_ == Way::skewed)
        load_runs<false>(first, words);
      else
        gather(first, words);
      unpack(words, quad);
    } else {
      quad.lights = lights_at<false>(reader_, format_, first - reader_.column(x_), x_);
    }
    return quad;
  }

 private:
  // Whole words can be loaded from packed rows. If they are skewed, or the width is no multiple of four, the
  // last of them runs over the end of the row: into the next one, which the last row in memory lacks.
  GPUMESH_INLINE Way choose_way(const Box& box) const {
    const Images<Sample>& images = reader_.images;
    const int pixel_bytes = (woven_ ? 2 : channels / runs) * size;
    if (images.pixel_stride != pixel_bytes || (woven_ && images.channel_stride != size)) return Way::singly;
    const unsigned offsets = unsigned(reinterpret_cast<long long>(images.data)) |
                             unsigned(images.row_stride) | (runs > 1 ? unsigned(images.channel_stride) : 0);
    const bool is_aligned = offsets % (woven_ ? alignof(Words<2 * size>) : alignof(Words<run_words>)) == 0;
    if (is_aligned && images.width % 4 == 0) return Way::aligned;
    const bool has_last_row = images.row_stride > 0 ? box.top + box.rows >= images.height : box.top <= 0;
    const bool has_end = box.left + 4 * box.quads + 4 > images.width;
    if ((has_last_row && has_end) || images.width < 8 || llabs(images.row_stride) < 4 * pixel_bytes + 4)
      return Way::singly;
    return is_aligned ? Way::aligned : size < 4 ? Way::skewed : Way::singly;
  }

  template <int count, bool aligned>
  static GPUMESH_INLINE Words<count> load_words(const char* first) {
    const long long address = reinterpret_cast<long long>(first);
    const unsigned* from = reinterpret_cast<const unsigned*>(first - (address & 3));
    Words<count> words;
    if constexpr (aligned)
      words = *reinterpret_cast<const Words<count>*>(first);
    else
      for (int i = 0; i < count; ++i) words.of[i] = straddle(from[i], from[i + 1], address);
    return words;
  }

  template <bool aligned>
  GPUMESH_INLINE void load_runs(const char* first, Words<run_words> (&words)[runs]) const {
    if constexpr (channels == 1 && size <= 2)
      if (woven_) {
        // Every other byte, or every other pair of bytes.
        const unsigned own = size == 1 ? 0x6420 + 0x1111 * strand_ : 0x5410 + 0x2222 * strand_;
        const Words<2 * size> both = load_words<2 * size, aligned>(first);
        for (int i = 0; i < size; ++i) words[0].of[i] = pick_bytes(both.of[2 * i], both.of[2 * i + 1], own);
        return;
      }
    for (int run = 0; run < runs; ++run)
      words[run] = load_words<run_words, aligned>(first + run * reader_.images.channel_stride);
  }

  // Which run a sample is in, and at which byte of it.
  static constexpr int run_of(int channel) { return channel % runs; }
  static constexpr int byte_of(int i, int channel) { return (i * channels + channel) / runs * size; }

  // The same words, sample by sample, for any strides.
  GPUMESH_INLINE void gather(const char* first, Words<run_words> (&words)[runs]) const {
    using Piece = Either<size == 1, unsigned char, Either<size == 2, unsigned short, unsigned>>;
    for (int run = 0; run < runs; ++run) words[run] = {};
    // Opaque, so that other ways do not pay for these offsets.
    const int more = reader_.images.width - 1 - hoisted(x_);
    first += hoisted(strand_) * (woven_ ? reader_.images.channel_stride : 0);
    for (int i = 0; i < 4; first += i++ < more ? reader_.images.pixel_stride : 0)
      for (int c = 0; c < channels; ++c) {
        const char* sample = first + c * reader_.images.channel_stride;
        for (int piece = 0, byte = byte_of(i, c); piece < size / sizeof(Piece); ++piece, byte += 4)
          words[run_of(c)].of[byte / 4] += unsigned(reinterpret_cast<const Piece*>(sample)[piece])
                                           << byte % 4 * 8;
      }
  }

  static GPUMESH_INLINE Value value_in(const Words<run_words> (&words)[runs], int i, int channel) {
    const int byte = byte_of(i, channel);
    const unsigned* word = words[run_of(channel)].of + byte / 4;
    if constexpr (is_same<Sample, float>)
      return __uint_as_float(*word);
    else if constexpr (is_same<Sample, double>)
      return widen(__hiloint2double(word[1], word[0]));
    else if constexpr (is_floating<Sample>)
      return widen(Sample{half_of(*word, byte % 4 / 2)});
    else
      return widen(Sample(*word >> byte % 4 * 8));
  }

  GPUMESH_INLINE void unpack(const Words<run_words> (&words)[runs], Quad<Source>& quad) const {
    if constexpr (Source::is_bytes && channels == 1) {
      const unsigned word = quad.pixels[0].of[0] = words[0].of[0];
      quad.lights = {word & 255, pick_bytes<0x4441>(word, 0), pick_bytes<0x4442>(word, 0), word >> 24};
    } else if constexpr (Source::is_bytes) {
      constexpr unsigned rgb_weights = red_weight | green_weight << 8 | blue_weight << 16;
      constexpr unsigned bgr_weights = blue_weight | green_weight << 8 | red_weight << 16;
      const unsigned weights = channels <= 2 ? 1 : format_.bgr ? bgr_weights : rgb_weights;
      quad.pixels[0] = {byte_pixel<0>(words), byte_pixel<1>(words), byte_pixel<2>(words),
                        byte_pixel<3>(words)};
      for (int i = 0; i < 4; ++i) quad.lights.of[i] = dot_bytes<0>(quad.pixels[0].of[i], weights);
    } else {
      for (int i = 0; i < 4; ++i) {
        Value values[channels];
        for (int c = 0; c < channels; ++c) values[c] = value_in(words, i, c);
        const Value cover = coverage(values[channels - 1], reader_.inverse_opaque);
        for (int c = 0; c < channels; ++c) {
          if (reader_.is_weighted(c)) values[c] = reader_.weighted(values[c], cover);
          // No blend of values without a negative zero makes one, which spares each result this addition.
          quad.pixels[c].of[i] = __float_as_uint(float(is_floating<Sample> ? values[c] + 0.0f : values[c]));
        }
        quad.lights.of[i] =
            light_of(reader_, format_, values[0], values[1 % channels], values[2 % channels], cover);
      }
    }
  }

  // Pixel i, with channel c in byte c. The spare bytes are junk.
  template <int i>
  static GPUMESH_INLINE unsigned byte_pixel(const Words<run_words> (&words)[runs]) {
    if constexpr (runs == 1) {
      constexpr int word = i * channels / 4, skip = i * channels % 4, next = word + (word + 1 < run_words);
      return skip == 0 ? words[0].of[word]
                       : pick_bytes<0x3210 + 0x1111 * skip>(words[0].of[word], words[0].of[next]);
    } else {
      // Planes R0 R1 R2 R3 and G0 G1 G2 G3 give R0 G0 R1 G1, which two pixels share.
      const auto pairs = [&](int run) {
        return pick_bytes<(i < 2 ? 0x5140 : 0x7362)>(words[run].of[0], words[run + 1].of[0]);
      };
      if constexpr (channels == 4)
        return pick_bytes<i % 2 ? 0x7632 : 0x5410>(pairs(0), pairs(2));
      else
        return pick_bytes<(i % 2 ? 0x432 : 0x410) + 0x100 * i>(pairs(0), words[runs - 1].of[0]);
    }
  }

  const Reader<Sample> reader_;
  const Format format_;
  const bool woven_;
  const Way way_;
  const int x_;
  const int strand_;
};

}  // namespace gpumesh
