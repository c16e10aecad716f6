// A warp: find the diagonals, then for each short run of target pixels locate its points and sample them.
#include "cpu/vector/warp/warp.h"

#include <optional>

#include "cpu/bands.h"
#include "cpu/pixel_copy.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Under a turn, a tile of the target reads a compact patch of the source where a whole row would not.
constexpr int tile_width = 256, tile_height = 32;

class Worker {
 public:
  explicit Worker(const WarpJob& job)
      : job_(job),
        is_nearest_(job.sampler.method == Method::nearest),
        uses_bytes_(suits_warp_bytes(job)),
        frame_{job.source.width,
               job.source.height,
               job.sampler.refinement,
               is_nearest_ ? 0 : job.source.fraction_bits(),
               job.border,
               job.margin},
        pitch_(round_up(std::min(tile_width, job.target.width), lanes)),
        points_(pitch_ / lanes),
        addresses_(pitch_ / lanes),
        any_inside_(pitch_ / lanes) {
    if (is_nearest_ || uses_bytes_) return;
    sampler_.emplace(job);
    planes_ = Scratch<Floats>(3 * pitch_ / lanes * job.source.channels);
  }

  void operator()(int64_t image, int top, int bottom) {
    const Taps taps(job_.source, image, job_.diagonals);
    const int width = job_.target.width;
    for (; top < bottom; top += tile_height)
      for (int x = 0; x < width; x += tile_width)
        for (int y = top; y < std::min(top + tile_height, bottom); ++y)
          fill_run(taps, image, x, y, std::min(tile_width, width - x));
  }

 private:
  void fill_run(const Taps& taps, int64_t image, int x, int y, int count) {
    const int side = job_.supersample;
    const Run run{image, x * side, side, y * side, count};
    uint8_t* target = job_.target.row(image, y) + x * job_.target.pixel_stride;
    find_points(taps, run);
    if (uses_bytes_) return warp_bytes(job_, taps, points_.data(), addresses_.data(), count, target);
    if (is_nearest_) {
      copy_nearest(image, count, target);
    } else {
      sampler_->sample(taps, points_.data(), addresses_.data(), count, planes(0));
      if (side > 1) average_with_other_points(taps, run);
      store_planes(job_.target, target, count, job_.sampler.opaque, planes(0));
    }
    // Only integers without alpha are sure to come through the values' arithmetic as they were.
    if (is_nearest_ || job_.sampler.opaque || job_.source.sample_size == 4) write_fill(count, target);
  }

  void find_points(const Taps& taps, const Run& run) {
    locate(job_.mapping, frame_, run, points_.data());
    if (!is_nearest_)
      taps.address(points_.data(), run.count, ValueSampler::margin(job_.sampler.method), addresses_.data());
  }

  Planes planes(int index) const {
    return {reinterpret_cast<float*>(planes_.data()) + index * pitch_ * job_.source.channels, pitch_};
  }

  // Leaves the means in the first planes, and in each point whether any of its pixel's was inside.
  void average_with_other_points(const Taps& taps, Run first_run) {
    const int side = job_.supersample, vectors = (first_run.count + lanes - 1) / lanes;
    const int64_t size = pitch_ * job_.source.channels / lanes;
    Floats *firsts = planes_.data(), *others = firsts + size, *totals = others + size;
    std::fill_n(totals, size, Floats{});
    for (int k = 0; k < vectors; ++k) any_inside_[k] = points_[k].inside;
    for (int point = 1; point < side * side; ++point) {
      Run run = first_run;
      run.first_column += point % side, run.row += point / side;
      find_points(taps, run);
      sampler_->sample(taps, points_.data(), addresses_.data(), run.count, planes(1));
      for (int64_t k = 0; k < size; ++k) totals[k] += others[k] - firsts[k];
      for (int k = 0; k < vectors; ++k) any_inside_[k] |= points_[k].inside;
    }
    for (int64_t k = 0; k < size; ++k) firsts[k] += totals[k] / float(side * side);
    for (int k = 0; k < vectors; ++k) points_[k].inside = any_inside_[k];
  }

