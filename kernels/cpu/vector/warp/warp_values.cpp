// A lane is one pixel. A method names the pixels that it needs, has them loaded, and applies its formula.
#include "cpu/vector/warp/warp.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr Stretch corners[] = {{0, 0, 2}, {1, 0, 2}};
constexpr Stretch square[] = {{-1, -1, 4}, {0, -1, 4}, {1, -1, 4}, {2, -1, 4}};
// The corners, and two more pixels outwards from each along its row and along its column.
constexpr Stretch cross[] = {{-2, 0, 2}, {-1, 0, 2}, {0, -2, 6}, {1, -2, 6}, {2, 0, 2}, {3, 0, 2}};
constexpr int most_taps = 20;

}  // namespace

struct ValueSampler::Place {
  const Points& points;
  const Addresses& addresses;
  Floats u, v;
};

ValueSampler::ValueSampler(const WarpJob& job)
    : job_(job), fill_(job.source.channels), values_(int64_t(most_taps) * job.source.channels) {
  Batch pixel = job.source;
  pixel.channel_stride = pixel.sample_size, pixel.pixel_stride = 0;
  load_planes(pixel, job.fill, 1, job.sampler.opaque, {reinterpret_cast<float*>(fill_.data()), lanes});
  for (int channel = 0; channel < pixel.channels; ++channel) fill_[channel] = permute(fill_[channel], Ints{});
}

GPUMESH_FLATTEN inline void ValueSampler::linear(const Taps& taps, const Place& place, Planes results) {
  const int channels = job_.source.channels;
  const bool is_ddt = job_.sampler.method == Method::ddt;
  const Ints falling = place.addresses.falling;
  taps.load_values(place.points, place.addresses, corners, 2, job_.sampler.opaque, values_.data());
  const Floats* values = values_.data();
  for (int64_t channel = 0; channel < channels; ++channel) {
    const auto corner = [&](int64_t tap) { return values[tap * channels + channel]; };
    const Floats p = corner(0), q = corner(1), r = corner(2), z = corner(3);
    const Floats value = is_ddt ? DdtColumn<Floats>(p, q, r, z, place.u, falling < 0).at(place.v)
                                : BilinearColumn<Floats>(p, q, r, z, place.u).at(place.v);
    store(results[channel], CornerRange<Floats>(p, q, r, z).clamp(value));
  }
}

GPUMESH_FLATTEN void ValueSampler::bicubic(const Taps& taps, const Place& place, Planes results) {
  const int channels = job_.source.channels;
  taps.load_values(place.points, place.addresses, square, 4, job_.sampler.opaque, values_.data());
  const KeysWeights<Floats> across(place.u), down(place.v);
  for (int64_t channel = 0; channel < channels; ++channel) {
    const auto tap = [&](int64_t index) { return values_[index * channels + channel]; };
    const auto row = [&](int y) {
      return across.blend(tap(4 * y), tap(4 * y + 1), tap(4 * y + 2), tap(4 * y + 3));
    };
    store(results[channel], down.blend(row(0), row(1), row(2), row(3)));
  }
}

GPUMESH_FLATTEN void ValueSampler::ddt_cubic(const Taps& taps, const Place& place, Planes results) {
  using Vertex = CubicVertex<Floats>;
  const int channels = job_.source.channels;
  taps.load_values(place.points, place.addresses, cross, 6, job_.sampler.opaque, values_.data());
  const Ints falling = cubic_falls(place.u, place.addresses.falling < 0),
             a_below = is_a_below(place.u, place.v, falling);
  const Ints a_right = a_below ^ falling;
  const CubicWeights<Floats> weights(place.u, place.v, a_right, a_below);
  const Floats* values = values_.data();
  for (int64_t channel = 0; channel < channels; ++channel) {
    const auto tap = [&](int right, int down) {
      constexpr int left_corners[] = {0, 2, 6, 12, 16, 18};  // where each stretch of the cross has x = 0
      return values[int64_t(left_corners[down + 2] + right) * channels + channel];
    };
    const auto vertex = [&](int x, int y) {
      return Vertex{tap(x, y), five_tap_slope(tap(x - 2, y), tap(x - 1, y), tap(x + 1, y), tap(x + 2, y)),
                    five_tap_slope(tap(x, y - 2), tap(x, y - 1), tap(x, y + 1), tap(x, y + 2))};
    };
    const Vertex p = vertex(0, 0), q = vertex(1, 0), r = vertex(0, 1), z = vertex(1, 1);
    const Vertex start = either(falling, p, q), end = either(falling, z, r);
    const Vertex a = either(a_below, either(falling, r, z), either(falling, q, p));
    store(results[channel], weights.blend(a, either(a_below, end, start), either(a_below, start, end)));
  }
}

void ValueSampler::sample(const Taps& taps, const Points* points, const Addresses* addresses, int count,
                          Planes results) {
  const Batch& source = job_.source;
  const Method method = job_.sampler.method;
  const float unit = 1.0f / float(1 << source.fraction_bits());
  for (; count > 0; count -= lanes, ++points, ++addresses, results.data += lanes) {
    const Ints inside = points->inside;
    if (any(inside)) {
      const Place place{*points, *addresses, to_floats(points->u) * unit, to_floats(points->v) * unit};
      switch (method) {
        case Method::nearest: break;  // is copied, and never comes here
        case Method::bilinear:
        case Method::ddt: linear(taps, place, results); break;
        case Method::bicubic: bicubic(taps, place, results); break;
        case Method::ddt_cubic: ddt_cubic(taps, place, results); break;
      }
    }
    for (int channel = 0; !all(inside) && channel < source.channels; ++channel)
      store(results[channel], inside < 0 ? load<Floats>(results[channel]) : fill_[channel]);
  }
}

}  // namespace gpumesh::GPUMESH_ISA
