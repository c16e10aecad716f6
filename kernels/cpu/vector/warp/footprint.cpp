#include "cpu/vector/warp/footprint.h"

#include <algorithm>
#include <cmath>

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr double slack = 0.01;  // pixels: more than all rounding of positions, that to 256ths included

uint32_t nearest_place(int64_t position) { return uint32_t(std::clamp<int64_t>(position, 0, UINT32_MAX)); }

}  // namespace

// False unless the map is a matrix that is well behaved on the tile.
bool Footprint::map_corners(const Mapping& mapping, int64_t image, Box tile) {
  // Whole vectors of points are placed.
  const double columns[] = {double(tile.left), double(tile.left + round_up(tile.width(), lanes) - 1)};
  const double rows[] = {double(tile.top), tile.bottom - 1.0};
  if (const auto* maps = std::get_if<AffineMaps>(&mapping)) {
    const int64_t* m = maps->coefficients + image * maps->stride;
    constexpr double unit = 1.0 / (int64_t(1) << coefficient_bits);
    for (int k = 0; k < 4; ++k) {
      const double x = columns[k % 2], y = rows[k / 2];
      corners[k] = {(m[0] * x + m[1] * y + m[2]) * unit, (m[3] * x + m[4] * y + m[5]) * unit};
    }
    for (const int k : {0, 1, 3, 4}) (m[k] < 0 ? back : ahead)[k / 3] += std::abs(m[k] * unit);
    return true;
  }
  const auto* maps = std::get_if<PerspectiveMaps>(&mapping);
  if (!maps) return false;
  const double* m = maps->matrices + image * maps->stride;
  // Where large terms cancel, as near the horizon, rounding could bend the sides past the slack.
  double terms = 0, least_depth = HUGE_VAL;
  for (int k = 0; k < 9; k += 3)
    terms += std::abs(m[k]) * columns[1] + std::abs(m[k + 1]) * rows[1] + std::abs(m[k + 2]);
  for (int k = 0; k < 4; ++k) {
    const double x = columns[k % 2], y = rows[k / 2], depth = m[6] * x + (m[7] * y + m[8]);
    if (!(depth > 1e-6 * terms && depth > 1e-100)) return false;
    corners[k] = project(m, x, y);
    least_depth = std::min(least_depth, depth);
  }
  // A coordinate's slope is (its coefficient - itself · the depth's) / depth.
  for (const int k : {0, 1, 3, 4}) {
    double least = 0, most = 0;
    for (const Point<double>& corner : corners) {
      const double slope = m[k] - (k < 3 ? corner.x : corner.y) * m[6 + k % 3];
      least = std::min(least, slope), most = std::max(most, slope);
    }
    back[k / 3] -= least / least_depth, ahead[k / 3] += most / least_depth;
  }
  return true;
}

Footprint::Footprint(const WarpJob& job, int64_t image, Box tile) {
  if (!map_corners(job.mapping, image, tile)) return;
  const double rounding = job.fraction_bits() ? 0 : 0.5;
  int first[2], last[2];
  for (int axis = 0; axis < 2; ++axis) {
    const auto along = axis ? &Point<double>::y : &Point<double>::x;
    const int size = axis ? job.source.height : job.source.width;
    double least = HUGE_VAL, most = -HUGE_VAL;
    for (Point<double>& corner : corners) {
      corner.*along = (corner.*along + 0.5) * job.sampler.refinement - 0.5;
      least = std::min(least, corner.*along - slack), most = std::max(most, corner.*along + slack);
    }
    if (!(least > -farthest_coordinate && most < farthest_coordinate)) return;
    const bool is_beyond = most < -0.5 || least > size - 0.5;
    switch (job.border) {
      case Border::constant:
        if (!is_beyond) break;
        kind = Kind::outside;
        return;
      case Border::edge:
        if (is_beyond) return;
        break;
      case Border::reflect:
        if (least < -0.5 || most > size - 0.5) return;
        break;
      case Border::wrap: {
        const int period = size - 2 * job.margin, start = int(std::floor((least + 0.5) / period)) * period;
        if (most + 0.5 >= start + period && !job.repeats()) return;
        shift[axis] = job.margin - start;
        least += shift[axis], most += shift[axis];
        for (Point<double>& corner : corners) corner.*along += shift[axis];
      }
    }
    back[axis] *= job.sampler.refinement, ahead[axis] *= job.sampler.refinement;
    first[axis] = int(std::floor(least + rounding)), last[axis] = int(std::floor(most + rounding));
    if (job.repeats()) continue;
    is_clear &= least >= 0 && most <= size - 1;
    first[axis] = std::min(first[axis], size - 1), last[axis] = std::max(last[axis], 0);
  }
  cells = {first[0], first[1], last[0] + 1, last[1] + 1};
  kind = Kind::whole;
}

