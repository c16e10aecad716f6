// Every method but `nearest`, in float32. A lane is one pixel.
#include <cmath>

#include "cpu/vector/warp/sample.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// In bytes. Those of the usual layout are constants, which become part of the loads.
struct UsualSteps {
  explicit UsualSteps(const ValueEngine&) {}
  static constexpr int64_t down = usual_layout.row_pitch() * 4, plane = usual_layout.plane_pitch() * 4;
};

struct AnySteps {
  explicit AnySteps(const ValueEngine& engine) : down(engine.row_bytes), plane(engine.plane_bytes) {}
  int64_t down, plane;
};

GPUMESH_INLINE Floats fraction(Uints place, uint32_t mask) {
  return to_floats(Ints(place & mask)) * (1.0f / position_one);
}

// Calls visit(spots, u, v, x) for each vector.
template <class Visit>
GPUMESH_INLINE void for_each(const ValueEngine& engine, const Spots* spots, int count, Visit visit) {
  const uint32_t mask = engine.fraction_mask;
  for (int64_t x = 0; x < count; x += lanes, ++spots)
    visit(*spots, fraction(spots->x, mask), fraction(spots->y, mask), x);
}

template <class Steps>
GPUMESH_INLINE Ints fetch_signs(const Spots& spots, Steps steps) {
  Pair signs;
  fetch(spots, {-steps.plane}, &signs);
  return signs.left;
}

// `ddt` or `bilinear`, at one place in a cell.
template <Method method>
class Linear {
 public:
  GPUMESH_INLINE Linear(Floats u, Floats v, Ints signs, bool clamps)
      : u_(u), v_(v), signs_(signs), clamps_(clamps) {}

  GPUMESH_INLINE Floats blend(Pair top, Pair bottom) const {
    const Floats p = Floats(top.left), q = Floats(top.right), r = Floats(bottom.left),
                 z = Floats(bottom.right);
    const Floats value =
        method == Method::ddt ? on_triangle(p, q, r, z) : BilinearColumn<Floats>(p, q, r, z, u_).at(v_);
    if (!clamps_) return value;
    // CornerRange::clamp, with the one-instruction `lesser` and `greater` that its template cannot see.
    const Floats infinity = constant<Floats>(HUGE_VALF);
    const Floats least = lesser(p, lesser(q, lesser(r, lesser(z, infinity))));
    return lesser(greater(p, greater(q, greater(r, greater(z, -infinity)))), greater(least, value));
  }

 private:
  // DdtColumn::at, with the triangle chosen first: that halves the work for a lone point.
  // The two differ in the sign of a zero at most, which is not stored.
  GPUMESH_INLINE Floats on_triangle(Floats p, Floats q, Floats r, Floats z) const {
    const Floats crossing = crossing_at(u_, signs_ < 0);
    const Floats share = v_ <= crossing ? v_ : v_ - 1.0f;
    const Ints takes_right = v_ <= crossing ? signs_ : ~signs_;
    const Floats start = v_ <= crossing ? p : r, end = v_ <= crossing ? q : z;
    const Floats left = r - p, right = z - q;
    return start + part(u_, end - start) + part(share, takes_right < 0 ? right : left);
  }

  // As in `advance`, a share of 0 ignores the slope.
  static GPUMESH_INLINE Floats part(Floats share, Floats slope) {
#if GPUMESH_VECTOR_BYTES == 64
    return _mm512_maskz_mul_ps(_mm512_cmpneq_ps_mask(share, Floats{}), share, slope);
#else
    return Floats(Ints(share * slope) & (share != 0.0f));
#endif
  }

  Floats u_, v_;
  Ints signs_;
  bool clamps_;
};

// `fixed_channels` is 0 for any number.
template <Method method, int fixed_channels, class Steps>
GPUMESH_FLATTEN void linear(const ValueEngine& engine, const Spots* run, int count, Planes results) {
  const Steps steps(engine);
  const int channels = engine.channels;
  const bool clamps = engine.clamps;
  for_each(engine, run, count, [&](const Spots& spots, Floats u, Floats v, int64_t x) {
    Pair rows[7] = {};
    constexpr int64_t down = UsualSteps::down, plane = UsualSteps::plane;
    // The last is the diagonals, which `bilinear` leaves for the compiler to drop.
    if constexpr (fixed_channels == 1) fetch(spots, {0, down, -plane}, rows);
    if constexpr (fixed_channels == 3)
      fetch(spots, {0, down, plane, plane + down, 2 * plane, 2 * plane + down, -plane}, rows);
    const Linear<method> formula(
        u, v, fixed_channels ? rows[2 * fixed_channels].left : fetch_signs(spots, steps), clamps);
    for (int c = 0; c < (fixed_channels ? fixed_channels : channels); ++c) {
      if constexpr (!fixed_channels) fetch(spots, {c * steps.plane, c * steps.plane + steps.down}, rows);
      const Pair* own = fixed_channels ? rows + 2 * c : rows;
      store(results[c] + x, formula.blend(own[0], own[1]));
    }
  });
}