  void copy_nearest(int64_t image, int count, uint8_t* target) const {
    const Batch& source = job_.source;
    with_pixel_copy(source, job_.target, [&](auto copy) {
      const uint8_t* first = source.row(image, 0);
      const int64_t row_stride = source.row_stride, pixel_stride = source.pixel_stride,
                    step = job_.target.pixel_stride;
      for (const Points* points = points_.data(); count > 0; count -= lanes, ++points, target += lanes * step)
        for (int lane = 0, end = std::min(lanes, count); lane < end; ++lane)
          copy(target + lane * step, first + points->y[lane] * row_stride + points->x[lane] * pixel_stride);
    });
  }

  void write_fill(int count, uint8_t* target) const {
    Batch fill = job_.source;
    fill.channel_stride = fill.sample_size;
    with_pixel_copy(fill, job_.target, [&](auto copy) {
      for (int x = 0; x < count; x += lanes)
        for (uint32_t outside = lane_bits(~points_[x / lanes].inside); outside; outside &= outside - 1)
          if (const int pixel = x + __builtin_ctz(outside); pixel < count)
            copy(target + pixel * job_.target.pixel_stride, job_.fill);
    });
  }

  const WarpJob& job_;
  const bool is_nearest_, uses_bytes_;
  const SourceFrame frame_;
  const int64_t pitch_;
  Scratch<Points> points_;
  Scratch<Addresses> addresses_;
  Scratch<Ints> any_inside_;
  std::optional<ValueSampler> sampler_;
  Scratch<Floats> planes_;
};

struct Range {
  int begin, end;
};

// The pixels along one axis that decide the diagonals of the cells which the warp reads.
Range reach(const WarpJob& job, int axis) {
  const int size = axis ? job.source.height : job.source.width;
  const auto* maps = std::get_if<AffineMaps>(&job.mapping);
  if (!maps || job.sampler.refinement > 1) return {0, size};
  const int64_t last_column = job.target.width * job.supersample - 1,
                last_row = job.target.height * job.supersample - 1;
  int64_t least = INT64_MAX, most = INT64_MIN;
  for (int64_t image = 0; image < (maps->stride ? job.source.count : 1); ++image) {
    const int64_t* m = maps->coefficients + image * maps->stride + 3 * axis;
    for (const int64_t corner :
         {int64_t(0), m[0] * last_column, m[1] * last_row, m[0] * last_column + m[1] * last_row}) {
      least = std::min(least, (corner + m[2]) >> coefficient_bits);
      most = std::max(most, (corner + m[2]) >> coefficient_bits);
    }
  }
  if (job.border == Border::reflect && (least < 0 || most >= size)) return {0, size};
  if (job.border == Border::wrap && (least < 0 || most >= size - 2 * job.margin - 1)) return {0, size};
  least += job.margin, most += job.margin;
  // A position may round up into the next cell, and a cell's rule reads one pixel before it and two after.
  return {std::max(int(std::clamp<int64_t>(least, 0, size - 1)) - 1, 0),
          std::min(int(std::clamp<int64_t>(most, 0, size - 1)) + 4, size)};
}

// So that a small view of a large image costs little.
void find_diagonals_in_reach(const WarpJob& job) {
  const Range columns = reach(job, 0), rows = reach(job, 1);
  const int first_word = columns.begin / 32;
  Batch part = job.source;
  part.data = part.row(0, rows.begin) + 32 * first_word * part.pixel_stride;
  part.width = columns.end - 32 * first_word;
  part.height = rows.end - rows.begin;
  Diagonals window = job.diagonals;
  window.data = window.row(0, rows.begin) + first_word;
  find_diagonals(part, job.sampler, window);
}

}  // namespace

void warp(const WarpJob& given) {
  WarpJob job = given;
  std::unique_ptr<uint32_t[]> bits;
  if (job.sampler.needs_mesh() && !job.diagonals.data) {
    bits.reset(new uint32_t[job.source.count * job.source.height * job.diagonals.words]);
    job.diagonals.data = bits.get();
    find_diagonals_in_reach(job);
  }
  const int64_t cost_of_row = 8 * job.target.row_samples() * job.supersample * job.supersample;
  for_each_band(job.target.count, job.target.height, cost_of_row, [&] { return Worker(job); });
}

}  // namespace gpumesh::GPUMESH_ISA
