#include "cpu/vector/diagonals.h"

#include "cpu/bands.h"
#include "cpu/vector/leans.h"
#include "cpu/vector/resize/source_rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

template <int channels>
GPUMESH_FLATTEN void light_of_interleaved(const uint8_t* pixels, int width, bool bgr, uint16_t* light) {
  const auto of_lanes = [&](const uint8_t* from) {
    return light_of_pixels<channels>(load_byte_pixels<channels>(from), bgr);
  };
  for (int x = 0; x < width; x += short_lanes)
    store(light + x, narrow(of_lanes(pixels + x * channels), of_lanes(pixels + (x + lanes) * channels)));
}

// `pitch` is that of the planes, or 0 for interleaved channels.
void light_of_bytes(const uint8_t* pixels, int width, int64_t pitch, int channels, bool bgr,
                    uint16_t* light) {
  const int64_t red = bgr ? 2 : 0;
  const auto plane = [&](int64_t channel, int x) { return widen_to_shorts(pixels + channel * pitch + x); };
  if (channels == 1 || (pitch && channels == 2))
    for (int x = 0; x < width; x += short_lanes) store(light + x, plane(0, x));
  else if (pitch)
    for (int x = 0; x < width; x += short_lanes)
      store(light + x,
            red_weight * plane(red, x) + green_weight * plane(1, x) + blue_weight * plane(2 - red, x));
  else
    with_channels(channels, [&](auto count) { light_of_interleaved<count>(pixels, width, bgr, light); });
}

// Its rows are its luminance, as they lie in memory.
bool is_grey(const Batch& images, const Sampler& sampler) {
  return images.channels == 1 && images.is_planar() && !sampler.opaque;
}

void light_of_shorts(const Batch& images, const uint8_t* row, uint16_t* light) {
  std::memcpy(light, row, images.width * sizeof(uint16_t));
  if (images.is_unsigned()) return;
  for (int x = 0, width = images.width; x < width; x += short_lanes)
    store(light + x, load<Shorts>(light + x) ^ 0x8000);
}

void find_light(ByteRows& rows, int y, const Batch& images, const Sampler& sampler, uint16_t* light) {
  light_of_bytes(rows.row(y), images.width, rows.plane_pitch(), images.channels, sampler.bgr, light);
}

void find_light(ValueRows& rows, int y, const Batch& images, const Sampler& sampler, float* light) {
  light_of_planes(rows.row(y), images.channels, images.width, sampler, light);
}

void find_light(FlatRows& rows, int y, const Batch& images, const Sampler& sampler, float* light) {
  if (rows.period() == 1) return light_of_planes(rows.row(y), images.channels, images.width, sampler, light);
  with_channels(rows.period(), [row = rows.row(y).data, width = images.width, bgr = sampler.bgr,
                                light](auto channels) {
    for (int64_t x = 0; x < width; x += lanes) {
      Floats v[4];
      for (int c = 0; c < channels; ++c) v[c] = load<Floats>(row + x * channels + c * lanes);
      deinterleave<channels>(v);
      store(light + x, channels < 3 ? v[0] : bgr ? luminance(v[2], v[1], v[0]) : luminance(v[0], v[1], v[2]));
    }
  });
}

GPUMESH_FLATTEN void find_light(AlphaRows& rows, int y, const Batch& images, const Sampler& sampler,
                                float* light) {
  const uint8_t* row = rows.row(y).pixels;
  const bool bgr = sampler.bgr;
  const Shorts outer =
      Shorts(Ints{} + (bgr ? blue_weight | red_weight << 16 : red_weight | blue_weight << 16));
  for (int64_t x = 0, width = images.width; x < width; x += lanes) {
    const Ints pixels = load<Ints>(row + 4 * x);
    if (all(Uints(pixels) >= AlphaRows::least_opaque)) {
      const Ints green = multiply_pairs(Shorts(pixels) >> 8, Shorts(Ints{} + green_weight));
      store(light + x, to_floats(multiply_pairs(Shorts(pixels) & 255, outer) + green) * (1.0f / 256));
    } else {
      Floats v[4];
      to_weighted_values(pixels, v);
      const Floats sum = bgr ? luminance(v[2], v[1], v[0]) : luminance(v[0], v[1], v[2]);
      store(light + x, luminance_with_alpha(sum, coverage(v[3], 1.0f / 255), 255));
    }
  }
}

