// Enlarging uint16 and float32 images by `ddt`. Channels stay interleaved, a lane being one sample, and
// results go straight from registers to the target.
#include <optional>
#include <vector>

#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/band.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/simd/fetch.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int ways = vector_bytes == 64 ? 2 : 1;  // vectors side by side: as many as the registers hold
constexpr int strip_samples = ways * lanes;
constexpr int most_cell_rows = 5;
static_assert(most_cell_rows + rows_read_about_cells <= ValueRows::slots);

using WideBand = CellBand<float, most_cell_rows>;

struct Columns {
  int32_t left[lanes];  // from the vector's first sample
  float u[lanes];
  uint32_t bit[lanes];  // of the 32 from the vector's first byte of diagonals
};

// The last of a row overlaps the one before.
struct Strip {
  int start, first_sample[ways], first_byte[ways];
};

struct ColumnTables {
  const int channels;
  std::vector<Strip> strips;
  Scratch<Columns> columns;
  int greatest_left = 0, greatest_bit = 0;

  ColumnTables(const ResizeJob& job, int channels)
      : channels(channels),
        strips((job.target.width * channels + strip_samples - 1) / strip_samples),
        columns(ways * strips.size()) {
    for (size_t index = 0; index < strips.size(); ++index) {
      strips[index].start = std::min(int(index) * strip_samples, job.target.width * channels - strip_samples);
      for (int way = 0; way < ways; ++way) fill(job, strips[index], way, columns[ways * index + way]);
    }
  }

  void fill(const ResizeJob& job, Strip& strip, int way, Columns& out) {
    const int start = strip.start + way * lanes;
    int x = start / channels, channel = start % channels, first = INT32_MAX;
    Place place{};
    for (int lane = 0; lane < lanes; ++lane) {
      if (lane == 0 || channel == 0)
        place = job.grid.x.at(x, job.source.width, position_bits, job.sampler.refinement);
      if (lane == 0) strip.first_byte[way] = place.cell / 8;
      const int bit = place.cell - 8 * strip.first_byte[way];
      out.left[lane] = place.cell * channels + channel;
      out.u[lane] = float(place.fraction) / position_one;
      out.bit[lane] = 1u << bit % 32;
      first = std::min<int>(first, out.left[lane]), greatest_bit = std::max(greatest_bit, bit);
      if (++channel == channels) channel = 0, ++x;
    }
    strip.first_sample[way] = first;
    for (int32_t& left : out.left) greatest_left = std::max(greatest_left, left -= first);
  }
};

// Rows are tame if they hold no NaN, no -0 and nothing near overflow, as uint16 rows never do. The formula then
// gives the same bits without its guards against those.
GPUMESH_FLATTEN bool is_tame(const float* row, int64_t count) {
  Uints greatest{};
  for (int64_t x = 0; x < count; x += lanes) {
    const Uints bits = load<Uints>(row + x);
    greatest = greater(bits == 0x80000000 ? ~Uints{} : bits + bits, greatest);
  }
  return all(greatest < 0xfc000000);
}

// One vector of target samples on its way down a band.
template <class Sample, class Fetch, bool tame>
struct Walk {
  const Fetch fetch;
  const Floats u;
  const Uints bit;
  const int64_t left_offset, right_offset, bits_offset;
  Floats left, right, at_u;  // on the side of the cells that was read last
  DdtColumn<Floats> column;
  CornerRange<Floats> range;

  GPUMESH_INLINE Walk(const WideBand& band, const Columns& columns, int64_t first_sample, int channels,
                      int first_byte)
      : fetch(load<Ints>(columns.left)),
        u(load<Floats>(columns.u)),
        bit(load<Uints>(columns.bit)),
        left_offset(first_sample),
        right_offset(first_sample + channels),
        bits_offset(first_byte) {
    read_side(band.sides[0]);
  }
  GPUMESH_INLINE void read_side(const float* row) {
    left = fetch(row + left_offset), right = fetch(row + right_offset);
    at_u = tame ? left + u * (right - left) : advance(left, u, right - left);
  }
  GPUMESH_INLINE void enter(const WideBand& band, int row) {
    const Floats p = left, q = right, top = at_u;
    read_side(band.sides[row + 1]);
    const Ints falling = (load<uint32_t>(band.bits[row] + bits_offset) & bit) != 0;
    column = DdtColumn<Floats>::from_sides(top, at_u, left - p, right - q, u, falling);
    range = {p, q, left, right};
    if (!tame) return;
    range.least = lesser(lesser(p, q), lesser(left, right));
    range.most = greater(greater(p, q), greater(left, right));
  }
  GPUMESH_INLINE Ints samples_at(Floats v) const {
    if (!tame) return Ints(canonical(range.clamp(column.at(v))));
    const Floats upper = column.top + v * column.upper_slope,
                 lower = column.bottom + (v - 1.0f) * column.lower_slope;
    const Floats value = v <= column.crossing ? upper : lower;
    // A mix of uint16 samples is within rounding of their range, so it needs no clamp.
    return sizeof(Sample) == 2 ? truncate(value + 0.5f) : Ints(range.clamp(value));
  }
};

