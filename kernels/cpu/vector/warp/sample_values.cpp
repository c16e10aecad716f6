// Every method but `nearest`, in float32. A lane is one pixel.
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

// Calls start(u, v, signs) for each vector, and what that returns with tap(x, y) for each channel.
template <class Start>
GPUMESH_INLINE void for_each(const ValueEngine& engine, const Taps& taps, const Points* points, int count,
                             Planes results, Start start) {
  const uint32_t mask = engine.fraction_mask;
  const int64_t down = taps.down();
  for (int k = 0; k * lanes < count; ++k) {
    const auto blend =
        start(fraction(Uints(points[k].u), mask), fraction(Uints(points[k].v), mask), taps.signs[k]);
    for (int c = 0; c < engine.channels; ++c)
      store(results[c] + k * lanes, blend([=, cell = taps.cell(c, k)](int x, int y) {
              return load<Floats>(cell + y * down + x * Taps::batch);
            }));
  }
}

template <class Steps>
GPUMESH_INLINE Ints fetch_signs(const Spots& spots, Steps steps) {
  Pair signs;
  fetch(spots, {-steps.plane}, &signs);
  return signs.left;
}

// `ddt` or `bilinear`, at one place in a cell. Without `clamps` the samples are integers, and need no guards.
template <Method method>
class Linear {
 public:
  GPUMESH_INLINE Linear(Floats u, Floats v, Ints signs, bool clamps)
      : u_(u), v_(v), signs_(signs), clamps_(clamps) {}

  GPUMESH_INLINE Floats blend(Pair top, Pair bottom) const {
    const Floats p = Floats(top.left), q = Floats(top.right), r = Floats(bottom.left),
                 z = Floats(bottom.right);
    if constexpr (method == Method::bilinear) {
      const Floats upper = advance(p, u_, q - p), value = advance(upper, v_, advance(r, u_, z - r) - upper);
      return clamps_ ? clamp(value, p, q, r, z) : value;
    }
    // DdtColumn::at, with the triangle chosen first: that halves the work for a lone point.
    // The two differ in the sign of a zero at most, which is not stored.
    const Ints is_upper = v_ <= crossing_at(u_, signs_ < 0);
    const Floats share = v_ - Floats(Ints(constant<Floats>(1)) & ~is_upper);
    const Floats start = is_upper < 0 ? p : r, end = is_upper < 0 ? q : z;
    const Floats left = r - p, right = z - q, slope = (is_upper ^ signs_) < 0 ? left : right;
    const Floats value = advance(advance(start, u_, end - start), share, slope);
    return clamps_ ? clamp(value, start, q, is_upper < 0 ? r : p, z) : value;
  }

 private:
  // A share of 0 ignores the slope.
  GPUMESH_INLINE Floats advance(Floats start, Floats share, Floats slope) const {
    if (!clamps_) return start + share * slope;
#if GPUMESH_VECTOR_BYTES == 64
    return start + _mm512_maskz_mul_ps(_mm512_cmpneq_ps_mask(share, Floats{}), share, slope);
#else
    return start + Floats(Ints(share * slope) & (share != 0.0f));
#endif
  }

