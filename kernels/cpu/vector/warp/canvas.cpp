#include "cpu/vector/warp/canvas.h"

#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// The most pixels in a run, to a whole number of vectors.
int row_length(const WarpJob& job) {
  return int(round_up(std::min(Canvas::tile_size(job).x, job.target.width), lanes));
}

}  // namespace

Point<int> Canvas::tile_size(const WarpJob& job) {
  const int side = job.supersample, channels = job.source.channels;
  const int width = channels <= 4 ? longest_run : 64;
  if (side == 1) return {width, 128};
  const int narrower = std::max(width / 2 / side / 16 * 16, 16), most_values = 1 << 16;
  return {
      narrower,
      std::max(most_values / std::max(channels, 4) / (narrower * side * side) / block_side * block_side, 1)};
}

Canvas::Canvas(const WarpJob& job, const Patch& patch)
    : job_(job),
      has_bytes_(Patch::holds_bytes(job)),
      bytes_(job.target),
      values_(job, patch.layout),
      side_(job.supersample),
      pitch_(row_length(job) * side_ + lanes),
      plane_pitch_(side_ > 1 ? pitch_ * std::min(tile_size(job).y, job.target.height) * side_ : 0),
      row_(has_bytes_ || job.sampler.method == Method::nearest
               ? 0
               : (takes_blocks() ? block_side : 1) * pitch_ * job.source.channels),
      block_(plane_pitch_ * job.source.channels),
      outside_(plane_pitch_) {}

Box Canvas::start(int64_t image, Box tile) {
  first_pixel_ = job_.target.row(image, 0);
  image_ = image, tile_ = tile;
  return {tile.left * side_, tile.top * side_, tile.right * side_, tile.bottom * side_};
}

Planes Canvas::points(int x, int y) const {
  return {&block_[(y - tile_.top * side_) * pitch_ + (x - tile_.left * side_)], plane_pitch_};
}

void Canvas::paint(int x, int y, const Spots* spots, int count) {
  if (has_bytes_) return bytes_.of_spots(job_.target, spots, count, pixel(x, y));
  if (side_ > 1) return values_.of_spots(values_, spots, count, points(x, y));
  values_.of_spots(values_, spots, count, {row_.data(), pitch_});
  store_planes(job_.target, pixel(x, y), count, job_.sampler.opaque, {row_.data(), pitch_});
}

void Canvas::paint(int x, int y, const Blocks& blocks, int count) {
  if (has_bytes_) return bytes_.of_blocks(job_.target, blocks, count, pixel(x, y));
  if (side_ > 1) return values_.of_blocks(values_, blocks, count, points(x, y), pitch_);
  const int64_t row_pitch = pitch_ * job_.source.channels;
  values_.of_blocks(values_, blocks, count, {row_.data(), pitch_}, row_pitch);
  for (int row = 0; row < block_side; ++row)
    store_planes(job_.target, pixel(x, y + row), count, job_.sampler.opaque,
                 {&row_[row * row_pitch], pitch_});
}

void Canvas::paint(int x, int y, Taps& taps, const Points* some, int count) {
  if (!taps.holds_bytes() && !row_.data()) row_ = Scratch<float>(pitch_ * job_.source.channels);
  const Planes results = side_ > 1 ? points(x, y) : Planes{row_.data(), pitch_};
  for (int done = 0; done < count; done += Taps::batch, some += Taps::vectors) {
    const int batch = std::min(count - done, Taps::batch);
    taps.read(image_, some, batch);
    if (taps.holds_bytes())
      bytes_.of_taps(job_.target, taps, some, batch, pixel(x + done, y));
    else
      values_.of_taps(values_, taps, some, batch, {results.data + done, results.pitch});
  }
  if (!taps.holds_bytes() && side_ == 1)
    store_planes(job_.target, pixel(x, y), count, job_.sampler.opaque, results);
}

// A row of the fill to copy from, interleaved if the target is and else in planes, and its values.
void Canvas::make_fill() {
  const Batch& target = job_.target;
  const Scratch<uint8_t> fill(int64_t(target.channels) * target.sample_size);
  std::memcpy(fill.data(), job_.fill.data, int64_t(target.channels) * target.sample_size);
  if (row_.data()) {
    fill_values_ = Scratch<float>(int64_t(lanes) * target.channels);
    const Planes values{fill_values_.data(), lanes};
    load_planes(job_.fill, job_.fill.data, 1, 0, values);
    // The other types get what a float32 target would give them.
    if (target.type != SampleType::float32) store_planes(job_.fill, fill.data(), 1, 0, values);
    premultiply(values, target.channels, 1, job_.sampler.opaque);
  }
  const int planes = target.is_interleaved() ? 1 : target.channels;
  const int64_t item = int64_t(target.channels / planes) * target.sample_size,
                bytes = item * row_length(job_);
  fill_row_ = Scratch<uint8_t>(planes * bytes);
  for (int plane = 0; plane < planes; ++plane) {
    uint8_t* row = &fill_row_[plane * bytes];
    std::memcpy(row, &fill[plane * item], item);
    for (int64_t done = item; done < bytes; done *= 2)
      std::memcpy(row + done, row, std::min(done, bytes - done));
  }
}