// Those beyond `count` abstain, as does the one before the first, which is the padding of the row before.
template <class Light>
GPUMESH_FLATTEN GPUMESH_ONE_COPY void leans_of_rows(const Light* top, const Light* bottom, int span,
                                                    int count, uint8_t* leans) {
  for (int x = 0; x < count; x += vector_bytes) store(leans + x, leans_of(top + x, bottom + x, span));
  store(leans + std::max(count, 0), Bytes{});
}

template <class Falls>
GPUMESH_FLATTEN void pack_bits(int cells, uint8_t* bits, Falls falls) {
  for (int x = 0; x < cells; x += vector_bytes, bits += vector_bytes / 8) {
    const uint64_t falling = lane_bits(Vector<int8_t>(falls(x)));
    std::memcpy(bits, &falling, vector_bytes / 8);
  }
}

void vote(const uint8_t* above, const uint8_t* own, const uint8_t* below, int cells, uint8_t* bits) {
  pack_bits(cells, bits, [=](int x) { return falling_by_vote(above + x, own + x, below + x); });
}

int64_t lean_row_length(const Batch& images) {
  return round_up(images.width, vector_bytes) + 2 * vector_bytes;
}

template <class Rows>
void copy_diagonals(Rows& pixels, const Batch& images, const Sampler& sampler, const Diagonals& result,
                    int64_t begin, int64_t end) {
  const Diagonals none{};
  DiagonalRows<Rows> diagonals(pixels, images, sampler, none);
  for (int64_t index = begin; index < end; ++index) {
    const int64_t image = index / images.height;
    const int y = int(index % images.height);
    if (index == begin || y == 0) pixels.start(image), diagonals.start(image);
    std::memcpy(result.row(image, y), diagonals.row(y),
                Diagonals::words_for(images.width) * sizeof(uint32_t));
  }
}

}  // namespace

template <class Rows>
DiagonalRows<Rows>::DiagonalRows(Rows& pixels, const Batch& images, const Sampler& sampler,
                                 const Diagonals& known)
    : pixels_(pixels),
      images_(images),
      sampler_(sampler),
      known_(known),
      kind_(std::is_same_v<Rows, ByteRows> ? (is_grey(images, sampler) ? Light::bytes : Light::shorts)
            : is_grey(images, sampler) && images.is_integer() && images.sample_size == 2 ? Light::shorts
                                                                                         : Light::floats),
      light_(round_up(images.width, vector_bytes) * (kind_ == Light::floats ? 4 : 2)),
      cell_leans_(lean_row_length(images)),
      block_leans_(sampler.rule == Rule::overlap ? lean_row_length(images) : 0),
      bits_(images.width / 8 + 16) {}

template <class Rows>
void DiagonalRows<Rows>::start(int64_t image) {
  image_ = image;
  light_.forget(), cell_leans_.forget(), block_leans_.forget(), bits_.forget();
}

template <class Rows>
const uint8_t* DiagonalRows<Rows>::row(int y) {
  return bits_.get(y, [&](uint8_t* bits) {
    if (known_.data) return void(std::memcpy(bits, known_.row(image_, y), known_.words * sizeof(uint32_t)));
    const int cells = y + 1 < images_.height ? images_.width - 1 : 0;
    if (cells) decide(y, bits);
    bits[cells / 8] &= (1 << cells % 8) - 1;
    std::memset(bits + cells / 8 + 1, 0, images_.width / 8 + 4 - cells / 8);
  });
}

template <class Rows>
const uint8_t* DiagonalRows<Rows>::light(int y) {
  constexpr bool has_bytes = std::is_same_v<Rows, ByteRows>;
  if constexpr (has_bytes) {
    if (kind_ == Light::bytes) return pixels_.row(y);
  } else if constexpr (!std::is_same_v<Rows, AlphaRows>) {
    if (kind_ == Light::floats && is_grey(images_, sampler_))
      return reinterpret_cast<const uint8_t*>(pixels_.row(y).data);
  }
  return light_.get(y, [&](uint8_t* light) {
    if (!has_bytes && kind_ == Light::shorts)
      return light_of_shorts(images_, images_.row(image_, y), reinterpret_cast<uint16_t*>(light));
    find_light(pixels_, y, images_, sampler_,
               reinterpret_cast<std::conditional_t<has_bytes, uint16_t, float>*>(light));
  });
}

