// Enlarging uint8 images. With 8-bit u and v, the value in 256ths is exact in wrapping 16-bit lanes:
//
//   top + v * slope + min(crossing, v) * bend
//
// Channels stay interleaved, a lane being one sample.
#include <vector>

#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/alpha.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/resize/source_rows.h"
#include "cpu/vector/simd/in_blocks.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

static_assert(ByteBand::most_cells + rows_read_about_cells <= std::min(ByteRows::slots, AlphaRows::slots));

// How to fetch the cells of half a vector of target samples: eight of each sixteen.
struct Pairs {
  Ints block_lanes;   // moves each block's stretch of the source into that block
  Shorts pair_bytes;  // then each lane's left and right sample into its two bytes
  Shorts u;
  Shorts bit_bytes;  // the byte with the cell's diagonal, of eight
  Shorts bit;
};

struct Offsets {
  int samples, bits;
};

// A vector of target samples. The last of a row overlaps the one before.
struct Strip {
  int start;
  Offsets offsets[2];
};

class PairTables {
 public:
  PairTables(const ResizeJob& job, int channels)
      : row_samples(job.target.width * channels),
        strips((row_samples + vector_bytes - 1) / vector_bytes),
        columns(2 * strips.size()) {
    for (size_t index = 0; fits && index < strips.size(); ++index) {
      Strip& strip = strips[index];
      strip.start = std::max(0, std::min(int(index) * vector_bytes, row_samples - vector_bytes));
      Sources sources;
      locate(job, channels, strip.start, sources);
      for (int half = 0; half < 2; ++half)
        strip.offsets[half] = fill(sources, half, channels, columns[2 * index + half]);
    }
  }

  const int row_samples;
  std::vector<Strip> strips;
  Scratch<Pairs> columns;
  bool fits = true;  // false if a vector's cells lie too far apart, as when shrinking

 private:
  struct Sources {
    Place place[vector_bytes];
    int left[vector_bytes];
  };

  static void locate(const ResizeJob& job, int channels, int start, Sources& sources) {
    int x = start / channels, channel = start % channels;
    Place place{};
    for (int i = 0; i < vector_bytes; ++i) {
      if (i == 0 || channel == 0)
        place = job.grid.x.at(std::min(x, job.target.width - 1), job.source.width, 8, job.sampler.refinement);
      sources.place[i] = place;
      sources.left[i] = place.cell * channels + channel;
      if (++channel == channels) channel = 0, ++x;
    }
  }

  Offsets fill(const Sources& sources, int half, int channels, Pairs& out) {
    const auto leftmost = [&](int first) {
      return *std::min_element(sources.left + first, sources.left + first + 8);
    };
    const Offsets offsets{leftmost(8 * half), sources.place[8 * half].cell / 8};
    bool all_fit = true;
    for (int block = 0; block < blocks; ++block) {
      const int first = 16 * block + 8 * half, first_lane = (leftmost(first) - offsets.samples) / 4;
      for (int k = 0; k < 4; ++k) set_lane(out.block_lanes, 4 * block + k, first_lane + k);
      for (int k = 0; k < 8; ++k) {
        const int lane = 8 * block + k, in_vector = sources.left[first + k] - offsets.samples;
        const int in_block = in_vector - 4 * first_lane,
                  cell = sources.place[first + k].cell - 8 * offsets.bits;
        all_fit &= in_block >= 0 && in_block + channels < 16 && in_vector >= 0 &&
                   in_vector + channels < vector_bytes && cell < 64;
        set_lane(out.pair_bytes, lane, in_block + (in_block + channels) * 256);
        set_lane(out.u, lane, sources.place[first + k].fraction);
        set_lane(out.bit_bytes, lane, cell >> 3);
        set_lane(out.bit, lane, 1 << (cell & 7));
      }
    }
    fits &= all_fit;
    return offsets;
  }
};

// The top or the bottom side of the cells.
struct Side {
  Shorts left, rise;

  Side() = default;
  GPUMESH_INLINE Side(const uint8_t* samples, const Pairs& columns) {
    Ints stretch = load<Ints>(samples);
    if constexpr (blocks > 1) stretch = permute(stretch, columns.block_lanes);
    const Bytes pairs = shuffle_bytes(Bytes(stretch), Bytes(columns.pair_bytes));
    left = Shorts(pairs) & 255;
    rise = multiply_pairs(pairs, Bytes(Shorts{} + 0x01ff));
  }
  GPUMESH_INLINE Shorts rounded_at(Shorts u) const { return (left << 8) + u * rise + 128; }
};

