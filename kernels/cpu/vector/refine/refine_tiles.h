// What the two engines of the refine stage share. They work a tile at a time, so that their rows stay cached.
// Cell (y, x) lies above and left of pixel (y, x), and makes target rows and columns 2y - 1 and 2y.
#pragma once

#include <memory>

#include "cpu/refine_job.h"
#include "cpu/vector/scratch.h"
#include "shared/refine.h"

namespace gpumesh::GPUMESH_ISA {

// In cells. With the pixels on both sides, a tile's row is a whole number of vectors.
constexpr int tile_pitch = 256, tile_width = tile_pitch - 2 * filter_reach, tile_height = 64;

struct Tile {
  int64_t image;
  int top, bottom, left, right;  // cells

  int width() const { return right - left; }

  // The columns of the source that the tile reads.
  int first_column() const { return std::max(left - filter_reach, 0); }
  Batch columns(Batch source) const {
    source.data += first_column() * source.pixel_stride;
    source.width = std::min(right + filter_reach - 1, source.width) - first_column();
    return source;
  }

  // Calls write(pixels, row, first, count) for the upper (0) and lower (1) vertices of cell row y, less
  // those outside the target: `count` of them, from number `first` on, belong at `pixels`.
  template <class Write>
  void write_rows(const Batch& target, int y, Write write) const {
    const int first = std::max(2 * left - 1, 0), count = std::min(2 * right - 1, target.width) - first;
    for (int row = std::max(2 * y - 1, 0); row <= std::min(2 * y, target.height - 1); ++row)
      write(target.row(image, row) + first * target.pixel_stride, row - (2 * y - 1), left == 0, count);
  }
};

class TileRefiner {
 public:
  virtual ~TileRefiner() = default;
  virtual void refine(const Tile&) = 0;
};

// The first takes uint8 tiles that are opaque, and the second any tile of at most `width` cells.
std::unique_ptr<TileRefiner> make_byte_refiner(const RefineJob&);
std::unique_ptr<TileRefiner> make_value_refiner(const RefineJob&, int width);

// The eight rows about a row of cells, in one plane. Each starts at the first cell's leftmost tap.
template <class Item>
struct Band {
  const Item* rows[2 * filter_reach];

  GPUMESH_INLINE auto pixels_at(int x) const {
    return [this, x](int row, int column) { return load<Vector<Item>>(rows[row] + x + column); };
  }
};

// A Range or a Texture of each 3×3 cells of a band. Columns are pooled first, and kept for three cells each.
template <template <class> class Measure, class Item>
class Pooled {
  using V = Vector<Item>;
  static constexpr int step = sizeof(V) / sizeof(Item), fields = sizeof(Measure<V>) / sizeof(V);

 public:
  GPUMESH_INLINE void measure(const Band<Item> band, int width) {
    for (int x = 0; x < width + 2; x += step) {
      const Measure<V> column = pool_column<Measure<V>>(band.pixels_at(x), 2);
      for (int field = 0; field < fields; ++field)
        store(columns_[field] + x, load<V>(reinterpret_cast<const V*>(&column) + field));
    }
  }
  GPUMESH_INLINE Measure<V> at(int x) const {
    const auto each = std::make_index_sequence<fields>();
    return Measure<V>::pool(column(x, each), column(x + 1, each), column(x + 2, each));
  }

 private:
  template <size_t... field>
  GPUMESH_INLINE Measure<V> column(int x, std::index_sequence<field...>) const {
    return {load<V>(columns_[field] + x)...};
  }

  alignas(vector_bytes) Item columns_[fields][tile_pitch + step] = {};
};

}  // namespace gpumesh::GPUMESH_ISA
