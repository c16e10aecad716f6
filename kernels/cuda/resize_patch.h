// The first half of resize.cu: a block copies the patch of source under its tile to shared memory, and finds
// the diagonals of its cells there. A thread takes four columns, a byte of a word for each, down a few rows.
#pragma once

#include "cuda/bytes.h"
#include "cuda/hoist.h"
#include "cuda/tasks.h"
#include "shared/rules.h"

namespace gpumesh {

using ByteTile = Tile<unsigned char, unsigned char>;

// Where the diagonals come from: a Rule, the task's bits, or nowhere, for bilinear.
enum class Diagonals : int { basic, vote, overlap, given, none };

// In 16-byte units. `_layout` in gpumesh/backends/cuda/resize.py works it out, and allots the memory.
struct PatchLayout {
  long long quads, chunks;  // in a row of pixels, and in a raw row
  long long raw, leans;     // where those begin
};

template <int channels, int threads>
class Patch {
 public:
  // The patch has a margin of one cell round those that are sampled.
  GPUMESH_INLINE Patch(const ByteTile& tile, const PatchLayout& layout, int first_column, int first_row,
                       int last_row, uint4* memory)
      : tile_(tile),
        left_(hoisted(first_column - 1)),
        top_(hoisted(first_row - 1)),
        quads_(hoisted(int(layout.quads))),
        rows_(hoisted(last_row - first_row + 4)),
        chunks_(hoisted(int(layout.chunks))),
        pixels_(memory),
        raw_(memory + layout.raw),
        leans_(reinterpret_cast<unsigned*>(memory + layout.leans)),
        quad_(threadIdx.x % quads_),
        band_(threadIdx.x / quads_),
        bands_(threads / quads_) {}

  template <Diagonals diagonals>
  GPUMESH_INLINE void build(bool bgr) {
    constexpr unsigned rgb_weights = red_weight | green_weight << 8 | blue_weight << 16;
    constexpr unsigned bgr_weights = blue_weight | green_weight << 8 | red_weight << 16;
    light_weights_ = channels <= 2 ? 1 : bgr ? bgr_weights : rgb_weights;
    const Images<unsigned char>& source = tile_.source;
    const bool interleaved = source.pixel_stride == channels && (channels == 1 || source.channel_stride == 1);
    interleaved ? copy_chunks() : gather_bytes();
    __syncthreads();
    unpack_and_lean<diagonals == Diagonals::basic || diagonals == Diagonals::vote ||
                    diagonals == Diagonals::overlap>();
    __syncthreads();
    if constexpr (diagonals == Diagonals::vote)
      vote();
    else if constexpr (diagonals != Diagonals::none)
      decide_singly<diagonals>();
    else
      return;
    __syncthreads();
  }

  // A word for each pixel, and a byte for each cell that is 1 where it falls. Rows of both are `pitch` apart.
  GPUMESH_INLINE int pitch() const { return 4 * quads_; }
  GPUMESH_INLINE int index(int row, int column) const {
    return (row - top_ - 1) * pitch() + (column - left_ - 1);
  }
  GPUMESH_INLINE const unsigned* pixels() const { return reinterpret_cast<unsigned*>(pixels_) + pitch() + 1; }
  GPUMESH_INLINE const unsigned char* falling() const { return reinterpret_cast<unsigned char*>(raw_); }

 private:
  struct Rows {
    int begin, end;
  };

  GPUMESH_INLINE Rows own_share(int rows) const {
    const int each = (rows + bands_ - 1) / bands_;
    return {int(band_) * each, min(rows, int(band_ + 1) * each)};
  }

  // What lies outside the image is left as it is: it has no weight, and its cells abstain.
  GPUMESH_INLINE Rows rows_in_image() const {
    return {max(0, -top_), min(rows_, tile_.source.height - top_)};
  }

