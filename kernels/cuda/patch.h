// A patch of the pixel mesh in shared memory: the diagonals of a box of the source's cells, and if a kernel
// wants them, its pixels. The whole block builds it. A thread takes a quad of columns down a band of rows.
//
//            quad 0    quad 1    quad 2
//   band 0   lane 0    lane 1    lane 2       A lane needs the next one's first pixels, so lane 31 only
//   band 1   lane 3    lane 4    lane 5 ...   repeats the work of the next warp's lane 0.
//
// The box has a margin of one cell round those that are sampled. Woven images (quads.h) lie side by side.
#pragma once

#include "cuda/diagonals.h"
#include "cuda/hoist.h"
#include "cuda/quads.h"
#include "cuda/tasks.h"

namespace gpumesh {

// The box for a range of cells. `_tile` in gpumesh/backends/cuda/resize.py bounds its size.
GPUMESH_INLINE Box box_round(int first_column, int last_column, int first_row, int last_row) {
  const int left = (first_column - 1) & -4;
  return {left, first_row - 1, ((last_column + 2 - left) >> 2) + 1, last_row - first_row + 4};
}

// It holds up to `capacity` quads.
template <class Source, int capacity, bool keeps_pixels>
class Patch {
  using Sample = typename Source::Sample;
  static constexpr int busy_lanes = warp_size - 1, workers = block_size / warp_size * busy_lanes;
  static constexpr bool may_be_wild = keeps_pixels && is_floating<Sample>;

 public:
  struct Memory {
    typename Quad<Source>::Pixels pixels[Source::words][keeps_pixels ? capacity : 1];
    unsigned cells[capacity];  // a byte for each: first its digest, and then 1 if it falls
  };
  static constexpr int channel_pitch = 4 * capacity;  // in words

  static GPUMESH_INLINE bool holds(const Box& box) {
    return box.quads <= workers && box.rows <= capacity && box.quads * box.rows <= capacity;
  }

  GPUMESH_INLINE Patch(Memory& memory, const Box& box, bool woven = false)
      : memory_(memory),
        box_{hoisted(box.left), hoisted(box.top), hoisted(box.quads), hoisted(box.rows)},
        woven_(woven),
        quads_(box_.quads << woven) {}

  // It ends with a barrier, and says whether the pixels that it keeps are tame: finite, and far from overflow.
  template <class Tile>
  GPUMESH_INLINE bool build(const Tile& tile, const Reader<Sample>& reader, const Format& format,
                            Diagonals diagonals) const {
    const Share share = own_share();
    const float squares = load(share, reader, format, diagonals);
    if (diagonals == Diagonals::given)
      copy_bits(share, tile);
    else if (diagonals != Diagonals::none)
      decide_cells(share, reader.images, Rule(diagonals));
    if (may_be_wild) return __syncthreads_and(isfinite(squares));
    __syncthreads();
    return true;
  }

  GPUMESH_INLINE int pitch() const { return 4 * quads_; }
  GPUMESH_INLINE int index(int row, int column, int strand = 0) const {
    return (row - box_.top) * pitch() + (column - box_.left) + strand * 4 * box_.quads;
  }
  GPUMESH_INLINE auto pixels() const {
    return reinterpret_cast<const typename Source::Pixel*>(memory_.pixels);
  }
  // Byte 0 of a quad is the cell of its pixel 1.
  GPUMESH_INLINE const unsigned char* falling() const {
    return reinterpret_cast<const unsigned char*>(memory_.cells) - 1;
  }

 private:
  // A thread's rows of cells are begin to end - 1, and the bands have `each` of them.
  struct Share {
    int quad, strand, x, begin, end, each;
  };

  GPUMESH_INLINE Share own_share() const {
    const unsigned lane = threadIdx.x % warp_size, worker = threadIdx.x / warp_size * busy_lanes + lane;
    const unsigned band = worker / quads_, quad = worker - band * quads_, bands = workers / quads_;
    const int each = (box_.rows - 2 + bands) / bands, begin = band * each,
              strand = woven_ && quad >= box_.quads;
    const int end = lane < busy_lanes ? min(begin + each, box_.rows - 1) : 0;
    const int x = box_.left + 4 * (quad - strand * box_.quads);
    return {hoisted(int(quad)), strand, x, hoisted(begin), hoisted(end), hoisted(each)};
  }

