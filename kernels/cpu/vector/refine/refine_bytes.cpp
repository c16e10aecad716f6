// The refine stage on opaque uint8, in 16-bit lanes. It gives exactly what float32 would.
#include <vector>

#include "cpu/vector/refine/refine_filter.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Vectors may read and write past a row's end.
using Plane = uint8_t[tile_pitch + vector_bytes];
using LightRow = int16_t[tile_pitch + short_lanes];
using VertexRows = uint8_t[2][2 * tile_pitch];

struct LimitRows {
  alignas(vector_bytes) uint8_t lower[tile_pitch], upper[tile_pitch];
};

template <int channels>
void split_pixels(const uint8_t* from, int count, Plane* planes, int start) {
  if constexpr (channels == 1) return void(std::memcpy(planes[0] + start, from, count));
  constexpr int reach = vector_bytes + lanes / 2;  // loads of three channels read ahead
  const auto split = [&](const uint8_t* pixels, int x) {
    Ints quarters[4];
    for (int k = 0; k < 4; ++k) quarters[k] = load_byte_pixels<channels>(pixels + k * lanes * channels);
    for (int c = 0; c < channels; ++c) {
      const auto half = [&](int k) {
        return narrow(quarters[k] >> 8 * c & 255, quarters[k + 1] >> 8 * c & 255);
      };
      store(planes[c] + start + x, narrow(half(0), half(2)));
    }
  };
  int x = 0;
  for (; x + reach <= count; x += vector_bytes) split(from + x * channels, x);
  alignas(4) uint8_t rest[(reach + vector_bytes) * channels] = {};
  std::memcpy(rest, from + x * channels, (count - x) * channels);
  for (int more = 0; x + more < count; more += vector_bytes) split(rest + more * channels, x + more);
}

GPUMESH_INLINE SignedShorts widened(const uint8_t* bytes) { return SignedShorts(widen_to_shorts(bytes)); }

template <int channels>
void merge_pixels(const VertexRows* planes, int row, int first, int count, uint8_t* to) {
  if constexpr (channels == 1) return void(std::memcpy(to, planes[0][row] + first, count));
  const auto merge = [&](int x, uint8_t* pixels) {
    Uints merged{};
    for (int c = 0; c < channels; ++c) merged |= Uints(widen(planes[c][row] + first + x)) << 8 * c;
    store_byte_pixels<channels>(pixels, Ints(merged));
  };
  if (count < lanes) {
    alignas(4) uint8_t few[lanes * channels];
    merge(0, few);
    return void(std::memcpy(to, few, count * channels));
  }
  for (int x = 0; x < count - lanes; x += lanes) merge(x, to + x * channels);
  merge(count - lanes, to + (count - lanes) * channels);
}

class ByteRefiner : public TileRefiner {
 public:
  explicit ByteRefiner(const RefineJob& job)
      : job_(job),
        channels_(job.source.channels),
        shared_(shared_channels(channels_, false)),
        planes_(2 * filter_reach * channels_),
        lights_(4 * (channels_ - shared_ + 1)),
        columns_(channels_),
        vertices_(channels_) {}

  void refine(const Tile& tile) override {
    width_ = tile.width();
    for (int y = tile.top - (2 * filter_reach - 1); y < tile.bottom; ++y) {
      load_row(tile, y + filter_reach - 1);
      for (int c = 0; c < channels_; ++c) columns_[c].advance(band(y, c), width_);
      if (y >= tile.top - 3) find_lights(y + 1);
      if (y < tile.top) continue;
      if (shared_ == 3) refine_group<3>(y, 0);
      for (int c = shared_ == 3 ? 3 : 0; c < channels_; ++c) refine_group<1>(y, c);
      tile.write_rows(job_.target, y, [&](auto... where) { write_row(where...); });
    }
  }

 private:
  // The channels of one of the last eight rows.
  Plane* row_planes(int y) const { return &planes_[(y & (2 * filter_reach - 1)) * channels_]; }

  // One of the last four rows of the guide of the group that starts at `channel`.
  int16_t* light_row(int y, int channel) const {
    return lights_[4 * (channel ? channel - shared_ + 1 : 0) + (y & 3)];
  }

  GPUMESH_INLINE Band<uint8_t> band(int y, int channel) const {
    Band<uint8_t> band;
    for (int row = 0; row < 2 * filter_reach; ++row)
      band.rows[row] = row_planes(y - filter_reach + row)[channel];
    return band;
  }

  void load_row(const Tile& tile, int y) {
    const Batch source = tile.columns(job_.source);
    const uint8_t* pixels = source.row(tile.image, std::clamp(y, 0, source.height - 1));
    const int start = tile.first_column() - (tile.left - filter_reach), end = start + source.width;
    Plane* planes = row_planes(y);
    if (source.is_interleaved() && channels_ <= 4) {
      with_channels(channels_, [&](auto count) { split_pixels<count>(pixels, source.width, planes, start); });
    } else {
      for (int c = 0; c < channels_; ++c, pixels += source.channel_stride) {
        if (source.is_planar())
          split_pixels<1>(pixels, source.width, planes + c, start);
        else
          for (int x = 0; x < source.width; ++x) planes[c][start + x] = pixels[x * source.pixel_stride];
      }
    }
    for (int c = 0; c < channels_; ++c) {
      if (start) std::fill_n(planes[c], filter_reach, planes[c][start]);
      std::fill_n(planes[c] + end, filter_reach, planes[c][end - 1]);
    }
  }

