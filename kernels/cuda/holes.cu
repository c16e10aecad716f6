// Samples that are missing, before and after a resampling. gpumesh/backends/numpy/holes.py specifies both
// kernels. A thread takes one sample of each row of its tile. Holes are told by their bits, so exactly.
//
//   source, target  (N, H, W, C) of SAMPLE
//   maps            (N, H, W, 2C) float32: the samples' weights, then the weighted samples
#include "cuda/samples.h"
#include "cuda/tasks.h"

namespace gpumesh {

using Bits = BITS;  // the unsigned integer as wide as SAMPLE

// It mirrors _NODATA in gpumesh/backends/cuda/holes.py.
struct Nodata {
  unsigned long long mask, least, most;  // a hole's bits, under the mask, lie in this range
  unsigned long long value, beside;      // what marks a hole, and what a valid result takes in its place

  GPUMESH_INLINE bool is(Bits bits) const { return (bits & mask) >= least && (bits & mask) <= most; }
};

template <class To, class From>
GPUMESH_INLINE To same_bits(From from) {
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

// Calls visit(y, x, channel, weight, sum) for each sample of the tile, with its two places in the layers.
template <class Visit>
GPUMESH_INLINE void for_each_sample(const Tile<Bits, Bits>& tile, Visit visit) {
  const int width = tile.target.width, channels = tile.target.channels;
  const int samples = min(tile.tile_width, width - tile.left) * channels;
  const int bottom = min(tile.top + tile.tile_height, tile.target.height);
  float* layers = reinterpret_cast<float*>(const_cast<char*>(tile.maps));
  for (int sample = threadIdx.x; sample < samples; sample += blockDim.x) {
    const int x = tile.left + sample / channels, channel = sample % channels;
    for (int y = tile.top; y < bottom; ++y) {
      float* weight = layers + (static_cast<long long>(y) * width + x) * 2 * channels + channel;
      visit(y, x, channel, weight[0], weight[channels]);
    }
  }
}

// The first valid sample outwards along the eight directions, or 0.
GPUMESH_INLINE Bits neighbour(const Images<Bits>& images, int y, int x, int channel, const Nodata& nodata,
                              int reach) {
  for (int distance = 1; distance <= reach; ++distance) {
#pragma unroll 1
    for (int direction = 1; direction < 9; ++direction) {
      const auto step = [&](int digit) { return digit == 0 ? 0 : digit == 1 ? -distance : distance; };
      const int row = min(max(y + step(direction / 3), 0), images.height - 1);
      const int column = min(max(x + step(direction % 3), 0), images.width - 1);
      const Bits bits = images.at(0, row, column, channel);
      if (!nodata.is(bits)) return bits;
    }
  }
  return 0;
}

}  // namespace gpumesh

using namespace gpumesh;

extern "C" __global__ void separate(Task<Bits, Bits> lone, const Task<Bits, Bits>* table, int table_size,
                                    Nodata nodata, int reach) {
  const Tile<Bits, Bits> tile = find_tile(lone, table, table_size);
  for_each_sample(tile, [&](int y, int x, int channel, float& weight, float& sum) {
    const Bits bits = tile.source.at(0, y, x, channel);
    const bool is_hole = nodata.is(bits);
    weight = is_hole ? 0.0f : 1.0f;
    sum = is_hole ? 0.0f : widen(same_bits<SAMPLE>(bits));
    tile.target.at(0, y, x, channel) = is_hole ? neighbour(tile.source, y, x, channel, nodata, reach) : bits;
  });
}

extern "C" __global__ void rejoin(Task<Bits, Bits> lone, const Task<Bits, Bits>* table, int table_size,
                                  Nodata nodata, float least_weight) {
  const Tile<Bits, Bits> tile = find_tile(lone, table, table_size);
  for_each_sample(tile, [&](int y, int x, int channel, float weight, float sum) {
    Bits& result = tile.target.at(0, y, x, channel);
    const Bits bits = weight == 1.0f ? result : same_bits<Bits>(to_stored<SAMPLE>(float(Real(sum) / weight)));
    result = weight < least_weight ? Bits(nodata.value) : nodata.is(bits) ? Bits(nodata.beside) : bits;
  });
}