struct DdtCells {
  Shorts top, slope, crossing, bend;

  GPUMESH_INLINE DdtCells(Side upper, Side lower, const Pairs& columns, const uint8_t* bits, int offset) {
    const Bytes nearby = Bytes(Longs{} + load<uint64_t>(bits + offset));
    const auto rising = (Shorts(shuffle_bytes(nearby, Bytes(columns.bit_bytes))) & columns.bit) == 0;
    const Shorts twist = lower.rise - upper.rise, left_slope = lower.left - upper.left;
    top = upper.rounded_at(columns.u);
    if constexpr (vector_bytes == 64) {
      slope = rising ? left_slope + twist : left_slope;
      crossing = rising ? 256 - columns.u : columns.u;
      bend = rising ? -twist : twist;
    } else {  // without mask registers, logic is cheaper than blending
      const Shorts flip = Shorts(rising);
      slope = left_slope + (twist & flip);
      crossing = columns.u ^ ((columns.u ^ (256 - columns.u)) & flip);
      bend = (twist ^ flip) - flip;
    }
  }
  GPUMESH_INLINE Shorts at(Shorts v) const { return (top + v * slope + lesser(crossing, v) * bend) >> 8; }
};

struct BilinearCells {
  Shorts top, slope, u, twist;

  GPUMESH_INLINE BilinearCells(Side upper, Side lower, const Pairs& columns, const uint8_t*, int)
      : top(upper.rounded_at(columns.u)),
        slope(lower.left - upper.left),
        u(columns.u),
        twist(lower.rise - upper.rise) {}
  GPUMESH_INLINE Shorts at(Shorts v) const {
    // u * v * twist needs 24 bits. Those below the 256ths cannot change the rounding, so they are dropped.
    const Shorts area = u * v;
    return (top + v * slope + (area >> 8) * twist + multiply_high((area & 255) << 7, twist << 1)) >> 8;
  }
};

template <class Cells, bool whole_vectors>
GPUMESH_FLATTEN void fill_band(const PairTables& tables, const ByteBand& band, int64_t plane, uint8_t* target,
                               int64_t row_stride) {
  const Pairs* next = tables.columns.data();
  const int cell_rows = band.cell_rows, row_samples = tables.row_samples;
  uint32_t vs[ByteBand::most_rows];  // in both halves of a word, as a 32-bit broadcast is only a load
  for (int y = 0; y < band.rows(); ++y) vs[y] = band.v[y] * 0x10001u;
  for (const Strip strip : tables.strips) {
    const Pairs columns[] = {next[0], next[1]};
    next += 2;
    const auto side = [&](int row, int half) {
      return Side(band.sides[row] + plane + strip.offsets[half].samples, columns[half]);
    };
    Side upper[] = {side(0, 0), side(0, 1)};
    uint8_t* to = target + strip.start;
    for (int row = 0, y = 0; row < cell_rows; ++row) {
      const Side lower[] = {side(row + 1, 0), side(row + 1, 1)};
      const Cells first(upper[0], lower[0], columns[0], band.bits[row], strip.offsets[0].bits);
      const Cells second(upper[1], lower[1], columns[1], band.bits[row], strip.offsets[1].bits);
      for (const int end = band.ends[row]; y < end; ++y, to += row_stride) {
        const Shorts v = Shorts(Uints{} + vs[y]);
        const Bytes samples = narrow_in_blocks(first.at(v), second.at(v));
        prefetch_ahead(to);
        std::memcpy(to, &samples, whole_vectors ? vector_bytes : row_samples);
      }
      upper[0] = lower[0], upper[1] = lower[1];
    }
  }
}

// Any image, a few rows at a time, with the interface of SmallImage.
class StreamedImage {
 public:
  StreamedImage(const ResizeJob& job, bool planar)
      : pixels_(job.source, planar), diagonals_(pixels_, job.source, job.sampler, job.diagonals) {}
  void load(int64_t image) { pixels_.start(image), diagonals_.start(image); }
  const uint8_t* row(int y) { return pixels_.row(y); }
  const uint8_t* diagonals(int y) { return diagonals_.row(y); }

