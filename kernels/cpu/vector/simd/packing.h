// Between samples as they lie in memory and vectors with one pixel in each 32-bit lane.
#pragma once

#include <type_traits>

#include "cpu/vector/simd/convert.h"

namespace gpumesh::GPUMESH_ISA {

// Calls visit(channels) with a compile-time constant from 1 to 4.
template <class Visit>
GPUMESH_INLINE void with_channels(int channels, Visit visit) {
  if (channels == 1) return visit(std::integral_constant<int, 1>());
  if (channels == 2) return visit(std::integral_constant<int, 2>());
  if (channels == 3) return visit(std::integral_constant<int, 3>());
  return visit(std::integral_constant<int, 4>());
}

namespace order {

constexpr int zip_low(int lane) { return lane / 2 + lane % 2 * lanes; }
constexpr int zip_high(int lane) { return zip_low(lane) + lanes / 2; }

// Three is prime to the lane count, so the samples of one channel never share a lane across three vectors.
// Blending and one permutation thus do the work of several shuffles.
constexpr int channel_at(int vector, int lane) { return (vector * lanes + lane) % 3; }
template <int channel>
constexpr int lane_of_pixel(int pixel) {
  return (3 * pixel + channel) % lanes;
}
template <int channel>
constexpr int pixel_in_lane(int lane) {
  int vector = 0;
  while (channel_at(vector, lane) != channel) ++vector;
  return (vector * lanes + lane) / 3;
}
template <int vector, int channel>
constexpr int second_where(int lane) {
  return channel_at(vector, lane) == channel ? lane + lanes : lane;
}

// uint8 RGB: twelve bytes to each block of sixteen, then a byte of padding to each pixel; and back.
constexpr int spread_blocks(int lane) { return lane / 4 * 3 + lane % 4; }
constexpr int spread_bytes(int byte) { return byte / 16 * 16 + byte % 16 / 4 * 3 + byte % 4; }
constexpr int close_bytes(int byte) { return byte / 16 * 16 + (byte % 16 / 3 * 4 + byte % 16 % 3) % 16; }
constexpr int close_blocks(int lane) { return (lane / 3 * 4 + lane % 3) % lanes; }

}  // namespace order

template <int (*source)(int), class V>
GPUMESH_INLINE V pick(V vector) {
  return pick<source>(vector, vector);
}

template <int channel, class V>
GPUMESH_INLINE V channel_of_three(const V* mixed) {
  const V two = pick<order::second_where<1, channel>>(mixed[0], mixed[1]);
  return pick<order::lane_of_pixel<channel>>(pick<order::second_where<2, channel>>(two, mixed[2]));
}

template <int vector, class V>
GPUMESH_INLINE V mix_three(const V* placed) {
  return pick<order::second_where<vector, 2>>(pick<order::second_where<vector, 1>>(placed[0], placed[1]),
                                              placed[2]);
}

// From vectors of consecutive samples to a vector for each channel, in place.
template <int channels, class V>
GPUMESH_INLINE void deinterleave(V* v) {
  if constexpr (channels == 2) {
    const V first = pick<even_lane>(v[0], v[1]);
    v[1] = pick<odd_lane>(v[0], v[1]), v[0] = first;
  } else if constexpr (channels == 3) {
    const V mixed[] = {v[0], v[1], v[2]};
    v[0] = channel_of_three<0>(mixed), v[1] = channel_of_three<1>(mixed), v[2] = channel_of_three<2>(mixed);
  } else if constexpr (channels == 4) {
    deinterleave<2>(v), deinterleave<2>(v + 2);
    std::swap(v[1], v[2]);
    deinterleave<2>(v), deinterleave<2>(v + 2);
    std::swap(v[1], v[2]);
  }
}

template <int channels, class V>
GPUMESH_INLINE void interleave(V* v) {
  if constexpr (channels == 2) {
    const V first = pick<order::zip_low>(v[0], v[1]);
    v[1] = pick<order::zip_high>(v[0], v[1]), v[0] = first;
  } else if constexpr (channels == 3) {
    const V placed[] = {pick<order::pixel_in_lane<0>>(v[0]), pick<order::pixel_in_lane<1>>(v[1]),
                        pick<order::pixel_in_lane<2>>(v[2])};
    v[0] = mix_three<0>(placed), v[1] = mix_three<1>(placed), v[2] = mix_three<2>(placed);
  } else if constexpr (channels == 4) {
    std::swap(v[1], v[2]);
    interleave<2>(v), interleave<2>(v + 2);
    std::swap(v[1], v[2]);
    interleave<2>(v), interleave<2>(v + 2);
  }
}

// `lanes` uint8 pixels, with the channels in each lane's low bytes and anything above them.
// With 3 channels it reads a whole vector: a third more than the pixels.
template <int channels>
GPUMESH_INLINE Ints load_byte_pixels(const uint8_t* from) {
  if constexpr (channels == 1) return widen(from);
  if constexpr (channels == 2) return widen(reinterpret_cast<const uint16_t*>(from));
  if constexpr (channels == 3)
    return Ints(pick<order::spread_bytes>(Bytes(pick<order::spread_blocks>(load<Ints>(from)))));
  return load<Ints>(from);
}

// Writes exactly `lanes` pixels. With 1 or 2 channels the lanes' other bytes must be zero.
template <int channels>
GPUMESH_INLINE void store_byte_pixels(uint8_t* to, Ints pixels) {
  if constexpr (channels == 1) store_samples(to, pixels);
  if constexpr (channels == 2) store_samples(reinterpret_cast<uint16_t*>(to), pixels);
  if constexpr (channels == 4) store(to, pixels);
  if constexpr (channels == 3) {
    const Ints closed = pick<order::close_blocks>(Ints(pick<order::close_bytes>(Bytes(pixels))));
#if GPUMESH_VECTOR_BYTES == 64
    _mm512_mask_storeu_epi32(to, 0x0fff, Register(closed));
#elif GPUMESH_VECTOR_BYTES == 32
    store(to, _mm256_castsi256_si128(Register(closed)));
    store(to + 16, _mm256_extract_epi64(Register(closed), 2));
#else
    std::memcpy(to, &closed, 3 * lanes);
#endif
  }
}

}  // namespace gpumesh::GPUMESH_ISA
