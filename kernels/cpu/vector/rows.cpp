#include "cpu/vector/rows.h"

#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

template <class Sample, int channels>
GPUMESH_INLINE void load_vector(const Sample* from, Planes planes, int x) {
  Floats values[channels];
  if constexpr (sizeof(Sample) == 1) {
    const Uints pixels = Uints(load_byte_pixels<channels>(from));
    for (int c = 0; c < channels; ++c) values[c] = to_floats(Ints(pixels >> 8 * c & 255));
  } else {
    for (int c = 0; c < channels; ++c) values[c] = load_values(from + c * lanes);
    deinterleave<channels>(values);
  }
  for (int c = 0; c < channels; ++c) store(planes[c] + x, values[c]);
}

template <class Sample, int channels>
GPUMESH_INLINE void store_vector(Sample* to, Planes planes, int x) {
  Ints samples[channels];
  for (int c = 0; c < channels; ++c) samples[c] = to_samples<Sample>(load<Floats>(planes[c] + x));
  if constexpr (sizeof(Sample) == 1) {
    Uints pixels{};
    for (int c = 0; c < channels; ++c) pixels |= Uints(samples[c]) << 8 * c;
    store_byte_pixels<channels>(to, Ints(pixels));
  } else if constexpr (sizeof(Sample) == 2 && channels % 2 == 0) {
    for (int c = 0; c < channels / 2; ++c)
      samples[c] = samples[2 * c] | Ints(Uints(samples[2 * c + 1]) << 16);
    interleave<channels / 2>(samples);
    for (int c = 0; c < channels / 2; ++c) store(to + 2 * c * lanes, samples[c]);
  } else {
    interleave<channels>(samples);
    for (int c = 0; c < channels; ++c) store_samples(to + c * lanes, samples[c]);
  }
}

template <class Sample, int channels>
GPUMESH_ONE_COPY void load_interleaved(const Sample* from, int count, Planes planes) {
  constexpr int reach = sizeof(Sample) == 1 && channels == 3 ? (4 * lanes + 2) / 3 : lanes;
  int x = 0;
  for (; x + reach <= count; x += lanes) load_vector<Sample, channels>(from + x * channels, planes, x);
  for (; x < count; x += lanes) {
    alignas(4) Sample last[reach * channels] = {};
    std::memcpy(last, from + x * channels, std::min(lanes, count - x) * channels * sizeof(Sample));
    load_vector<Sample, channels>(last, planes, x);
  }
}

template <class Sample, int channels>
GPUMESH_ONE_COPY void store_interleaved(Sample* to, int count, Planes planes) {
  int x = 0;
  for (; x + lanes <= count; x += lanes) store_vector<Sample, channels>(to + x * channels, planes, x);
  if (x < count) {
    alignas(4) Sample last[lanes * channels];
    store_vector<Sample, channels>(last, planes, x);
    std::memcpy(to + x * channels, last, (count - x) * channels * sizeof(Sample));
  }
}

// The types that have loops of their own for each count of channels. The others go by way of float32.
template <class Sample>
constexpr bool is_common = std::is_unsigned_v<Sample> || std::is_same_v<Sample, float>;
constexpr int staged_pixels = 128;

template <class Sample>
GPUMESH_ONE_COPY void load_plane(const uint8_t* from, int64_t stride, int count, float* plane) {
  const int whole = stride == sizeof(Sample) ? count / lanes * lanes : 0;
  int x = 0;
#pragma GCC unroll 4
  for (; x < whole; x += lanes) store(plane + x, load_values(reinterpret_cast<const Sample*>(from) + x));
  for (; x < count; x += lanes) {
    Sample some[lanes] = {};
    for (int k = 0, end = std::min(lanes, count - x); k < end; ++k)
      some[k] = load<Sample>(from + (x + k) * stride);
    store(plane + x, load_values(some));
  }
}

template <class Sample>
GPUMESH_ONE_COPY void store_plane(uint8_t* to, int64_t stride, int count, const float* plane) {
  const int whole = stride == sizeof(Sample) ? count / lanes * lanes : 0;
  int x = 0;
  for (; x < whole; x += lanes) store_values(reinterpret_cast<Sample*>(to) + x, load<Floats>(plane + x));
  for (; x < count; x += lanes) {
    Sample some[lanes];
    store_values(some, load<Floats>(plane + x));
    for (int k = 0, end = std::min(lanes, count - x); k < end; ++k) store(to + (x + k) * stride, some[k]);
  }
}

template <class Sample, int channels>
void load_pixels(const uint8_t* from, int count, Planes planes) {
  if constexpr (channels == 1) {
    load_plane<Sample>(from, sizeof(Sample), count, planes[0]);
  } else if constexpr (is_common<Sample>) {
    load_interleaved<Sample, channels>(reinterpret_cast<const Sample*>(from), count, planes);
  } else {
    alignas(vector_bytes) float staged[staged_pixels * channels];
    for (int x = 0; x < count; x += staged_pixels) {
      const int some = std::min(staged_pixels, count - x);
      load_plane<Sample>(from + x * channels * sizeof(Sample), sizeof(Sample), some * channels, staged);
      load_interleaved<float, channels>(staged, some, {planes.data + x, planes.pitch});
    }
  }
}

