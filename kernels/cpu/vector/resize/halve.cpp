// Shrinking to exactly half, which needs no tables. For integers the average is (a + b + c + d + 2) / 4.
#include "cpu/bands.h"
#include "cpu/vector/resize/resize.h"
#include "cpu/vector/rows.h"
#include "cpu/vector/simd/packing.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Puts each sample beside the same channel of the next pixel. Three channels are padded to four.
template <int width>
constexpr int paired(int byte) {
  const int pair = byte % (2 * width);
  return byte - pair + pair / 2 + pair % 2 * width;
}

// Each of these makes the pixels that fill whole vectors, and returns how many.
template <int channels>
GPUMESH_FLATTEN int halve_vectors(const uint8_t* top, const uint8_t* bottom, int width, uint8_t* to) {
  constexpr int padded = channels == 3 ? 4 : channels, pixels = vector_bytes / padded;
  const auto pair_sums = [](const uint8_t* from) {
    const Bytes samples = channels == 3 ? Bytes(load_byte_pixels<3>(from)) : load<Bytes>(from);
    return multiply_pairs(pick<paired<padded>>(samples), Bytes{} + 1);
  };
  const auto averages = [&](int64_t x) {
    return (pair_sums(top + x * channels) + pair_sums(bottom + x * channels) + 2) >> 2;
  };
  int x = 0;
  for (const int overread = channels == 3 ? lanes / 4 : 0; x + pixels + overread <= width; x += pixels) {
    const Bytes halved = narrow(averages(2 * x), averages(2 * x + pixels));
    store_byte_pixels<channels == 3 ? 3 : 4>(to + x * channels, Ints(halved));
  }
  return x;
}

template <class R>
GPUMESH_INLINE R midway(R first, R second) {
  return first + 0.5f * (second - first);
}

template <int channels, class Sample>
GPUMESH_FLATTEN int halve_vectors(const Sample* top, const Sample* bottom, int width, Sample* to) {
  // Integers are exact either way, and their plain sums take fewer steps.
  constexpr bool sums = sizeof(Sample) == 2;
  int x = 0;
  for (; x + lanes <= width; x += lanes, to += lanes * channels) {
    Ints columns[2][channels];
    for (auto& half : columns) {
      for (int c = 0; c < channels; ++c, top += lanes, bottom += lanes)
        if constexpr (sums)
          half[c] = widen(top) + widen(bottom);
        else
          half[c] = Ints(midway(load<Floats>(top), load<Floats>(bottom)));
      deinterleave<channels>(half);
    }
    Ints samples[channels];
    for (int c = 0; c < channels; ++c) {
      const Ints left = pick<even_lane>(columns[0][c], columns[1][c]),
                 right = pick<odd_lane>(columns[0][c], columns[1][c]);
      samples[c] = sums ? (left + right + 2) >> 2 : to_samples<float>(midway(Floats(left), Floats(right)));
    }
    interleave<channels>(samples);
    for (int c = 0; c < channels; ++c) store_samples(to + c * lanes, samples[c]);
  }
  return x;
}

template <int channels, class Sample>
GPUMESH_ONE_COPY void halve_row(const Sample* top, const Sample* bottom, int width, Sample* to) {
  for (int x = halve_vectors<channels>(top, bottom, width, to); x < width; ++x)
    for (int left = 2 * x * channels, c = 0; c < channels; ++c, ++left) {
      const float value = midway(midway<float>(top[left], bottom[left]),
                                 midway<float>(top[left + channels], bottom[left + channels]));
      to[x * channels + c] = Sample(sizeof(Sample) == 4 ? canonical(value) : value + 0.5f);
    }
}

// Other dtypes go by way of float32, a stretch at a time.
template <int channels>
void halve_converted_row(const ShrinkJob& job, int64_t image, int y) {
  constexpr int stretch = 8 * lanes;
  const Batch source = job.source.flattened(), target = job.target.flattened();
  alignas(vector_bytes) float rows[2][2 * stretch * channels], halved[stretch * channels] = {};
  for (int64_t x = 0; x < job.target.width; x += stretch) {
    const int count = int(std::min<int64_t>(stretch, job.target.width - x));
    for (int k = 0; k < 2; ++k)
      load_planes(source, source.row(image, 2 * y + k) + 2 * x * job.source.pixel_stride,
                  2 * count * channels, 0, {rows[k], 0});
    halve_row<channels>(rows[0], rows[1], count, halved);
    store_planes(target, target.row(image, y) + x * job.target.pixel_stride, count * channels, 0,
                 {halved, 0});
  }
}

}  // namespace

bool halve(const ShrinkJob& job) {
  const Batch &source = job.source, &target = job.target;
  if (source.channels > 4 || job.opaque || job.x_offset || job.y_offset) return false;
  if (source.width != 2 * target.width || source.height != 2 * target.height) return false;
  if (!source.is_interleaved() || !target.is_interleaved()) return false;
  note_engine("halve");
  const auto halve_rows = [&](int64_t image, int top, int bottom) {
    with_channels(source.channels, [&](auto channels) {
      for (int y = top; y < bottom; ++y) {
        const auto halve_as = [&](auto sample) {
          const auto row = [&](const Batch& batch, int y) {
            return reinterpret_cast<decltype(sample)*>(batch.row(image, y));
          };
          halve_row<channels>(row(source, 2 * y), row(source, 2 * y + 1), target.width, row(target, y));
        };
        if (source.type == SampleType::uint8)
          halve_as(uint8_t{});
        else if (source.type == SampleType::uint16)
          halve_as(uint16_t{});
        else if (source.type == SampleType::float32 && target.type == SampleType::float32)
          halve_as(float{});
        else
          halve_converted_row<channels>(job, image, y);
      }
    });
  };
  for_each_band(target.count, target.height, target.row_samples() * target.sample_size,
                [&] { return halve_rows; });
  return true;
}

}  // namespace gpumesh::GPUMESH_ISA
