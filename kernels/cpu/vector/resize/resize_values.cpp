// Resizing in float32, for every dtype, layout and method. A lane is one target pixel. The target rows that
// fall in one row of cells are made together, so that the cells' corners are fetched once.
#include <optional>
#include <vector>

#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/simd/fetch.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int most_rows = 4;
constexpr int samples_in_cache = 1024;  // of each target row, made and stored before the next are

// The cells of `lanes` target pixels, counted from the first pixel's.
struct VectorCells {
  Ints cell;
  Floats u;
};

struct CellTables {
  std::vector<int> first_cells;
  Scratch<VectorCells> columns;
  int reach = 0;

  explicit CellTables(const ResizeJob& job)
      : first_cells((job.target.width + lanes - 1) / lanes), columns(first_cells.size()) {
    const int bits = job.source.fraction_bits();
    for (int x = 0; x < int(first_cells.size()) * lanes; ++x) {
      const Place place =
          job.grid.x.at(std::min(x, job.target.width - 1), job.source.width, bits, job.sampler.refinement);
      if (x % lanes == 0) first_cells[x / lanes] = place.cell;
      const int cell = place.cell - first_cells[x / lanes];
      set_lane(columns[x / lanes].cell, x % lanes, cell);
      set_lane(columns[x / lanes].u, x % lanes, float(place.fraction) / float(1 << bits));
      reach = std::max(reach, cell);
    }
  }
};

// One row of cells, and the target rows in it.
struct CellRow {
  const float* values[4];  // from the row above the cells' tops to the row below their bottoms
  const float *x_slopes[2], *y_slopes[2];
  int64_t pitch;
  const uint8_t* bits;
  int channels, rows;
  float v[most_rows];
};

// `lanes` pixels of each target row, for one channel after another.
struct Results {
  float* data;
  int64_t pitch, row_pitch;

  GPUMESH_INLINE void put(int row, int channel, Floats value) const {
    store(data + row * row_pitch + channel * pitch, value);
  }
};

template <class Fetch>
GPUMESH_INLINE Ints falling_at(const uint8_t* bits, int first, Ints cell) {
  if (std::is_same_v<Fetch, FromAnywhere> && cell[lanes - 1] >= 32)
    return (gather(bits, in_memory((cell + first) >> 3)) >> ((cell + first) & 7) & 1) != 0;
  return ((Uints{} + uint32_t(load<uint64_t>(bits + first / 8) >> first % 8)) >> Uints(cell) & 1) != 0;
}

template <class Fetch, bool is_ddt, bool clamps>
GPUMESH_INLINE void linear(const CellRow& row, int first, VectorCells columns, Results results) {
  const Fetch fetch(columns.cell);
  const Ints falling = is_ddt ? falling_at<Fetch>(row.bits, first, columns.cell) : Ints{};
  for (int channel = 0; channel < row.channels; ++channel) {
    const auto [p, q] = fetch.template run<2>(row.values[1] + channel * row.pitch + first);
    const auto [r, z] = fetch.template run<2>(row.values[2] + channel * row.pitch + first);
    const CornerRange<Floats> range(p, q, r, z);
    const DdtColumn<Floats> triangles(p, q, r, z, columns.u, falling);
    const BilinearColumn<Floats> patch(p, q, r, z, columns.u);
    for (int y = 0; y < row.rows; ++y) {
      const Floats v = constant<Floats>(row.v[y]), value = is_ddt ? triangles.at(v) : patch.at(v);
      results.put(y, channel, clamps ? range.clamp(value) : value);
    }
  }
}

