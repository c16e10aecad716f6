// Enlarging integer samples to exactly twice their size by `ddt`. Every point then lies a quarter of a cell from
// its nearest corner along both axes, and in either triangle its value is
//
//   nearest corner / 2 + (one end of the diagonal + the other) / 4
//
// which is two averages, in lanes no wider than the samples. Rows are first widened by repeating each pixel, so
// that the corners are plain loads:
//
//   target pixel    0 1 2 3 4 5
//   widened row   a a a b b c c c      the nearest corner; its neighbours are the left and the right one
#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/resize/source_rows.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int most_pixel_bytes = 8;

// The tables repeat after `vector_bytes` target pixels, which fill as many vectors as a pixel has bytes.
struct Cycle {
  struct Step {
    Ints block_lanes;  // moves each block's stretch of the source into that block
    Bytes samples;     // and then each byte into its place
    Bytes bit_bytes;   // the byte with the cell's diagonal, counted from the one before the cycle's
    Bytes bit;
    int source_offset;
  };

  const int pixel_bytes;
  Step steps[most_pixel_bytes];

  explicit Cycle(int pixel_bytes) : pixel_bytes(pixel_bytes) {
    int pixel = 0, within = 0;
    for (Step* step = steps; step < steps + pixel_bytes; ++step) {
      step->source_offset = pixel / 2 * pixel_bytes;
      for (int byte = 0, first_lane = 0; byte < vector_bytes; ++byte) {
        const int source = pixel / 2 * pixel_bytes - step->source_offset, cell = (pixel + 15) / 2;
        if (byte % 16 == 0) first_lane = source / 4;
        set_lane(step->block_lanes, byte / 4, first_lane + byte % 16 / 4);
        set_lane(step->samples, byte, source + within - 4 * first_lane);
        set_lane(step->bit_bytes, byte, cell / 8);
        set_lane(step->bit, byte, 1 << cell % 8);
        if (++within == pixel_bytes) within = 0, ++pixel;
      }
    }
  }
};

// Signed samples go through the unsigned averages with `sign` flipped. It reads a vector past the row.
GPUMESH_FLATTEN void widen_row(const Cycle& cycle, const uint8_t* from, int64_t bytes, Bytes sign,
                               uint8_t* to) {
  const int pixel_bytes = cycle.pixel_bytes;
  for (int64_t x = 0, k = 0; x < bytes; x += vector_bytes) {
    const Cycle::Step& step = cycle.steps[k];
    Ints stretch = load<Ints>(from + step.source_offset);
    if constexpr (vector_bytes > 16) stretch = permute(stretch, step.block_lanes);
    store(to + x, shuffle_bytes(Bytes(stretch), step.samples) ^ sign);
    if (++k == pixel_bytes) k = 0, from += vector_bytes / 2 * pixel_bytes;
  }
  std::memcpy(to - pixel_bytes, to, pixel_bytes);
  std::memcpy(to + bytes, to + bytes - pixel_bytes, pixel_bytes);
}

// A row of cells, and the target rows nearest to its sides.
struct CellRow {
  const uint8_t *top, *bottom, *bits;
  uint8_t *upper, *lower;
  int64_t row_stride;
};

template <class V>
GPUMESH_FLATTEN void fill_rows(const Cycle& cycle, const CellRow row, int64_t bytes, Bytes sign) {
  const int pixel_bytes = cycle.pixel_bytes;
  const uint8_t* bits = row.bits - 1;
  int64_t x = 0, k = 0;
  const auto fill = [&](int64_t count) {
    const Cycle::Step& step = cycle.steps[k];
    const Bytes nearby = Bytes(Longs{} + load<uint64_t>(bits));
    const auto rising = (shuffle_bytes(nearby, step.bit_bytes) & step.bit) == 0;
    const auto corner = [&](const uint8_t* side, int right) {
      return load<Bytes>(side + x + right * pixel_bytes);
    };
    const V start = V(rising ? corner(row.top, 1) : corner(row.top, -1));
    const V end = V(rising ? corner(row.bottom, -1) : corner(row.bottom, 1));
    const V middle = average_up(start, end) - ((start ^ end) & 1);  // rounded down, as the next rounds up
    const V upper = average_up(V(corner(row.top, 0)), middle) ^ V(sign);
    const V lower = average_up(V(corner(row.bottom, 0)), middle) ^ V(sign);
    std::memcpy(row.upper + x, &upper, count), std::memcpy(row.lower + x, &lower, count);
  };
  for (; x + vector_bytes <= bytes; x += vector_bytes) {
    // The next two target rows, which may not exist, can then arrive while their source is prepared.
    for (int down = 1; down <= 2; ++down)
      __builtin_prefetch(reinterpret_cast<void*>(uintptr_t(row.lower + x) + down * row.row_stride), 1, 2);
    fill(vector_bytes);
    if (++k == pixel_bytes) k = 0, bits += vector_bytes / 16;
  }
  fill(bytes - x);
}

