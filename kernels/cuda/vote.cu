// Diagonals from the leans of each cell's neighbourhood. A thread decides 32 cells at once, a bit for each:
// these are the rules of rules.h, as logic on words.
//
//   source  (N, h, words, planes), C-contiguous: the leans from diagonals.cu, two planes for `vote` and four
//   for `overlap` target  (N, h, words, 1): set where the diagonal falls
//
// Ties abstain, and a tied cell among equal numbers rises.
#include "cuda/tasks.h"

using namespace gpumesh;

namespace {

enum Plane { cell_falls, cell_rises, block_falls, block_rises };

struct Neighbourhood {
  const Images<unsigned>& leans;
  int row, word;

  GPUMESH_INLINE unsigned load(int y, int x, Plane plane) const {
    const unsigned* own = &leans.at(0, row, word, 0);
    const bool exists = unsigned(y) < leans.height && unsigned(x) < leans.width;
    return exists ? own[((y - row) * leans.width + (x - word)) * leans.channels + plane] : 0;
  }

  // Each cell's neighbour at an offset of -1, 0 or 1.
  GPUMESH_INLINE unsigned at(int right, int down, Plane plane) const {
    const unsigned own = load(row + down, word, plane), next = load(row + down, word + right, plane);
    return right < 0 ? __funnelshift_l(next, own, 1) : __funnelshift_r(own, next, right);
  }
};

// A number from 0 to 9 for each cell, as four binary digits.
struct Tally {
  unsigned digits[4];

  GPUMESH_INLINE Tally(const Neighbourhood& around, Plane plane) : digits{} {
#pragma unroll
    for (int cell = 0; cell < 9; ++cell) {
      unsigned carry = around.at(cell % 3 - 1, cell / 3 - 1, plane);
      for (unsigned& digit : digits) digit ^= carry, carry &= ~digit;
    }
  }

  GPUMESH_INLINE unsigned at_least_six() const { return digits[3] | (digits[2] & digits[1]); }

  GPUMESH_INLINE unsigned exceeds(const Tally& other) const {
    unsigned result = 0;
    for (int i = 0; i < 4; ++i)
      result = (digits[i] & ~other.digits[i]) | (result & ~(digits[i] ^ other.digits[i]));
    return result;
  }
};

GPUMESH_INLINE unsigned by_vote(const Neighbourhood& around) {
  const Tally falling(around, cell_falls), rising(around, cell_rises);
  const unsigned falls = around.at(0, 0, cell_falls), rises = around.at(0, 0, cell_rises);
  return (falls & ~rising.at_least_six()) | (rises & falling.at_least_six()) |
         (~falls & ~rises & falling.exceeds(rising));
}

GPUMESH_INLINE unsigned by_overlap(const Neighbourhood& around) {
  const unsigned both_fall = around.at(-1, -1, block_falls) & around.at(0, 0, block_falls);
  const unsigned both_rise = around.at(0, -1, block_rises) & around.at(-1, 0, block_rises);
  return both_fall | (around.at(0, 0, cell_falls) & ~both_rise);
}

}  // namespace

extern "C" __global__ void vote(Task<unsigned, unsigned> lone, const Task<unsigned, unsigned>* table,
                                int table_size) {
  const Tile<unsigned, unsigned> tile = find_tile(lone, table, table_size);
  const int word = tile.left + threadIdx.x % tile.tile_width, row = tile.top + threadIdx.x / tile.tile_width;
  if (word >= tile.target.width || row >= tile.target.height) return;
  const Neighbourhood around{tile.source, row, word};
  const unsigned falling = tile.source.channels == 2 ? by_vote(around) : by_overlap(around);
  // The last row and the last column of pixels begin no cell.
  const int cells_across = tile.geometry[0],
            cells = row + 1 < tile.target.height ? cells_across - 32 * word : 0;
  tile.target.at(0, row, word, 0) = falling & __funnelshift_lc(all_lanes, 0, cells);
}

// A thread for each pixel: bits is (rows, ceil(width / 32)), and falling is (rows, width).
extern "C" __global__ void unpack(const unsigned* bits, bool* falling, long long rows, int width) {
  const long long pixel = blockIdx.x * static_cast<long long>(blockDim.x) + threadIdx.x, row = pixel / width;
  const int x = pixel - row * width;
  if (row < rows) falling[pixel] = bits[row * ((width + 31) / 32) + x / 32] >> x % 32 & 1;
}
