// From the arrays and tuples of gpumesh/backends/jobs.py to the structs of pixels.h.
#pragma once

#include <stdexcept>

#include "cpu/bindings.h"
#include "cpu/pixels.h"

namespace gpumesh {

using SourceArray = nb::ndarray<nb::ro, nb::ndim<4>, nb::device::cpu>;
using TargetArray = nb::ndarray<nb::ndim<4>, nb::device::cpu>;
template <class Item, size_t rank>
using DenseArray = nb::ndarray<Item, nb::ndim<rank>, nb::c_contig, nb::device::cpu>;

// Python has checked everything already. These guard memory against a slip there.
inline void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

template <class Array>
Batch to_batch(const Array& array) {
  const int size = int(array.itemsize());
  const int channels = int(array.shape(3));
  require(array.size() > 0 && size_t(channels) == array.shape(3), "a batch must not be empty or too deep");
  // The stride of an axis of one item is arbitrary: make it the one that marks a packed layout.
  const auto stride = [&](int axis, int64_t packed) {
    return array.shape(axis) > 1 ? array.stride(axis) * size : packed;
  };
  const int64_t channel_stride = stride(3, size);
  return {static_cast<uint8_t*>(const_cast<void*>(static_cast<const void*>(array.data()))),
          int64_t(array.shape(0)),
          int(array.shape(1)),
          int(array.shape(2)),
          channels,
          stride(0, 0),
          stride(1, 0),
          stride(2, channel_stride == size ? int64_t(channels) * size : size),
          channel_stride,
          size};
}

inline Grid to_grid(nb::handle grid) {
  const auto item = [&](int index) { return nb::cast<long long>(grid[index]); };
  return {{item(0), item(1)}, {item(2), item(3)}};
}

// The index of a string among `names`, which follow the order of Enum.
template <class Enum>
Enum to_enum(nb::handle name, std::initializer_list<const char*> names) {
  int index = 0;
  for (const char* each : names) {
    if (PyUnicode_CompareWithASCIIString(name.ptr(), each) == 0) return Enum(index);
    ++index;
  }
  throw std::invalid_argument("no kernel knows " + std::string(nb::repr(name).c_str()));
}

using Bits = DenseArray<uint32_t, 3>;

inline Sampler to_sampler(nb::handle sampler) {
  return {to_enum<Method>(sampler.attr("method"), {"nearest", "bilinear", "bicubic", "ddt", "ddt-cubic"}),
          to_enum<Rule>(sampler.attr("rule"), {"basic", "vote", "overlap"}),
          nb::cast<bool>(sampler.attr("bgr")), nb::cast<float>(sampler.attr("opaque")),
          nb::cast<int>(sampler.attr("refinement"))};
}

inline Diagonals to_diagonals(const Bits& bits, const Batch& images) {
  const int words = Diagonals::words_for(images.width);
  if (!bits.is_valid()) return {nullptr, images.height, words};
  require(int64_t(bits.shape(0)) == images.count && int(bits.shape(1)) == images.height &&
              int(bits.shape(2)) == words,
          "the diagonals do not fit the images");
  return {bits.data(), images.height, words};
}

inline void require_alike(const Batch& source, const Batch& target, Method method) {
  require(source.count == target.count && source.channels == target.channels &&
              source.sample_size == target.sample_size &&
              (source.sample_size <= 4 || method == Method::nearest),
          "the source and the target do not match");
}

}  // namespace gpumesh
