// A lane is one pixel. Its cell's corners are gathered whole and weighted in 256ths, the even channels and
// the odd ones each in the two halves of the lane.
#include "cpu/vector/simd/packing.h"
#include "cpu/vector/warp/warp.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

struct Side {
  Uints left, right;  // with anything in the bytes above the channels
};

template <int channels>
GPUMESH_INLINE Side side_in(const Ints* words) {
  const Uints first = Uints(words[0]);
  if constexpr (channels <= 2) return {first, first >> 8 * channels};
  if constexpr (channels == 3) return {first, first >> 24 | Uints(words[1]) << 8};
  return {first, Uints(words[1])};
}

// For cells at the image's edge. A corner beyond it has no weight, so its neighbour stands in.
template <int channels>
__attribute__((noinline)) void copy_sides(const Taps& taps, const Points& points, Side* sides) {
  for (int lane = 0; lane < lanes; ++lane) {
    const uint8_t* corner = taps.first_pixel + points.y[lane] * taps.row_stride + points.x[lane] * channels;
    const int64_t right = points.u[lane] ? channels : 0, down = points.v[lane] ? taps.row_stride : 0;
    const auto pixel = [&](int64_t offset) {
      uint32_t word = 0;
      for (int c = 0; c < channels; ++c) word |= uint32_t(corner[offset + c]) << 8 * c;
      return word;
    };
    sides[0].left[lane] = pixel(0), sides[0].right[lane] = pixel(right);
    sides[1].left[lane] = pixel(down), sides[1].right[lane] = pixel(down + right);
  }
}

template <int channels>
GPUMESH_INLINE Ints sample(const Taps& taps, const Points& points, const Addresses& addresses) {
  Side top, bottom;
  if (__builtin_expect(addresses.is_clear, true)) {
    Ints words[2][2];
    gather<(channels + 1) / 2>(taps.first_pixel, taps.first_pixel + taps.row_stride, addresses.cells,
                               words[0], words[1]);
    top = side_in<channels>(words[0]), bottom = side_in<channels>(words[1]);
  } else {
    Side sides[2];
    copy_sides<channels>(taps, points, sides);
    top = sides[0], bottom = sides[1];
  }
  const auto both_halves = [](Ints weight) { return Shorts(channels > 2 ? weight | weight << 16 : weight); };
  const Shorts u = both_halves(points.u), v = both_halves(points.v);
  const Shorts whole = both_halves(Ints{} + 256), past_rising = subtract_to_zero(u + v, whole);
  const Shorts of_z =
      Shorts((addresses.falling & Ints(lesser(u, v))) | (~addresses.falling & Ints(past_rising)));
  const Shorts of_q = u - of_z, of_r = v - of_z, of_p = whole - u - of_r;
  const auto blend = [&](auto part) {
    return part(top.left) * of_p + part(top.right) * of_q + part(bottom.left) * of_r +
           part(bottom.right) * of_z + 128;
  };
  const Shorts even = blend([](Uints pixels) { return Shorts(pixels) & 255; }) >> 8;
  if constexpr (channels == 1) return Ints(even);
  return Ints(even | (blend([](Uints pixels) { return Shorts(pixels) >> 8; }) & 0xff00));
}

template <int channels>
GPUMESH_FLATTEN __attribute__((noinline)) void sample_run(const Taps& taps, const Points* points,
                                                          const Addresses* addresses, int count,
                                                          const uint8_t* fill, uint8_t* target) {
  int32_t fill_word = 0;
  std::memcpy(&fill_word, fill, channels);
  const Ints outside = Ints{} + fill_word;
  for (; count > 0; count -= lanes, ++points, ++addresses, target += lanes * channels) {
    const Ints pixels = !any(points->inside) ? outside
                        : points->inside < 0 ? sample<channels>(taps, *points, *addresses)
                                             : outside;
    if (count >= lanes) {
      store_byte_pixels<channels>(target, pixels);
    } else {
      alignas(4) uint8_t last[lanes * channels];
      store_byte_pixels<channels>(last, pixels);
      std::memcpy(target, last, count * channels);
    }
  }
}

}  // namespace

bool suits_warp_bytes(const WarpJob& job) {
  return job.sampler.method == Method::ddt && job.supersample == 1 &&
         ByteRows::can_hold(job.source, job.sampler.opaque) && job.source.is_interleaved() &&
         job.target.is_interleaved();
}

void warp_bytes(const WarpJob& job, const Taps& taps, const Points* points, const Addresses* addresses,
                int count, uint8_t* target) {
  with_channels(job.source.channels, [&](auto channels) {
    sample_run<channels>(taps, points, addresses, count, job.fill, target);
  });
}

}  // namespace gpumesh::GPUMESH_ISA
