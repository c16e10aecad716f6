// The refine stage in float32, with a cell in each lane. The cells' rows of the table are transposed, so
// that every tap is one multiplication by a plain load.
#include <functional>
#include <optional>
#include <vector>

#include "cpu/vector/refine/refine_tiles.h"
#include "cpu/vector/rows.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

GPUMESH_INLINE void transpose(Ints* square) {
  GPUMESH_UNROLL
  for (int round = 1; round < lanes; round *= 2) {
    Ints zipped[lanes];
    GPUMESH_UNROLL
    for (int pair = 0; pair < lanes / 2; ++pair) {
      zipped[2 * pair] = square[pair], zipped[2 * pair + 1] = square[pair + lanes / 2];
      interleave<2>(zipped + 2 * pair);
    }
    GPUMESH_UNROLL
    for (int row = 0; row < lanes; ++row) square[row] = zipped[row];
  }
}

// The filters of one vector of cells.
class Weights {
 public:
  void look_up(const int8_t* table, Ints first_rows, Classes<Ints> classes) {
    classes = {classes.slope + first_rows, classes.bend + first_rows, classes.edge + first_rows};
    const auto row = [&](int number, int offset) {
      return load<Bytes>(table + number * table_row_bytes + offset);
    };
    unpack(0, [&](int cell, int offset) {
      return row(classes.slope[cell], offset) + row(first_bend_row + classes.bend[cell], offset);
    });
    for (int window = 1; window < 3; ++window) {
      const int first = window == 1 ? first_wide_row : first_tall_row;
      unpack(window, [&](int cell, int offset) { return row(first + classes.edge[cell], offset); });
    }
  }
  GPUMESH_INLINE Floats operator()(int vertex, int tap) const {
    return weights_[tap / filter_taps][vertex * filter_taps + tap % filter_taps];
  }

 private:
  template <class Row>
  GPUMESH_INLINE void unpack(int window, Row row) {
    for (int offset = 0; offset < table_row_bytes; offset += vector_bytes) {
      Ints words[lanes];
      GPUMESH_UNROLL
      for (int cell = 0; cell < lanes; ++cell) words[cell] = Ints(row(cell, offset));
      transpose(words);
      GPUMESH_UNROLL
      for (int byte = 0; byte < vector_bytes; ++byte)
        weights_[window][offset + byte] =
            to_floats(Ints(Uints(words[byte / 4]) << (24 - byte % 4 * 8)) >> 24);
    }
  }

  Floats weights_[3][table_row_bytes];
};

class RealRefiner : public TileRefiner {
 public:
  RealRefiner(const RefineJob& job, int width)
      : job_(job),
        channels_(job.source.channels),
        shared_(shared_channels(channels_, job.opaque)),
        columns_(widened(job.source, width + 2 * filter_reach)),
        rows_(columns_, job.opaque),
        straight_rows_(job.opaque ? std::make_optional<ValueRows>(columns_, 0.0f) : std::nullopt),
        guide_pitch_(round_up(width + 2 * filter_reach, lanes) + lanes),
        guides_(guide_pitch_ * (channels_ - shared_ + 1)),
        vertex_pitch_(2 * round_up(width, lanes) + lanes),
        vertices_(2 * channels_ * vertex_pitch_),
        ranges_(shared_) {}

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

  const float* guide_row(int y) {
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

  Band<float> about(ValueRows& rows, int y, int channel) const {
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
    const RealCell<Floats> cell{job_.refining, greatest, constant<Floats>(lattice.inset(y) / 16.0f),
                                to_floats(by_column(lattice.inset(0), lattice.inset(1))) / 16};
    const float opaque = job_.opaque;
    Opacity<Floats> opacity{};
    for (int x = 0; x < width_; x += lanes) {
      weights_.look_up(job_.table, first_rows, classify<Ints>(light.pixels_at(x), texture_.at(x)));
      for (int c = count - 1; c >= 0; --c) {  // alpha first
        const Estimates<Floats> found = cell.estimate(channel(weighted, c).pixels_at(x), std::cref(weights_));
        const auto corners = Four<Floats>::corners(channel(straight, c).pixels_at(x));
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
  ValueRows rows_;                          // with colour weighted by alpha
  std::optional<ValueRows> straight_rows_;  // and as it is, where that differs
  const int64_t guide_pitch_;
  RowCache<float, 4> guides_;
  const int64_t vertex_pitch_;
  Scratch<float> vertices_;
  std::vector<Pooled<Range, float>> ranges_;
  Pooled<Texture, float> texture_;
  Weights weights_;
};

}  // namespace

std::unique_ptr<TileRefiner> make_real_refiner(const RefineJob& job, int width) {
  return std::make_unique<RealRefiner>(job, width);
}

}  // namespace gpumesh::GPUMESH_ISA