template <class Fetch>
GPUMESH_INLINE void bicubic(const CellRow& row, int first, VectorCells columns, Results results) {
  const Fetch fetch(columns.cell);
  const KeysWeights<Floats> across(columns.u);
  KeysWeights<Floats> down[most_rows];
  for (int y = 0; y < row.rows; ++y) down[y] = KeysWeights<Floats>(constant<Floats>(row.v[y]));
  for (int channel = 0; channel < row.channels; ++channel) {
    Floats along[4];
    for (int k = 0; k < 4; ++k) {
      const auto taps = fetch.template run<4>(row.values[k] + channel * row.pitch + first - 1);
      along[k] = across.blend(taps[0], taps[1], taps[2], taps[3]);
    }
    for (int y = 0; y < row.rows; ++y)
      results.put(y, channel, down[y].blend(along[0], along[1], along[2], along[3]));
  }
}

template <class Fetch>
GPUMESH_INLINE void ddt_cubic(const CellRow& row, int first, VectorCells columns, Results results) {
  using Vertex = CubicVertex<Floats>;
  const Ints falling = cubic_falls(columns.u, falling_at<Fetch>(row.bits, first, columns.cell));
  CubicWeights<Floats> weights[most_rows];
  Ints below[most_rows];
  for (int y = 0; y < row.rows; ++y) {
    const Floats v = constant<Floats>(row.v[y]);
    below[y] = is_a_below(columns.u, v, falling);
    weights[y] = CubicWeights<Floats>(columns.u, v, below[y] != falling, below[y]);
  }
  // A mask is -1 where true. Going down, a falling diagonal starts on the left and ends on the right.
  const Fetch right_if_falling(columns.cell - falling), right_if_rising(columns.cell + 1 + falling);
  for (int channel = 0; channel < row.channels; ++channel) {
    const auto vertex = [&, offset = channel * row.pitch + first](int down, const Fetch& fetch) {
      return Vertex{fetch(row.values[1 + down] + offset), fetch(row.x_slopes[down] + offset),
                    fetch(row.y_slopes[down] + offset)};
    };
    const Vertex start = vertex(0, right_if_rising), upper = vertex(0, right_if_falling);
    const Vertex end = vertex(1, right_if_falling), lower = vertex(1, right_if_rising);
    for (int y = 0; y < row.rows; ++y) {
      const Ints is_below = below[y] < 0;
      results.put(y, channel,
                  weights[y].blend(either(is_below, lower, upper), either(is_below, end, start),
                                   either(is_below, start, end)));
    }
  }
}

using FillVectors = void (*)(const CellTables&, const CellRow&, int, int, Results);

template <void (*method)(const CellRow&, int, VectorCells, Results)>
GPUMESH_FLATTEN void fill_vectors(const CellTables& tables, const CellRow& shared_row, int begin, int end,
                                  Results results) {
  const CellRow row = shared_row;  // a copy that no store can alias
  const int* first_cells = tables.first_cells.data();
  const VectorCells* columns = tables.columns.data();
  for (int index = begin; index < end; ++index, results.data += lanes)
    method(row, first_cells[index], columns[index], results);
}

FillVectors choose_method(const ResizeJob& job, int reach) {
  const Method method = job.sampler.method;
  const bool clamps = !job.source.is_unsigned() || job.sampler.opaque;
  return with_fetch<FromVectors<1>, FromVectors<2>, FromAnywhere>(
      reach + (method == Method::ddt_cubic), [&](auto* way) -> FillVectors {
        using Fetch = std::remove_pointer_t<decltype(way)>;
        switch (method) {
          case Method::ddt_cubic: return fill_vectors<ddt_cubic<Fetch>>;
          case Method::bicubic: return fill_vectors<bicubic<Fetch>>;
          case Method::bilinear: return fill_vectors<linear<Fetch, false, true>>;
          case Method::ddt:
            return clamps ? fill_vectors<linear<Fetch, true, true>>
                          : fill_vectors<linear<Fetch, true, false>>;
          case Method::nearest: break;
        }
        refuse("no resize engine blends by this method");
      });
}