  // Rows above and below the image repeat its first and last. All lanes go round together. It returns
  // the sum of the squares of the thread's floats.
  GPUMESH_INLINE float load(const Share& share, const Reader<Sample>& reader, const Format& format,
                            Diagonals diagonals) const {
    const bool has_rule = diagonals < Diagonals::given;
    const QuadLoader<Source> loader(reader, format, box_, share.x, woven_, share.strand);
    Digester<typename Source::Light> digester(Rule(diagonals), share.x, reader.images.width,
                                              reader.images.height);
    const int last_y = hoisted(min(box_.top + box_.rows, reader.images.height) - 1);
    const int top = hoisted(box_.top + share.begin), stop = hoisted(top + share.each);
    const int end = hoisted(share.begin < share.end ? box_.top + share.end : -4);  // or before any row
    int y = top + 1 - digester.lead();
    const int index = (y - box_.top) * quads_ + share.quad;
    auto* pixels = hoisted_shared(memory_.pixels[0] + (keeps_pixels ? index : 0));
    unsigned* cells = hoisted_shared(memory_.cells + (index - quads_));
    const Pitch<typename Quad<Source>::Pixels> pixel_pitch(keeps_pixels ? quads_ : 0);
    const Pitch<unsigned> cell_pitch(quads_);
    const char* row = loader.row(min(max(y, 0), last_y));
    float squares = 0;
#pragma unroll 1
    do {
      Quad<Source> quad = loader.load(row);
      if (keeps_pixels && y <= end && (digester.lead() == 1 || y >= top))
        for (int word = 0; word < Source::words; ++word) pixels[word * capacity] = quad.pixels[word];
      if (may_be_wild) squares = quad.add_squares(squares);
      if (has_rule) {
        digester.complete(quad.lights);
        if (y > top) {
          const unsigned digest = digester.digest(quad.lights, y - 1);
          if (y <= end) *cells = digest;
        }
        digester.descend(quad.lights);
      }
      if (unsigned(y) < last_y) row += reader.images.row_stride;
      pixels = pixels + pixel_pitch, cells = cells + cell_pitch;
    } while (++y <= stop);
    return squares;
  }

  // In place, so a band first reads the digests that its neighbours will overwrite.
  GPUMESH_INLINE void decide_cells(const Share& share, const Images<Sample>& source, Rule rule) const {
    const bool has_rows = share.begin < share.end;
    const Pitch<unsigned> pitch(quads_);
    unsigned* cells = hoisted_shared(memory_.cells + (share.begin * quads_ + share.quad));
    unsigned* const last = hoisted_shared(memory_.cells + ((share.end - 1) * quads_ + share.quad));
    unsigned above = 0, beneath = 0;
    __syncthreads();
    if (has_rows) above = cells[share.begin > 0 ? -quads_ : 0], beneath = *(last + pitch);
    __syncthreads();
    if (!has_rows) return;
    // The last column and the last row of pixels begin no cell, and count as rising.
    const unsigned in_image = hoisted(each_byte & first_bytes(source.width - 2 - share.x));
    unsigned level = *cells;
#pragma unroll 1
    for (; cells != last; cells = cells + pitch) {
      const unsigned below = *(cells + pitch);
      *cells = decide(rule, above, level, below) & in_image;
      above = level, level = below;
    }
    *last = decide(rule, above, level, beneath) & in_image;
    if (const int row = source.height - 1 - box_.top; row >= share.begin && row < share.end)
      memory_.cells[row * quads_ + share.quad] = 0;
  }

  template <class Tile>
  GPUMESH_INLINE void copy_bits(const Share& share, const Tile& tile) const {
#pragma unroll 1
    for (int row = share.begin; row < share.end; ++row) {
      const int y = min(max(box_.top + row, 0), tile.source.height - 1);
      unsigned falling = 0;
      for (int i = 0; i < 4; ++i)
        falling |= tile.falls(y, min(max(share.x + 1 + i, 0), tile.source.width - 1)) << 8 * i;
      memory_.cells[row * quads_ + share.quad] = falling;
    }
  }

  Memory& memory_;
  const Box box_;
  const bool woven_;
  const int quads_;  // in a row
};

}  // namespace gpumesh
