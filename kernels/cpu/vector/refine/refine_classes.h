// Finds the filters of a row of cells, for uint8 and uint16.
#pragma once

#include "cpu/vector/refine/refine_filter.h"
#include "cpu/vector/refine/refine_planes.h"

namespace gpumesh::GPUMESH_ISA {

// A bit for each cell of a row that needs its filters. A flat one does not, nor one under the noise floor.
class OpenCells {
 public:
  GPUMESH_INLINE void close_all() { *this = {}; }

  // Opens a vector of cells from x on, where a comparison of their samples is true.
  template <class Mask>
  GPUMESH_INLINE void open(unsigned x, Mask mask) {
    if constexpr (sizeof(mask[0]) == 1) {
      words_[x / 64] |= lane_bits(Vector<int8_t>(mask)) << x % 64;
    } else {
      const Bytes narrowed = narrow(Shorts(mask) >> 8, Shorts{});
      words_[x / 64] |= lane_bits(Vector<int8_t>(narrowed)) << x % 64;
    }
  }
  GPUMESH_INLINE bool any() const {
    uint64_t bits = 0;
    for (const uint64_t word : words_) bits |= word;
    return bits;
  }
  // Of `count` cells from a multiple of it on.
  GPUMESH_INLINE bool any(unsigned x, int count) const {
    return words_[x / 64] >> x % 64 & ((uint64_t(1) << count) - 1);
  }

 private:
  uint64_t words_[tile_pitch / 64];
};

// The guide's samples are int16_t below short_guide_limit, or float.
template <class Item>
class Classifier {
 public:
  GPUMESH_STEP void find(const Band<Item> guide, int width, const OpenCells& open, Offsets& offsets) {
    constexpr int step = vector_bytes / sizeof(Item);
    using Count = std::conditional_t<sizeof(Item) == 2, SignedShorts, Ints>;
    const auto keep = [](uint16_t* to, Count classes) {
      if constexpr (sizeof(Item) == 2)
        store(to, Shorts(classes) * table_row_bytes);
      else
        store_samples(to, classes * table_row_bytes);
    };
    texture_.measure(guide, width);
    for (int x = 0; x < width; x += step) {
      if (!open.any(x, step)) continue;
      const Classes<Count> classes = classify<Count>(guide.pixels_at(x), texture_.at(x));
      keep(offsets.slope + x, classes.slope), keep(offsets.bend + x, classes.bend);
      keep(offsets.edge + x, classes.edge);
    }
  }

 private:
  Pooled<Texture, Item> texture_;
};

// The samples of a guide's row that a Classifier may load, those of its spare lanes too.
inline int guide_width(int cells) { return int(round_up(cells + 2, short_lanes)) + 3; }

// The last four rows of the plane whose classes pick the filters of some channels.
struct Guide {
  alignas(vector_bytes) uint16_t rows[4][plane_pitch];
  uint16_t used_bits[4];  // of uint16: all of a row's samples, or-ed

  template <class Item>
  GPUMESH_INLINE Band<Item> about(int y) const {
    Band<Item> band{};
    for (int row = 2; row < 6; ++row)
      band.rows[row] = reinterpret_cast<const Item*>(rows[(y - filter_reach + row) & 3]);
    return band;
  }
};

// Classes go by ratios, so 10 bits anywhere in a sample, as video has them, can be moved down into short lanes.
class WideClassifier {
 public:
  void find(const Guide& guide, int y, int width, const OpenCells& open, Offsets& offsets) {
    const uint16_t* bits = guide.used_bits;
    const unsigned used = (bits[0] | bits[1]) | (bits[2] | bits[3]);
    if (used < short_guide_limit) return short_.find(guide.about<int16_t>(y), width, open, offsets);
    const int shift = __builtin_ctz(used);
    if (used >> shift < short_guide_limit)
      return short_.find(
          copy(guide, y, width, shorts_, [&](const uint16_t* from) { return load<Shorts>(from) >> shift; }),
          width, open, offsets);
    real_.find(copy(guide, y, width, floats_, [](const uint16_t* from) { return load_values(from); }), width,
               open, offsets);
  }

 private:
  template <class Item, class Convert>
  static GPUMESH_INLINE Band<Item> copy(const Guide& guide, int y, int width, Item (*rows)[plane_pitch],
                                        Convert convert) {
    const Band<uint16_t> from = guide.about<uint16_t>(y);
    Band<Item> band{};
    for (int row = 2; row < 6; ++row) {
      for (int x = 0; x < guide_width(width); x += vector_bytes / sizeof(Item))
        store(rows[row - 2] + x, convert(from.rows[row] + x));
      band.rows[row] = rows[row - 2];
    }
    return band;
  }

  Classifier<int16_t> short_;
  Classifier<float> real_;
  alignas(vector_bytes) int16_t shorts_[4][plane_pitch] = {};
  alignas(vector_bytes) float floats_[4][plane_pitch] = {};
};

}  // namespace gpumesh::GPUMESH_ISA