void Canvas::fill_pixels(int x, int y, int count) {
  const Batch& target = job_.target;
  if (target.is_interleaved())
    return void(std::memcpy(pixel(x, y), fill_row_.data(), count * target.pixel_stride));
  const int64_t size = target.sample_size, plane_pitch = size * row_length(job_);
  for (int c = 0; c < target.channels; ++c) {
    uint8_t* to = pixel(x, y) + c * target.channel_stride;
    const uint8_t* from = &fill_row_[c * plane_pitch];
    if (target.is_planar())
      std::memcpy(to, from, count * size);
    else
      for (int k = 0; k < count; ++k) std::memcpy(to + k * target.pixel_stride, from, size);
  }
}

void Canvas::fill(int x, int y, int count) {
  if (!fill_row_.data()) make_fill();
  if (side_ == 1) return fill_pixels(x, y, count);
  const Planes planes = points(x, y);
  for (int c = 0; c < job_.source.channels; ++c) {
    const Floats value = constant<Floats>(fill_values_[int64_t(c) * lanes]);
    int k = 0;
    for (; k + lanes <= count; k += lanes) store(planes[c] + k, value);
    std::fill_n(planes[c] + k, count - k, value[0]);
  }
  std::memset(&outside_[planes.data - block_.data()], 1, count);
  has_outside_ = true;
}

// The mean of a pixel's points is the first plus the mean of the differences from it, taken row by row.
// `fixed_side` is 0 for any.
template <int fixed_side>
GPUMESH_FLATTEN void Canvas::average_row(int y) {
  const int side = fixed_side ? fixed_side : side_, width = tile_.width();
  const int64_t pitch = pitch_;
  const LaneOffsets offsets = in_memory(counting() * (4 * side));
  for (int c = 0; c < job_.source.channels; ++c) {
    const float* corner = points(tile_.left * side, y * side)[c];
    float* means = &row_[c * pitch];
    for (int x = 0; x < width; x += lanes, corner += lanes * side) {
      Floats first{}, total{};
      for (int down = 0; down < side; ++down)
        for (int right = 0; right < side; right += 4) {
          const float* from = corner + down * pitch + right;
          Ints values[4] = {};
          if constexpr (fixed_side > 0) {
            for (int k = 0; k < fixed_side; ++k) values[k] = load<Ints>(from + k * lanes);
            deinterleave<fixed_side>(values);
          } else {
            gather<4>(from, offsets, values);
          }
          if (down + right == 0) first = Floats(values[0]);
          for (int k = 0; k < 4; ++k)
            if (right + k < side && down + right + k > 0) total += Floats(values[k]) - first;
        }
      store(means + x, first + total / float(side * side));
    }
  }
  store_planes(job_.target, pixel(tile_.left, y), width, job_.sampler.opaque, {row_.data(), pitch});
}

// A pixel with no point inside is the fill itself, which might not come through the arithmetic as it was.
void Canvas::fill_row_where_outside(int y) {
  uint8_t* outside = &outside_[(y - tile_.top) * side_ * pitch_];
  const int count = tile_.width() * side_;
  for (int down = 1; down < side_; ++down)
    for (int x = 0; x < count; x += 8)
      store(outside + x, load<uint64_t>(outside + x) & load<uint64_t>(outside + down * pitch_ + x));
  for (int x = 0; x < count;) {
    const int begin = int(std::find(outside + x, outside + count, 1) - outside);
    x = int(std::find(outside + begin, outside + count, 0) - outside);
    const int first = (begin + side_ - 1) / side_, end = x / side_;
    if (first < end) fill_pixels(tile_.left + first, y, end - first);
  }
}

void Canvas::finish() {
  if (side_ == 1) return;
  for (int y = tile_.top; y < tile_.bottom; ++y) {
    side_ == 2 ? average_row<2>(y) : side_ == 3 ? average_row<3>(y) : average_row<0>(y);
    if (has_outside_) fill_row_where_outside(y);
  }
  if (has_outside_) std::memset(outside_.data(), 0, plane_pitch_);
  has_outside_ = false;
}

}  // namespace gpumesh::GPUMESH_ISA
