#include "cpu/vector/resize/alpha.h"

#include "cpu/vector/resize/source_rows.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// The top or the bottom side of a vector of cells. A lane is a pixel.
struct Side {
  Floats left[4], right[4], at_u[4], least[3], most[3];

  GPUMESH_INLINE void read(Ints left_pixels, Ints right_pixels, Floats u) {
    to_weighted_values(left_pixels, left), to_weighted_values(right_pixels, right);
    for (int c = 0; c < 4; ++c) at_u[c] = left[c] + u * (right[c] - left[c]);
    for (int c = 0; c < 3; ++c) least[c] = lesser(left[c], right[c]), most[c] = greater(left[c], right[c]);
  }
};

// From a vector for each channel, packed within blocks: r r r r g g g g ... → r g b a r g b a ...
constexpr int to_pixels(int byte) { return byte / 16 * 16 + byte % 4 * 4 + byte % 16 / 4; }

struct Cells {
  DdtColumn<Floats> columns[4];
  CornerRange<Floats> ranges[3];  // alpha's own blend is exact

  GPUMESH_INLINE Cells(const Side& upper, const Side& lower, Floats u, Ints falling) {
    for (int c = 0; c < 4; ++c) {
      const Floats p = upper.left[c], q = upper.right[c], r = lower.left[c], z = lower.right[c];
      columns[c] = DdtColumn<Floats>::from_sides(upper.at_u[c], lower.at_u[c], r - p, z - q, u, falling);
    }
    for (int c = 0; c < 3; ++c) {
      ranges[c].least = lesser(upper.least[c], lower.least[c]);
      ranges[c].most = greater(upper.most[c], lower.most[c]);
    }
  }
  GPUMESH_INLINE Bytes at(Floats v) const {
    const auto value = [&](int c) {
      const DdtColumn<Floats>& column = columns[c];
      const Floats upper = column.top + v * column.upper_slope,
                   lower = column.bottom + (v - 1.0f) * column.lower_slope;
      return v <= columns[3].crossing ? upper : lower;
    };
    const Floats alpha = value(3);
    const Floats weight = alpha > 0.0f ? alpha * (1.0f / 255) : constant<Floats>(__builtin_inff());
    const auto colour = [&](int c) { return truncate(ranges[c].clamp(value(c)) / weight + 0.5f); };
    const Bytes packed = saturate_in_blocks(saturate_in_blocks(colour(0), colour(1)),
                                            saturate_in_blocks(colour(2), truncate(alpha + 0.5f)));
    return pick<to_pixels>(packed, packed);
  }
};

}  // namespace

GPUMESH_FLATTEN void fill_translucent(const ColumnTables& tables, const ByteBand& band, bool has_plain,
                                      uint8_t* target, int64_t row_stride) {
  const int cell_rows = band.cell_rows;
  float vs[ByteBand::most_rows];
  for (int y = 0; y < band.rows(); ++y) vs[y] = float(band.v[y]) / 256;
  for (int vector = 0, vectors = tables.vectors; vector < vectors; ++vector) {
    const Starts start = tables.starts[vector];
    const Columns& columns = tables.columns[vector];
    const auto corner = [&](int row, int right) {
      return permute(load<Ints>(band.sides[row] + 4 * int64_t(start.first_sample + right)), columns.left);
    };
    // A strip of a band is all of one kind, so that its loops need not ask again.
    Uints in_all = ~Uints{}, in_any{};
    for (int row = 0; row <= cell_rows; ++row) {
      const Uints left = Uints(corner(row, 0)), right = Uints(corner(row, 1));
      in_all &= left & right, in_any |= left | right;
    }
    if (has_plain && all(in_all >= AlphaRows::least_opaque)) continue;
    uint8_t* to = target + 4 * int64_t(start.target);
    if (!any(in_any >= AlphaRows::least_visible)) {
      for (int y = band.rows(); y > 0; --y, to += row_stride) prefetch_ahead(to), store(to, Ints{});
      continue;
    }
    Side sides[ByteBand::most_cells + 1];  // too many vectors to carry down in registers
    for (int row = 0; row <= cell_rows; ++row) sides[row].read(corner(row, 0), corner(row, 1), columns.u);
    for (int row = 0, y = 0; row < cell_rows; ++row) {
      const Cells cells(sides[row], sides[row + 1], columns.u,
                        (load<uint32_t>(band.bits[row] + start.first_byte) & columns.bit) != 0);
      for (const int end = band.ends[row]; y < end; ++y, to += row_stride)
        prefetch_ahead(to), store(to, cells.at(constant<Floats>(vs[y])));
    }
  }
}

}  // namespace gpumesh::GPUMESH_ISA
