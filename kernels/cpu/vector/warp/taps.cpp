#include "cpu/vector/warp/taps.h"

#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Writes values[pixel * pitch + channel] for `length` interleaved pixels at each lane's offset.
template <class Sample, int channels, int length>
GPUMESH_FLATTEN void read_stretch(const uint8_t* base, const LaneOffsets& offsets, int64_t pitch,
                                  Floats* values) {
  constexpr int bits = 8 * sizeof(Sample), in_a_word = 32 / bits, samples = channels * length;
  constexpr int count = (samples + in_a_word - 1) / in_a_word;
  Ints words[count];
#pragma GCC unroll 1
  for (int k = 0; k + 4 <= count; k += 4) gather<4>(base + 4 * k, offsets, words + k);
  if constexpr (count % 4 > 0) gather<count % 4>(base + count / 4 * 16, offsets, words + count / 4 * 4);
#pragma GCC unroll 24
  for (int sample = 0; sample < samples; ++sample) {
    const Uints word = Uints(words[sample / in_a_word]) >> sample % in_a_word * bits;
    values[sample / channels * pitch + sample % channels] =
        bits == 32 ? Floats(word) : to_floats(Ints(word & ~0u >> (32 - bits)));
  }
}

}  // namespace

Taps::Taps(const Batch& images, int64_t image, const Diagonals& diagonals)
    : first_pixel(images.row(image, 0)),
      row_stride(images.row_stride),
      images_(&images),
      bits_(diagonals.data ? reinterpret_cast<const uint8_t*>(diagonals.row(image, 0)) : nullptr),
      pixel_stride_(images.pixel_stride),
      bits_stride_(diagonals.words * 4),
      has_small_bits_(int64_t(images.height) * bits_stride_ <= INT32_MAX) {
  const bool is_interleaved = images.is_interleaved() && images.channels <= 4;
  const int64_t span = std::abs(row_stride) * images.height + pixel_stride_ * images.width;
  if (!(is_interleaved || images.is_planar()) || span > INT32_MAX || !row_stride || images.sample_size > 4)
    return;
  // Reading past a stretch is safe wherever another row follows in memory, so the rows that lie last are out.
  const int last_rows = int((overread - 1) / std::abs(row_stride) + 1);
  clear_columns_ = images.width - 1;
  first_clear_row_ = row_stride < 0 ? last_rows : 0;
  clear_rows_ = images.height - 1 - last_rows;
  planes_ = is_interleaved ? 1 : images.channels;
  with_sample_type(images.sample_size, [&](auto sample) {
    with_channels(images.channels / planes_, [&](auto channels) {
      readers_[0] = read_stretch<decltype(sample), channels, 2>;
      readers_[1] = read_stretch<decltype(sample), channels, 4>;
      readers_[2] = read_stretch<decltype(sample), channels, 6>;
    });
  });
}

template <class Sample>
void Taps::load_pixel_by_pixel(const Points& points, Stretch stretch, Floats* values) const {
  const Batch images = *images_;
  for (int lane = 0; lane < lanes; ++lane) {
    const uint8_t* row =
        first_pixel + std::clamp(points.y[lane] + stretch.down, 0, images.height - 1) * row_stride;
    float* value = reinterpret_cast<float*>(values) + lane;
    for (int x = points.x[lane] + stretch.right, end = x + stretch.length; x < end; ++x) {
      const uint8_t* sample = row + std::clamp(x, 0, images.width - 1) * images.pixel_stride;
      for (int c = 0; c < images.channels; ++c, sample += images.channel_stride, value += lanes)
        *value = load<Sample>(sample);
    }
  }
}

GPUMESH_FLATTEN void Taps::address(const Points* points, int count, int margin, Addresses* addresses) const {
  const int vectors = (count + lanes - 1) / lanes, first_row = first_clear_row_ + margin;
  const unsigned columns = std::max(clear_columns_ - 2 * margin, 0),
                 rows = std::max(clear_rows_ - 2 * margin, 0);
  const unsigned down = unsigned(row_stride), right = unsigned(pixel_stride_), bits_down = bits_stride_;
  for (int k = 0; k < vectors; ++k) {
    const Uints x = Uints(points[k].x), y = Uints(points[k].y);
    addresses[k].is_clear = !any((x - margin >= columns) | (y - first_row >= rows));
    store(&addresses[k].cells, y * down + x * right);
    addresses[k].falling = Ints(y * bits_down + (x >> 5 << 2));
  }
  if (bits_) find_falling(points, vectors, addresses);
}

GPUMESH_INLINE void Taps::find_falling(const Points* points, int vectors, Addresses* addresses) const {
  const uint8_t* bits = bits_;
  const bool has_small_bits = has_small_bits_;
  for (int k = 0; k < vectors; ++k) {
    if (!any(points[k].inside)) continue;
    Ints words{};
    if (has_small_bits)
      words = gather(bits, reinterpret_cast<const LaneOffsets&>(addresses[k].falling));
    else
      for (int lane = 0; lane < lanes; ++lane)
        words[lane] =
            load<int32_t>(bits + int64_t(points[k].y[lane]) * bits_stride_ + points[k].x[lane] / 32 * 4);
    addresses[k].falling = Ints(Uints(words) << Uints(~points[k].x & 31)) >> 31;
  }
}

void Taps::load_values(const Points& points, const Addresses& addresses, const Stretch* stretches, int count,
                       float opaque, Floats* values) const {
  const int64_t channels = images_->channels;
  Floats* next = values;
  if (addresses.is_clear) {
    for (const Stretch* stretch = stretches; stretch < stretches + count;
         next += stretch++->length * channels) {
      const uint8_t* base = first_pixel + stretch->down * row_stride + stretch->right * pixel_stride_;
      for (int plane = 0; plane < planes_; ++plane)
        readers_[stretch->length / 2 - 1](base + plane * images_->channel_stride, addresses.cells, channels,
                                          next + plane);
    }
  } else {
    for (const Stretch* stretch = stretches; stretch < stretches + count;
         next += stretch++->length * channels)
      with_sample_type(images_->sample_size,
                       [&](auto sample) { load_pixel_by_pixel<decltype(sample)>(points, *stretch, next); });
  }
  for (; opaque && values < next; values += channels)
    premultiply({reinterpret_cast<float*>(values), lanes}, int(channels), lanes, opaque);
}

}  // namespace gpumesh::GPUMESH_ISA
