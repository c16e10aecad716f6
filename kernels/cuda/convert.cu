// Between float32 and the dtypes that no other kernel takes. A thread converts one sample of each row of its
// tile. CuPy's own casts would flush subnormals to zero.
//
//   source, target  (N, H, W, C) of SOURCE and TARGET: one is float, the other short, Half, BFloat16 or double
#include "cuda/tasks.h"
#include "shared/values.h"

namespace gpumesh {

struct Half {
  unsigned short bits;
};

// The upper half of a float32.
struct BFloat16 {
  unsigned short bits;
};

GPUMESH_INLINE void convert_sample(BFloat16 from, float& to) { to = __uint_as_float(from.bits << 16); }
GPUMESH_INLINE void convert_sample(short from, float& to) { to = from; }
GPUMESH_INLINE void convert_sample(Half from, float& to) {
  asm("cvt.f32.f16 %0, %1;" : "=f"(to) : "h"(from.bits));
}
GPUMESH_INLINE void convert_sample(double from, float& to) {
  asm("cvt.rn.f32.f64 %0, %1;" : "=f"(to) : "d"(from));
}

GPUMESH_INLINE void convert_sample(float from, short& to) {
  to = max(-32768, min(32767, __float2int_rd(float(Real(from) + 0.5f))));
}

// The NaNs are those that a CPU makes of the one float32 NaN.
GPUMESH_INLINE void convert_sample(float from, Half& to) {
  unsigned short bits;
  asm("cvt.rn.f16.f32 %0, %1;" : "=h"(bits) : "f"(float(canonical(Real(from)))));
  to.bits = from == from ? bits : 0x7e00;
}

// To nearest, and a tie to even.
GPUMESH_INLINE void convert_sample(float from, BFloat16& to) {
  const unsigned bits = __float_as_uint(float(canonical(Real(from))));
  to.bits = (bits + 0x7fff + (bits >> 16 & 1)) >> 16;
}

GPUMESH_INLINE void convert_sample(float from, double& to) {
  double wide;
  asm("cvt.f64.f32 %0, %1;" : "=d"(wide) : "f"(float(canonical(Real(from)))));
  to = from == from ? wide : __longlong_as_double(0x7ff8000000000000);
}

}  // namespace gpumesh

using namespace gpumesh;

extern "C" __global__ void convert(Task<SOURCE, TARGET> lone, const Task<SOURCE, TARGET>* table,
                                   int table_size) {
  const Tile<SOURCE, TARGET> tile = find_tile(lone, table, table_size);
  const int channels = tile.target.channels,
            samples = min(tile.tile_width, tile.target.width - tile.left) * channels;
  const int bottom = min(tile.top + tile.tile_height, tile.target.height);
  for (int sample = threadIdx.x; sample < samples; sample += blockDim.x) {
    const int x = tile.left + sample / channels, channel = sample % channels;
    for (int y = tile.top; y < bottom; ++y)
      convert_sample(tile.source.at(0, y, x, channel), tile.target.at(0, y, x, channel));
  }
}
