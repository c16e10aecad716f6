// Scans triangles into a canvas, a vector of samples at a time, and averages those into pixels.
//
// Edge functions must be exact. For all but huge triangles they are in double, which every instruction set
// multiplies and converts quickly. shared/mesh/triangle.h has the tie rule, and shade.h the formulas.
#include <stdexcept>
#include <type_traits>

#include "cpu/mesh/canvas.h"
#include "cpu/vector/simd/simd.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

using namespace mesh;

GPUMESH_INLINE Floats all_lanes(float value) { return constant<Floats>(value); }
GPUMESH_INLINE Ints is_unowned(const float* samples) { return load<Uints>(samples) == Canvas::unowned; }

// The lanes of a vector whose samples a triangle takes.
struct Taken {
#if GPUMESH_VECTOR_BYTES == 64
  __mmask16 bits;

  GPUMESH_INLINE Taken(Ints sign, Floats b, Floats least_b, Floats c, Floats least_c)
      : bits(_mm512_cmpge_epi32_mask(__m512i(sign), __m512i{})) {
    bits = _mm512_mask_cmp_ps_mask(_mm512_mask_cmp_ps_mask(bits, b, least_b, _CMP_GE_OQ), c, least_c,
                                   _CMP_GE_OQ);
  }
  GPUMESH_INLINE void keep(Ints mask) { bits &= lane_bits(mask); }
  GPUMESH_INLINE uint32_t lanes() const { return bits; }
  GPUMESH_INLINE void put(float* samples, Floats values) const {
    _mm512_mask_storeu_ps(samples, bits, values);
  }
#else
  Ints mask;

  GPUMESH_INLINE Taken(Ints sign, Floats b, Floats least_b, Floats c, Floats least_c)
      : mask(~(sign >> 31) & (b >= least_b) & (c >= least_c)) {}
  GPUMESH_INLINE void keep(Ints other) { mask &= other; }
  GPUMESH_INLINE uint32_t lanes() const { return lane_bits(mask); }
  GPUMESH_INLINE void put(float* samples, Floats values) const {
    store(samples, (Ints(values) & mask) | (load<Ints>(samples) & ~mask));
  }
#endif
};

// A 64-bit number for each lane of Floats.
template <class Number>
struct Wide {
  Vector<Number> low, high;

  static GPUMESH_INLINE Wide of(const Number* numbers) {
    return {load<Vector<Number>>(numbers), load<Vector<Number>>(numbers + lanes / 2)};
  }
  GPUMESH_INLINE Wide operator-(Number other) const { return {low - other, high - other}; }
  GPUMESH_INLINE Wide operator+(Number other) const { return {low + other, high + other}; }
  GPUMESH_INLINE Wide operator*(Number other) const { return {low * other, high * other}; }

  // Each lane's upper half, which holds its sign.
  GPUMESH_INLINE Ints signs() const { return pick<odd_lane>(Ints(low), Ints(high)); }

  GPUMESH_INLINE Floats rounded() const {
    using Half = Vector<float, lanes / 2>;
    const Half first = __builtin_convertvector(low, Half), second = __builtin_convertvector(high, Half);
#if GPUMESH_VECTOR_BYTES == 64
    return _mm512_insertf32x8(_mm512_castps256_ps512(first), second, 1);
#elif GPUMESH_VECTOR_BYTES == 32
    return _mm256_set_m128(second, first);
#else
    return Floats{first[0], first[1], second[0], second[1]};
#endif
  }
};

// The coordinates of a tile's samples. The last x is repeated, for the lanes that overhang.
template <class Number>
struct Places {
  Number xs[Canvas::pitch], ys[Canvas::side];

  Places(const View& view, const Box& extent) {
    for (int at = 0; at < Canvas::pitch; ++at) xs[at] = view.xs[lesser(extent.left + at, extent.right - 1)];
    for (int row = extent.top; row < extent.bottom; ++row) ys[row - extent.top] = view.ys[row];
  }
};

