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
  static constexpr int chunks_across = row_bytes / chunk_bytes,
                       chunks = planes * strip_height * chunks_across;
  static constexpr int turns = (chunks + warp_size - 1) / warp_size;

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
    const int x = lane_ % step_width, y = lane_ / step_width;
    first_ = is_staged ? hoisted_shared(memory_->rows[0][y] + x * plane_channels * sizeof(Sample))
                       : hoisted_global(column_ + y * target.row_stride + x * target.pixel_stride);
    if (is_staged && turns == 1) own_chunk_ = hoisted_chunk(0);
  }

  // Where a lane's pixel of the first step goes, and how far it is to that of the next.
  GPUMESH_INLINE char* first_pixel(int top) const {
    return is_staged ? first_ : first_ + unsigned(top) * target_.row_stride;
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

  // A lane's 16 bytes in one turn. One that it must not store is in a row beyond the strip.
  struct Chunk {
    const uint4* from;
    long long to;
    int row;
  };

  GPUMESH_INLINE Chunk hoisted_chunk(int turn) const {
    const unsigned chunk = turn * warp_size + lane_, byte = chunk % chunks_across * chunk_bytes;
    const unsigned row = chunk / chunks_across % strip_height;
    const unsigned plane = planes > 1 ? chunk / chunks_across / strip_height : 0;
    return {hoisted_shared(reinterpret_cast<const uint4*>(memory_->rows[plane][row] + byte)),
            hoisted(row * target_.row_stride + plane * target_.channel_stride + byte),
            hoisted(chunk < chunks && byte < bytes_ ? int(row) : strip_height)};
  }

  GPUMESH_INLINE void copy_chunks(char* corner, int rows) const {
#pragma unroll
    for (int turn = 0; turn < turns; ++turn)
      if (const Chunk chunk = turns == 1 ? own_chunk_ : hoisted_chunk(turn); chunk.row < rows)
        *reinterpret_cast<uint4*>(corner + chunk.to) = *chunk.from;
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
  char* first_;
  Chunk own_chunk_;  // where there is one turn
};

}  // namespace gpumesh