bool Footprint::suits_blocks() const {
  // A window may start almost a pixel before a block, and the last cell has a second corner.
  const double steepest = std::max(back[0] + ahead[0], back[1] + ahead[1]);
  return (block_side - 1) * steepest + 2 * slack <= window_side - 2;
}

Point<int64_t> Footprint::lead_of_blocks() const {
  const auto lead = [&](int axis) { return int64_t(((block_side - 1) * back[axis] + slack) * position_one); };
  return {lead(0), lead(1)};
}

MatrixPlaces::MatrixPlaces(const WarpJob& job, int64_t image, Box tile, const Footprint& footprint,
                           Point<int> origin)
    : first_column_(tile.left),
      vectors_((tile.width() + lanes - 1) / lanes),
      refinement_(job.sampler.refinement),
      is_plain_(footprint.is_clear && refinement_ == 1) {
  const Position rounding = position_one >> job.fraction_bits() >> 1;
  if (const auto* maps = std::get_if<AffineMaps>(&job.mapping))
    coefficients_ = maps->coefficients + image * maps->stride;
  if (const auto* maps = std::get_if<PerspectiveMaps>(&job.mapping))
    matrix_ = maps->matrices + image * maps->stride;
  for (int index = 0; index < 2; ++index) {
    Axis& axis = axes_[index];
    const Position first = -(index ? origin.y : origin.x) * position_one;
    const Position last = first + ((index ? job.source.height : job.source.width) - 1) * position_one;
    axis.offset =
        uint32_t(refine_position(0, refinement_) + footprint.shift[index] * position_one + first + rounding);
    axis.least = nearest_place(first), axis.most = nearest_place(last);
    const bool has_fill = job.border == Border::constant;
    axis.first_inside = has_fill ? nearest_place(first - position_half + rounding) : 0;
    axis.last_inside = has_fill ? nearest_place(last + position_half + rounding) : UINT32_MAX;
  }
}

// Each of these gives the positions of a row's next vector, modulo 2^32 and with `added` added.
template <int depth>
class MatrixPlaces::AffineRows {
 public:
  GPUMESH_INLINE AffineRows(const MatrixPlaces& places, int top, Point<uint32_t> added)
      : x_(places.coefficients_, places.first_column_, top, added.x),
        y_(places.coefficients_ + 3, places.first_column_, top, added.y) {}
  GPUMESH_INLINE void start_row() { x_.start_row(), y_.start_row(); }
  GPUMESH_INLINE Point<Uints> next() { return {x_.next(), y_.next()}; }

 private:
  // A sum of coefficients, split below the last bit that a position keeps. In a tile, `low` cannot overflow.
  struct Sum {
    static_assert(coefficient_bits - position_bits == 16);
    Uints high, low;

    GPUMESH_INLINE explicit Sum(uint64_t sum = 0)
        : high(Uints{} + uint32_t(sum >> 16)), low(Uints{} + uint32_t(sum & 0xffff)) {}
    GPUMESH_INLINE void operator+=(const Sum& step) { high += step.high, low += step.low; }
  };

  struct Along {
    Sum next_row, sum, down, across;

    GPUMESH_INLINE Along(const int64_t* m, uint64_t column, uint64_t row, uint32_t added)
        : next_row(m[0] * column + m[1] * row + m[2] + 0x8000),
          down(uint64_t(m[1]) * depth),
          across(uint64_t(m[0]) * (lanes / depth)) {
      const Sum per_column(m[0]), per_row(m[1]);
      const Uints columns = counting<Uints>() % (lanes / depth), rows = counting<Uints>() / (lanes / depth);
      next_row.high += per_column.high * columns + per_row.high * rows + added;
      next_row.low += per_column.low * columns + per_row.low * rows;
    }
    GPUMESH_INLINE void start_row() { sum = next_row, next_row += down; }
    GPUMESH_INLINE Uints next() {
      const Uints position = sum.high + (sum.low >> 16);
      sum += across;
      return position;
    }
  } x_, y_;
};

