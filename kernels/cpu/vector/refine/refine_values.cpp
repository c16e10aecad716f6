// The refine stage in float32, with a cell in each lane. The cells' rows of the table are transposed, so
// that every tap is one multiplication by a plain load.
#include <functional>
#include <vector>

#include "cpu/vector/refine/refine_tiles.h"
#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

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
  void look_up(const int8_t* table, const Classes<Ints>& classes) {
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

class ValueRefiner : public TileRefiner {
 public:
  ValueRefiner(const RefineJob& job, int width)
      : job_(job),
        channels_(job.source.channels),
        shared_(shared_channels(channels_, job.opaque)),
        columns_(widened(job.source, width + 2 * filter_reach)),
        rows_(columns_, job.opaque),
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
    guides_.forget();
    for (int y = tile.top; y < tile.bottom; ++y) {
      for (int group = 0; group <= channels_ - shared_; ++group) refine_group(y, group);
      tile.write_rows(job_.target, y, [&](uint8_t* pixels, int row, int first, int count) {
        store_planes(job_.target, pixels, count, job_.opaque, {vertex_row(row, 0) + first, vertex_pitch_});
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
          store(to + x, guide<Floats>(channel, channel_count(group), job_.bgr, job_.opaque,
                                      columns_.sample_size == 1));
        }
    });
  }

  void refine_group(int y, int group) {
    const int first = first_channel(group), count = channel_count(group);
    Band<float> light{}, planes{};
    for (int row = 0; row < 2 * filter_reach; ++row)
      planes.rows[row] = rows_.row(y - filter_reach + row)[first] + offset_;
    for (int row = 2; row < 6; ++row)
      light.rows[row] = guide_row(y - filter_reach + row) + group * guide_pitch_;
    const auto channel = [&](int c) {
      Band<float> band = planes;
      for (const float*& row : band.rows) row += c * rows_.pitch();
      return band;
    };
    texture_.measure(light, width_);
    for (int c = 0; c < count; ++c) ranges_[c].measure(channel(c), width_);

    for (int x = 0; x < width_; x += lanes) {
      weights_.look_up(job_.table, classify<Ints>(light.pixels_at(x), texture_.at(x)));
      for (int c = 0; c < count; ++c) {
        const Band<float> band = channel(c);
        Floats vertices[4];
        real_vertices(band.pixels_at(x), std::cref(weights_), ranges_[c].at(x), job_.confined, vertices);
        for (int row = 0; row < 2; ++row) {
          interleave<2>(vertices + 2 * row);
          store(vertex_row(row, first + c) + 2 * x, vertices[2 * row]);
          store(vertex_row(row, first + c) + 2 * x + lanes, vertices[2 * row + 1]);
        }
      }
    }
  }

  const RefineJob& job_;
  const int channels_, shared_;
  Batch columns_;  // of the tile in hand; rows_ reads through it
  int offset_ = 0, width_ = 0;
  ValueRows rows_;
  const int64_t guide_pitch_;
  RowCache<float, 4> guides_;
  const int64_t vertex_pitch_;
  Scratch<float> vertices_;
  std::vector<Pooled<Range, float>> ranges_;
  Pooled<Texture, float> texture_;
  Weights weights_;
};

}  // namespace

std::unique_ptr<TileRefiner> make_value_refiner(const RefineJob& job, int width) {
  return std::make_unique<ValueRefiner>(job, width);
}

}  // namespace gpumesh::GPUMESH_ISA
