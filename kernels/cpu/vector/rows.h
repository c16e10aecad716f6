// Rows of any dtype, strides and channel count as planes of float32 values, and back. The float engines
// work on planes alone, so each is compiled once and not once for each layout.
#pragma once

#include "cpu/pixels.h"
#include "cpu/vector/scratch.h"

namespace gpumesh::GPUMESH_ISA {

// Channel c starts at data + c * pitch. There is room for whole vectors.
struct Planes {
  float* data;
  int64_t pitch;

  float* operator[](int64_t channel) const { return data + channel * pitch; }
};

// Reads `count` pixels from `pixels`, which has the layout of `batch`. With alpha, colour is weighted by it.
void load_planes(const Batch& batch, const uint8_t* pixels, int count, float opaque, Planes planes);

// The inverse. It may change the planes.
void store_planes(const Batch& batch, uint8_t* pixels, int count, float opaque, Planes planes);

void premultiply(Planes planes, int channels, int count, float opaque);
void unpremultiply(Planes planes, int channels, int count, float opaque);

// Copies `width` uint8 pixels with the layout of `images` to planes, or interleaved if `plane_pitch` is 0.
void copy_bytes(const Batch& images, const uint8_t* from, int64_t width, uint8_t* to, int64_t plane_pitch);

// Extends a row by `apron` samples each way, with copies of its end pixels of `period` samples.
inline void repeat_ends(float* row, int64_t count, int64_t apron, int period) {
  for (int64_t k = 0; k < apron; ++k) {
    row[-1 - k] = row[period - 1 - k];
    row[count + k] = row[count + k - period];
  }
}

// The recent rows of one image as planes, each extended by copies of its end pixels.
class ValueRows {
 public:
  static constexpr int apron = 4, slots = 8;

  ValueRows(const Batch& images, float opaque)
      : images_(images),
        opaque_(opaque),
        pitch_(round_up(images.width + apron, lanes) + lanes),
        rows_(pitch_ * images.channels) {}
  void start(int64_t image) {
    image_ = image;
    rows_.forget();
  }
  int64_t pitch() const { return pitch_; }
  Planes row(int y);  // or the nearest that exists

 private:
  const Batch& images_;
  float opaque_;
  int64_t pitch_, image_ = 0;
  RowCache<float, slots> rows_;
};

// The recent rows of one uint8 image of up to four channels, copied to where vectors may read past them.
class ByteRows {
 public:
  static constexpr int slots = 16;

  ByteRows(const Batch& images, bool planar)
      : images_(images),
        plane_pitch_(planar ? padded_width(images) : 0),
        rows_(padded_width(images) * images.channels) {}
  static int64_t padded_width(const Batch& images) { return round_up(images.width, vector_bytes); }
  static bool can_hold(const Batch& images, float opaque) {
    return images.type == SampleType::uint8 && images.channels <= 4 && !opaque;
  }
  void start(int64_t image) {
    image_ = image;
    rows_.forget();
  }
  int64_t plane_pitch() const { return plane_pitch_; }  // 0 where channels are interleaved
  const uint8_t* row(int y) {
    return rows_.get(y, [&](uint8_t* to) {
      copy_bytes(images_, images_.row(image_, y), images_.width, to, plane_pitch_);
    });
  }

 private:
  const Batch& images_;
  int64_t plane_pitch_, image_ = 0;
  RowCache<uint8_t, slots> rows_;
};

}  // namespace gpumesh::GPUMESH_ISA