#if GPUMESH_HAS_BLOCKS
template <Method method, int fixed_channels>
GPUMESH_FLATTEN void linear_blocks(const ValueEngine& engine, const Blocks& given, int count, Planes results,
                                   int64_t row_pitch) {
  const Blocks blocks = given;
  const int channels = fixed_channels ? fixed_channels : engine.channels;
  const uint32_t mask = engine.fraction_mask;
  const bool clamps = engine.clamps;
  const Point<Uints>* places = blocks.places;
  for (float *to = results.data, *end = to + count; to < end; to += block_side, ++places) {
    const Window<UsualSteps::down> window(blocks, *places);
    const Linear<method> formula(fraction(places->x, mask), fraction(places->y, mask),
                                 window.tap(-UsualSteps::plane, 0, 0), clamps);
    for (int64_t c = 0; c < channels; ++c) {
      const int64_t plane = c * UsualSteps::plane;
      store_block(to + c * results.pitch, row_pitch,
                  formula.blend(window.pair(plane, 0), window.pair(plane, 1)));
    }
  }
}
#endif

template <Method method>
void choose_linear(ValueEngine& engine) {
  const int channels = engine.channels;
  engine.of_spots = channels == 1   ? linear<method, 1, UsualSteps>
                    : channels == 3 ? linear<method, 3, UsualSteps>
                                    : linear<method, 0, AnySteps>;
#if GPUMESH_HAS_BLOCKS
  if (engine.row_bytes == UsualSteps::down)
    engine.of_blocks = channels == 1 ? linear_blocks<method, 1> : linear_blocks<method, 0>;
#endif
}

template <class Steps>
GPUMESH_FLATTEN void bicubic(const ValueEngine& engine, const Spots* run, int count, Planes results) {
  const Steps steps(engine);
  const int channels = engine.channels;
  for_each(engine, run, count, [&](const Spots& spots, Floats u, Floats v, int64_t x) {
    const KeysWeights<Floats> across(u), down(v);
    for (int c = 0; c < channels; ++c) {
      const int64_t left = c * steps.plane - 4;
      Ints taps[4][4];
      fetch(spots, {left - steps.down, left, left + steps.down, left + 2 * steps.down}, taps);
      const auto row = [&](int y) {
        return across.blend(Floats(taps[y][0]), Floats(taps[y][1]), Floats(taps[y][2]), Floats(taps[y][3]));
      };
      store(results[c] + x, down.blend(row(0), row(1), row(2), row(3)));
    }
  });
}

// It reads the corners, and two more pixels outwards from each along its row and along its column:
//
//         a a          each run of a letter is one fetch
//         b b
//     w w w w e e      the cell's top left corner is the third w
//     w w w w f f
//         c c
//         d d
template <class Steps>
GPUMESH_FLATTEN void ddt_cubic(const ValueEngine& engine, const Spots* run, int count, Planes results) {
  const Steps steps(engine);
  const int channels = engine.channels;
  using Vertex = CubicVertex<Floats>;
  for_each(engine, run, count, [&](const Spots& spots, Floats u, Floats v, int64_t x) {
    const Ints falling = cubic_falls(u, fetch_signs(spots, steps) < 0), a_below = is_a_below(u, v, falling);
    const CubicWeights<Floats> weights(u, v, a_below ^ falling, a_below);
    for (int c = 0; c < channels; ++c) {
      const int64_t cell = c * steps.plane, down = steps.down;
      Ints wide[2][4];
      Pair pairs[6];
      fetch(spots, {cell - 8, cell + down - 8}, wide);
      fetch(spots,
            {cell - 2 * down, cell - down, cell + 8, cell + down + 8, cell + 2 * down, cell + 3 * down},
            pairs);
      const auto tap = [&](int column, int row) {
        if ((row == 0 || row == 1) && column < 2) return Floats(wide[row][column + 2]);
        return Floats(column % 2 ? pairs[row + 2].right : pairs[row + 2].left);
      };
      const auto vertex = [&](int i, int j) {
        return Vertex{tap(i, j), five_tap_slope(tap(i - 2, j), tap(i - 1, j), tap(i + 1, j), tap(i + 2, j)),
                      five_tap_slope(tap(i, j - 2), tap(i, j - 1), tap(i, j + 1), tap(i, j + 2))};
      };
      const Vertex p = vertex(0, 0), q = vertex(1, 0), r = vertex(0, 1), z = vertex(1, 1);
      const Vertex start = either(falling, p, q), end = either(falling, z, r);
      const Vertex a = either(a_below, either(falling, r, z), either(falling, q, p));
      store(results[c] + x, weights.blend(a, either(a_below, end, start), either(a_below, start, end)));
    }
  });
}

}  // namespace

ValueEngine::ValueEngine(const WarpJob& job, Layout layout)
    : row_bytes(layout.row_pitch() * 4),
      plane_bytes(layout.plane_pitch() * 4),
      channels(job.source.channels),
      fraction_mask(position_one - (position_one >> job.fraction_bits())),
      // A lone integer without alpha rounds to the same sample whether it is clamped or not.
      clamps(!job.source.is_integer() || !job.target.is_integer() || job.sampler.opaque ||
             job.supersample > 1) {
  const bool is_usual = layout.columns == usual_layout.columns;
  switch (job.sampler.method) {
    case Method::nearest: break;  // is CopyEngine's
    case Method::bilinear: choose_linear<Method::bilinear>(*this); break;
    case Method::ddt: choose_linear<Method::ddt>(*this); break;
    case Method::bicubic: of_spots = is_usual ? bicubic<UsualSteps> : bicubic<AnySteps>; break;
    case Method::ddt_cubic: of_spots = is_usual ? ddt_cubic<UsualSteps> : ddt_cubic<AnySteps>; break;
  }
}

}  // namespace gpumesh::GPUMESH_ISA