  // Aligned 16-byte loads, so each raw row begins with up to 15 bytes too many.
  GPUMESH_INLINE void copy_chunks() {
    const Images<unsigned char>& source = tile_.source;
    const auto address = [&](int y) { return reinterpret_cast<long long>(&source.at(0, y, 0, 0)); };
    const long long lowest = min(address(0), address(source.height - 1));
    const long long end = max(address(0), address(source.height - 1)) + source.width * channels;
    const long long corner = address(top_) + left_ * channels;
    skew_ = corner, skew_step_ = source.row_stride;  // only their low four bits matter

    const unsigned step = threads / chunks_, first = threadIdx.x / chunks_;
    const Rows rows = rows_in_image();
    if (first >= step) return;
    long long start =
        corner + 16 * (threadIdx.x - first * chunks_) + (rows.begin + first) * source.row_stride;
#pragma unroll 1
    for (unsigned chunk = rows.begin * chunks_ + threadIdx.x; chunk < rows.end * chunks_;
         chunk += step * chunks_) {
      const long long from = start & -16;
      start += step * source.row_stride;
      if (from >= lowest && from <= end - 16) {
        raw_[chunk] = __ldg(reinterpret_cast<const uint4*>(from));
        continue;
      }
#pragma unroll 1
      for (long long at = max(from, lowest); at < min(from + 16, end); ++at)
        reinterpret_cast<char*>(raw_ + chunk)[at - from] = __ldg(reinterpret_cast<const char*>(at));
    }
  }

  GPUMESH_INLINE void gather_bytes() {
    const Images<unsigned char>& source = tile_.source;
    const Rows rows = rows_in_image();
    const int lane = threadIdx.x % warp_size, first_row = rows.begin + threadIdx.x / warp_size,
              warps = threads / warp_size;
    skew_ = skew_step_ = 0;
#pragma unroll 1
    for (int column = max(0, -left_) + lane; column < min(pitch(), source.width - left_);
         column += warp_size) {
      const unsigned char* from = &source.at(0, top_ + first_row, left_ + column, 0);
      unsigned char* to = reinterpret_cast<unsigned char*>(raw_ + first_row * chunks_) + column * channels;
#pragma unroll 2
      for (int row = first_row; row < rows.end;
           row += warps, from += warps * source.row_stride, to += warps * 16 * chunks_)
        for (int channel = 0; channel < channels; ++channel)
          to[channel] = from[channel * source.channel_stride];
    }
  }

  struct Lights {
    unsigned of[5];
  };

  // Four pixels from a raw row, and the luminance of those and the next.
  GPUMESH_INLINE Lights unpack(const unsigned* raw, unsigned skew, uint4& quad) const {
    constexpr int word_count = (5 * channels + 3) / 4;
    raw = reinterpret_cast<const unsigned*>(reinterpret_cast<const char*>(raw) + (skew & 12));
    unsigned words[word_count + 1] = {}, pixels[5];
    for (int i = 0; i < word_count; ++i) words[i] = straddle(raw[i], raw[i + 1], skew);
    Lights lights;
    for (int i = 0; i < 5; ++i) {
      const unsigned low = words[i * channels / 4], high = words[i * channels / 4 + 1],
                     skip = i * channels % 4;
      pixels[i] = skip == 0   ? low
                  : skip == 1 ? pick_bytes<0x4321>(low, high)
                  : skip == 2 ? pick_bytes<0x5432>(low, high)
                              : pick_bytes<0x6543>(low, high);
      lights.of[i] = dot_bytes<0>(pixels[i], light_weights_);
    }
    quad = make_uint4(pixels[0], pixels[1], pixels[2], pixels[3]);
    return lights;
  }

  // A byte for each of four cells, in which bit 0 says that it falls and bit 4 that it rises. Those are the
  // signs of two differences, which are so small that the sign fills their top digit.
  static GPUMESH_INLINE unsigned lean_signs(const Lights& above, const Lights& below) {
    unsigned signs = 0;
    for (int i = 3; i >= 0; --i) {
      const unsigned falling = distance(above.of[i], below.of[i + 1]),
                     rising = distance(above.of[i + 1], below.of[i]);
      signs = append_top_digit(append_top_digit(signs, rising - falling), falling - rising);
    }
    return signs;
  }

  template <bool with_leans>
  GPUMESH_INLINE void unpack_and_lean() const {
    const Rows rows = own_share(rows_ - 1);
    if (rows.begin >= rows.end) return;
    unsigned in_image = 0, skew = skew_ + rows.begin * skew_step_;
    for (int i = 0; i < 4; ++i)
      if (unsigned(left_ + 4 * quad_ + i) < tile_.source.width - 1)
        in_image |= (leans_falling | leans_rising) << 8 * i;
    in_image = hoisted(in_image);
    const unsigned* raw = reinterpret_cast<const unsigned*>(raw_ + rows.begin * chunks_) + quad_ * channels;
    uint4 *pixels = pixels_ + (rows.begin * quads_ + quad_), first;
    unsigned* leans = leans_ + (rows.begin * quads_ + quad_);
    Lights above = unpack(raw, skew, first);
    if (rows.begin == 0) *pixels = first;
#pragma unroll 2
    for (int y = top_ + rows.begin; y < top_ + rows.end; ++y, leans += quads_) {
      const Lights below = unpack(raw += 4 * chunks_, skew += skew_step_, *(pixels += quads_));
      const unsigned signs = with_leans ? lean_signs(above, below) & in_image : 0;
      if (with_leans) *leans = unsigned(y) < tile_.source.height - 1 ? signs : 0;
      above = below;
    }
  }

