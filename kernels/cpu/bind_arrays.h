// From the arrays and tuples of gpumesh/backends/jobs.py to the structs of pixels.h.
#pragma once

#include <stdexcept>
#include <string>

#include "cpu/bindings.h"
#include "cpu/pixels.h"

namespace gpumesh {

template <class Item, size_t rank>
using DenseArray = nb::ndarray<Item, nb::ndim<rank>, nb::c_contig, nb::device::cpu>;

// Python has checked everything already. These guard memory against a slip there.
inline void require(bool holds, const char* what) {
  if (!holds) refuse(what);
}

// An (N, H, W, C) NumPy array, or a (C,) one as a single pixel. The caller keeps it alive.
Batch read_batch(nb::handle array, bool is_written);

// Arguments that are read by `read_batch`.
template <bool is_written>
struct BatchArgument {
  Batch batch;
};
using SourceArray = BatchArgument<false>;
using TargetArray = BatchArgument<true>;

template <bool is_written>
Batch to_batch(const BatchArgument<is_written>& array) {
  return array.batch;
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

// The source and the target have one type, but that float32 may stand for a type that goes by way of it.
inline void require_alike(const Batch& source, const Batch& target, Method method) {
  const bool may_differ = method != Method::nearest && !source.is_unsigned() && !target.is_unsigned();
  require(source.count == target.count && source.channels == target.channels &&
              (source.type == target.type || may_differ) &&
              (source.sample_size == target.sample_size || may_differ),
          "the source and the target do not match");
  require(method == Method::nearest || (source.type != SampleType::bits && target.type != SampleType::bits),
          "samples of this dtype cannot be blended");
}

}  // namespace gpumesh

template <bool is_written>
struct nanobind::detail::type_caster<gpumesh::BatchArgument<is_written>> {
  NB_TYPE_CASTER(gpumesh::BatchArgument<is_written>, const_name("numpy.ndarray"))

  bool from_python(handle array, uint32_t, cleanup_list*) noexcept {
    try {
      value.batch = gpumesh::read_batch(array, is_written);
      return true;
    } catch (const std::exception&) {
      return false;
    }
  }
};
