// Sampling uint8 images where cells lie too far apart for resize_bytes.cpp, as in a shrink without antialiasing.
// A lane is a whole pixel. Its even and its odd bytes are blended in turn, exactly, in wrapping 16-bit lanes.
// In 256ths the corners  p q  weigh  256 - u - v + m    u - m
//                        r z         v - m              m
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
  const uint8_t *top, *bottom;
  const uint8_t* bits;  // null for `bilinear`
  int v;
  SourceAhead ahead;
  int new_rows;  // that the next target row will read, up to four
};

struct Side {
  Shorts left, right;
};

// For each two pixels of a vector, where 16 bytes hold the sides of both their cells.
struct Couples {
  Bytes order[2];  // left, left, right, right
  int offsets[2][lanes / 4];
};

struct Tables : ColumnTables {
  const int channels;
  Scratch<Couples> couples;
  bool has_couples = vector_bytes < 64;  // AVX-512 has quicker ways

  Tables(const ResizeJob& job, int channels) : ColumnTables(job, 1, 1), channels(channels), couples(vectors) {
    for (int vector = 0; vector < vectors; ++vector) {
      Floats& u = columns[vector].u;
      u = Floats(truncate(u * 256.0f) * 0x10001);  // as an integer, in both halves of the lane
      const Ints& left = columns[vector].left;
      const uint32_t pixel = 0x03020100 | uint32_t(uint64_t{0x80808080} << 8 * channels);
      for (int lane = 0; lane < lanes && has_couples; ++lane) {
        const int first = left[lane & ~1], half = lane / 2 % 2, byte = (left[lane] - first) * channels;
        has_couples = byte + 2 * channels <= 16;
        couples[vector].offsets[half][lane / 4] = (starts[vector].first_sample + first) * channels;
        auto* order =
            reinterpret_cast<uint8_t*>(&couples[vector].order[half]) + 4 * (lane / 4 * 4 + lane % 2);
        store(order, pixel + byte * 0x01010101u);
        store(order + 8, pixel + (byte + channels) * 0x01010101u);
      }
    }
  }
};

// Each of these reads the sides of a vector of cells. The first needs rows with a 32-bit lane for each pixel.
template <int vectors>
struct FromLanes {
  static GPUMESH_INLINE Side side(const uint8_t* row, Starts start, const Columns& columns, const Couples&,
                                  int) {
    const auto [left, right] = FromVectors<vectors>(columns.left)
                                   .template run<2>(reinterpret_cast<const float*>(row) + start.first_sample);
    return {Shorts(left), Shorts(right)};
  }
};

struct FromCouples {
  static GPUMESH_INLINE Side side(const uint8_t* row, Starts, const Columns&, const Couples& couples, int) {
    const auto half = [&](int index) {
      LaneOffsets offsets;
      for (int block = 0; block < lanes / 4; ++block) offsets.of[4 * block] = couples.offsets[index][block];
      return Floats(shuffle_bytes(Bytes(load_blocks<4>(row, offsets, 0)), couples.order[index]));
    };
    const Floats first = half(0), second = half(1);
    return {Shorts(pick<order::zip_pairs<0>>(first, second)),
            Shorts(pick<order::zip_pairs<1>>(first, second))};
  }
};

struct FromAfar {
  static GPUMESH_INLINE Side side(const uint8_t* row, Starts start, const Columns& columns, const Couples&,
                                  int channels) {
    Ints words[2];
    gather<2>(row, in_memory((columns.left + start.first_sample) * channels), words);
    if (channels == 4) return {Shorts(words[0]), Shorts(words[1])};
    const Uints left = Uints(words[0]), right = left >> 8 * channels | Uints(words[1]) << (32 - 8 * channels);
    const uint32_t pixel = ~0u >> (32 - 8 * channels);
    return {Shorts(left & pixel), Shorts(right & pixel)};
  }
};

