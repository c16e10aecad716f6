// What a programmer would write in an afternoon: a thread to a pixel, in float32, with 32-bit offsets and fused
// multiply-adds. cuda_counts.py sets gpumesh's counts beside these. Macros: SAMPLE, IS_HALF and CHANNELS.

using Sample = SAMPLE;

struct Batch {
  Sample* data;
  int image_stride, row_stride, pixel_stride, channel_stride;  // in samples
  int height, width;

  __device__ Sample* pixel(int y, int x) const {
    return data + (int(blockIdx.z) * image_stride + y * row_stride + x * pixel_stride);
  }
};

struct Sum {
  float of[CHANNELS] = {};

  __device__ void add(float weight, const Sample* __restrict__ pixel, int channel_stride) {
    for (int c = 0; c < CHANNELS; ++c) {
      float value = pixel[c * channel_stride];
#if IS_HALF
      asm("cvt.f32.f16 %0, %1;" : "=f"(value) : "h"(pixel[c * channel_stride]));
#endif
      of[c] += weight * value;
    }
  }

  __device__ void store(float scale, const Batch& target, int y, int x) const {
    for (int c = 0; c < CHANNELS; ++c) {
      Sample sample = sizeof(Sample) == 4 ? Sample(of[c] * scale) : Sample(__float2uint_rn(of[c] * scale));
#if IS_HALF
      asm("cvt.rn.f16.f32 %0, %1;" : "=h"(sample) : "f"(of[c] * scale));
#endif
      target.pixel(y, x)[c * target.channel_stride] = sample;
    }
  }
};

#define OWN_PIXEL                                                                                 \
  const int x = blockIdx.x * blockDim.x + threadIdx.x, y = blockIdx.y * blockDim.y + threadIdx.y; \
  if (x >= target.width || y >= target.height) return

extern "C" __global__ void resize(Batch source, Batch target, float x_step, float y_step) {
  OWN_PIXEL;
  const float at_x = fmaxf((x + 0.5f) * x_step - 0.5f, 0), at_y = fmaxf((y + 0.5f) * y_step - 0.5f, 0);
  const int left = at_x, top = at_y;
  const float u = at_x - left, v = at_y - top;
  const int right = left + 1 < source.width ? source.pixel_stride : 0;
  const int down = top + 1 < source.height ? source.row_stride : 0;
  const Sample* corner = source.pixel(top, left);
  Sum sum;
  sum.add((1 - u) * (1 - v), corner, source.channel_stride);
  sum.add(u * (1 - v), corner + right, source.channel_stride);
  sum.add((1 - u) * v, corner + down, source.channel_stride);
  sum.add(u * v, corner + down + right, source.channel_stride);
  sum.store(1, target, y, x);
}

// Zeros lie outside the source.
extern "C" __global__ void affine(Batch source, Batch target, const float* __restrict__ matrices) {
  OWN_PIXEL;
  const float* m = matrices + 6 * blockIdx.z;
  const float at_x = m[0] * x + m[1] * y + m[2], at_y = m[3] * x + m[4] * y + m[5];
  const int left = __float2int_rd(at_x), top = __float2int_rd(at_y);
  const float u = at_x - left, v = at_y - top;
  const Sample* corner = source.pixel(top, left);
  Sum sum;
  for (int down = 0; down < 2; ++down)
    for (int right = 0; right < 2; ++right)
      if (unsigned(left + right) < source.width && unsigned(top + down) < source.height)
        sum.add((right ? u : 1 - u) * (down ? v : 1 - v),
                corner + (down * source.row_stride + right * source.pixel_stride), source.channel_stride);
  sum.store(1, target, y, x);
}

extern "C" __global__ void area(Batch source, Batch target, float x_step, float y_step) {
  OWN_PIXEL;
  const float left = x * x_step, right = fminf(left + x_step, source.width);
  const float top = y * y_step, bottom = fminf(top + y_step, source.height);
  Sum sum;
#pragma unroll 1
  for (float row = floorf(top); row < bottom; ++row) {
    const float height = fminf(row + 1, bottom) - fmaxf(row, top);
    const Sample* pixel = source.pixel(row, left);
#pragma unroll 1
    for (float column = floorf(left); column < right; ++column, pixel += source.pixel_stride)
      sum.add(height * (fminf(column + 1, right) - fmaxf(column, left)), pixel, source.channel_stride);
  }
  sum.store(1 / (x_step * y_step), target, y, x);
}
