// A warp's strip of 32 × 4 target pixels, on its way out. Lanes make them 8 × 4 at a time, because under a
// turn those read far fewer rows of the source than 32 × 1. Stored like that, most samples would fill only a
// part of each sector that they touch, so they wait in shared memory for whole rows.
#pragma once

#include "cuda/rows.h"
#include "cuda/tasks.h"

namespace gpumesh {

constexpr int strip_width = warp_size, strip_height = 4, step_width = warp_size / strip_height;

// How the target's rows are packed. `none` stores each sample at once, with any strides.
enum class Staging : int { none, interleaved, planar };

template <class Sample, int channels, Staging staging>
class StripWriter {
  static constexpr bool is_staged = staging != Staging::none;
  static constexpr int planes = staging == Staging::planar ? channels : 1;
  static constexpr int plane_channels = is_staged ? channels / planes : 1;
  static constexpr int row_samples = strip_width * plane_channels, row_bytes = row_samples * sizeof(Sample);
  // Rows that would begin in the same bank are moved apart.
  static constexpr int pitch = row_bytes + (row_bytes % 128 == 0 ? chunk_bytes : 0);

 public:
  struct alignas(chunk_bytes) Memory {
    char rows[planes][is_staged ? strip_height : 1][is_staged ? pitch : 1];
  };

  // For the strips whose left column is `left`.
  GPUMESH_INLINE StripWriter(const Images<Sample>& target, int left, Memory& memory)
      : target_(target),
        lane_(threadIdx.x % warp_size),
        column_(hoisted_global(reinterpret_cast<char*>(&target.at(0, 0, left, 0)))),
        bytes_(hoisted(min(strip_width, target.width - left) * plane_channels * int(sizeof(Sample)))),
        memory_(hoisted_shared(&memory)) {
    const long long plane_stride = planes > 1 ? target.channel_stride : 0;
    aligned_ = hoisted(
        int(is_aligned(reinterpret_cast<long long>(column_) | target.row_stride | plane_stride | bytes_)));
  }

  // Where a lane's pixel of the first step goes, and how far it is to that of the next.
  GPUMESH_INLINE char* first_pixel(int top) const {
    const int x = lane_ % step_width, y = lane_ / step_width;
    if (is_staged) return memory_->rows[0][y] + x * plane_channels * sizeof(Sample);
    return column_ + unsigned(top + y) * target_.row_stride + x * target_.pixel_stride;
  }
  GPUMESH_INLINE long long step() const {
    return step_width * (is_staged ? plane_channels * sizeof(Sample) : target_.pixel_stride);
  }

  GPUMESH_INLINE void put(char* pixel, int channel, Sample sample) const {
    const long long stride = !is_staged   ? target_.channel_stride
                             : planes > 1 ? strip_height * pitch
                                          : sizeof(Sample);
    *reinterpret_cast<Sample*>(pixel + channel * stride) = sample;
  }

  // The whole warp calls this once the strip is made.
  GPUMESH_INLINE void flush(int top, int rows) const {
    if (!is_staged) return;
    char* corner = column_ + unsigned(top) * target_.row_stride;
    __syncwarp();
    aligned_ ? copy_chunks(corner, rows) : copy_samples(corner, rows);
    __syncwarp();
  }

 private:
  GPUMESH_INLINE char* row_of(char* corner, unsigned plane, unsigned row) const {
    return corner + (row * target_.row_stride + plane * target_.channel_stride);
  }

  GPUMESH_INLINE void copy_chunks(char* corner, int rows) const {
    constexpr unsigned across = row_bytes / chunk_bytes, count = planes * strip_height * across;
#pragma unroll
    for (unsigned first = 0; first < count; first += warp_size) {
      const unsigned chunk = first + lane_, byte = chunk % across * chunk_bytes;
      const unsigned row = chunk / across % strip_height,
                     plane = planes > 1 ? chunk / across / strip_height : 0;
      if (chunk < count && row < rows && byte < bytes_)
        *reinterpret_cast<uint4*>(row_of(corner, plane, row) + byte) =
            *reinterpret_cast<const uint4*>(memory_->rows[plane][row] + byte);
    }
  }

  GPUMESH_INLINE void copy_samples(char* corner, int rows) const {
#pragma unroll 1
    for (int row = 0; row < rows; ++row)
      for (int plane = 0; plane < planes; ++plane)
        for (int first = 0; first < row_samples; first += warp_size)
          if (const unsigned byte = (first + lane_) * sizeof(Sample); byte < bytes_)
            *reinterpret_cast<Sample*>(row_of(corner, plane, row) + byte) =
                *reinterpret_cast<const Sample*>(memory_->rows[plane][row] + byte);
  }

  const Images<Sample> target_;
  const unsigned lane_;
  char* const column_;
  const unsigned bytes_;  // of a row of one plane
  Memory* const memory_;
  int aligned_;
};

}  // namespace gpumesh