// Rows is what the diagonals are found from.
template <class Rows>
class Worker {
  static constexpr bool has_bytes = std::is_same_v<Rows, ByteRows>;

 public:
  Worker(const ResizeJob& job, const Cycle& cycle, int planes, Rows rows)
      : job_(job),
        cycle_(cycle),
        planes_(planes),
        bytes_(int64_t(job.target.width) * cycle.pixel_bytes),
        pitch_(round_up(bytes_, vector_bytes) + 2 * vector_bytes),
        rows_(std::move(rows)),
        diagonals_(rows_, job.source, job.sampler, job.diagonals),
        widened_(planes * pitch_),
        spare_(bytes_) {}

  void operator()(int64_t image, int top, int bottom) {
    const Batch& target = job_.target;
    const int last = job_.source.height - 1;
    rows_.start(image), diagonals_.start(image), widened_.forget();
    // Target rows y and y + 1 lie between source rows y / 2 and y / 2 + 1. The outer ones are alone.
    for (int y = (top - 1) | 1; y < bottom; y += 2) {
      const int above = std::max(y >> 1, 0), below = std::min((y + 1) / 2, last);
      const uint8_t* bits = diagonals_.row(above);
      const uint8_t *upper = widened(image, above), *lower = widened(image, below);
      for (int plane = 0; plane < planes_; ++plane, upper += pitch_, lower += pitch_) {
        const auto to = [&](int row) {
          return row < top || row == bottom ? spare_.data()
                                            : target.row(image, row) + plane * target.channel_stride;
        };
        fill_rows<std::conditional_t<has_bytes, Bytes, Shorts>>(
            cycle_, {upper, lower, bits, to(y), to(y + 1), target.row_stride}, bytes_, sign());
      }
    }
  }

 private:
  Bytes sign() const { return job_.source.is_unsigned() ? Bytes{} : Bytes(Shorts{} + 0x8000); }

  const uint8_t* widened(int64_t image, int y) {
    return widened_.get(y, [&](uint8_t* to) {
      for (int plane = 0; plane < planes_; ++plane)
        widen_row(cycle_, padded(image, y, plane), bytes_, sign(), to + plane * pitch_);
    });
  }

  const uint8_t* padded(int64_t image, int y, int plane) {
    if constexpr (has_bytes) return rows_.row(y) + plane * rows_.plane_pitch();
    std::memcpy(spare_.data(), job_.source.plane(plane).row(image, y), bytes_ / 2);
    return spare_.data();
  }

  const ResizeJob& job_;
  const Cycle& cycle_;
  const int planes_;
  const int64_t bytes_, pitch_;  // of a target row
  Rows rows_;
  DiagonalRows<Rows> diagonals_;
  RowCache<uint8_t, 2> widened_;
  Scratch<uint8_t> spare_;
};

bool doubles(GridAxis axis, int source_size, int target_size) {
  constexpr long long half = 1ll << (coefficient_bits - 1);
  return axis.step == half && axis.origin == -half / 2 && target_size == 2 * int64_t(source_size);
}

}  // namespace

bool resize_doubled(const ResizeJob& job) {
  const Batch &source = job.source, &target = job.target;
  const Sampler& sampler = job.sampler;
  if (sampler.method != Method::ddt || sampler.opaque || sampler.refinement != 1) return false;
  if (!source.is_integer() || source.type != target.type || source.channels > 4) return false;
  // With masks and sixteen lanes, resize_wide is the quicker for these.
  if (vector_bytes == 64 && source.sample_size > 1 && source.channels > 1) return false;
  if (!doubles(job.grid.x, source.width, target.width) || !doubles(job.grid.y, source.height, target.height))
    return false;
  const int period = FlatRows::period_for(job);
  if (!period || (period == 1 && !source.is_planar()) || SmallImage::can_hold(source, sampler)) return false;
  note_engine("resize_doubled");
  const Cycle cycle(period * source.sample_size);
  const int planes = source.channels / period;
  const auto run = [&](auto make_rows) {
    for_each_band(target.count, target.height, target.row_samples() * source.sample_size,
                  [&] { return Worker(job, cycle, planes, make_rows()); });
  };
  if (source.type == SampleType::uint8)
    run([&] { return ByteRows(source, planes > 1); });
  else
    run([&] { return FlatRows(source, period); });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
