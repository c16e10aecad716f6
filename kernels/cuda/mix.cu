// The end of method="erd". gpumesh/backends/numpy/mix.py specifies both kernels. A thread takes one pixel.
#include "cuda/samples.h"
#include "shared/mix.h"

using namespace gpumesh;

namespace {

GPUMESH_INLINE long long thread_pixel() {
  return static_cast<long long>(blockIdx.x) * blockDim.x + threadIdx.x;
}

}  // namespace

//   trust  (h, w)
extern "C" __global__ void weigh(Comparison images, float* trust) {
  const long long pixel = thread_pixel();
  if (pixel >= static_cast<long long>(images.height) * images.width) return;
  // A fitted image has at most 2^29 pixels, so the division needs no 64 bits.
  const int y = unsigned(pixel) / images.width, x = int(pixel) - y * images.width;
  trust[pixel] = trust_at(images, y, x, [&](int row, int column) { return squares_at(images, row, column); });
}

//   drawn   (H, W, C), weighted by alpha
//   trust   (H, W)
//   target  (1, H, W, C) of SAMPLE, which is read too
extern "C" __global__ void mix(const float* drawn, const float* trust, Images<SAMPLE> target, Alpha alpha) {
  const long long pixel = thread_pixel();
  if (pixel >= static_cast<long long>(target.height) * target.width || !(trust[pixel] >= least_trust)) return;
  const int y = pixel / target.width, x = pixel - static_cast<long long>(y) * target.width;
  const int last = target.channels - 1;
  const Real share = trust[pixel];
  // Alpha goes first: the colours are weighted by its old value, and divided by its new one.
  Real old_weight = 0.0f, new_weight = 0.0f;
  for (int channel = last; channel >= 0; --channel) {
    SAMPLE& sample = target.at(0, y, x, channel);
    const bool is_colour = alpha.opaque != 0 && channel != last;
    const Real stored = widen(sample), value = is_colour ? premultiplied(stored, old_weight) : stored;
    const Real mixed = value + share * (Real(drawn[pixel * target.channels + channel]) - value);
    if (channel == last)
      old_weight = coverage(stored, alpha.inverse_opaque), new_weight = coverage(mixed, alpha.inverse_opaque);
    sample = to_stored<SAMPLE>(float(is_colour ? straight(mixed, new_weight) : mixed));
  }
}
