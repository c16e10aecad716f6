// Stores drawn values as samples of the type SAMPLE, with straight alpha if there is one.
//
// One thread takes one pixel. `values` is (height, width, channels), as `target`'s one image is.
#include "cuda/samples.h"

using namespace gpumesh;

extern "C" __global__ void store_values(const float* values, Images<SAMPLE> target, float inverse_opaque) {
  const long long pixel = (long long)blockIdx.x * blockDim.x + threadIdx.x;
  const int y = pixel / target.width, x = pixel % target.width, last = target.channels - 1;
  if (y >= target.height) return;
  values += pixel * target.channels;
  const Real weight = coverage(Real(values[last]), inverse_opaque);
  for (int channel = 0; channel <= last; ++channel) {
    const Real value = values[channel];
    const bool is_weighted = inverse_opaque != 0 && channel < last;
    target.at(0, y, x, channel) = to_stored<SAMPLE>(float(is_weighted ? straight(value, weight) : value));
  }
}
