// Sampling uint8 images where cells lie too far apart for resize_bytes.cpp, as in a shrink without antialiasing.
// A lane is a whole pixel, so one permutation fetches a corner. Its even and its odd bytes are blended in turn,
// exactly, in wrapping 16-bit lanes. In 256ths the corners  p q  weigh  256 - u - v + m    u - m
//                                                           r z         v - m              m
// where m is min(u, v) on a falling diagonal, max(u + v - 256, 0) on a rising one, and u v / 256 for `bilinear`.
#include "cpu/bands.h"
#include "cpu/vector/diagonals.h"
#include "cpu/vector/resize/band.h"
#include "cpu/vector/resize/columns.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/simd/fetch.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

struct CellRow {
  const float *top, *bottom;  // pixels, which are only moved as floats
  const uint8_t* bits;        // null for `bilinear`
  int v;
  SourceAhead ahead;
  int new_rows;  // that the next target row will read, up to four
};

template <int channels, class Fetch>
GPUMESH_FLATTEN void fill_row(const ColumnTables& tables, CellRow row, uint8_t* target) {
  const Shorts v = Shorts{} + uint16_t(row.v);
  const Columns* columns = tables.columns.data();
  for (const Starts *starts = tables.starts.data(), *end = starts + tables.vectors; starts < end;
       ++starts, ++columns) {
    const Starts start = *starts;
    const Fetch fetch(columns->left);
    const auto corner = [&](const float* side, int right) {
      return Shorts(fetch(side + start.first_sample + right));
    };
    const Shorts p = corner(row.top, 0), q = corner(row.top, 1), r = corner(row.bottom, 0),
                 z = corner(row.bottom, 1);
    const Shorts u = Shorts(columns->u), area = u * v;
    Shorts m = area >> 8;
    if (row.bits) {
      const Ints words = load<Ints>(row.bits + start.first_byte);
      const Uints falls = Uints(permute(words, (columns->left + start.first_sample % 8) >> 5)) & columns->bit;
      m = Shorts(falls != 0 ? Ints(lesser(u, v)) : Ints(subtract_to_zero(u + v, Shorts{} + 256)));
    }
    const Shorts of_q = u - m, of_r = v - m, of_p = (256 - v) - of_q;
    const auto blend = [&](auto bytes) {
      Shorts sum = of_p * bytes(p) + of_q * bytes(q) + of_r * bytes(r) + m * bytes(z) + 128;
      // What `bilinear`'s m lacks. Bits below the 256ths cannot change the rounding.
      if (!row.bits)
        sum += multiply_high((area & 255) << 7, (bytes(p) - bytes(q) - bytes(r) + bytes(z)) << 1);
      return sum;
    };
    Shorts pixels = blend([](Shorts both) { return channels == 1 ? both : both & 255; }) >> 8;
    if (channels > 1) pixels |= blend([](Shorts both) { return both >> 8; }) & 0xff00;
    store_byte_pixels<channels>(target + start.target * channels, Ints(pixels));
    SourceAhead ahead = row.ahead.at(start.first_sample * channels);
    for (int k = 0; k < row.new_rows; ++k) ahead.fetch_row(std::min(Fetch::reach, 4 * lanes) * channels);
  }
}

class Worker {
 public:
  Worker(const ResizeJob& job, const ColumnTables& tables, int planes)
      : job_(job),
        tables_(tables),
        planes_(planes),
        channels_(job.source.channels / planes),
        pitch_(round_up(job.source.width, lanes)),
        bytes_(job.source, planes > 1),
        diagonals_(bytes_, job.source, job.sampler, job.diagonals),
        pixels_(channels_ < 4 ? pitch_ * planes : 0) {}

  void operator()(int64_t image, int top, int bottom) {
    const Batch &source = job_.source, &target = job_.target;
    const auto place = [&](int y) {
      return job_.grid.y.at(std::min(y, target.height - 1), source.height, 8, job_.sampler.refinement);
    };
    void (*fill)(const ColumnTables&, CellRow, uint8_t*) = nullptr;
    with_channels(channels_, [&](auto channels) {
      fill = with_fetch<FromVectors<2>, FromVectors<4>, FromAnywhere>(tables_.greatest_left, [](auto* way) {
        return fill_row<decltype(channels)::value, std::remove_pointer_t<decltype(way)>>;
      });
    });
    const int margin = job_.sampler.needs_mesh();  // rows read beyond the cells
    bytes_.start(image), diagonals_.start(image), pixels_.forget();
    for (int y = top; y < bottom; ++y) {
      const auto [cell, v] = place(y);
      const int next_cell = place(y + 1).cell, next_row = std::max(cell + 2 + margin, next_cell - margin);
      const uint8_t* bits = margin ? diagonals_.row(cell) : nullptr;
      const float *upper = pixels(cell), *lower = pixels(std::min(cell + 1, source.height - 1));
      for (int plane = 0; plane < planes_; ++plane)
        fill(tables_,
             {upper + plane * pitch_, lower + plane * pitch_, bits, v,
              SourceAhead(source.plane(plane), image, next_row), next_cell + 2 + margin - next_row},
             target.row(image, y) + plane * target.channel_stride);
    }
  }

 private:
  // With a 32-bit lane for each pixel.
  const float* pixels(int y) {
    if (channels_ == 4) return reinterpret_cast<const float*>(bytes_.row(y));
    return pixels_.get(y, [&](float* to) {
      const uint8_t* row = bytes_.row(y);
      with_channels(channels_, [&, pitch = pitch_](auto channels) {
        for (int plane = 0; plane < planes_; ++plane, row += bytes_.plane_pitch(), to += pitch)
          for (int64_t x = 0; x < pitch; x += lanes)
            store(to + x, load_byte_pixels<channels>(row + x * channels));
      });
    });
  }

  const ResizeJob& job_;
  const ColumnTables& tables_;
  const int planes_, channels_;
  const int64_t pitch_;
  ByteRows bytes_;
  DiagonalRows<ByteRows> diagonals_;
  RowCache<float, 2> pixels_;
};

}  // namespace

bool resize_pixels(const ResizeJob& job) {
  const Batch& target = job.target;
  const bool is_linear = job.sampler.method == Method::ddt || job.sampler.method == Method::bilinear;
  if (!is_linear || !ByteRows::can_hold(job.source, job.sampler.opaque) || target.width < lanes) return false;
  if (!target.is_interleaved() && !target.is_planar()) return false;
  const ColumnTables tables(job, 1, 1);
  if (tables.greatest_bit >= 8 * vector_bytes) return false;
  for (int vector = 0; vector < tables.vectors; ++vector) {
    Floats& u = tables.columns[vector].u;
    u = Floats(truncate(u * 256.0f) * 0x10001);  // as an integer, in both halves of the lane
  }
  note_engine("resize_pixels");
  const int planes = target.is_interleaved() ? 1 : target.channels;
  for_each_band(target.count, target.height, target.row_samples() + job.source.row_samples(),
                [&] { return Worker(job, tables, planes); });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
