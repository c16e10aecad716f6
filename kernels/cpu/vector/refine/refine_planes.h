// Between a tile's rows in an image of any layout and planes of uint8 or uint16 samples.
#pragma once

#include "cpu/vector/refine/refine_tiles.h"
#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {

// Vectors may read and write past a row's end.
constexpr int plane_pitch = tile_pitch + vector_bytes, vertex_pitch = 2 * tile_pitch + vector_bytes;

template <class Sample>
class PlaneCopier {
 public:
  explicit PlaneCopier(int channels) : floats_(sizeof(Sample) == 1 ? 0 : channels * vertex_pitch) {}

  // One row of `source`, to planes that are plane_pitch apart.
  void split(const Batch& source, const uint8_t* pixels, Sample* planes) const {
    if constexpr (sizeof(Sample) == 1) {
      copy_bytes(source, pixels, source.width, planes, plane_pitch);
    } else if (source.is_planar()) {
      for (int c = 0; c < source.channels; ++c)
        std::memcpy(planes + c * plane_pitch, pixels + c * source.channel_stride,
                    source.width * sizeof(Sample));
    } else {
      const Planes values{floats_.data(), vertex_pitch};
      load_planes(source, pixels, source.width, 0, values);
      for (int c = 0; c < source.channels; ++c)
        for (int x = 0; x < source.width; x += lanes)
          store_samples(planes + c * plane_pitch + x, truncate(load<Floats>(values[c] + x)));
    }
  }

  // `count` pixels of `target`, from planes that are vertex_pitch apart.
  void merge(const Sample* planes, int count, const Batch& target, uint8_t* pixels) const {
    if (target.is_planar()) {
      for (int c = 0; c < target.channels; ++c)
        std::memcpy(pixels + c * target.channel_stride, planes + c * vertex_pitch, count * sizeof(Sample));
    } else if constexpr (sizeof(Sample) == 2) {
      const Planes values{floats_.data(), vertex_pitch};
      for (int c = 0; c < target.channels; ++c)
        for (int x = 0; x < count; x += lanes)
          store(values[c] + x, load_values(planes + c * vertex_pitch + x));
      store_planes(target, pixels, count, 0, values);
    } else if (target.is_interleaved() && target.channels <= 4 && count >= lanes) {
      with_channels(target.channels,
                    [&](auto channels) { interleave_bytes<channels>(planes, count, pixels); });
    } else {
      for (int c = 0; c < target.channels; ++c, pixels += target.channel_stride, planes += vertex_pitch)
        for (int64_t x = 0, stride = target.pixel_stride; x < count; ++x) pixels[x * stride] = planes[x];
    }
  }

 private:
  template <int channels>
  static void interleave_bytes(const uint8_t* planes, int count, uint8_t* pixels) {
    const auto merge = [&](int x) {
      Uints merged{};
      for (int c = 0; c < channels; ++c) merged |= Uints(widen(planes + c * vertex_pitch + x)) << 8 * c;
      store_byte_pixels<channels>(pixels + x * channels, Ints(merged));
    };
    for (int x = 0; x < count - lanes; x += lanes) merge(x);
    merge(count - lanes);
  }

  Scratch<float> floats_;
};

}  // namespace gpumesh::GPUMESH_ISA