template <class Sample>
GPUMESH_INLINE void store_strip(uint8_t* to, Ints first, Ints second) {
  prefetch_ahead(to);
  if constexpr (ways == 1) {
    store_samples(reinterpret_cast<Sample*>(to), first);
  } else if constexpr (sizeof(Sample) == 2) {
    store(to, narrow(first, second));
  } else {
    prefetch_ahead(to + vector_bytes);
    store(to, first), store(to + vector_bytes, second);
  }
}

template <class Sample, class Fetch, bool tame>
GPUMESH_FLATTEN void fill_band(const ColumnTables& tables, const WideBand& band, int64_t plane,
                               uint8_t* target, int64_t row_stride) {
  const Columns* columns = tables.columns.data();
  const int cell_rows = band.cell_rows, channels = tables.channels;
  for (const Strip& strip : tables.strips) {
    // With one way the two are the same, and the compiler drops the second.
    Walk<Sample, Fetch, tame> first(band, columns[0], plane + strip.first_sample[0], channels,
                                    strip.first_byte[0]);
    Walk<Sample, Fetch, tame> second(band, columns[ways - 1], plane + strip.first_sample[ways - 1], channels,
                                     strip.first_byte[ways - 1]);
    uint8_t* to = target + strip.start * int64_t(sizeof(Sample));
    const uint32_t* next_v = band.v;
    for (int row = 0; row < cell_rows; ++row) {
      first.enter(band, row), second.enter(band, row);
      const uint32_t* end = band.v + band.ends[row];
      do {
        const Floats v = Floats(Uints{} + *next_v);
        store_strip<Sample>(to, first.samples_at(v), second.samples_at(v));
        to += row_stride;
      } while (++next_v < end);
    }
    columns += ways;
  }
}

class Worker {
 public:
  Worker(const ResizeJob& job, const ColumnTables& tables)
      : job_(job),
        tables_(tables),
        flat_(job.source.flattened()),
        planes_(job.source, 0),
        diagonals_(planes_, job.source, job.sampler, job.diagonals) {
    if (tables.channels > 1) interleaved_.emplace(flat_, 0, tables.channels);
  }

  void operator()(int64_t image, int top, int bottom) {
    const Batch& target = job_.target;
    ValueRows& rows = interleaved_ ? *interleaved_ : planes_;
    planes_.start(image), rows.start(image), diagonals_.start(image), tame_.forget();
    for (int y = top; y < bottom;) {
      bool tame = true;
      const auto side = [&](int row) {
        const Planes values = rows.row(row);
        if (target.sample_size == 4)
          tame &= *tame_.get(row, [&](bool* flag) {
            *flag = is_tame(values.data, values.pitch * (target.channels / tables_.channels) - lanes);
          });
        return values.data;
      };
      const WideBand band(
          job_, y, bottom, side, [&](int row) { return diagonals_.row(row); },
          [](int fraction) {
            const float v = float(fraction) / position_one;
            return load<uint32_t>(&v);
          });
      const auto fill = with_fetch<FromVectors<1>, FromVectors<2>>(tables_.greatest_left, [&](auto* way) {
        using Fetch = std::remove_pointer_t<decltype(way)>;
        return target.sample_size == 2 ? fill_band<uint16_t, Fetch, true>
               : tame                  ? fill_band<float, Fetch, true>
                                       : fill_band<float, Fetch, false>;
      });
      for (int plane = 0; plane < target.channels / tables_.channels; ++plane)
        fill(tables_, band, plane * rows.pitch(), target.row(image, y) + plane * target.channel_stride,
             target.row_stride);
      y += band.rows();
    }
  }

 private:
  const ResizeJob& job_;
  const ColumnTables& tables_;
  const Batch flat_;
  ValueRows planes_;
  std::optional<ValueRows> interleaved_;
  DiagonalRows<ValueRows> diagonals_;
  RowCache<bool, ValueRows::slots> tame_{1};
};

}  // namespace

bool resize_wide(const ResizeJob& job) {
  const Batch& target = job.target;
  if (job.sampler.method != Method::ddt || job.sampler.opaque) return false;
  if (target.type != SampleType::uint16 && target.type != SampleType::float32) return false;
  const bool interleaves =
      job.source.is_interleaved() && target.is_interleaved() && target.channels <= ValueRows::apron;
  const int channels = interleaves ? target.channels : 1;
  if ((!interleaves && !target.is_planar()) || target.width * channels < strip_samples) return false;
  const ColumnTables tables(job, channels);
  if (tables.greatest_left >= FromVectors<2>::reach || tables.greatest_bit >= 32) return false;
  note_engine("resize_wide");
  for_each_band(target.count, target.height, 2 * target.row_samples(), [&] { return Worker(job, tables); });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