template <class Sample, int channels>
void store_pixels(uint8_t* to, int count, Planes planes) {
  if constexpr (channels == 1) {
    store_plane<Sample>(to, sizeof(Sample), count, planes[0]);
  } else if constexpr (is_common<Sample>) {
    store_interleaved<Sample, channels>(reinterpret_cast<Sample*>(to), count, planes);
  } else {
    alignas(vector_bytes) float staged[staged_pixels * channels];
    for (int x = 0; x < count; x += staged_pixels) {
      const int some = std::min(staged_pixels, count - x);
      store_interleaved<float, channels>(staged, int(round_up(some, lanes)), {planes.data + x, planes.pitch});
      store_plane<Sample>(to + x * channels * sizeof(Sample), sizeof(Sample), some * channels, staged);
    }
  }
}

// Copies uint8 pixels whose channels are packed, perhaps in reverse, as views of a BGR or a channels-last array
// have them. Returns how many it did.
template <int channels>
int rearrange_pixels(const uint8_t* from, bool reversed, int count, uint8_t* to, int64_t plane_pitch) {
  int x = 0;
  for (from -= reversed ? channels - 1 : 0; x + 2 * lanes <= count; x += lanes) {
    const Uints pixels = Uints(load_byte_pixels<channels>(from + x * channels));
    Uints ordered{};
    for (int c = 0; c < channels; ++c) {
      const Uints samples = pixels >> 8 * (reversed ? channels - 1 - c : c) & 255;
      if (plane_pitch) store_samples(to + c * plane_pitch + x, Ints(samples));
      ordered |= samples << 8 * c;
    }
    if (!plane_pitch) store_byte_pixels<channels>(to + x * channels, Ints(ordered));
  }
  return x;
}

template <Floats (*change)(Floats, Floats)>
void weigh_colour(Planes planes, int channels, int count, float opaque) {
  const float inverse_opaque = 1.0f / opaque;
  for (int x = 0; x < count; x += lanes) {
    const Floats weight = coverage(load<Floats>(planes[channels - 1] + x), inverse_opaque);
    if (all(weight == 1.0f)) continue;
    for (int c = 0; c < channels - 1; ++c) store(planes[c] + x, change(load<Floats>(planes[c] + x), weight));
  }
}

}  // namespace

void premultiply(Planes planes, int channels, int count, float opaque) {
  if (opaque) weigh_colour<premultiplied>(planes, channels, count, opaque);
}

void unpremultiply(Planes planes, int channels, int count, float opaque) {
  if (opaque) weigh_colour<straight>(planes, channels, count, opaque);
}

void load_planes(const Batch& batch, const uint8_t* pixels, int count, float opaque, Planes planes) {
  with_sample_type(batch.type, [&](auto sample) {
    using Sample = decltype(sample);
    if (batch.is_interleaved() && batch.channels <= 4)
      return with_channels(batch.channels,
                           [&](auto channels) { load_pixels<Sample, channels>(pixels, count, planes); });
    for (int c = 0; c < batch.channels; ++c)
      load_plane<Sample>(pixels + c * batch.channel_stride, batch.pixel_stride, count, planes[c]);
  });
  premultiply(planes, batch.channels, count, opaque);
}

void store_planes(const Batch& batch, uint8_t* pixels, int count, float opaque, Planes planes) {
  unpremultiply(planes, batch.channels, count, opaque);
  with_sample_type(batch.type, [&](auto sample) {
    using Sample = decltype(sample);
    if (batch.is_interleaved() && batch.channels <= 4)
      return with_channels(batch.channels,
                           [&](auto channels) { store_pixels<Sample, channels>(pixels, count, planes); });
    for (int c = 0; c < batch.channels; ++c)
      store_plane<Sample>(pixels + c * batch.channel_stride, batch.pixel_stride, count, planes[c]);
  });
}

Planes ValueRows::row(int y) {
  y = std::clamp(y, 0, images_.height - 1);
  const float* data = rows_.get(y, [&](float* to) {
    const Planes planes{to + lanes, pitch_};
    load_planes(images_, images_.row(image_, y), images_.width, opaque_, planes);
    for (int c = 0; c < images_.channels; ++c) repeat_ends(planes[c], images_.width, apron, 1);
  });
  return {const_cast<float*>(data) + lanes, pitch_};
}

void copy_bytes(const Batch& images, const uint8_t* from, int64_t width, uint8_t* to, int64_t plane_pitch) {
  const int64_t channels = images.channels;
  if (!plane_pitch && images.is_interleaved()) return void(std::memcpy(to, from, width * channels));
  const int64_t from_step = images.pixel_stride, to_step = plane_pitch ? 1 : channels;
  int done = 0;
  if (from_step == channels && channels > 1 && channels <= 4 && std::abs(images.channel_stride) == 1)
    with_channels(int(channels), [&](auto count) {
      done = rearrange_pixels<count>(from, images.channel_stride < 0, int(width), to, plane_pitch);
    });
  for (int c = 0; c < channels; ++c) {
    const uint8_t* samples = from + c * images.channel_stride;
    uint8_t* copies = to + c * (plane_pitch ? plane_pitch : 1);
    if (from_step == 1 && to_step == 1)
      std::memcpy(copies, samples, width);
    else
      for (int64_t x = done; x < width; ++x) copies[x * to_step] = samples[x * from_step];
  }
}

}  // namespace gpumesh::GPUMESH_ISA
