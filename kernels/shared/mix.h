// How far a drawn mesh is believed. gpumesh/backends/numpy/mix.py specifies it.
#pragma once

#include "shared/real.h"

namespace gpumesh {

constexpr float least_trust = 1.0f / 256;  // under which a pixel is left exactly as it is

// C-contiguous (height, width, channels) images: what was fitted, and its mesh drawn at that size.
struct Comparison {
  const float *samples, *model;
  int height, width, channels;
  float inverse_unit, doubt;

  // The pixel's index, or that of the nearest one in the image.
  GPUMESH_INLINE long long pixel(int y, int x) const {
    return static_cast<long long>(y < 0        ? 0
                                  : y < height ? y
                                               : height - 1) *
               width +
           (x < 0       ? 0
            : x < width ? x
                        : width - 1);
  }
};

struct Squares {
  Real slope, miss;
};

GPUMESH_INLINE Squares squares_at(const Comparison& images, int y, int x) {
  const auto model = [&](int down, int right) {
    return images.model + images.pixel(y + down, x + right) * images.channels;
  };
  const float *above = model(-1, 0), *below = model(1, 0), *left = model(0, -1), *right = model(0, 1);
  const float *drawn = model(0, 0), *given = images.samples + (drawn - images.model);
  const Real scale = images.inverse_unit, half_scale = scale * 0.5f;
  Squares sums = {0.0f, 0.0f};
  for (int channel = 0; channel < images.channels; ++channel) {
    const Real down = (Real(below[channel]) - above[channel]) * half_scale;
    const Real across = (Real(right[channel]) - left[channel]) * half_scale;
    const Real miss = (Real(given[channel]) - drawn[channel]) * scale;
    sums = {sums.slope + (down * down + across * across), sums.miss + miss * miss};
  }
  return sums;
}

// From the 3×3 pixels about (y, x), weighted 1 2 1 along each axis. at(y, x) gives a pixel's Squares.
template <class At>
GPUMESH_INLINE float trust_at(const Comparison& images, int y, int x, At at) {
  Squares sums = {0.0f, 0.0f};
  for (int top = 0; top < 3; ++top) {
    const int row = top == 0 ? y - (y > 0) : top == 2 ? y + (y + 1 < images.height) : y;
    for (int left = 0; left < 3; ++left) {
      const Squares near = at(row, left == 0 ? x - (x > 0) : left == 2 ? x + (x + 1 < images.width) : x);
      const Real weight = float(1 << (top % 2 + left % 2));
      sums = {sums.slope + weight * near.slope, sums.miss + weight * near.miss};
    }
  }
  const Real ratio = Real(images.doubt) * sums.miss / sums.slope,
             trust = Real(1.0f) / (Real(1.0f) + ratio * ratio);
  return trust >= least_trust ? float(trust) : 0.0f;
}

}  // namespace gpumesh