  void find_lights(int y) const {
    const Plane* planes = row_planes(y);
    const int end = width_ + 2 * filter_reach;
    if (shared_ == 3) {
      const uint8_t *red = planes[job_.bgr ? 2 : 0], *green = planes[1], *blue = planes[job_.bgr ? 0 : 2];
      int16_t* light = light_row(y, 0);
      for (int x = 0; x < end; x += short_lanes)
        store(light + x, byte_luminance(widen_to_shorts(red + x), widen_to_shorts(green + x),
                                        widen_to_shorts(blue + x)));
    }
    for (int c = shared_ == 3 ? 3 : 0; c < channels_; ++c) {
      int16_t* light = light_row(y, c);
      for (int x = 0; x < end; x += short_lanes) store(light + x, widen_to_shorts(planes[c] + x));
    }
  }

  template <int count>
  void refine_group(int y, int first) {
    std::fill(std::begin(open_), std::end(open_), 0);
    for (int c = 0; c < count; ++c) find_limits(y, first + c, limits_[c]);
    if (std::any_of(std::begin(open_), std::end(open_), [](uint64_t bits) { return bits != 0; })) {
      find_offsets(y, first);
      filter<count>(first);
    }
    for (int c = 0; c < count; ++c) place_vertices(y, first + c, details_[c], limits_[c]);
  }

  // Whether any of `count` cells from x on needs its filters.
  GPUMESH_INLINE bool is_open(unsigned x, int count) const {
    return open_[x / vector_bytes] >> x % vector_bytes & ((uint64_t(1) << count) - 1);
  }

  void find_limits(int y, int channel, LimitRows& found) {
    const Band<uint8_t> pixels = band(y, channel);
    const bool confined = job_.confined;
    range_.measure(pixels, width_);
    for (int x = 0, width = width_; x < width; x += vector_bytes) {
      const auto pixel = pixels.pixels_at(x);
      const auto own = Range<Bytes>::of(pixel(3, 3), pixel(3, 4), pixel(4, 3), pixel(4, 4));
      const Limits<Bytes> limits = byte_limits(own, range_.at(x), confined);
      store(found.lower + x, limits.lower), store(found.upper + x, limits.upper);
      open_[x / vector_bytes] |= lane_bits(Vector<int8_t>(limits.lower != limits.upper));
    }
  }

  void find_offsets(int y, int first) {
    Band<int16_t> light{};
    for (int row = 2; row < 6; ++row) light.rows[row] = light_row(y - filter_reach + row, first);
    texture_.measure(light, width_);
    for (int x = 0, width = width_; x < width; x += short_lanes) {
      if (!is_open(x, short_lanes)) continue;
      const auto classes = classify<SignedShorts>(light.pixels_at(x), texture_.at(x));
      store(offsets_.slope + x, Shorts(classes.slope) * table_row_bytes);
      store(offsets_.bend + x, Shorts(classes.bend) * table_row_bytes);
      store(offsets_.edge + x, Shorts(classes.edge) * table_row_bytes);
    }
  }

  template <int count>
  void filter(int first) {
    const ByteFilter<count> filter(job_.table, offsets_, &columns_[first]);
    for (int x = 0, width = width_; x < width; x += 8)
      if (is_open(x, 8)) filter.apply(x, details_);
  }

  void place_vertices(int y, int channel, const Details& details, const LimitRows& found) const {
    const uint8_t* corners[] = {row_planes(y - 1)[channel] + 3, row_planes(y)[channel] + 3};
    VertexRows& rows = vertices_[channel];
    for (int x = 0, width = width_; x < width; x += short_lanes) {
      const Limits<SignedShorts> limits{widened(found.lower + x), widened(found.upper + x)};
      const auto vertex = [&](int v) {
        return Shorts(
            byte_vertex(widened(corners[v / 2] + x + v % 2), load<SignedShorts>(details[v] + x), limits));
      };
      store(rows[0] + 2 * x, vertex(0) | vertex(1) << 8);
      store(rows[1] + 2 * x, vertex(2) | vertex(3) << 8);
    }
  }

  void write_row(uint8_t* pixels, int row, int first, int count) const {
    const Batch& target = job_.target;
    if (target.is_interleaved() && channels_ <= 4)
      return with_channels(channels_,
                           [&](auto n) { merge_pixels<n>(vertices_.data(), row, first, count, pixels); });
    for (int c = 0; c < channels_; ++c, pixels += target.channel_stride) {
      const uint8_t* samples = vertices_[c][row] + first;
      if (target.is_planar())
        std::memcpy(pixels, samples, count);
      else
        for (int64_t x = 0, stride = target.pixel_stride; x < count; ++x) pixels[x * stride] = samples[x];
    }
  }

  const RefineJob& job_;
  const int channels_, shared_;
  int width_ = 0;
  Scratch<Plane> planes_;
  Scratch<LightRow> lights_;
  Scratch<Columns> columns_;
  Scratch<VertexRows> vertices_;
  Pooled<Range, uint8_t> range_;
  Pooled<Texture, int16_t> texture_;
  LimitRows limits_[3];
  uint64_t
      open_[tile_pitch / vector_bytes];  // a bit for each cell whose limits leave a choice: not a flat one
  Offsets offsets_;
  alignas(vector_bytes) Details details_[3] = {};
};

}  // namespace

std::unique_ptr<TileRefiner> make_byte_refiner(const RefineJob& job) {
  return std::make_unique<ByteRefiner>(job);
}

}  // namespace gpumesh::GPUMESH_ISA