  // CornerRange::clamp. Where `start` is NaN so is the value, so it can stand in for the infinities.
  static GPUMESH_INLINE Floats clamp(Floats value, Floats start, Floats a, Floats b, Floats c) {
    const Floats least = lesser(a, lesser(b, lesser(c, start)));
    return lesser(greater(a, greater(b, greater(c, start))), greater(least, value));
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
  const auto blend_all = [&](bool clamps) {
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
  };
  // The common cases have a loop for each.
  if constexpr (method == Method::ddt && fixed_channels)
    engine.clamps ? blend_all(true) : blend_all(false);
  else
    blend_all(engine.clamps);
}

template <Method method>
GPUMESH_FLATTEN void linear_taps(const ValueEngine& engine, const Taps& taps, const Points* points, int count,
                                 Planes results) {
  for_each(engine, taps, points, count, results, [&](Floats u, Floats v, Ints signs) {
    return [formula = Linear<method>(u, v, signs, engine.clamps)](auto tap) {
      return formula.blend({Ints(tap(0, 0)), Ints(tap(1, 0))}, {Ints(tap(0, 1)), Ints(tap(1, 1))});
    };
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
  engine.of_taps = linear_taps<method>;
  engine.of_spots = channels == 1   ? linear<method, 1, UsualSteps>
                    : channels == 3 ? linear<method, 3, UsualSteps>
                                    : linear<method, 0, AnySteps>;
#if GPUMESH_HAS_BLOCKS
  if (engine.row_bytes == UsualSteps::down)
    engine.of_blocks = channels == 1 ? linear_blocks<method, 1> : linear_blocks<method, 0>;
#endif
}

// Each of these two returns the blend of tap(x, y), where (0, 0) is the cell's top left corner.
GPUMESH_INLINE auto bicubic_at(Floats u, Floats v, Ints) {
  return [across = KeysWeights<Floats>(u), down = KeysWeights<Floats>(v)](auto tap) {
    const auto row = [&](int y) { return across.blend(tap(-1, y), tap(0, y), tap(1, y), tap(2, y)); };
    return down.blend(row(-1), row(0), row(1), row(2));
  };
}

GPUMESH_INLINE auto ddt_cubic_at(Floats u, Floats v, Ints signs) {
  using Vertex = CubicVertex<Floats>;
  const Ints falling = cubic_falls(u, signs < 0), a_below = is_a_below(u, v, falling);
  return [=, weights = CubicWeights<Floats>(u, v, a_below ^ falling, a_below)](auto tap) {
    const auto vertex = [&](int i, int j) {
      return Vertex{tap(i, j), five_tap_slope(tap(i - 2, j), tap(i - 1, j), tap(i + 1, j), tap(i + 2, j)),
                    five_tap_slope(tap(i, j - 2), tap(i, j - 1), tap(i, j + 1), tap(i, j + 2))};
    };
    const Vertex p = vertex(0, 0), q = vertex(1, 0), r = vertex(0, 1), z = vertex(1, 1);
    const Vertex start = either(falling, p, q), end = either(falling, z, r);
    const Vertex a = either(a_below, either(falling, r, z), either(falling, q, p));
    return weights.blend(a, either(a_below, end, start), either(a_below, start, end));
  };
}

template <auto formula_at>
GPUMESH_FLATTEN void cubic_taps(const ValueEngine& engine, const Taps& taps, const Points* points, int count,
                                Planes results) {
  for_each(engine, taps, points, count, results,
           [](Floats u, Floats v, Ints signs) { return formula_at(u, v, signs); });
}

template <class Steps>
GPUMESH_FLATTEN void bicubic(const ValueEngine& engine, const Spots* run, int count, Planes results) {
  const Steps steps(engine);
  const int channels = engine.channels;
  for_each(engine, run, count, [&](const Spots& spots, Floats u, Floats v, int64_t x) {
    const auto blend = bicubic_at(u, v, Ints{});
    for (int c = 0; c < channels; ++c) {
      const int64_t left = c * steps.plane - 4;
      Ints taps[4][4];
      fetch(spots, {left - steps.down, left, left + steps.down, left + 2 * steps.down}, taps);
      store(results[c] + x, blend([&](int column, int row) { return Floats(taps[row + 1][column + 1]); }));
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
  for_each(engine, run, count, [&](const Spots& spots, Floats u, Floats v, int64_t x) {
    const auto blend = ddt_cubic_at(u, v, fetch_signs(spots, steps));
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
      store(results[c] + x, blend(tap));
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
    case Method::bicubic:
      of_spots = is_usual ? bicubic<UsualSteps> : bicubic<AnySteps>, of_taps = cubic_taps<bicubic_at>;
      break;
    case Method::ddt_cubic:
      of_spots = is_usual ? ddt_cubic<UsualSteps> : ddt_cubic<AnySteps>, of_taps = cubic_taps<ddt_cubic_at>;
      break;
  }
}

}  // namespace gpumesh::GPUMESH_ISA
