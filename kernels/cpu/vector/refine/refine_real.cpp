// The refine stage in float32, with a cell in each lane. The cells' rows of the table are transposed, so
// that every tap is one multiplication by a plain load.
#include "cpu/vector/refine/refine_tiles.h"
#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// The filters of one vector of cells. Each weight is `lanes` bytes in a row, one for each cell.
class Weights {
 public:
  GPUMESH_STEP GPUMESH_FLATTEN void look_up(const int8_t* table, Ints first_rows, Classes<Ints> classes) {
    Ints offsets[] = {classes.slope, classes.bend + first_bend_row, classes.edge + first_near_row};
    for (Ints& each : offsets) each = (each + first_rows) * table_row_bytes;
    asm volatile("" : "+m"(offsets));  // a lane is cheaper to load than to extract
    constexpr int to_far = (first_far_row - first_near_row) * table_row_bytes;
#pragma GCC unroll 1
    for (int piece = 0; piece < 4 / blocks; ++piece, table += vector_bytes) {
      const auto row = [&](int part, int cell, int on = 0) {
        return load<Bytes>(table + on + unsigned(offsets[part][cell]));
      };
      transpose([&](int cell) { return row(0, cell) + row(1, cell) + row(2, cell); }, bytes_[0][piece]);
      transpose([&](int cell) { return row(2, cell, to_far); }, bytes_[1][piece]);
    }
  }

  // The sums of `count` planes that are `pitch` apart. taps[k][x] is tap k of cell x.
  template <int count>
  GPUMESH_STEP void apply(const float* const* taps, int64_t x, int64_t pitch, Four<Floats>* details) const {
    Four<Floats> sums[count] = {};
    // Each block of `bytes_` belongs to one vertex, and has the weights of a few taps.
    constexpr int few = 16 / lanes;
#pragma GCC unroll 1
    for (int window = 0; window < 2; ++window)
#pragma GCC unroll 1
      for (const Bytes *row = bytes_[window][0], *end = row + lanes; row < end; ++row)
        for (int k = 0; k < few; ++k) {
          const float* pixels = *taps++ + x;
          for (int v = 0; v < 4; ++v) {
            const Floats weight = load_weights(reinterpret_cast<const int8_t*>(row + v / blocks * lanes) +
                                               v % blocks * 16 + k * lanes);
            for (int c = 0; c < count; ++c) sums[c].at[v] += weight * load<Floats>(pixels + c * pitch);
          }
        }
    for (int c = 0; c < count; ++c)
      for (int v = 0; v < 4; ++v) details[c].at[v] = sums[c][v];
  }

 private:
  // In each block, from 16 bytes of each cell to each cell's first byte, then each one's second, and so on.
  template <class Row>
  static GPUMESH_INLINE void transpose(Row row, Bytes* to) {
    Bytes rows[lanes];
    for (int cell = 0; cell < lanes; ++cell) rows[cell] = row(cell);
    GPUMESH_UNROLL
    for (int round = 1; round < lanes; round *= 2) {
      Bytes zipped[lanes];
      GPUMESH_UNROLL
      for (int k = 0; k < lanes; ++k) {
        const Bytes a = rows[k / 2], b = rows[k / 2 + lanes / 2];
        zipped[k] = k % 2 ? zip_in_blocks<1>(a, b) : zip_in_blocks<0>(a, b);
      }
      for (int k = 0; k < lanes; ++k) rows[k] = zipped[k];
    }
    for (int k = 0; k < lanes; ++k) to[k] = rows[k];
  }

  static GPUMESH_INLINE Floats load_weights(const int8_t* bytes) {
#if GPUMESH_VECTOR_BYTES == 64
    return to_floats(Ints(_mm512_cvtepi8_epi32(load<__m128i>(bytes))));
#elif GPUMESH_VECTOR_BYTES == 32
    return to_floats(Ints(_mm256_cvtepi8_epi32(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(bytes)))));
#else
    const Bytes four = Bytes(Ints{load<int>(bytes)});
    const Shorts twice = Shorts(zip_in_blocks<0>(four, four));
    return to_floats(Ints(zip_in_blocks<0>(twice, twice)) >> 24);
#endif
  }

  Bytes bytes_[2][4 / blocks][lanes];  // the square's taps and the far ones; by the vertices of a vector
};