// Paints the samples of `box` that a triangle owns, or with `touching` those that it touches and nobody has.
// The edges opposite corners 1 and 2 both pass through corner 0, and the three add up to the doubled area.
template <Interpolant interpolant, int channels, class Number>
GPUMESH_INLINE void paint(const Shader<interpolant>& shader, const Triangle& t, const Box& box,
                          const Places<Number>& places, bool touching, Canvas& canvas) {
  const Edge a = t.opposite(0), b = t.opposite(1), c = t.opposite(2);
  const Floats least_b = all_lanes(touching ? 0 : b.threshold()),
               least_c = all_lanes(touching ? 0 : c.threshold());
  const Number sum = Number(t.area() - (touching ? 0 : a.threshold())), x0 = t.x[0], y0 = t.y[0];
  const Number run_b = b.run, run_c = c.run;
  // Whole vectors miss a wide triangle. In a narrow one, a branch on that would be mispredicted too often.
  const uint32_t is_narrow = box.right - box.left <= lanes;

  for (int column = box.left; column < box.right; column += lanes) {
    const Wide<Number> across = Wide<Number>::of(places.xs + column) - x0;
    const Wide<Number> column_b = across * Number(-b.rise), column_c = across * Number(-c.rise);
    for (int row = box.top; row < box.bottom; ++row) {
      const Number down = places.ys[row] - y0;
      const Wide<Number> at_b = column_b + run_b * down, at_c = column_c + run_c * down;
      const Wide<Number> at_a{sum - at_b.low - at_c.low, sum - at_b.high - at_c.high};
      const Floats edge_b = at_b.rounded(), edge_c = at_c.rounded();
      const int start = row * Canvas::pitch + column;
      Taken taken(at_a.signs(), edge_b, least_b, edge_c, least_c);
      if (touching) taken.keep(is_unowned(canvas.planes[0] + start));
      if (!(taken.lanes() | is_narrow)) continue;
      const Floats weight_b = shader.inverse_area() * edge_b, weight_c = shader.inverse_area() * edge_c;
      if constexpr (Shader<interpolant>::has_patches) {
        for (uint32_t rest = taken.lanes(); rest; rest &= rest - 1) {
          const int lane = __builtin_ctz(rest);
          const Lanes value = shader.weighted(weight_b[lane], weight_c[lane]);
          for (int k = 0; k < channels; ++k) canvas.planes[k][start + lane] = value[k];
        }
      } else {
        for (int k = 0; k < channels; ++k)
          taken.put(canvas.planes[k] + start, shader.channel(k, weight_b, weight_c));
      }
    }
  }
}

// The least claim must win. Owners paint over one another, from the last; the others only fill gaps.
template <Interpolant interpolant, int channels>
void paint_all(const Scan& scan, bool touching, Canvas& canvas) {
  const Box extent = canvas.extent;
  const Surface surface = scan.surface;
  const Places<double> doubles(scan.view, extent);
  const Places<int64_t> integers(scan.view, extent);
  for (int64_t count = canvas.end - canvas.begin, done = 0; done < count; ++done) {
    const Run run = canvas.begin[touching ? done : count - 1 - done];
    for (int step = 0; step <= run.last - run.first; ++step) {
      const int face = touching ? run.first + step : run.last - step;
      const Triangle t = load_triangle(surface, face);
      Box box = scan.box_of(t).within(extent);
      if (box.is_empty() || t.area() <= 0) continue;
      box = {box.left - extent.left, box.top - extent.top, box.right - extent.left, box.bottom - extent.top};
      // No edge function, nor any step on the way to one, passes a few times the product of these.
      const int64_t width = greater<int64_t>(t.right(), integers.xs[box.right + lanes - 1]) -
                            lesser<int64_t>(t.left(), integers.xs[box.left]);
      const int64_t height = greater<int64_t>(t.bottom(), integers.ys[box.bottom - 1]) -
                             lesser<int64_t>(t.top(), integers.ys[box.top]);
      Shader<interpolant> shader;
      shader.load(surface, scan.shading, t, face);
      if (width * height < int64_t{1} << 50)
        paint<interpolant, channels>(shader, t, box, doubles, touching, canvas);
      else
        paint<interpolant, channels>(shader, t, box, integers, touching, canvas);
    }
  }
}

// Calls visit(index, unowned lanes) for each vector of the tile that has any.
template <class Visit>
GPUMESH_INLINE void each_gap(const Canvas& canvas, Visit visit) {
  const int width = canvas.extent.right - canvas.extent.left;
  for (int row = 0; row < canvas.extent.bottom - canvas.extent.top; ++row) {
    for (int column = 0; column < width; column += lanes) {
      const int start = row * Canvas::pitch + column;
      const Ints gaps = is_unowned(canvas.planes[0] + start) & (counting() < width - column);
      if (any(gaps)) visit(start, gaps);
    }
  }
}

