// What the two engines of the refine stage share. They work a tile at a time, so that their rows stay cached.
// Cell (y, x) lies above and left of pixel (y, x).
#pragma once

#include <memory>

#include "cpu/refine_job.h"
#include "cpu/vector/scratch.h"
#include "cpu/vector/simd/in_blocks.h"
#include "cpu/vector/simd/packing.h"

// A step that is compiled once, and shows in a profile. Its callers must know nothing of it: GCC 12 can rewrite
// a loop's store with a null base, conclude that the function stores nothing, and drop the call.
#ifdef __clang__
#define GPUMESH_STEP __attribute__((noinline))
#else
#define GPUMESH_STEP __attribute__((noipa))
#endif

namespace gpumesh::GPUMESH_ISA {

// In cells. With the pixels on both sides, a tile's row is a whole number of vectors.
constexpr int tile_pitch = 704, tile_height = 64;
// Whole numbers gain by long rows. Floats must stay cached, and with alpha small tiles are more often opaque.
constexpr int whole_tile_width = tile_pitch - 2 * filter_reach, real_tile_width = 256 - 2 * filter_reach;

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
  void write_rows(const RefineJob& job, int y, Write write) const {
    const Batch& target = job.target;
    const int start = job.lattice.first_vertex(left) - job.left, column = std::max(start, 0);
    const int count = std::min(job.lattice.first_vertex(right) - job.left, target.width) - column;
    for (int row = 0; row < job.lattice.vertices(y); ++row)
      if (const int at = job.lattice.first_vertex(y) + row - job.top; at >= 0 && at < target.height)
        write(target.row(image, at) + column * target.pixel_stride, row, column - start, count);
  }
};

class TileRefiner {
 public:
  virtual ~TileRefiner() = default;
  virtual void refine(const Tile&) = 0;
};

// The first takes opaque tiles of uint8 and uint16, and the second any tile of at most `width` cells.
std::unique_ptr<TileRefiner> make_whole_refiner(const RefineJob&);
std::unique_ptr<TileRefiner> make_real_refiner(const RefineJob&, int width);

// The engines give every cell two vertices to a row. Where an odd cell has one, this closes up the row:
//
//   a b c c d e f f   →   a b c d e f
template <class Item>
void drop_twins(Item* row, int cells) {
  constexpr int step = vector_bytes / sizeof(Item);
  constexpr uint8_t kept = 3 * sizeof(Item), group = 4 * sizeof(Item);
  const Bytes byte = counting<Bytes>() & 15, closed = (byte / kept * group + byte % kept) & 15;
  for (int x = 0; x < 2 * cells; x += step) {
    Bytes vertices = load<Bytes>(row + x);
    if constexpr (group < 16) vertices = shuffle_bytes(vertices, closed);
    store(row + x / 4 * 3, pick<order::close_blocks>(Ints(vertices)));
  }
}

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