class RealRefiner : public TileRefiner {
 public:
  RealRefiner(const RefineJob& job, int width)
      : job_(job),
        channels_(job.source.channels),
        shared_(shared_channels(channels_, job.opaque)),
        columns_(widened(job.source, width + 2 * filter_reach)),
        rows_(columns_, job.opaque),
        straight_rows_(job.opaque ? new ValueRows(columns_, 0) : nullptr),
        guide_pitch_(round_up(width + 2 * filter_reach, lanes) + lanes),
        guides_(guide_pitch_ * (channels_ - shared_ + 1)),
        vertex_pitch_(2 * round_up(width, lanes) + lanes),
        vertices_(2 * channels_ * vertex_pitch_),
        ranges_(shared_),
        details_(shared_) {}

  void refine(const Tile& tile) override {
    columns_ = tile.columns(job_.source);
    offset_ = tile.left - filter_reach - tile.first_column();
    width_ = tile.width();
    rows_.start(tile.image);
    if (straight_rows_) straight_rows_->start(tile.image);
    guides_.forget();
    for (int y = tile.top; y < tile.bottom; ++y) {
      for (int group = 0; group <= channels_ - shared_; ++group) refine_group(y, group);
      tile.write_rows(job_, y, [&](uint8_t* pixels, int row, int first, int count) {
        if (job_.lattice.period == 3)
          for (int c = 0; c < channels_; ++c) drop_twins(vertex_row(row, c), width_);
        store_planes(job_.target, pixels, count, 0, {vertex_row(row, 0) + first, vertex_pitch_});
      });
    }
  }

 private:
  static Batch widened(Batch source, int width) { return source.width = width, source; }
  int first_channel(int group) const { return group ? shared_ + group - 1 : 0; }
  int channel_count(int group) const { return group ? 1 : shared_; }
  float* vertex_row(int row, int channel) const {
    return &vertices_[(row * channels_ + channel) * vertex_pitch_];
  }

  GPUMESH_STEP const float* guide_row(int y) {
    return guides_.get(y, [&](float* to) {
      const Planes planes = rows_.row(y);
      for (int group = 0; group <= channels_ - shared_; ++group, to += guide_pitch_)
        for (int x = 0; x < width_ + 2 * filter_reach; x += lanes) {
          const auto channel = [&](int c) {
            return load<Floats>(planes[first_channel(group) + c] + offset_ + x);
          };
          store(to + x,
                guide<Floats>(channel, channel_count(group), job_.bgr, job_.opaque, columns_.is_unsigned()));
        }
    });
  }

  GPUMESH_STEP Band<float> about(ValueRows& rows, int y, int channel) const {
    Band<float> found;
    for (int row = 0; row < 2 * filter_reach; ++row)
      found.rows[row] = rows.row(y - filter_reach + row)[channel] + offset_;
    return found;
  }

