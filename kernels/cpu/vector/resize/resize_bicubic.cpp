// Enlarging by `bicubic`, for every dtype. Each source row is blended along once, and the last four such blends
// stay in registers on the way down.
#include "cpu/bands.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/resize/strips.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int most_cell_rows = 12;
static_assert(most_cell_rows + 3 <= FlatRows::slots);

struct CubicBand : CellBand<float, most_cell_rows> {
  const float* taps[most_cell_rows + 3];  // the rows from the one above the first cell's top
  KeysWeights<float> down[most_rows];

  CubicBand(const ResizeJob& job, int top, int bottom, FlatRows& source)
      : CellBand(job, top, bottom, [](int) { return nullptr; }, [](int) { return nullptr; }) {
    for (int k = 0; k < cell_rows + 3; ++k) taps[k] = source.row(first_cell - 1 + k).data;
    for (int y = 0; y < rows(); ++y)
      down[y] = KeysWeights<float>(float(v[y]) / float(1 << job.source.fraction_bits()));
  }
};

// One vector of target samples on its way down a band.
template <class Fetch>
struct Walk {
  const Fetch fetch;
  const KeysWeights<Floats> across;
  const int64_t offset, period;
  Floats before{}, start{}, end{}, after{};

  GPUMESH_INLINE Walk(const Columns& columns, int64_t offset, int period)
      : fetch(columns.left), across(columns.u), offset(offset), period(period) {}
  GPUMESH_INLINE void take(const float* row) {
    const float* left = row + offset;
    before = start, start = end, end = after;
    after = across.blend(fetch(left - period), fetch(left), fetch(left + period), fetch(left + 2 * period));
  }
  template <class Sample>
  GPUMESH_INLINE Floats at(const KeysWeights<Floats>& down) const {
    const Floats value = down.blend(before, start, end, after);
    return std::is_integral_v<Sample> ? value : canonical(value);
  }
};

template <class Sample, class Fetch>
GPUMESH_FLATTEN void fill_band(const ColumnTables& tables, const CubicBand& band, StripTarget target) {
  const int cell_rows = band.cell_rows, period = tables.period;
  const Columns* columns = tables.columns.data();
  for (const Starts *starts = tables.starts.data(), *end = starts + tables.vectors; starts < end;
       starts += ways, columns += ways) {
    Walk<Fetch> first(columns[0], target.plane + starts[0].first_sample, period);
    Walk<Fetch> second(columns[1], target.plane + starts[1].first_sample, period);
    uint8_t* to = target.data + starts->target * int64_t(sizeof(Sample));
    SourceAhead ahead = target.ahead.at(starts->first_sample);
    const KeysWeights<float>* weights = band.down;
    for (int row = -3; row < cell_rows; ++row) {
      first.take(band.taps[row + 3]), second.take(band.taps[row + 3]);
      if (row < 0) continue;
      ahead.fetch_row(ways * lanes * sizeof(Sample));
      const KeysWeights<float>* last = band.down + band.ends[row];
      do {
        KeysWeights<Floats> down;
        down.of_before = constant<Floats>(weights->of_before),
        down.of_end = constant<Floats>(weights->of_end);
        down.of_after = constant<Floats>(weights->of_after);
        store_strip<Sample>(to, first.template at<Sample>(down), second.template at<Sample>(down));
        to += target.row_stride;
      } while (++weights < last);
    }
  }
}

}  // namespace

bool resize_bicubic(const ResizeJob& job) {
  const Batch& target = job.target;
  const int period = strip_period(job);
  if (job.sampler.method != Method::bicubic || !period) return false;
  const ColumnTables tables(job, period, ways);
  if (tables.greatest_left >= FromVectors<2>::reach) return false;
  note_engine("resize_bicubic");
  const auto fill = with_sample_type(target.type, [&](auto sample) {
    using Sample = decltype(sample);
    return tables.greatest_left < FromVectors<1>::reach ? fill_band<Sample, FromVectors<1>>
                                                        : fill_band<Sample, FromVectors<2>>;
  });
  for_each_band(target.count, target.height, 2 * target.row_samples(), [&] {
    return [&, rows = FlatRows(job.source, period)](int64_t image, int top, int bottom) mutable {
      rows.start(image);
      for (int y = top; y < bottom;) {
        const CubicBand band(job, y, bottom, rows);
        for_each_plane(job, rows, image, y, band.first_cell + band.cell_rows + 2,
                       [&](StripTarget plane) { fill(tables, band, plane); });
        y += band.rows();
      }
    };
  });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