// Only the default interpolant has code for fewer channels.
template <int channels>
auto painter(Interpolant interpolant) {
  switch (interpolant) {
    case Interpolant::linear: return paint_all<Interpolant::linear, channels>;
    case Interpolant::zienkiewicz: return paint_all<Interpolant::zienkiewicz, lane_count>;
    case Interpolant::bezier:
    case Interpolant::coons: return paint_all<Interpolant::bezier, lane_count>;  // only their bumps differ
    case Interpolant::hybrid: return paint_all<Interpolant::hybrid, lane_count>;
  }
  throw std::invalid_argument("no kernel knows this interpolant");
}

// As `resolve`, for a row of pixels. Each lane takes the mean of the square that starts at it, and of those
// every `side`th is a pixel.
template <int channels>
GPUMESH_INLINE void resolve_row(const Canvas& canvas, int top, int width, int side,
                                float (&pixels)[lane_count][Canvas::pitch]) {
  const int together = (lanes + side - 1) / side;
  const float share = 1.0f / float(side * side);
  for (int x = 0; x < width; x += together) {
    const int start = top * Canvas::pitch + x * side;
    Floats first[channels], total[channels] = {};
    for (int k = 0; k < channels; ++k) first[k] = load<Floats>(canvas.planes[k] + start);
    for (int row = 0; row < side; ++row)
      for (int column = 0; column < side; ++column)
        for (int k = 0; k < channels; ++k)
          total[k] += load<Floats>(canvas.planes[k] + start + row * Canvas::pitch + column) - first[k];
    for (int k = 0; k < channels; ++k)
      store(pixels[k] + x, permute(first[k] + total[k] * share, counting() * side));
  }
}

// As Target::store, for a row of pixels.
template <int channels, class Sample>
GPUMESH_INLINE void store_row(const float (&pixels)[lane_count][Canvas::pitch], int width,
                              const Target& target, char* address) {
  constexpr bool is_float = sizeof(Sample) == 4;
  std::conditional_t<is_float, float, int32_t> stored[channels][Canvas::pitch];
  for (int k = 0; k < channels; ++k) {
    for (int x = 0; x < width; x += lanes) {
      const Floats values = load<Floats>(pixels[k] + x);
      if constexpr (is_float)
        store(stored[k] + x, canonical(values));
      else
        store(stored[k] + x, truncate(before_truncation(values, Sample(-1))));
    }
  }
  const int64_t pixel_stride = target.pixel_stride, channel_stride = target.channel_stride;
  for (int x = 0; x < width; ++x, address += pixel_stride)
    for (int k = 0; k < channels; ++k) store(address + k * channel_stride, Sample(stored[k][x]));
}

template <int channels>
void draw(const Scan& scan, Canvas& canvas) {
  const auto paint = painter<channels>(scan.interpolant);
  std::memset(canvas.planes[0], 0xff,
              (canvas.extent.bottom - canvas.extent.top) * Canvas::pitch * sizeof(float));
  paint(scan, false, canvas);
  bool has_gaps = false;
  each_gap(canvas, [&](int, Ints) { has_gaps = true; });
  if (has_gaps) {
    paint(scan, true, canvas);
    each_gap(canvas, [&](int start, Ints gaps) {
      for (int k = 0; k < channels; ++k) {
        float* samples = canvas.planes[k] + start;
        store(samples, gaps ? all_lanes(scan.view.fill[k]) : load<Floats>(samples));
      }
    });
  }
  const Target& target = scan.target;
  const int side = scan.view.supersample, left = canvas.extent.left / side, top = canvas.extent.top / side;
  const int width = canvas.extent.right / side - left;
  float pixels[lane_count][Canvas::pitch] = {};
  for (int y = top; y < canvas.extent.bottom / side; ++y) {
    if (side == 3)  // unrolled for the default
      resolve_row<channels>(canvas, (y - top) * side, width, 3, pixels);
    else
      resolve_row<channels>(canvas, (y - top) * side, width, side, pixels);
    char* address = target.data + y * target.row_stride + left * target.pixel_stride;
    if (target.sample_bytes == 1) store_row<channels, uint8_t>(pixels, width, target, address);
    if (target.sample_bytes == 2) store_row<channels, uint16_t>(pixels, width, target, address);
    if (target.sample_bytes == 4) store_row<channels, float>(pixels, width, target, address);
  }
}

}  // namespace

void draw_tile(const Scan& scan, Canvas& canvas) {
  constexpr decltype(&draw_tile) by_channels[] = {draw<1>, draw<2>, draw<3>, draw<4>};
  by_channels[scan.target.channels - 1](scan, canvas);
}

}  // namespace gpumesh::GPUMESH_ISA
