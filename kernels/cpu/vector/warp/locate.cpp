#include "cpu/vector/warp/locate.h"

#include <algorithm>
#include <array>

#include "cpu/vector/simd/packing.h"
#include "cpu/vector/warp/halves.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int one = int(position_one), half = int(position_half), fraction_mask = one - 1;

struct SourceFrame {
  int width, height, refinement, fraction_bits;
  Border border;
  int margin;
  bool repeats;
};

// Positions in two 32-bit parts, which every instruction set has the arithmetic for.
struct Split {
  Ints whole, fraction;

  GPUMESH_INLINE Split carried() const {
    return {whole + (fraction >> position_bits), fraction & fraction_mask};
  }
};

struct Positions {
  Split x, y;
  Ints exists;
};

// Puts right what was made from the early lanes and the late ones as if they were halves.
constexpr int undealt(int pair) { return pair % (lanes / 4) * 2 + pair / (lanes / 4); }
GPUMESH_INLINE Ints in_order(Ints dealt) { return Ints(pick<undealt>(Doubles(dealt))); }

GPUMESH_INLINE Split split(Doubles a, Doubles b) {
  const auto bits = [](Doubles coordinate) {
    const Doubles limit = Doubles{} + farthest_coordinate;
    return Longs(lesser(greater(coordinate, -limit), limit) + rounding_offset);
  };
  const Uints low = low_words(bits(a), bits(b)), high = high_words(bits(a), bits(b));
  constexpr uint32_t offset_bits = 0x41b80000;  // the high word of rounding_offset
  return {Ints((high - offset_bits) << 8 | low >> position_bits), Ints(low) & fraction_mask};
}

GPUMESH_INLINE Split split(Floats coordinate) {
  const Floats limit = constant<Floats>(farthest_coordinate),
               near = lesser(greater(coordinate, -limit), limit);
  const Ints whole = truncate(near);
  return Split{whole, nearest_even((near - to_floats(whole)) * float(one))}.carried();
}

GPUMESH_INLINE Positions positions_of(Point<Doubles> a, Point<Doubles> b) {
  const auto finite = [](Point<Doubles> point) { return Longs(point.x - point.x == point.y - point.y); };
  return {split(a.x, b.x), split(a.y, b.y), Ints(low_words(finite(a), finite(b)))};
}

// Each of these gives the positions of the run's next vector.
class AffineRun {
 public:
  AffineRun(const AffineMaps& maps, const Run& run) {
    const int64_t* coefficients = maps.coefficients + run.image * maps.stride;
    for (int axis = 0; axis < 2; ++axis, coefficients += 3) {
      // Unsigned, as lanes past the run's end may wrap.
      const uint64_t step = coefficients[0], b = coefficients[1], c = coefficients[2];
      const uint64_t rounding = 1 << (coefficient_bits - position_bits - 1);
      sums_[axis][0] =
          lanes_of_first_half<Longs>() * step + (step * run.first_column + b * run.row + c + rounding);
      sums_[axis][1] = sums_[axis][0] + step * 2;
      step_[axis] = step;
    }
  }
  GPUMESH_INLINE Positions next() { return {next(0), next(1), Ints{} - 1}; }

 private:
  GPUMESH_INLINE Split next(int axis) {
    Longs* sums = sums_[axis];
    const Ints whole = Ints(high_words(sums[0], sums[1])) >> (coefficient_bits - 32);
    const Uints fraction = low_words(sums[0] >> 16, sums[1] >> 16);
    for (Longs& sum : sums_[axis]) sum += step_[axis] * lanes;
    return {whole, Ints(fraction) & fraction_mask};
  }

  Longs sums_[2][2];
  uint64_t step_[2];
};

template <class Map>
class FormulaRun {
 public:
  FormulaRun(Map map, const Run& run)
      : map_(map), columns_(__builtin_convertvector(lanes_of_first_half(), Doubles) + run.first_column) {}
  GPUMESH_INLINE Positions next() {
    const Doubles columns = columns_;
    columns_ += lanes;
    return positions_of(map_(columns), map_(columns + 2));
  }

 private:
  Map map_;
  Doubles columns_;
};

template <class Coordinate>
class FieldRun {
 public:
  FieldRun(const Fields<Coordinate>& fields, const Run& run)
      : from_(fields.positions + run.image * fields.stride + run.row * fields.row_stride +
              2 * run.first_column),
        left_(run.count),
        ahead_(rows_ahead * fields.row_stride * sizeof(Coordinate)) {}
  GPUMESH_INLINE Positions next() {
    Coordinate copy[2 * lanes];
    const Coordinate* pairs = from_ + 2 * int64_t(done_);
    // A tile's rows are too short for the processor to notice that they are read in order.
    for (size_t byte = 0; byte < sizeof copy; byte += 64)
      __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(pairs) + ahead_ + byte));
    if (left_ - done_ < lanes) {
      for (int lane = 0; lane < lanes; ++lane)
        std::copy_n(pairs + 2 * std::min(lane, left_ - done_ - 1), 2, copy + 2 * lane);
      pairs = copy;
    }
    done_ += lanes;
    if constexpr (std::is_same_v<Coordinate, double>) {
      const auto point = [](const double* from) {
        const Doubles first = load<Doubles>(from), second = load<Doubles>(from + lanes / 2);
        return Point<Doubles>{pick<even_lane>(first, second), pick<odd_lane>(first, second)};
      };
      const auto [x, y, exists] = positions_of(point(pairs), point(pairs + lanes));
      return {{in_order(x.whole), in_order(x.fraction)},
              {in_order(y.whole), in_order(y.fraction)},
              in_order(exists)};
    } else {
      const Floats early = load<Floats>(pairs), late = load<Floats>(pairs + lanes);
      const Floats x = Floats(in_order(Ints(low_words(early, late)))),
                   y = Floats(in_order(Ints(high_words(early, late))));
      return {split(x), split(y), x - x == y - y};
    }
  }

 private:
  static constexpr int rows_ahead = 2;
  const Coordinate* from_;
  int left_, done_ = 0;
  int64_t ahead_;  // bytes
};

