// Between float32 and the dtypes that no other kernel takes. A thread converts one sample of each row of its
// tile. CuPy's own casts would flush subnormals to zero.
//
//   source, target  (N, H, W, C) of SOURCE and TARGET: one is float, the other short, Half, BFloat16 or double
#include "cuda/samples.h"
#include "cuda/tasks.h"

using namespace gpumesh;

extern "C" __global__ void convert(Task<SOURCE, TARGET> lone, const Task<SOURCE, TARGET>* table,
                                   int table_size) {
  const Tile<SOURCE, TARGET> tile = find_tile(lone, table, table_size);
  const int channels = tile.target.channels,
            samples = min(tile.tile_width, tile.target.width - tile.left) * channels;
  const int bottom = min(tile.top + tile.tile_height, tile.target.height);
  for (int sample = threadIdx.x; sample < samples; sample += blockDim.x) {
    const int x = tile.left + sample / channels, channel = sample % channels;
    for (int y = tile.top; y < bottom; ++y) {
      const float value = widen(tile.source.at(0, y, x, channel));
      tile.target.at(0, y, x, channel) =
          is_same<TARGET, float> ? narrow<TARGET>(value, false) : to_stored<TARGET>(value);
    }
  }
}