class Worker {
 public:
  Worker(const ResizeJob& job, const CellTables& tables)
      : job_(job),
        tables_(tables),
        channels_(job.source.channels),
        stretch_(int(round_up(std::min(job.target.width, samples_in_cache / channels_ + 1), lanes))),
        values_(job.source, job.sampler.opaque),
        slopes_(job.sampler.method == Method::ddt_cubic ? 2 * channels_ * values_.pitch() : 0),
        results_(int64_t(most_rows) * channels_ * stretch_) {
    if (job.sampler.needs_mesh()) diagonals_.emplace(values_, job.source, job.sampler, job.diagonals);
  }

  void operator()(int64_t image, int top, int bottom) {
    const FillVectors fill = choose_method(job_, tables_.reach);
    const Batch& target = job_.target;
    const Results results{results_.data(), stretch_, int64_t(channels_) * stretch_};
    values_.start(image), slopes_.forget();
    if (diagonals_) diagonals_->start(image);
    for (int y = top; y < bottom;) {
      const CellRow row = next_row(y, std::min(bottom - y, most_rows));
      for (int x = 0; x < target.width; x += stretch_) {
        const int count = std::min(stretch_, target.width - x);
        fill(tables_, row, x / lanes, (x + count + lanes - 1) / lanes, results);
        for (int k = 0; k < row.rows; ++k) {
          const Planes planes{results.data + k * results.row_pitch, stretch_};
          store_planes(target, target.row(image, y + k) + x * target.pixel_stride, count, job_.sampler.opaque,
                       planes);
        }
      }
      y += row.rows;
    }
  }

 private:
  CellRow next_row(int top, int most) {
    const int bits = job_.source.fraction_bits();
    const auto place = [&](int y) {
      return job_.grid.y.at(top + y, job_.source.height, bits, job_.sampler.refinement);
    };
    const int cell = place(0).cell;
    CellRow row{};
    row.pitch = values_.pitch(), row.channels = channels_;
    for (; row.rows < most && place(row.rows).cell == cell; ++row.rows)
      row.v[row.rows] = float(place(row.rows).fraction) / float(1 << bits);
    const int margin = job_.sampler.method == Method::bicubic;
    for (int k = 1 - margin; k <= 2 + margin; ++k) row.values[k] = values_.row(cell + k - 1).data;
    if (diagonals_) row.bits = diagonals_->row(cell);
    for (int k = 0; k < 2 && job_.sampler.method == Method::ddt_cubic; ++k) {
      row.x_slopes[k] = slopes_.get(cell + k, [&](float* slopes) { find_slopes(cell + k, slopes); });
      row.y_slopes[k] = row.x_slopes[k] + channels_ * row.pitch;
    }
    return row;
  }

  // A plane of x slopes for each channel, then of y slopes. A cell's right side may be past the last pixel.
  GPUMESH_FLATTEN void find_slopes(int y, float* slopes) {
    const int64_t pitch = values_.pitch();
    const Planes rows[] = {values_.row(y - 2), values_.row(y - 1), values_.row(y), values_.row(y + 1),
                           values_.row(y + 2)};
    for (int64_t channel = 0; channel < channels_; ++channel)
      for (int x = 0, width = job_.source.width; x <= width; x += lanes) {
        const auto at = [&](int right, int down) {
          return load<Floats>(rows[2 + down][channel] + x + right);
        };
        store(slopes + channel * pitch + x, five_tap_slope(at(-2, 0), at(-1, 0), at(1, 0), at(2, 0)));
        store(slopes + (channels_ + channel) * pitch + x,
              five_tap_slope(at(0, -2), at(0, -1), at(0, 1), at(0, 2)));
      }
  }

  const ResizeJob& job_;
  const CellTables& tables_;
  const int channels_, stretch_;
  ValueRows values_;
  std::optional<DiagonalRows<ValueRows>> diagonals_;
  RowCache<float, 2> slopes_;
  Scratch<float> results_;
};

}  // namespace

void resize_values(const ResizeJob& job) {
  const CellTables tables(job);
  for_each_band(job.target.count, job.target.height, 4 * job.target.row_samples(),
                [&] { return Worker(job, tables); });
}

}  // namespace gpumesh::GPUMESH_ISA
