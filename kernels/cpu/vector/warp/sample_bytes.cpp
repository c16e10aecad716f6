// uint8 `ddt`. A lane is one pixel, and the corners  p q  are weighted in 256ths:
//                                                    r z
//   of z  min(u, v) if the cell falls, else max(u + v - 256, 0)
//   of q  u - of z        of r  v - of z        of p  the rest
#include "cpu/vector/simd/packing.h"
#include "cpu/vector/warp/sample.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int64_t down = usual_layout.row_pitch() * 4, to_signs = -usual_layout.plane_pitch() * 4;

GPUMESH_INLINE Shorts weight_of_z(Shorts u, Shorts v, Ints signs) {
  const Floats falling = Floats(lesser(u, v)), rising = Floats(subtract_to_zero(u + v, Shorts{} + 256));
  return Shorts(signs < 0 ? falling : rising);
}

// The halves of a lane hold a side of the cell, (p, r) or (q, z), and their weights.
GPUMESH_INLINE Ints blend_grey(Uints x, Uints y, Pair sides) {
  const Uints u = x >> 16 & 255, v = y >> 16 & 255;
  const Uints of_z = Uints(weight_of_z(Shorts(u), Shorts(v), sides.left));
  const Shorts of_right = Shorts((u - of_z) | of_z << 16), of_both = Shorts((256 - v) | (y & 0xff0000));
  return (multiply_pairs(Shorts(sides.left) & 255, of_both - of_right) +
          multiply_pairs(Shorts(sides.right) & 255, of_right) + 128) >>
         8;
}

// The halves of a lane hold the even channels, and then the odd ones. `rows` are the top, the bottom, and the signs.
template <int channels>
GPUMESH_INLINE Ints blend_colour(Uints x, Uints y, const Pair* rows) {
  const auto in_both_halves = [](Uints place) {
    return Shorts((place & 0xff0000) | (place & 0xff0000) >> 16);
  };
  const Shorts u = in_both_halves(x), v = in_both_halves(y);
  const Shorts of_z = weight_of_z(u, v, rows[channels == 4 ? 2 : 0].left);
  const Shorts of_q = u - of_z, of_r = v - of_z, of_p = 256 - u - of_r;
  const auto blend = [&](auto part) {
    return part(rows[0].left) * of_p + part(rows[0].right) * of_q + part(rows[1].left) * of_r +
           part(rows[1].right) * of_z + 128;
  };
  const Shorts even = blend([](Ints pixels) { return Shorts(pixels) & 255; }) >> 8;
  const Ints pixels = Ints(even | (blend([](Ints pixels) { return Shorts(pixels) >> 8; }) & 0xff00));
  return channels == 2 ? pixels & 0xffff : pixels;
}

template <int channels>
GPUMESH_INLINE Ints blend(Uints x, Uints y, const Pair* rows) {
  return channels == 1 ? blend_grey(x, y, rows[0]) : blend_colour<channels>(x, y, rows);
}

template <int channels, bool is_planar>
struct Pixels {
  static constexpr int planes = is_planar ? channels : 1, step = channels / planes;

  static GPUMESH_INLINE void put(Ints pixels, uint8_t* to, int64_t plane_pitch) {
    if constexpr (!is_planar) return store_byte_pixels<channels>(to, pixels);
    for (int c = 0; c < channels; ++c) store_samples(to + c * plane_pitch, pixels >> 8 * c & 255);
  }

  static GPUMESH_ONE_COPY void put_some(Ints pixels, int count, uint8_t* to, int64_t plane_pitch) {
    alignas(4) uint8_t all[lanes * channels];
    put(pixels, all, lanes);
    for (int c = 0; c < planes; ++c) std::memcpy(to + c * plane_pitch, all + c * lanes, count * step);
  }

  static void put_all(const Batch& target, const Ints* pixels, int count, uint8_t* to) {
    for (; count >= lanes; count -= lanes, to += lanes * step) put(*pixels++, to, target.channel_stride);
    if (count) put_some(*pixels, count, to, target.channel_stride);
  }

  static GPUMESH_FLATTEN void of_spots(const Batch& target, const Spots* spots, int count, uint8_t* to) {
    const int64_t plane_pitch = target.channel_stride;
    for (; count > 0; count -= lanes, ++spots, to += lanes * step) {
      Pair rows[3] = {};  // the compiler drops those that go unused
      fetch(*spots, {0, down, to_signs}, rows);
      const Ints pixels = blend<channels>(spots->x, spots->y, rows);
      if (count < lanes) return put_some(pixels, count, to, plane_pitch);
      put(pixels, to, plane_pitch);
    }
  }

#if GPUMESH_HAS_BLOCKS
  static GPUMESH_FLATTEN void of_blocks(const Batch& target, const Blocks& given, int count, uint8_t* to) {
    const Blocks blocks = given;
    const int64_t plane_pitch = target.channel_stride, row_pitch = target.row_stride;
    for (const Point<Uints>* places = blocks.places; count > 0; count -= lanes, to += lanes * step) {
      Ints blended[block_side];
#pragma GCC unroll 1
      for (int k = 0; k < block_side; ++k, ++places) {
        const Window<down> window(blocks, *places);
        const Pair rows[] = {window.pair(0, 0), window.pair(0, 1), window.pair(to_signs, 0)};
        blended[k] = blend<channels>(places->x, places->y, rows);
      }
      Ints pixels[] = {blended[0], blended[1], blended[2], blended[3]};
      blocks_to_rows(pixels);
      if (count < lanes) {
        for (int y = 0; y < block_side; ++y) put_some(pixels[y], count, to + y * row_pitch, plane_pitch);
        return;
      }
      for (int y = 0; y < block_side; ++y) put(pixels[y], to + y * row_pitch, plane_pitch);
    }
  }
#else
  static constexpr auto of_blocks = nullptr;
#endif
};

}  // namespace

ByteEngine::ByteEngine(const Batch& target) {
  const auto take = [&](auto layout) {
    of_spots = layout.of_spots, of_blocks = layout.of_blocks, put = layout.put_all;
  };
  with_channels(target.channels, [&](auto channels) {
    target.is_planar() ? take(Pixels<channels, (channels > 1)>{}) : take(Pixels<channels, false>{});
  });
}

GPUMESH_FLATTEN void ByteEngine::of_taps(const Batch& target, const Taps& taps, const Points* points,
                                         int count, uint8_t* pixels) const {
  Ints blended[Taps::vectors];
  for (int k = 0; k * lanes < count; ++k) {
    const Pair rows[] = {taps.corners[k][0], taps.corners[k][1], {taps.signs[k], Ints{}}};
    blended[k] = blend_colour<4>(Uints(points[k].u), Uints(points[k].v), rows);
  }
  put(target, blended, count, pixels);
}

}  // namespace gpumesh::GPUMESH_ISA
