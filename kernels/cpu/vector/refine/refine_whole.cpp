// The refine stage on opaque uint8 and uint16, in whole numbers. It gives exactly what float32 would.
// For each row of cells: load the next row of pixels; find the limits, the classes and the filters' sums; place
// the vertices; write them out.
#include "cpu/vector/refine/refine_classes.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

constexpr int ring = 2 * filter_reach;  // the rows that are kept

template <class Sample>
class WholeRefiner : public TileRefiner {
  static constexpr int size = sizeof(Sample), greatest = Sample(~0);
  using Samples = Vector<Sample>;
  using Wide = Vector<Detail<Sample>>;  // half as many lanes, with room for sums

  // What one channel's cells allow.
  struct Bounds {
    alignas(vector_bytes) Sample lower[tile_pitch], upper[tile_pitch], share[tile_pitch];
  };

 public:
  explicit WholeRefiner(const RefineJob& job)
      : job_(job),
        channels_(job.source.channels),
        shared_(shared_channels(channels_, false)),
        copier_(channels_, size),
        planes_(ring * channels_ * plane_pitch),
        pairs_(ring * channels_ * size * plane_pitch),
        guides_(channels_ - shared_ + 1),
        columns_(shared_ * size),
        vertices_(2 * channels_ * vertex_pitch) {}

  void refine(const Tile& tile) override {
    width_ = tile.width();
    for (int y = tile.top - (ring - 1); y < tile.bottom; ++y) {
      load_row(tile, y + filter_reach - 1);
      if (y >= tile.top - 3) find_guides(y + 1);
      if (y < tile.top) continue;
      refine_group(y, 0, shared_);
      for (int c = shared_; c < channels_; ++c) refine_group(y, c, 1);
      tile.write_rows(job_, y, [&](auto... where) { write_row(where...); });
    }
  }

 private:
  Sample* plane(int y, int channel) const {
    return &planes_[((y & (ring - 1)) * channels_ + channel) * plane_pitch];
  }

  // A byte of each pixel of row y, and the same of the one below. Each channel has `size` of these, low first.
  uint16_t* pairs(int y, int number) const {
    return &pairs_[((y & (ring - 1)) * channels_ * size + number) * plane_pitch];
  }

  Sample* vertex_row(int row, int channel) const {
    return &vertices_[(row * channels_ + channel) * vertex_pitch];
  }

  // That of the group that starts at `channel`.
  Guide& guide_of(int channel) const { return guides_[channel ? channel - shared_ + 1 : 0]; }

  template <class Item, class Row>
  static GPUMESH_INLINE Band<Item> about(int y, Row row) {
    Band<Item> band;
    for (int k = 0; k < ring; ++k) band.rows[k] = row(y - filter_reach + k);
    return band;
  }

  static GPUMESH_INLINE Wide widened(const Sample* samples) {
    if constexpr (size == 1)
      return Wide(widen_to_shorts(samples));
    else
      return widen(samples);
  }

  static GPUMESH_INLINE Shorts as_shorts(const Sample* samples) {
    if constexpr (size == 1)
      return widen_to_shorts(samples);
    else
      return load<Shorts>(samples);
  }

  GPUMESH_STEP void load_row(const Tile& tile, int y) {
    const Batch source = tile.columns(job_.source);
    const int start = tile.first_column() - (tile.left - filter_reach), end = start + source.width;
    copier_.split(source, source.row(tile.image, std::clamp(y, 0, source.height - 1)), plane(y, 0) + start);
    for (int c = 0; c < channels_; ++c) {
      Sample* samples = plane(y, c);
      std::fill_n(samples, start, samples[start]);
      std::fill_n(samples + end, filter_reach, samples[end - 1]);
      const Sample* above = plane(y - 1, c);
      uint16_t* paired = pairs(y - 1, c * size);
      for (int x = 0, stop = width_ + ring; x < stop; x += short_lanes) {
        const Shorts upper = as_shorts(above + x), lower = as_shorts(samples + x);
        store(paired + x, (size == 1 ? upper : upper & 255) | lower << 8);
        if constexpr (size == 2) store(paired + plane_pitch + x, upper >> 8 | (lower & 0xff00));
      }
    }
  }

