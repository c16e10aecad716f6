// The end of method="erd", as gpumesh/backends/cpu/mix.py calls it. It is little of that method's time, so one
// scalar version serves every instruction set.
#include <limits>
#include <vector>

#include "cpu/bind_arrays.h"
#include "cpu/threads.h"
#include "shared/mix.h"
#include "shared/values.h"

namespace gpumesh {
namespace {

using Floats = DenseArray<const float, 3>;
constexpr int64_t rows_worth_a_thread = 16;

void call_weigh(const Floats& samples, const Floats& model, float inverse_unit, float doubt,
                const DenseArray<float, 3>& trust) {
  const Comparison images{
      samples.data(), model.data(), int(model.shape(0)), int(model.shape(1)), int(model.shape(2)),
      inverse_unit,   doubt};
  require(samples.size() == model.size() && trust.size() * images.channels == model.size(),
          "the images do not match");
  const nb::gil_scoped_release unlocked;
  std::vector<Squares> squares(trust.size());
  const auto for_each_pixel = [&](auto visit) {
    parallel_for(images.height, rows_worth_a_thread, [&](int64_t begin, int64_t end) {
      for (int y = begin; y < end; ++y) {
        for (int x = 0; x < images.width; ++x) visit(y, x, int64_t{y} * images.width + x);
      }
    });
  };
  for_each_pixel([&](int y, int x, int64_t pixel) { squares[pixel] = squares_at(images, y, x); });
  for_each_pixel([&](int y, int x, int64_t pixel) {
    trust.data()[pixel] =
        trust_at(images, y, x, [&](int64_t row, int column) { return squares[row * images.width + column]; });
  });
}

template <class Sample>
Sample to_sample(float value) {
  if constexpr (std::is_floating_point_v<Sample>)
    return canonical(value);
  else
    return Sample(before_truncation(value, std::numeric_limits<Sample>::max()));
}

template <class Sample>
void mix_pixel(const float* drawn, float share, uint8_t* pixel, const Batch& target, float opaque) {
  const int last = target.channels - 1;
  // Alpha goes first: the colours are weighted by its old value, and divided by its new one.
  float old_weight = 0, new_weight = 0;
  for (int channel = last; channel >= 0; --channel) {
    Sample& sample = *reinterpret_cast<Sample*>(pixel + channel * target.channel_stride);
    const bool is_colour = opaque != 0 && channel != last;
    const float stored = sample, value = is_colour ? premultiplied(stored, old_weight) : stored;
    const float mixed = value + share * (drawn[channel] - value);
    if (opaque != 0 && channel == last)
      old_weight = coverage(stored, 1 / opaque), new_weight = coverage(mixed, 1 / opaque);
    sample = to_sample<Sample>(is_colour ? straight(mixed, new_weight) : mixed);
  }
}

void call_mix(const Floats& drawn, const Floats& trust, const TargetArray& array, float opaque) {
  const Batch target = to_batch(array);
  require(
      trust.size() == size_t(target.height) * target.width && drawn.size() == trust.size() * target.channels,
      "the images do not match");
  const auto mix = target.type == SampleType::uint8    ? mix_pixel<uint8_t>
                   : target.type == SampleType::uint16 ? mix_pixel<uint16_t>
                                                       : mix_pixel<float>;
  require(target.is_unsigned() || target.type == SampleType::float32, "this dtype needs a float32 copy");
  const nb::gil_scoped_release unlocked;
  parallel_for(target.height, rows_worth_a_thread, [&](int64_t begin, int64_t end) {
    for (int y = begin; y < end; ++y) {
      for (int64_t x = 0, pixel = int64_t{y} * target.width; x < target.width; ++x, ++pixel) {
        if (const float share = trust.data()[pixel]; share >= least_trust)
          mix(drawn.data() + pixel * target.channels, share, target.row(0, y) + x * target.pixel_stride,
              target, opaque);
      }
    }
  });
}

const Binding binding([](nb::module_& module) {
  const auto array = nb::arg().noconvert();
  module.def("weigh", call_weigh, array, array, nb::arg(), nb::arg(), array);
  module.def("mix", call_mix, array, array, array, nb::arg());
});

}  // namespace
}  // namespace gpumesh