  void refine_group(int y, int group) {
    const int first = first_channel(group), count = channel_count(group);
    const Band<float> weighted = about(rows_, y, first);
    const Band<float> straight = straight_rows_ ? about(*straight_rows_, y, first) : weighted;
    const auto channel = [&](Band<float> planes, int c) {
      for (const float*& row : planes.rows) row += c * rows_.pitch();
      return planes;
    };
    Band<float> light{};
    for (int row = 2; row < 6; ++row)
      light.rows[row] = guide_row(y - filter_reach + row) + group * guide_pitch_;
    texture_.measure(light, width_);
    for (int c = 0; c < count; ++c) ranges_[c].measure(channel(straight, c), width_);

    const Lattice lattice = job_.lattice;
    const auto by_column = [](int even, int odd) {
      return (counting() & 1) == 0 ? Ints{} + even : Ints{} + odd;
    };
    const Ints first_rows = by_column(lattice.first_row(y, 0), lattice.first_row(y, 1));
    const float greatest = !columns_.is_unsigned() ? 0 : columns_.sample_size == 1 ? 255 : 65535;
    const RealCell<Floats> cell{job_.refining, greatest, lattice.period,
                                constant<Floats>(lattice.inset(y) / 16.0f),
                                to_floats(by_column(lattice.inset(0), lattice.inset(1))) / 16};
    const float opaque = job_.opaque;
    Opacity<Floats> opacity{};
    const float* taps[all_taps];
    for (int tap = 0; tap < all_taps; ++tap) taps[tap] = weighted.rows[tap_row(tap)] + tap_column(tap);
    const int64_t pitch = rows_.pitch();
    for (int x = 0; x < width_; x += lanes) {
      if (copy_if_flat(straight, first, count, x)) continue;
      weights_.look_up(job_.table, first_rows, classify<Ints>(light.pixels_at(x), texture_.at(x)));
      for (int c = 0; c < count; c += count - c < 3 ? 1 : 3)
        count - c < 3 ? weights_.apply<1>(taps, x + c * pitch, pitch, &details_[c])
                      : weights_.apply<3>(taps, x + c * pitch, pitch, &details_[c]);
      for (int c = count - 1; c >= 0; --c) {  // alpha first
        const Estimates<Floats> found = cell.estimate(details_[c], corners_of(weighted, c, x));
        const Four<Floats> corners = corners_of(straight, c, x);
        const Range<Floats> around = ranges_[c].at(x);
        if (!opaque) {
          keep(cell.plain(found, corners, around), first + c, x);
        } else if (c == count - 1) {
          opacity = cell.alpha(found, corners, around, opaque, 1 / opaque);
          keep(opacity.vertices, c, x);
        } else {
          keep(cell.colour(found, corners, around, opacity), c, x);
        }
      }
    }
  }

  GPUMESH_INLINE Four<Floats> corners_of(const Band<float>& first, int channel, int x) const {
    return Four<Floats>::corners([&](int row, int column) {
      return load<Floats>(first.rows[row] + channel * rows_.pitch() + x + column);
    });
  }

  // The limits of a flat cell leave it one value, and a clear one has no colour. With alpha that holds only
  // where no pixel nearby can be a NaN.
  GPUMESH_INLINE bool copy_if_flat(const Band<float>& straight, int first, int count, int x) const {
    if (job_.opaque && !columns_.is_integer()) return false;
    Ints shown = ~Ints{};
    for (int c = count - 1; c >= 0; --c) {
      const auto [p, q, r, z] = corners_of(straight, c, x).at;
      if (any(shown & ((p - q != 0) | (p - r != 0) | (p - z != 0)))) return false;
      const bool is_alpha = job_.opaque && c == count - 1;
      const Floats value = Floats(Ints(p) & shown);
      keep({{value, value, value, value}}, first + c, x);
      if (is_alpha) shown = p > 0;
    }
    return true;
  }

  GPUMESH_INLINE void keep(Four<Floats> vertices, int channel, int x) const {
    if (job_.mask)
      for (Floats& vertex : vertices.at) vertex = to_floats(masked(to_samples<uint16_t>(vertex), job_.mask));
    for (int row = 0; row < 2; ++row) {
      interleave<2>(vertices.at + 2 * row);
      store(vertex_row(row, channel) + 2 * x, vertices[2 * row]);
      store(vertex_row(row, channel) + 2 * x + lanes, vertices[2 * row + 1]);
    }
  }

  const RefineJob& job_;
  const int channels_, shared_;
  Batch columns_;  // of the tile in hand; rows_ reads through it
  int offset_ = 0, width_ = 0;
  ValueRows rows_;                            // with colour weighted by alpha
  std::unique_ptr<ValueRows> straight_rows_;  // and as it is, where that differs
  const int64_t guide_pitch_;
  RowCache<float, 4> guides_;
  const int64_t vertex_pitch_;
  Scratch<float> vertices_;
  Scratch<Pooled<Range, float>> ranges_;
  Scratch<Four<Floats>> details_;
  Pooled<Texture, float> texture_;
  Weights weights_;
};

}  // namespace

std::unique_ptr<TileRefiner> make_real_refiner(const RefineJob& job, int width) {
  return std::make_unique<RealRefiner>(job, width);
}

}  // namespace gpumesh::GPUMESH_ISA