  // From here on, row 0 and byte 0 are the first cell within the margin.
  GPUMESH_INLINE unsigned* decisions(int row) const {
    return reinterpret_cast<unsigned*>(raw_) + (row * quads_ + quad_);
  }
  GPUMESH_INLINE const unsigned* leans(int row) const { return leans_ + ((row + 1) * quads_ + quad_); }

  struct Leans {
    unsigned own, sum;  // of four cells, and of each with its left and right neighbours

    GPUMESH_INLINE explicit Leans(const unsigned* words)
        : own(pick_bytes<0x4321>(words[0], words[1])),
          sum(words[0] + own + pick_bytes<0x5432>(words[0], words[1])) {}
  };

  // falls_by_vote for four cells: count six for a cell that falls or five for one that rises, in place of
  // that side's votes, and see whether more fall than rise.
  GPUMESH_INLINE void vote() const {
    const Rows rows = own_share(rows_ - 3);
    if (rows.begin >= rows.end) return;
    const unsigned* words = leans(rows.begin);
    Leans level(words);
    unsigned upper_sum = Leans(words - quads_).sum + level.sum;
    unsigned* decision = decisions(rows.begin);
#pragma unroll 1
    for (int row = rows.begin; row < rows.end; ++row, decision += quads_) {
      const Leans below(words += quads_);
      const unsigned sum = upper_sum + below.sum;
      const unsigned counts = sum ^ ((sum ^ 0x56565656) & 15 * level.own);
      *decision = (0x0f0f0f0f + (counts & 0x0f0f0f0f) - (counts >> 4 & 0x0f0f0f0f)) >> 4 & 0x01010101;
      upper_sum = level.sum + below.sum, level = below;
    }
  }

  // The lean of the 2×2-cell block centred on a pixel.
  GPUMESH_INLINE unsigned block_lean(int row, int column) const {
    const auto light = [&](int down, int right) {
      return dot_bytes<0>(pixels()[(row + down) * pitch() + column + right], light_weights_);
    };
    const bool in_image =
        unsigned(top_ + row) < tile_.source.height - 2u && unsigned(left_ + column) < tile_.source.width - 2u;
    return lean<unsigned>(distance(light(-1, -1), light(1, 1)), distance(light(-1, 1), light(1, -1))) *
           in_image;
  }

  template <Diagonals diagonals>
  GPUMESH_INLINE bool falls(int row, int column, unsigned own) const {
    static_assert(
        diagonals == Diagonals::basic || diagonals == Diagonals::overlap || diagonals == Diagonals::given,
        "Patch has no formula for this rule");
    if (diagonals == Diagonals::basic) return falls_by_basic(own);
    if (diagonals == Diagonals::overlap)
      return falls_by_overlap(own, block_lean(row, column), block_lean(row, column + 1),
                              block_lean(row + 1, column), block_lean(row + 1, column + 1));
    return tile_.falls(top_ + 1 + row, min(left_ + 1 + column, tile_.source.width - 1));
  }

  template <Diagonals diagonals>
  GPUMESH_INLINE void decide_singly() const {
    const Rows rows = own_share(rows_ - 3);
#pragma unroll 1
    for (int row = rows.begin; row < rows.end; ++row) {
      const unsigned own = Leans(leans(row)).own;
      unsigned falling = 0;
      for (int i = 0; i < 4; ++i)
        falling |= falls<diagonals>(row, 4 * quad_ + i, own >> 8 * i & 255) << 8 * i;
      *decisions(row) = falling;
    }
  }

  const ByteTile& tile_;
  const int left_, top_, quads_, rows_, chunks_;
  uint4* const pixels_;    // [rows_][quads_], and one that cells in the margin may read
  uint4* const raw_;       // [rows_][chunks_], and later the decisions
  unsigned* const leans_;  // [rows_][quads_]
  const unsigned quad_, band_, bands_;
  unsigned skew_, skew_step_, light_weights_;
};

}  // namespace gpumesh