// Of the blocks of span × span cells below row `top`.
template <class Rows>
void DiagonalRows<Rows>::find_leans(int top, int span, uint8_t* leans) {
  if (top < 0 || top + span >= images_.height) return void(std::memset(leans, 0, images_.width));
  const uint8_t *upper = light(top), *lower = light(top + span);
  const auto find_as = [&](auto sample) {
    using Row = const decltype(sample)*;
    leans_of_rows(Row(upper), Row(lower), span, images_.width - span, leans);
  };
  switch (kind_) {
    case Light::bytes: return find_as(uint8_t{});
    case Light::shorts: return find_as(uint16_t{});
    case Light::floats: return find_as(float{});
  }
}

template <class Rows>
const uint8_t* DiagonalRows<Rows>::cell_leans(int y) {
  return cell_leans_.get(y, [&](uint8_t* leans) { find_leans(y, 1, leans); });
}

// [x] is the block centred on pixel (x + 1, y).
template <class Rows>
const uint8_t* DiagonalRows<Rows>::block_leans(int y) {
  return block_leans_.get(y, [&](uint8_t* leans) { find_leans(y - 1, 2, leans); });
}

template <class Rows>
void DiagonalRows<Rows>::decide(int y, uint8_t* bits) {
  const int cells = images_.width - 1;
  const uint8_t* own = cell_leans(y);
  switch (sampler_.rule) {
    case Rule::basic: return pack_bits(cells, bits, [=](int x) { return falling_by_basic(own + x); });
    case Rule::overlap: {
      const uint8_t *top = block_leans(y), *bottom = block_leans(y + 1);
      return pack_bits(cells, bits, [=](int x) { return falling_by_overlap(own + x, top + x, bottom + x); });
    }
    case Rule::vote: {
      const uint8_t* above = cell_leans(y - 1);
      return vote(above, own, cell_leans(y + 1), cells, bits);
    }
  }
  refuse("no kernel knows this rule");
}

template class DiagonalRows<ByteRows>;
template class DiagonalRows<ValueRows>;
template class DiagonalRows<FlatRows>;
template class DiagonalRows<AlphaRows>;

bool SmallImage::can_hold(const Batch& images, const Sampler& sampler) {
  return ByteRows::can_hold(images, sampler.opaque) && images.is_interleaved() && sampler.needs_mesh() &&
         sampler.rule == Rule::vote && round_up(images.width, 8) * images.height <= 128 * 128;
}

SmallImage::SmallImage(const Batch& images, bool bgr)
    : images_(images),
      bgr_(bgr),
      pitch_(int(round_up(images.width, 8))),
      count_(pitch_ * images.height),
      pixels_(count_ * images.channels),
      leans_(count_ + 2 * pitch_),
      bits_(count_ / 8),
      light_(count_) {}

void SmallImage::load(int64_t image) {
  const int width = images_.width, height = images_.height, channels = images_.channels;
  if (images_.row_stride == pitch_ * channels && width == pitch_)
    std::memcpy(pixels_.data(), images_.row(image, 0), count_ * channels);
  else
    for (int y = 0; y < height; ++y)
      std::memcpy(&pixels_[y * pitch_ * channels], images_.row(image, y), width * channels);
  light_of_bytes(pixels_.data(), count_, 0, channels, bgr_, light_.data());
  uint8_t* leans = &leans_[pitch_];
  const int cells = count_ - pitch_;
  leans_of_rows(light_.data(), &light_[pitch_], 1, cells, leans);
  // The cell that joins one row to the next abstains for both. With padding, so does the padding's last.
  for (int start = 0; start < cells; start += pitch_)
    leans[start + width - 1] = leans[start + pitch_ - 1] = 0;
  vote(leans - pitch_, leans, leans + pitch_, cells, bits_.data());
}

void find_diagonals(const Batch& images, const Sampler& sampler, const Diagonals& result) {
  const int64_t grain = samples_worth_a_thread / images.width;
  parallel_for(images.count * images.height, grain, [&](int64_t begin, int64_t end) {
    if (ByteRows::can_hold(images, sampler.opaque)) {
      note_engine("diagonals_bytes");
      ByteRows pixels(images, !images.is_interleaved());
      return copy_diagonals(pixels, images, sampler, result, begin, end);
    }
    ValueRows pixels(images, sampler.opaque);
    copy_diagonals(pixels, images, sampler, result, begin, end);
  });
}

}  // namespace gpumesh::GPUMESH_ISA