GPUMESH_INLINE Ints is_inside(Split position, int size) {
  const Split shifted = Split{position.whole, position.fraction + half}.carried();
  return (Uints(shifted.whole) < unsigned(size)) | ((shifted.whole == size) & (shifted.fraction == 0));
}

GPUMESH_INLINE Split reflect(Split position, int size) {
  if (all(Uints(position.whole + size) < unsigned(3 * size - 1))) {  // within one mirror image
    const Ints mirror = position.whole < 0 ? Ints{} - 1 : Ints{} + (2 * size - 1),
               inside = is_inside(position, size);
    const Split mirrored = Split{mirror - position.whole, -position.fraction}.carried();
    return {inside ? position.whole : mirrored.whole, inside ? position.fraction : mirrored.fraction};
  }
  for (int lane = 0; lane < lanes; ++lane) {
    const Position folded =
        gpumesh::reflect(position.whole[lane] * position_one + position.fraction[lane], size);
    position.whole[lane] = int(folded >> position_bits),
    position.fraction[lane] = int(folded & fraction_mask);
  }
  return position;
}

GPUMESH_INLINE Split wrap(Split position, int size, int margin) {
  const int period = size - 2 * margin;
  const Ints pixel = position.whole + ((position.fraction + half) >> position_bits);
  Ints repeated = pixel;
  if (any(Uints(pixel + period) >= unsigned(3 * period)))  // beyond the neighbouring copies
    for (int lane = 0; lane < lanes; ++lane) repeated[lane] %= period;
  repeated += (period & (repeated < 0)) - (period & (repeated >= period));
  return {position.whole + (repeated - pixel + margin), position.fraction};
}

GPUMESH_INLINE Split fold(Split position, int size, const SourceFrame& frame) {
  switch (frame.border) {
    case Border::constant:
    case Border::edge: break;
    case Border::reflect: position = reflect(position, size); break;
    case Border::wrap:
      position = wrap(position, size, frame.margin);
      // The cell across the seam counts as the last.
      if (frame.repeats) return {position.whole + (size & (position.whole < 0)), position.fraction};
  }
  const Ints in_a_cell = Uints(position.whole) < unsigned(size - 1);
  return {lesser(greater(position.whole, Ints{}), Ints{} + (size - 1)), position.fraction & in_a_cell};
}

template <class Source>
GPUMESH_FLATTEN void locate_run(Source source, const SourceFrame frame, int count, Points* points) {
  const int rounding = one >> frame.fraction_bits >> 1;
  const auto refined = [&](Split position) {
    return Split{position.whole * frame.refinement, (position.fraction + half) * frame.refinement - half}
        .carried();
  };
  for (; count > 0; count -= lanes, ++points) {
    auto [x, y, inside] = source.next();
    if (frame.refinement > 1) x = refined(x), y = refined(y);
    if (frame.margin ||
        any((Uints(x.whole) >= unsigned(frame.width - 1)) | (Uints(y.whole) >= unsigned(frame.height - 1)))) {
      if (frame.border == Border::constant) inside &= is_inside(x, frame.width) & is_inside(y, frame.height);
      x = fold(x, frame.width, frame), y = fold(y, frame.height, frame);
    }
    x = Split{x.whole, x.fraction + rounding}.carried(), y = Split{y.whole, y.fraction + rounding}.carried();
    *points = {x.whole, y.whole, x.fraction, y.fraction, inside};
  }
}

AffineRun start(const AffineMaps& maps, const Run& run) { return {maps, run}; }

auto start(const PerspectiveMaps& maps, const Run& run) {
  std::array<double, 9> matrix;
  std::copy_n(maps.matrices + run.image * maps.stride, 9, matrix.begin());
  return FormulaRun(
      [matrix, row = double(run.row)](Doubles columns) { return project(matrix.data(), columns, row); }, run);
}

auto start(const LensGrid& lens, const Run& run) {
  return FormulaRun([lens, row = double(run.row)](Doubles columns) { return lens.at(columns, row); }, run);
}

template <class Coordinate>
FieldRun<Coordinate> start(const Fields<Coordinate>& fields, const Run& run) {
  return {fields, run};
}

}  // namespace

void locate(const WarpJob& job, const Run& run, Points* points) {
  const SourceFrame frame{job.source.width, job.source.height, job.sampler.refinement, job.fraction_bits(),
                          job.border,       job.margin,        job.repeats()};
  std::visit([&](const auto& maps) { locate_run(start(maps, run), frame, run.count, points); }, job.mapping);
}

}  // namespace gpumesh::GPUMESH_ISA
