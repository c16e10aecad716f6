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

// `geometry` is one of the Mapping tuples, for `count` images on a grid of rows × columns points. The result
// points into its arrays.
inline Mapping to_mapping(nb::handle geometry, int64_t count, int64_t rows, int64_t columns) {
  const nb::object first = geometry[0];
  if (nb::len(geometry) == 6) {
    const auto real = [&](int index) { return nb::cast<double>(geometry[index]); };
    return LensGrid{real(0), real(1), real(2), real(3), real(4), real(5)};
  }
  const auto array = nb::cast<nb::ndarray<nb::ro, nb::c_contig, nb::device::cpu>>(first, false);
  const int64_t maps = array.shape(0), each = array.size() / maps, stride = maps > 1 ? each : 0;
  const auto holds = [&](auto item, size_t rank, int64_t size) {
    return array.dtype() == nb::dtype<decltype(item)>() && array.ndim() == rank && each == size;
  };
  require(maps == 1 || maps == count, "there must be one map, or one for each image");
  if (holds(int64_t{}, 3, 6)) return AffineMaps{static_cast<const int64_t*>(array.data()), stride};
  if (holds(double{}, 3, 9)) return PerspectiveMaps{static_cast<const double*>(array.data()), stride};
  if (holds(float{}, 4, rows * columns * 2))
    return Fields<float>{static_cast<const float*>(array.data()), stride, columns * 2};
  require(holds(double{}, 4, rows * columns * 2), "the map does not fit the target");
  return Fields<double>{static_cast<const double*>(array.data()), stride, columns * 2};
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

inline Border to_border(nb::handle name) { return to_enum<Border>(name, {"constant", "edge", "reflect"}); }

}  // namespace gpumesh