template <int depth>
class MatrixPlaces::PerspectiveRows {
 public:
  GPUMESH_INLINE PerspectiveRows(const MatrixPlaces& places, int top, Point<uint32_t> added)
      : matrix_(places.matrix_),
        // `added` is even, so ties round as they would without it.
        x_offset_(rounding_offset + double(added.x) / position_one),
        y_offset_(rounding_offset + double(added.y) / position_one),
        first_columns_(
            __builtin_convertvector(lanes_of_first_half() % width + places.first_column_, Doubles)),
        next_rows_(__builtin_convertvector(lanes_of_first_half() / width + top, Doubles)) {
    for (int k = 0; k < 3; ++k) per_column_[k] = matrix_[3 * k] - Doubles{};
  }
  GPUMESH_INLINE void start_row() {
    for (int k = 0; k < 3; ++k) of_rows_[k] = matrix_[3 * k + 1] * next_rows_ + matrix_[3 * k + 2];
    columns_ = first_columns_, next_rows_ += depth;
  }
  GPUMESH_INLINE Point<Uints> next() {
    const Point<Uints> first = at(columns_), second = at(columns_ + 2);
    columns_ += width;
    return {low_words(first.x, second.x), low_words(first.y, second.y)};
  }

 private:
  static constexpr int width = lanes / depth;

  // `project` and `from_real`, less the guards that the footprint makes needless.
  GPUMESH_INLINE Point<Uints> at(Doubles columns) const {
    const auto sum = [&](int k) { return per_column_[k] * columns + of_rows_[k]; };
    const Doubles inverse = 1.0 / sum(2);
    return {Uints(sum(0) * inverse + x_offset_), Uints(sum(1) * inverse + y_offset_)};
  }

  const double* matrix_;
  double x_offset_, y_offset_;
  Doubles first_columns_, next_rows_, columns_, per_column_[3], of_rows_[3];
};

template <int depth, class Put>
GPUMESH_INLINE const uint32_t* MatrixPlaces::place_rows(int top, int rows, uint32_t* inside, Put put) const {
  const Axis across = axes_[0], down = axes_[1];
  const uint32_t refinement = refinement_;
  const int64_t vectors = vectors_ * depth;
  const auto for_each = [&](auto positions, auto visit) {
    for (int64_t k = 0; k < rows / depth * vectors;) {
      positions.start_row();
      for (const int64_t end = k + vectors; k < end; ++k) visit(k, positions.next());
    }
  };
  const auto place_plainly = [&](int64_t k, Point<Uints> at) { put(k, at.x, at.y); };
  const auto place_with_care = [&](int64_t k, Point<Uints> at) {
    if (refinement > 1) at = {at.x * refinement + across.offset, at.y * refinement + down.offset};
    const auto excess = [](Uints place, const Axis& axis) {
      return place ^ lesser(greater(place, Uints{} + axis.first_inside), Uints{} + axis.last_inside);
    };
    const auto clamped = [](Uints place, const Axis& axis) {
      return lesser(greater(place, Uints{} + axis.least), Uints{} + axis.most);
    };
    inside[k] = lane_bits((excess(at.x, across) | excess(at.y, down)) == 0);
    put(k, clamped(at.x, across), clamped(at.y, down));
  };
  const auto place_all = [&](auto positions) {
    is_plain_ ? for_each(positions, place_plainly) : for_each(positions, place_with_care);
  };
  const Point<uint32_t> added =
      refinement > 1 ? Point<uint32_t>{} : Point<uint32_t>{across.offset, down.offset};
  matrix_ ? place_all(PerspectiveRows<depth>(*this, top, added))
          : place_all(AffineRows<depth>(*this, top, added));
  return is_plain_ ? nullptr : inside;
}

GPUMESH_FLATTEN const uint32_t* MatrixPlaces::place(int top, int rows, const uint8_t* patch, int row_bytes,
                                                    Spots* spots, uint32_t* inside) const {
  return place_rows<1>(top, rows, inside,
                       [=](int64_t k, Uints x, Uints y) { spots[k].set(x, y, patch, row_bytes); });
}

GPUMESH_FLATTEN const uint32_t* MatrixPlaces::place(int top, int rows, int pixel_stride, int row_stride,
                                                    Ints* offsets, uint32_t* inside) const {
  return place_rows<1>(top, rows, inside, [=](int64_t k, Uints x, Uints y) {
    offsets[k] = Ints(y >> position_bits) * row_stride + Ints(x >> position_bits) * pixel_stride;
  });
}

#if GPUMESH_HAS_BLOCKS
GPUMESH_FLATTEN const uint32_t* MatrixPlaces::place(int top, Point<Uints>* blocks, uint32_t* inside) const {
  return place_rows<block_side>(top, block_side, inside, [=](int64_t k, Uints x, Uints y) {
    blocks[k] = {x, y};
  });
}
#endif

}  // namespace gpumesh::GPUMESH_ISA
