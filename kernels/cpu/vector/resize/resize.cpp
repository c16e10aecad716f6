// The choice of an engine for a resize, and the tables and rows that the engines share.
#include "cpu/vector/resize/resize.h"

#include <atomic>

#include "cpu/bands.h"
#include "cpu/vector/resize/columns.h"
#include "cpu/vector/resize/source_rows.h"

namespace gpumesh::GPUMESH_ISA {

// Of interleaved uint8 RGBA. Most images that are not opaque show it at once.
static bool is_wholly_opaque(const Batch& images) {
  if (images.type != SampleType::uint8 || images.channels != 4 || !images.is_interleaved()) return false;
  if (images.width < lanes) return false;
  std::atomic<bool> is_opaque{true};
  parallel_for(images.count * images.height, samples_worth_a_thread / images.width,
               [&](int64_t begin, int64_t end) {
                 for (int64_t index = begin, last = images.width - lanes; index < end && is_opaque; ++index) {
                   const uint8_t* row = images.row(index / images.height, int(index % images.height));
                   Uints in_all = load<Uints>(row + 4 * last);
                   for (int64_t x = 0; x < last; x += lanes) in_all &= load<Uints>(row + 4 * x);
                   if (!all(in_all >= AlphaRows::least_opaque)) is_opaque = false;
                 }
               });
  return is_opaque;
}

void resize(const ResizeJob& given) {
  ResizeJob job = given;
  // Plain channels then give the same bytes, and have quicker engines.
  if (job.sampler.opaque == 255 && is_wholly_opaque(job.source)) job.sampler.opaque = 0;
  // resize_bytes goes down runs of cells, which are short where rows are skipped.
  const bool skips_rows = (job.grid.y.step >> (coefficient_bits - 4)) * job.sampler.refinement > 17;
  if (skips_rows && resize_pixels(job)) return;
  for (const auto engine : {resize_doubled, resize_bytes, resize_pixels, resize_wide, resize_bicubic})
    if (engine(job)) return;
  resize_values(job);
}

ColumnTables::ColumnTables(const ResizeJob& job, int period, int ways)
    : period(period),
      vectors(int(round_up(job.target.width * period, ways * lanes) / lanes)),
      starts(vectors),
      columns(vectors) {
  const int bits = job.source.fraction_bits(), last_strip = job.target.width * period - ways * lanes;
  const float unit = 1.0f / float(1 << bits);
  for (int vector = 0; vector < vectors; ++vector) {
    const int start = std::min(vector / ways * ways * lanes, last_strip) + vector % ways * lanes;
    int x = start / period, channel = start % period, cells[lanes], lefts[lanes], fractions[lanes];
    Place place{};
    for (int lane = 0; lane < lanes; ++lane) {
      if (lane == 0 || channel == 0) place = job.grid.x.at(x, job.source.width, bits, job.sampler.refinement);
      cells[lane] = place.cell, lefts[lane] = place.cell * period + channel, fractions[lane] = place.fraction;
      if (++channel == period) channel = 0, ++x;
    }
    // Cells only move on, so the extremes are among the first and the last two pixels' samples.
    const int near = std::min(period + 1, lanes);
    const int first = *std::min_element(lefts, lefts + near), first_byte = cells[0] / 8;
    greatest_left = std::max(greatest_left, *std::max_element(lefts + lanes - near, lefts + lanes) - first);
    greatest_bit = std::max(greatest_bit, cells[lanes - 1] - 8 * first_byte);
    starts[vector] = {start, first, first_byte};
    columns[vector] = {load<Ints>(lefts) - first, to_floats(load<Ints>(fractions)) * unit,
                       (Uints{} + 1) << ((load<Uints>(cells) - 8 * first_byte) & 31)};
  }
}

int FlatRows::period_for(const ResizeJob& job) {
  const Batch &source = job.source, &target = job.target;
  if (source.is_interleaved() && target.is_interleaved() && target.channels <= 4) return target.channels;
  return target.is_planar();
}

FlatRows::FlatRows(const Batch& images, int period)
    : flat_(period > 1 ? images.flattened() : images),
      period_(period),
      pitch_(round_up(flat_.width, lanes) + 2 * apron),
      rows_(pitch_ * flat_.channels) {}

void FlatRows::start(int64_t image) {
  image_ = image;
  rows_.forget(), tame_.forget();
}

Planes FlatRows::row(int y) {
  y = std::clamp(y, 0, flat_.height - 1);
  const float* data = rows_.get(y, [&](float* to) {
    const Planes planes{to + apron, pitch_};
    load_planes(flat_, flat_.row(image_, y), flat_.width, 0, planes);
    for (int plane = 0; plane < flat_.channels; ++plane)
      repeat_ends(planes[plane], flat_.width, 2 * period_, period_);
  });
  return {const_cast<float*>(data) + apron, pitch_};
}

bool FlatRows::is_tame(int y) {
  return flat_.is_integer() || *tame_.get(y, [&](bool* flag) {
    const float* values = row(y).data;
    Uints greatest{}, least_flipped = ~Uints{};
    for (int64_t x = 0, count = pitch_ * flat_.channels - 2 * apron; x < count; x += lanes) {
      const Uints bits = load<Uints>(values + x);
      greatest = greater(bits + bits, greatest), least_flipped = lesser(bits ^ 0x80000000, least_flipped);
    }
    *flag = all((greatest < 0xfc000000) & (least_flipped != 0));
  });
}

AlphaRows::Row AlphaRows::row(int y) {
  Row& held = held_[y % slots];
  rows_.get(y, [&](uint32_t* pixels) {
    const int width = images_.width;
    copy_bytes(images_, images_.row(image_, y), width, reinterpret_cast<uint8_t*>(pixels), 0);
    store(pixels + width, Uints{} + pixels[width - 1]);
    Uints least = ~Uints{}, most{};
    for (int x = 0; x < width; x += lanes)
      least = lesser(load<Uints>(pixels + x), least), most = greater(load<Uints>(pixels + x), most);
    held = {reinterpret_cast<const uint8_t*>(pixels), all(least >= least_opaque), any(most >= least_opaque)};
  });
  return held;
}

}  // namespace gpumesh::GPUMESH_ISA
