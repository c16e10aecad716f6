// The part of the source that one tile of a warp reads, with its diagonals, laid out for sampling and small
// enough to stay in the cache. Whatever the source's dtype and strides, a pixel is a 32-bit word in each plane.
//
//   values      a plane of float32 for each channel, weighted by any alpha. Beyond the source's edges the
//               nearest pixel stands in, unless it repeats. Before them lies a plane whose sign bits are set where cells fall
//   bytes       one plane, from low byte to high. F is a byte whose top bit is set where the cell falls:
//                 1 channel    pixel 0 below F    so a cell's four corners are one load
//                 2 or 3       c0 c1 c2 F
//                 4            c0 c1 c2 c3        with the plane of signs before it
#pragma once

#include <new>

#include "cpu/vector/rows.h"
#include "cpu/vector/warp/footprint.h"

namespace gpumesh::GPUMESH_ISA {

// This thread's own, zeroed at first and then kept, so that small calls allocate nothing.
template <class Memory>
Memory& thread_memory() {
  struct Owner {
    void* memory = std::calloc(1, sizeof(Memory) + alignof(Memory));
    ~Owner() { std::free(memory); }
  };
  static thread_local const Owner owner;
  if (!owner.memory) throw std::bad_alloc();
  return *reinterpret_cast<Memory*>(round_up(reinterpret_cast<intptr_t>(owner.memory), alignof(Memory)));
}

// In words. Each is an odd number of cache lines, which spreads rows and planes over the cache's sets.
struct Layout {
  int columns, rows;

  constexpr int64_t row_pitch() const { return columns + 16; }
  constexpr int64_t plane_pitch() const { return row_pitch() * (rows + 1); }
};

// For up to four channels. Code that knows it has this layout reaches every tap by a constant offset.
constexpr Layout usual_layout{widest, 192};

class Patch {
 public:
  explicit Patch(const WarpJob& job);

  // uint8 `ddt` is sampled in integers, which gives the bytes of the float32 formula.
  static bool holds_bytes(const WarpJob& job);

  bool can_hold(Box cells) const {
    return cells.width() + taps - 1 <= layout.columns && cells.height() + taps - 1 <= layout.rows;
  }
  Point<int> origin_for(Box cells) const { return {cells.left - before, cells.top - before}; }
  // Stages what is needed to sample in `cells`, or in those of them that lie between four `corners`.
  void stage(int64_t image, Box cells, const Point<double>* corners = nullptr) const;

  const uint8_t* first_pixel() const { return reinterpret_cast<const uint8_t*>(words_); }
  int row_bytes() const { return int(layout.row_pitch()) * 4; }

  const Layout layout;
  const int before, taps;  // sampling a cell, and its rule, read taps × taps pixels, from `before` it on

 private:
  const WarpJob& job_;
  Scratch<uint32_t> many_planes_;
  uint32_t* words_;
};

}  // namespace gpumesh::GPUMESH_ISA
