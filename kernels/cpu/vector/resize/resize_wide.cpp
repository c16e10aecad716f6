// Enlarging by `ddt`, for every dtype but uint8.
#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/resize/strips.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int most_cell_rows = 6;
static_assert(most_cell_rows + rows_read_about_cells <= FlatRows::slots);

using WideBand = CellBand<float, most_cell_rows>;

// One vector of target samples on its way down a band. On tame rows the formula gives the same bits without
// its guards.
template <class Sample, class Fetch, bool tame>
struct Walk {
  const Fetch fetch;
  const Floats u;
  const Uints bit;
  const int64_t left_offset, right_offset, bits_offset;
  Floats left, right, at_u;  // on the side of the cells that was read last
  DdtColumn<Floats> column;
  CornerRange<Floats> range;

  GPUMESH_INLINE Walk(const WideBand& band, const Columns& columns, Starts starts, int64_t plane, int period)
      : fetch(columns.left),
        u(columns.u),
        bit(columns.bit),
        left_offset(plane + starts.first_sample),
        right_offset(left_offset + period),
        bits_offset(starts.first_byte) {
    read_side(band.sides[0]);
  }
  GPUMESH_INLINE void read_side(const float* row) {
    left = fetch(row + left_offset), right = fetch(row + right_offset);
    at_u = tame ? left + u * (right - left) : advance(left, u, right - left);
  }
  GPUMESH_INLINE void enter(const WideBand& band, int row) {
    const Floats p = left, q = right, top = at_u;
    read_side(band.sides[row + 1]);
    const Ints falling = (load<uint32_t>(band.bits[row] + bits_offset) & bit) == bit;
    column = DdtColumn<Floats>::from_sides(top, at_u, left - p, right - q, u, falling);
    range = {p, q, left, right};
    if (!tame) return;
    range.least = lesser(lesser(p, q), lesser(left, right));
    range.most = greater(greater(p, q), greater(left, right));
  }
  GPUMESH_INLINE Floats at(Floats v, Floats v_less_one) const {
    if (!tame) return canonical(range.clamp(column.at(v)));
    const Floats upper = column.top + v * column.upper_slope,
                 lower = column.bottom + v_less_one * column.lower_slope;
    const Floats value = v <= column.crossing ? upper : lower;
    // A mix of integers is within rounding of their range, so it needs no clamp.
    return std::is_integral_v<Sample> ? value : range.clamp(value);
  }
};

template <class Sample, class Fetch, bool tame>
GPUMESH_FLATTEN void fill_band(const ColumnTables& tables, const WideBand& band, StripTarget target) {
  const int cell_rows = band.cell_rows, period = tables.period;
  float vs[WideBand::most_rows][2];
  for (int y = 0; y < band.rows(); ++y)
    vs[y][0] = float(band.v[y]) / position_one, vs[y][1] = vs[y][0] - 1.0f;
  const Columns* columns = tables.columns.data();
  for (const Starts *starts = tables.starts.data(), *end = starts + tables.vectors; starts < end;
       starts += ways, columns += ways) {
    Walk<Sample, Fetch, tame> first(band, columns[0], starts[0], target.plane, period);
    Walk<Sample, Fetch, tame> second(band, columns[1], starts[1], target.plane, period);
    uint8_t* to = target.data + starts->target * int64_t(sizeof(Sample));
    SourceAhead ahead = target.ahead.at(starts->first_sample);
    const auto* v = vs;
    for (int row = 0; row < cell_rows; ++row) {
      first.enter(band, row), second.enter(band, row);
      ahead.fetch_row(ways * lanes * sizeof(Sample));
      const auto* last = vs + band.ends[row];
      do {
        const Floats down = constant<Floats>((*v)[0]), up = constant<Floats>((*v)[1]);
        store_strip<Sample>(to, first.at(down, up), second.at(down, up));
        to += target.row_stride;
      } while (++v < last);
    }
  }
}

using FillBand = void (*)(const ColumnTables&, const WideBand&, StripTarget);

FillBand choose_fill(SampleType type, int greatest_left, bool tame) {
  return with_sample_type(type, [&](auto sample) -> FillBand {
    using Sample = decltype(sample);
    if constexpr (std::is_same_v<Sample, uint8_t>) {
      refuse("uint8 has engines of its own");
    } else {
      if constexpr (!std::is_integral_v<Sample>)
        if (!tame) return fill_band<Sample, FromVectors<2>, false>;
      return greatest_left < FromVectors<1>::reach ? fill_band<Sample, FromVectors<1>, true>
                                                   : fill_band<Sample, FromVectors<2>, true>;
    }
  });
}

class Worker {
 public:
  Worker(const ResizeJob& job, const ColumnTables& tables)
      : job_(job),
        tables_(tables),
        rows_(job.source, tables.period),
        diagonals_(rows_, job.source, job.sampler, job.diagonals) {}

  void operator()(int64_t image, int top, int bottom) {
    rows_.start(image), diagonals_.start(image);
    for (int y = top; y < bottom;) {
      bool tame = true;
      const auto side = [&](int row) {
        tame &= rows_.is_tame(row);
        return rows_.row(row).data;
      };
      const WideBand band(job_, y, bottom, side, [&](int row) { return diagonals_.row(row); });
      const FillBand fill = choose_fill(job_.target.type, tables_.greatest_left, tame);
      for_each_plane(job_, rows_, image, y, band.first_cell + band.cell_rows + 2,
                     [&](StripTarget target) { fill(tables_, band, target); });
      y += band.rows();
    }
  }

 private:
  const ResizeJob& job_;
  const ColumnTables& tables_;
  FlatRows rows_;
  DiagonalRows<FlatRows> diagonals_;
};

}  // namespace

bool resize_wide(const ResizeJob& job) {
  const Batch& target = job.target;
  const int period = strip_period(job);
  if (job.sampler.method != Method::ddt || target.type == SampleType::uint8 || !period) return false;
  if (target.is_integer() && !job.source.is_integer()) return false;
  const ColumnTables tables(job, period, ways);
  if (tables.greatest_left >= FromVectors<2>::reach || tables.greatest_bit >= 32) return false;
  note_engine("resize_wide");
  for_each_band(target.count, target.height, 2 * target.row_samples(), [&] { return Worker(job, tables); });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
