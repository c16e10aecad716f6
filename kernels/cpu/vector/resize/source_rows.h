// The recent rows of one image, as the specialised resize engines and their DiagonalRows read them.
#pragma once

#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {

// float32 values in the image's own order: one plane of interleaved channels, or a plane for each.
class FlatRows {
 public:
  static constexpr int slots = 16;

  // The period that suits a job: its channels, or 1 for planes; 0 if the target's rows are neither.
  static int period_for(const ResizeJob& job);

  // Each row gets two copies of its end pixels on either side.
  FlatRows(const Batch& images, int period);
  void start(int64_t image);
  int period() const { return period_; }
  int planes() const { return flat_.channels; }
  int64_t pitch() const { return pitch_; }
  Planes row(int y);  // or the nearest that exists
  // A row is tame if it holds no NaN, no -0 and nothing near overflow, as integers never do.
  bool is_tame(int y);

 private:
  static constexpr int apron = 16;

  const Batch flat_;
  const int period_;
  const int64_t pitch_;
  int64_t image_ = 0;
  RowCache<float, slots> rows_;
  RowCache<bool, slots> tame_{1};
};

// uint8 pixels of three colours and straight alpha, each row extended by copies of its last.
class AlphaRows {
 public:
  static constexpr int slots = 16;
  static constexpr uint32_t least_opaque = 0xff000000, least_visible = 0x01000000;  // of whole pixels

  struct Row {
    const uint8_t* pixels;
    bool is_opaque, has_opaque;
  };

  explicit AlphaRows(const Batch& images) : images_(images), rows_(images.width + lanes) {}
  void start(int64_t image) { image_ = image, rows_.forget(); }
  Row row(int y);

 private:
  const Batch& images_;
  int64_t image_ = 0;
  RowCache<uint32_t, slots> rows_;
  Row held_[slots];
};

// The channels of such pixels as values, with colour weighted by alpha.
GPUMESH_INLINE void to_weighted_values(Ints pixels, Floats* values) {
  values[3] = to_floats(Ints(Uints(pixels) >> 24));
  const Floats weight = values[3] * (1.0f / 255);
  for (int c = 0; c < 3; ++c) values[c] = to_floats(pixels >> 8 * c & 255) * weight;
}

}  // namespace gpumesh::GPUMESH_ISA