  GPUMESH_STEP void find_guides(int y) const {
    const auto fill = [&](int channel, auto light) {
      Guide& guide = guide_of(channel);
      Shorts used{};
      for (int x = 0, stop = guide_width(width_); x < stop; x += short_lanes) {
        const Shorts lights = light(x);
        store(guide.rows[y & 3] + x, lights), used |= lights;
      }
      if constexpr (size == 2) {
        uint64_t words = 0;
        for (int k = 0; k < vector_bytes / 8; ++k) words |= Longs(used)[k];
        words |= words >> 32;
        guide.used_bits[y & 3] = uint16_t(words | words >> 16);
      }
    };
    if (shared_ == 3) {
      const int red = job_.bgr ? 2 : 0;
      fill(0, [r = plane(y, red), g = plane(y, 1), b = plane(y, 2 - red)](int x) {
        const Shorts reds = as_shorts(r + x), greens = as_shorts(g + x), blues = as_shorts(b + x);
        if constexpr (size == 1) return (weigh_colours(reds, greens, blues) + 128) >> 8;
        return ((weigh_colours(reds & 255, greens & 255, blues & 255) + 128) >> 8) +
               weigh_colours(reds >> 8, greens >> 8, blues >> 8);
      });
    }
    for (int c = shared_ == 3 ? 3 : 0; c < channels_; ++c)
      fill(c, [samples = plane(y, c)](int x) { return as_shorts(samples + x); });
  }

  GPUMESH_STEP void refine_group(int y, int first, int count) {
    open_.close_all();
    for (int c = 0; c < count; ++c) find_bounds(y, first + c, bounds_[c]);
    if (open_.any()) {
      find_offsets(y, guide_of(first));
      for (int k = 0; k < count * size; ++k) gather_columns(y, first * size + k, columns_[k]);
      // With two blocks to a vector, a row of cells that has four vertices each takes two vectors at once.
      constexpr int most = blocks == 2 ? 2 : 1;
      if (job_.lattice.vertices(y) == 2)
        count == 3 ? filter<3, most>(y) : filter<1, most>(y);
      else
        count == 3 ? filter<3, 1>(y) : filter<1, 1>(y);
    }
    const bool calm = job_.refining.noise_floor, plain = job_.lattice.period == 4;
    for (int c = 0; c < count; ++c) {
      const auto place = plain  ? calm ? &WholeRefiner::place<4, true> : &WholeRefiner::place<4, false>
                         : calm ? &WholeRefiner::place<3, true>
                                : &WholeRefiner::place<3, false>;
      (this->*place)(y, first + c, details_[c], bounds_[c]);
    }
  }

  GPUMESH_STEP void find_bounds(int y, int channel, Bounds& found) {
    const Band<Sample> pixels = about<Sample>(y, [&](int row) { return plane(row, channel); });
    const Refining refining = job_.refining;
    range_.measure(pixels, width_);
    for (int x = 0, width = width_; x < width; x += vector_bytes / size) {
      const Range<Samples> around = range_.at(x), own = Four<Samples>::corners(pixels.pixels_at(x)).range();
      const Limits<Samples> limits = whole_limits<greatest>(own, around, refining.confined);
      store(found.lower + x, limits.lower), store(found.upper + x, limits.upper);
      Samples room = limits.upper - limits.lower;
      if (refining.noise_floor) {
        const Samples share =
            whole_share(around.brightest - around.darkest, Samples{} + Sample(refining.noise_floor),
                        __builtin_ctz(refining.noise_floor) - 2);
        store(found.share + x, share), room = lesser(room, share);
      }
      open_.open(x, room != 0);
    }
  }

  GPUMESH_STEP void find_offsets(int y, const Guide& guide) {
    if constexpr (size == 1)
      classifier_.find(guide.about<int16_t>(y), width_, open_, offsets_);
    else
      classifier_.find(guide, y, width_, open_, offsets_);
  }

  GPUMESH_STEP void gather_columns(int y, int number, Columns& columns) const {
    columns.gather(about<uint16_t>(y, [&](int row) { return pairs(row, number); }), width_);
  }

