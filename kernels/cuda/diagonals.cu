// The diagonals as a bitmap. A block builds a patch (patch.h) of 224 × 32 cells, and then a thread packs 32
// of them into each of its words.
//
//   source  (N, h, w, C) of SOURCE
//   target  (N, h, ceil(w / 32), 1): set where the cell right of and below the pixel falls
#include "cuda/patch.h"

using namespace gpumesh;

namespace {

using Source = Layout<SOURCE, CHANNELS, INTERLEAVED, ALPHA>;
constexpr int tile_words = 7, tile_height = 32, word_quads = 8;
using SourcePatch = Patch<Source, (tile_words * word_quads + 2) * (tile_height + 3), false>;

}  // namespace

extern "C" __global__ void __launch_bounds__(block_size, 4)
    diagonals(Task<SOURCE, unsigned> lone, const Task<SOURCE, unsigned>* table, int table_size, Format format,
              Diagonals rule) {
  __shared__ SourcePatch::Memory memory;
  const Tile<SOURCE, unsigned> tile = find_tile(lone, table, table_size);
  const unsigned words = min(tile_words, tile.target.width - tile.left);
  const int rows = min(tile_height, tile.target.height - tile.top), left = 32 * tile.left;
  const SourcePatch patch(memory, box_round(left, left + 32 * words - 1, tile.top, tile.top + rows - 1));
  patch.build(tile, Source::reader(tile.source, format), format, setting<DIAGONALS>(rule));

  for (unsigned index = threadIdx.x; index < rows * words; index += block_size) {
    const int row = tile.top + index / words, word = tile.left + index % words;
    // A word's first cell is the last byte of a quad.
    const unsigned* quads =
        reinterpret_cast<const unsigned*>(patch.falling() + patch.index(row, 32 * word) - 3);
    unsigned bits = quads[0] >> 24;
    for (int quad = 1; quad <= word_quads; ++quad)
      bits += quads[quad] * 0x10204080 >> 28 << (4 * quad - 3);  // bit 0 of four bytes, side by side
    tile.target.at(0, row, word, 0) = bits;
  }
}