template <int channels, class Read>
GPUMESH_FLATTEN void fill_row(const Tables& tables, CellRow row, uint8_t* target) {
  const Shorts v = Shorts{} + uint16_t(row.v);
  const Columns* columns = tables.columns.data();
  const Couples* couples = tables.couples.data();
  const int bytes_spanned = std::min(tables.greatest_left + 2, 4 * lanes) * channels;
  const bool has_near_bits = tables.greatest_bit < 32;
  for (const Starts *starts = tables.starts.data(), *end = starts + tables.vectors; starts < end;
       ++starts, ++columns, ++couples) {
    const Starts start = *starts;
    const Side top = Read::side(row.top, start, *columns, *couples, channels);
    const Side bottom = Read::side(row.bottom, start, *columns, *couples, channels);
    const Shorts p = top.left, q = top.right, r = bottom.left, z = bottom.right;
    const Shorts u = Shorts(columns->u), area = u * v;
    Shorts m = area >> 8;
    if (row.bits) {
      const uint8_t* bits = row.bits + start.first_byte;
      const Ints words = has_near_bits
                             ? Ints{} + load<int32_t>(bits)
                             : permute(load<Ints>(bits), (columns->left + start.first_sample % 8) >> 5);
      const Uints falls = Uints(words) & columns->bit;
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
    if (vector_bytes < 64) continue;
    SourceAhead ahead = row.ahead.at(start.first_sample * channels);
    for (int k = 0; k < row.new_rows; ++k) ahead.fetch_row(bytes_spanned);
  }
}

// Only AVX-512 permutes across two vectors at once, which pays for spreading the pixels over lanes.
bool reads_lanes(const Tables& tables) { return vector_bytes == 64 && tables.greatest_left < 4 * lanes; }

template <int channels>
auto choose_fill(const Tables& tables) {
  if constexpr (vector_bytes == 64)
    if (reads_lanes(tables))
      return tables.greatest_left < 2 * lanes ? fill_row<channels, FromLanes<2>>
                                              : fill_row<channels, FromLanes<4>>;
  if constexpr (vector_bytes < 64)
    if (tables.has_couples) return fill_row<channels, FromCouples>;
  return fill_row<channels, FromAfar>;
}

class Worker {
 public:
  Worker(const ResizeJob& job, const Tables& tables)
      : job_(job),
        tables_(tables),
        planes_(job.source.channels / tables.channels),
        spreads_(reads_lanes(tables) && tables.channels < 4),
        pitch_(spreads_ ? 4 * round_up(job.source.width, lanes) : ByteRows::padded_width(job.source)),
        bytes_(job.source, planes_ > 1),
        diagonals_(bytes_, job.source, job.sampler, job.diagonals),
        pixels_(spreads_ ? pitch_ * planes_ : 0) {}

  void operator()(int64_t image, int top, int bottom) {
    const Batch &source = job_.source, &target = job_.target;
    const auto place = [&](int y) {
      return job_.grid.y.at(std::min(y, target.height - 1), source.height, 8, job_.sampler.refinement);
    };
    void (*fill)(const Tables&, CellRow, uint8_t*) = nullptr;
    with_channels(tables_.channels, [&](auto channels) { fill = choose_fill<channels>(tables_); });
    const int margin = job_.sampler.needs_mesh();  // rows read beyond the cells
    bytes_.start(image), diagonals_.start(image), pixels_.forget();
    for (int y = top; y < bottom; ++y) {
      const auto [cell, v] = place(y);
      const int next_cell = place(y + 1).cell, next_row = std::max(cell + 2 + margin, next_cell - margin);
      const uint8_t* bits = margin ? diagonals_.row(cell) : nullptr;
      const uint8_t *upper = pixels(cell), *lower = pixels(std::min(cell + 1, source.height - 1));
      for (int plane = 0; plane < planes_; ++plane)
        fill(tables_,
             {upper + plane * pitch_, lower + plane * pitch_, bits, v,
              SourceAhead(source.plane(plane), image, next_row), next_cell + 2 + margin - next_row},
             target.row(image, y) + plane * target.channel_stride);
    }
  }

 private:
  const uint8_t* pixels(int y) {
    if (vector_bytes < 64 || !spreads_) return bytes_.row(y);
    return pixels_.get(y, [&](uint8_t* to) {
      const uint8_t* row = bytes_.row(y);
      with_channels(tables_.channels, [&, pitch = pitch_](auto channels) {
        for (int plane = 0; plane < planes_; ++plane, row += bytes_.plane_pitch(), to += pitch)
          for (int64_t x = 0; x < pitch / 4; x += lanes)
            store(to + 4 * x, load_byte_pixels<channels>(row + x * channels));
      });
    });
  }

  const ResizeJob& job_;
  const Tables& tables_;
  const int planes_;
  const bool spreads_;
  const int64_t pitch_;  // of a plane, in bytes
  ByteRows bytes_;
  DiagonalRows<ByteRows> diagonals_;
  RowCache<uint8_t, 2> pixels_;
};

}  // namespace

bool resize_pixels(const ResizeJob& job) {
  const Batch& target = job.target;
  const bool is_linear = job.sampler.method == Method::ddt || job.sampler.method == Method::bilinear;
  if (!is_linear || !ByteRows::can_hold(job.source, job.sampler.opaque) || target.width < lanes) return false;
  if (!target.is_interleaved() && !target.is_planar()) return false;
  const Tables tables(job, target.is_interleaved() ? target.channels : 1);
  if (tables.greatest_bit >= 8 * vector_bytes) return false;
  note_engine("resize_pixels");
  for_each_band(target.count, target.height, target.row_samples() + job.source.row_samples(),
                [&] { return Worker(job, tables); });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