  template <int count, int vectors>
  GPUMESH_STEP GPUMESH_FLATTEN void filter(int y) {
    using Filter = WholeFilter<Sample, vectors>;
    const Columns* columns = columns_.data();
    for (int vertex = 0; vertex < 2 * job_.lattice.vertices(y); vertex += Filter::vertices) {
      const auto table = [&](int x) {
        return job_.table + job_.lattice.first_row(y, x) * table_row_bytes + vertex * filter_taps;
      };
      const int8_t* const tables[] = {table(0), table(1)};
      for (int x = 0, width = width_; x < width; x += Filter::cells) {
        if (!open_.any(x, Filter::cells)) continue;
        const Filter filter(tables, offsets_, x);
        count == 3 ? filter.apply_to_three(columns, details_, vertex)
                   : filter.apply(columns, details_, vertex);
      }
    }
  }

  template <int period, bool calm>
  GPUMESH_STEP void place(int y, int channel, const Details<Sample>& details, const Bounds& found) const {
    constexpr Lattice lattice{period};
    using Pairs = Vector<std::make_unsigned_t<Detail<Sample>>>;
    const Sample* sides[] = {plane(y - 1, channel) + 3, plane(y, channel) + 3};
    Sample* const rows[] = {vertex_row(0, channel), vertex_row(1, channel)};
    const bool has_one_row = lattice.vertices(y) == 1;
    const auto is_odd = (counting<Wide>() & 1) != 0;
    const Wide x_inset = is_odd ? Wide{} + lattice.inset(1) : Wide{} + lattice.inset(0);
    const Wide y_inset = Wide{} + Detail<Sample>(lattice.inset(y));
    for (int x = 0, width = width_; x < width; x += vector_bytes / size / 2) {
      const Limits<Wide> limits{widened(found.lower + x), widened(found.upper + x)};
      const auto corners = Four<Wide>::each([&](int v) { return widened(sides[v / 2] + x + v % 2); });
      // Twice the anchor of a vertex on a side. The second of an odd cell's is dropped, whatever it is.
      const auto anchor = [&](int v) {
        return corners[v] + (v % 2 ? corners[v] : is_odd ? corners[v + 1] : corners[v]);
      };
      const auto vertex = [&](int v) {
        // The sum rounds in two steps, so that it cannot overflow.
        const Wide detail = load<Wide>(details[v] + x);
        Wide value = corners[v] + (((detail >> (weight_bits - 1)) + 1) >> 1);
        if constexpr (period == 3)
          value = ((detail >> (weight_bits - 2)) + anchor(v) + anchor(has_one_row ? v | 2 : v) + 2) >> 2;
        value = limits.clamp(value);
        if constexpr (calm)
          value =
              whole_fade(value, whole_bilinear(corners.at, v, y_inset, x_inset), widened(found.share + x));
        return Pairs(value);
      };
      store(rows[0] + 2 * x, vertex(0) | vertex(1) << 8 * size);
      if (!has_one_row) store(rows[1] + 2 * x, vertex(2) | vertex(3) << 8 * size);
    }
  }

  GPUMESH_STEP void write_row(uint8_t* pixels, int row, int first, int count) const {
    for (int c = 0; c < channels_; ++c) {
      Sample* samples = vertex_row(row, c);
      if (job_.lattice.period == 3) drop_twins(samples, width_);
      if constexpr (size == 2)
        for (int x = 0, stop = job_.mask ? first + count : 0, mask = job_.mask; x < stop; x += short_lanes)
          store(samples + x, masked(load<Shorts>(samples + x), mask));
    }
    copier_.merge(vertex_row(row, 0) + first, count, job_.target, pixels);
  }

  const RefineJob& job_;
  const int channels_, shared_;
  int width_ = 0;
  PlaneCopier copier_;
  Scratch<Sample> planes_;
  Scratch<uint16_t> pairs_;
  Scratch<Guide> guides_;
  Scratch<Columns> columns_;
  Scratch<Sample> vertices_;
  Pooled<Range, Sample> range_;
  std::conditional_t<size == 1, Classifier<int16_t>, WideClassifier> classifier_;
  Bounds bounds_[3];
  OpenCells open_;
  Offsets offsets_;
  alignas(vector_bytes) Details<Sample> details_[3] = {};
};

}  // namespace

std::unique_ptr<TileRefiner> make_whole_refiner(const RefineJob& job) {
  if (job.source.type == SampleType::uint8) return std::make_unique<WholeRefiner<uint8_t>>(job);
  return std::make_unique<WholeRefiner<uint16_t>>(job);
}

}  // namespace gpumesh::GPUMESH_ISA
