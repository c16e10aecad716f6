// How the pixel stages spread their work. A block takes one tile of one image's target, and the blocks of all
// the batches of a list stand in one row. Task mirrors TASK in gpumesh/backends/cuda/tasks.py.
#pragma once

#include "cuda/hoist.h"
#include "cuda/images.h"
#include "shared/real.h"

namespace gpumesh {

constexpr int warp_size = 32, block_size = 128;
// A T4 has the least shared memory. This much for a block leaves each of its processors 16 warps.
constexpr int block_shared_bytes = 16 << 10;
constexpr unsigned all_lanes = 0xffffffffu;

// Small jobs share one build of a kernel, which reads its settings at run time. Large ones get a build in
// which the settings are macros, so that loops unroll and branches vanish. An unfixed macro is `unknown`.
constexpr int unknown = -1;

template <int fixed, class Setting>
GPUMESH_INLINE Setting setting(Setting given) {
  return fixed == unknown ? given : Setting(fixed);
}

template <class Source, class Target>
struct Task {
  Images<Source> source;
  Images<Target> target;
  const unsigned*
      bits;          // (count, source height, ceil(source width / 32)) diagonals, where a stage reads them
  const char* maps;  // each image's matrix or field; null where `geometry` serves them all
  long long map_stride;   // in bytes
  long long geometry[9];  // integers, or the bits of doubles
  unsigned first_block, tiles_across, tiles_down;
  int tile_width, tile_height;
};

// The task narrowed to one image, which is then image 0, and the corner of a block's tile in its target.
template <class Source, class Target>
struct Tile : Task<Source, Target> {
  int left, top;
  unsigned words_across;

  GPUMESH_INLINE bool falls(unsigned row, unsigned column) const {
    const unsigned* words = this->bits + static_cast<unsigned long long>(row) * words_across;
    return __funnelshift_r(words[column / 32], 0, column) & 1;
  }

  // For a kernel whose loops would otherwise work these out again for each pixel.
  GPUMESH_INLINE void hoist() {
    this->source.data = hoisted_global(this->source.data), this->bits = hoisted_global(this->bits);
    left = hoisted(left), top = hoisted(top), words_across = hoisted(words_across);
  }
};

template <class Source, class Target>
GPUMESH_INLINE Tile<Source, Target> own_tile(const Task<Source, Target>& task) {
  const unsigned block = blockIdx.x - task.first_block, strip = block / task.tiles_across;
  const unsigned image = strip / task.tiles_down;
  Tile<Source, Target> tile{task, int(block - strip * task.tiles_across) * task.tile_width,
                            int(strip - image * task.tiles_down) * task.tile_height,
                            (task.source.width + 31u) / 32};
  tile.source.data += image * task.source.image_stride;
  tile.target.data += image * task.target.image_stride;
  tile.bits += static_cast<long long>(image) * task.source.height * tile.words_across;
  tile.maps += image * task.map_stride;
  return tile;
}

// The task that has this block.
template <class Task>
GPUMESH_INLINE const Task& search(const Task* table, int table_size) {
  unsigned low = 0;
  for (unsigned high = table_size; high - low > 1;) {
    const unsigned middle = (low + high) / 2;
    (table[middle].first_block <= blockIdx.x ? low : high) = middle;
  }
  return table[low];
}

// A lone task comes as a parameter, which costs no upload. A list comes as a table.
template <class Source, class Target>
GPUMESH_INLINE Tile<Source, Target> find_tile(const Task<Source, Target>& lone,
                                              const Task<Source, Target>* table, int table_size) {
  Task<Source, Target> task = lone;
  if (table) task = search(table, table_size);
  return own_tile(task);
}

// As many tasks as a video frame has planes can come as a parameter too.
template <class Source, class Target>
struct ShortList {
  Task<Source, Target> of[3];
};

template <class Source, class Target>
GPUMESH_INLINE Tile<Source, Target> find_tile(const ShortList<Source, Target>& few,
                                              const Task<Source, Target>* table, int size) {
  const auto is_reached = [&](int i) { return i < size && few.of[i].first_block <= blockIdx.x; };
  return find_tile(few.of[size == 1 ? 0 : is_reached(1) + is_reached(2)], table, size);
}

// Promises the usual layout, so that neighbouring samples are at constant offsets.
template <int channels, bool interleaved, class Sample>
GPUMESH_INLINE void fix_layout(Images<Sample>& images) {
  images.channels = setting<channels>(images.channels);
  if (interleaved)
    images.channel_stride = sizeof(Sample), images.pixel_stride = channels * int(sizeof(Sample));
}

}  // namespace gpumesh
