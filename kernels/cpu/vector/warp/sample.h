// The engines of a warp. Each turns a run of `count` points into pixels.
#pragma once

#include "cpu/vector/warp/patch.h"
#include "cpu/vector/warp/taps.h"

namespace gpumesh::GPUMESH_ISA {

// From a patch or taps of bytes to `pixels` of the target. Blocks make four rows of `count` pixels.
struct ByteEngine {
  explicit ByteEngine(const Batch& target);

  void (*of_spots)(const Batch& target, const Spots* spots, int count, uint8_t* pixels) = nullptr;
  void (*of_blocks)(const Batch& target, const Blocks& blocks, int count, uint8_t* pixels) = nullptr;
  void (*put)(const Batch& target, const Ints* pixels, int count, uint8_t* to) = nullptr;

  void of_taps(const Batch& target, const Taps& taps, const Points* points, int count, uint8_t* pixels) const;
};

// From a patch or taps of values to planes of them, in whole vectors.
struct ValueEngine {
  ValueEngine(const WarpJob& job, Layout layout);

  void (*of_spots)(const ValueEngine&, const Spots* spots, int count, Planes results) = nullptr;
  // Null if the method reads too far for a window.
  void (*of_blocks)(const ValueEngine&, const Blocks& blocks, int count, Planes results,
                    int64_t row_pitch) = nullptr;
  void (*of_taps)(const ValueEngine&, const Taps& taps, const Points* points, int count,
                  Planes results) = nullptr;
  int64_t row_bytes, plane_bytes;
  int channels;
  uint32_t fraction_mask;
  bool clamps;
};

// `nearest`, which needs no patch: the offsets count from `origin` in the source itself.
class CopyEngine {
 public:
  // With `may_overread`, the byte after each of the pixels can be read too.
  CopyEngine(const WarpJob& job, bool may_overread);
  void operator()(const uint8_t* origin, const int32_t* offsets, int count, uint8_t* pixels) const {
    for (int part = 0; part < parts_; ++part)
      copy_(origin + part * source_pitch_, offsets, count, pixels + part * target_pitch_, size_, step_);
  }

 private:
  void (*copy_)(const uint8_t*, const int32_t*, int, uint8_t*, int64_t size, int64_t step);
  int parts_;  // a pixel goes whole, or channel by channel
  int64_t size_, step_, source_pitch_, target_pitch_;
};

}  // namespace gpumesh::GPUMESH_ISA
