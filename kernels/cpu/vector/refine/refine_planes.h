// Between a tile's rows in an image of any layout and planes of uint8 or uint16 samples.
#pragma once

#include "cpu/vector/refine/refine_tiles.h"
#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {

// Vectors may read and write past a row's end.
constexpr int plane_pitch = tile_pitch + vector_bytes, vertex_pitch = 2 * tile_pitch + vector_bytes;

// For samples of one or two bytes. With n channels, a block of each plane goes with n blocks of pixels:
//
//   r0 r1 r2 ..    g0 g1 g2 ..    b0 b1 b2 ..   ↔   r0 g0 b0 r1 ..    g5 b5 r6 ..    b10 r11 g11 ..
//
// Each block of one side is the sum of a shuffle of each block of the other.
class PlaneCopier {
 public:
  PlaneCopier(int channels, int size) : channels_(channels), size_(size) {
    if (channels > 4) return;
    std::memset(to_planes_, 128, sizeof to_planes_), std::memset(to_pixels_, 128, sizeof to_pixels_);
    for (int byte = 0; byte < 16; ++byte)
      for (int c = 0; c < channels; ++c) {
        const int mixed = (byte / size * channels + c) * size + byte % size;
        to_planes_[c][mixed / 16][byte] = uint8_t(mixed % 16);
        to_pixels_[mixed / 16][c][mixed % 16] = uint8_t(byte);
      }
  }

  // One row of `source`, to planes that are plane_pitch samples apart.
  GPUMESH_STEP void split(const Batch& source, const uint8_t* pixels, void* planes) const {
    uint8_t* const to = static_cast<uint8_t*>(planes);
    const int64_t pitch = plane_pitch * size_, bytes = source.width * size_;
    if (suits_shuffles(source, bytes))
      return (channels_ == 2   ? shuffle<2, true>
              : channels_ == 3 ? shuffle<3, true>
                               : shuffle<4, true>)(to_planes_, pixels, to, pitch, bytes);
    if (size_ == 1) return copy_bytes(source, pixels, source.width, to, pitch);
    for (int c = 0; c < channels_; ++c)
      copy(pixels + c * source.channel_stride, source.pixel_stride, to + c * pitch, size_, source.width);
  }

  // `count` pixels of `target`, from planes that are vertex_pitch samples apart.
  GPUMESH_STEP void merge(const void* planes, int count, const Batch& target, uint8_t* pixels) const {
    const uint8_t* const from = static_cast<const uint8_t*>(planes);
    const int64_t pitch = vertex_pitch * size_, bytes = count * size_;
    if (suits_shuffles(target, bytes))
      return (channels_ == 2   ? shuffle<2, false>
              : channels_ == 3 ? shuffle<3, false>
                               : shuffle<4, false>)(to_pixels_, from, pixels, pitch, bytes);
    for (int c = 0; c < channels_; ++c)
      copy(from + c * pitch, size_, pixels + c * target.channel_stride, target.pixel_stride, count);
  }

 private:
  using Shuffles = uint8_t[4][4][16];  // by the block made, and the block that it takes from

  bool suits_shuffles(const Batch& images, int64_t plane_bytes) const {
#if GPUMESH_VECTOR_BYTES == 16 && !defined(__aarch64__)
    constexpr bool has_byte_shuffles = false;
#else
    constexpr bool has_byte_shuffles = true;
#endif
    return has_byte_shuffles && images.is_interleaved() && channels_ > 1 && channels_ <= 4 &&
           plane_bytes >= vector_bytes;
  }

  template <int channels, bool splits>
  static void shuffle(const Shuffles& shuffles, const uint8_t* from, uint8_t* to, int64_t pitch,
                      int64_t bytes) {
    Bytes orders[channels][channels];
    for (int k = 0; k < channels; ++k)
      for (int c = 0; c < channels; ++c) orders[k][c] = to_every_block(shuffles[k][c]);
    for (int64_t next = 0; next < bytes; next += vector_bytes) {
      const int64_t x = std::min(next, bytes - vector_bytes);  // the last vector overlaps the one before
      Bytes given[channels];
      for (int c = 0; c < channels; ++c)
        given[c] = splits ? load_blocks(from + x * channels + 16 * c, 16 * channels)
                          : load<Bytes>(from + c * pitch + x);
      for (int k = 0; k < channels; ++k) {
        Bytes made{};
        for (int c = 0; c < channels; ++c) made |= shuffle_bytes(given[c], orders[k][c]);
        splits ? store(to + k * pitch + x, made)
               : store_blocks(to + x * channels + 16 * k, 16 * channels, made);
      }
    }
  }

  void copy(const uint8_t* from, int64_t from_step, uint8_t* to, int64_t to_step, int64_t count) const {
    if (from_step == size_ && to_step == size_)
      std::memcpy(to, from, count * size_);
    else if (size_ == 1)
      for (int64_t x = 0; x < count; ++x) to[x * to_step] = from[x * from_step];
    else
      for (int64_t x = 0; x < count; ++x) store(to + x * to_step, load<uint16_t>(from + x * from_step));
  }

  const int channels_, size_;
  Shuffles to_planes_, to_pixels_;
};

}  // namespace gpumesh::GPUMESH_ISA