 private:
  ByteRows pixels_;
  DiagonalRows<ByteRows> diagonals_;
};

template <class Image>
struct Worker {
  const ResizeJob& job;
  const PairTables& tables;
  int planes;
  Image source;

  void operator()(int64_t image, int top, int bottom) {
    const Batch& target = job.target;
    const bool is_ddt = job.sampler.method == Method::ddt;
    const auto fill = tables.row_samples >= vector_bytes
                          ? (is_ddt ? fill_band<DdtCells, true> : fill_band<BilinearCells, true>)
                          : (is_ddt ? fill_band<DdtCells, false> : fill_band<BilinearCells, false>);
    source.load(image);
    for (int y = top; y < bottom;) {
      const ByteBand band(
          job, y, bottom, [&](int row) { return source.row(row); },
          [&](int row) { return source.diagonals(row); });
      for (int plane = 0; plane < planes; ++plane)
        fill(tables, band, plane * ByteRows::padded_width(job.source),
             target.row(image, y) + plane * target.channel_stride, target.row_stride);
      y += band.rows();
    }
  }
};

class AlphaWorker {
 public:
  AlphaWorker(const ResizeJob& job, const PairTables& pairs, const ColumnTables& columns)
      : job_(job),
        pairs_(pairs),
        columns_(columns),
        pixels_(job.source),
        diagonals_(pixels_, job.source, job.sampler, job.diagonals) {}

  void operator()(int64_t image, int top, int bottom) {
    const Batch& target = job_.target;
    pixels_.start(image), diagonals_.start(image);
    for (int y = top; y < bottom;) {
      bool is_opaque = true, has_opaque = false;
      const auto side = [&](int index) {
        const AlphaRows::Row row = pixels_.row(index);
        is_opaque &= row.is_opaque, has_opaque |= row.has_opaque;
        return row.pixels;
      };
      const ByteBand band(job_, y, bottom, side, [&](int row) { return diagonals_.row(row); });
      if (has_opaque) fill_band<DdtCells, true>(pairs_, band, 0, target.row(image, y), target.row_stride);
      if (!is_opaque) fill_translucent(columns_, band, has_opaque, target.row(image, y), target.row_stride);
      y += band.rows();
    }
  }

 private:
  const ResizeJob& job_;
  const PairTables& pairs_;
  const ColumnTables& columns_;
  AlphaRows pixels_;
  DiagonalRows<AlphaRows> diagonals_;
};

bool resize_with_alpha(const ResizeJob& job) {
  const Batch& target = job.target;
  if (job.sampler.method != Method::ddt || job.sampler.opaque != 255 || target.type != SampleType::uint8)
    return false;
  if (target.channels != 4 || !target.is_interleaved() || target.width < lanes) return false;
  const ColumnTables columns(job, 1, 1);
  if (columns.greatest_left >= lanes) return false;
  const PairTables pairs(job, 4);
  if (!pairs.fits) return false;
  note_engine("resize_alpha");
  for_each_band(target.count, target.height, 2 * target.row_samples(),
                [&] { return AlphaWorker(job, pairs, columns); });
  return true;
}

}  // namespace

bool resize_bytes(const ResizeJob& job) {
  if (job.sampler.opaque) return resize_with_alpha(job);
  const Batch& target = job.target;
  const bool is_linear = job.sampler.method == Method::ddt || job.sampler.method == Method::bilinear;
  if (!is_linear || !ByteRows::can_hold(job.source, job.sampler.opaque)) return false;
  if (!target.is_interleaved() && !target.is_planar()) return false;
  const int planes = target.is_interleaved() ? 1 : target.channels;
  const PairTables tables(job, target.channels / planes);
  if (!tables.fits) return false;
  const auto run = [&](auto make_worker) {
    for_each_band(target.count, target.height, target.row_samples(), make_worker);
  };
  const bool is_small = planes == 1 && !job.diagonals.data && SmallImage::can_hold(job.source, job.sampler);
  note_engine(is_small ? "resize_small_bytes" : "resize_bytes");
  if (is_small)
    run([&] { return Worker<SmallImage>{job, tables, 1, {job.source, job.sampler.bgr}}; });
  else
    run([&] { return Worker<StreamedImage>{job, tables, planes, {job, planes > 1}}; });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
