// The stages of the pixel mesh on the host, and what they are given. gpumesh/backends/jobs.py describes
// the same things in Python, and has checked them.
#pragma once

#include <cstdint>
#include <cstdlib>

#include "cpu/engines.h"
#include "cpu/isa.h"
#include "cpu/samples.h"
#include "shared/interpolate.h"
#include "shared/position.h"
#include "shared/rules.h"

// So a new method, rule or border does not compile until every switch over its kind has a case for it.
#pragma GCC diagnostic error "-Wswitch"

namespace gpumesh {

// (N, H, W, C) samples. Strides are in bytes, of any sign.
struct Batch {
  uint8_t* data;
  int64_t count;
  int height, width, channels;
  int64_t image_stride, row_stride, pixel_stride, channel_stride;
  int sample_size;
  SampleType type;

  uint8_t* row(int64_t image, int y) const { return data + image * image_stride + y * row_stride; }
  int64_t row_samples() const { return int64_t(width) * channels; }
  bool has_packed_pixels() const { return channels == 1 || channel_stride == sample_size; }
  bool is_interleaved() const {
    return has_packed_pixels() && pixel_stride == int64_t(channels) * sample_size;
  }
  bool is_planar() const { return pixel_stride == sample_size; }
  int fraction_bits() const { return type == SampleType::uint8 ? 8 : position_bits; }
  bool is_unsigned() const { return type == SampleType::uint8 || type == SampleType::uint16; }
  bool is_integer() const { return is_unsigned() || type == SampleType::int16; }

  // One channel alone.
  Batch plane(int channel) const {
    Batch plane = *this;
    plane.data += channel * channel_stride;
    plane.channels = 1;
    return plane;
  }

  // Interleaved rows as longer rows of one channel, to be converted without being taken apart.
  Batch flattened() const {
    Batch flat = *this;
    flat.width = int(row_samples());
    flat.channels = 1;
    flat.pixel_stride = sample_size;
    return flat;
  }
};

struct Sampler {
  Method method;
  Rule rule;
  bool bgr;
  float opaque;  // 0 without alpha
  int refinement;

  bool needs_mesh() const {
    switch (method) {
      case Method::ddt:
      case Method::ddt_cubic: return true;
      case Method::nearest:
      case Method::bilinear:
      case Method::bicubic: break;
    }
    return false;
  }
};

// Packed diagonals, C-contiguous (N, h, words). With no data, a stage finds them as it goes.
struct Diagonals {
  uint32_t* data;
  int height, words;

  static int words_for(int width) { return (width + 31) / 32; }
  uint32_t* row(int64_t image, int y) const { return data + (image * height + y) * words; }
};

struct Grid {
  GridAxis x, y;
};

struct ResizeJob {
  Batch source, target;
  Sampler sampler;
  Grid grid;
  Diagonals diagonals;
};

struct ShrinkJob {
  Batch source, target;
  float opaque;
  int64_t x_offset, y_offset;
};

void resize_nearest(const ResizeJob&);
GPUMESH_PER_ISA(void find_diagonals(const Batch&, const Sampler&, const Diagonals&))
GPUMESH_PER_ISA(void resize(const ResizeJob&))
GPUMESH_PER_ISA(void shrink(const ShrinkJob&))

}  // namespace gpumesh
