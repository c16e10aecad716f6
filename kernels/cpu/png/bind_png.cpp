// The functions of png.h, on NumPy arrays of bytes.
#include <stdexcept>

#include "cpu/bindings.h"
#include "cpu/png/png.h"

namespace gpumesh::png {
namespace {

template <class Item, size_t rank>
using Bytes = nb::ndarray<Item, nb::ndim<rank>, nb::c_contig, nb::device::cpu>;

template <class Pixels, class Scanlines>
Rows rows_of(const Pixels& pixels, const Scanlines& scanlines, int step) {
  if (pixels.shape(0) != scanlines.shape(0) || pixels.shape(1) + 1 != scanlines.shape(1) || step < 1 ||
      step > 8)
    throw std::invalid_argument("the pixels and the scanlines do not match");
  return {pixels.shape(0), pixels.shape(1), step};
}

const Binding binding([](nb::module_& module) {
  module.def("png_filter",
             [](Bytes<const uint8_t, 2> pixels, Bytes<uint8_t, 2> scanlines, int step, int kind) {
               if (kind < none || kind > paeth) throw std::invalid_argument("there is no such filter");
               const nb::gil_scoped_release unlocked;
               filter(pixels.data(), scanlines.data(), rows_of(pixels, scanlines, step), Filter(kind));
             });
  module.def("png_unfilter", [](Bytes<const uint8_t, 2> scanlines, Bytes<uint8_t, 2> pixels, int step) {
    const nb::gil_scoped_release unlocked;
    unfilter(scanlines.data(), pixels.data(), rows_of(pixels, scanlines, step));
  });
  module.def("deflate_runs", [](Bytes<const uint8_t, 1> data) {
    if (!data.size()) throw std::invalid_argument("there is nothing to deflate");
    std::vector<uint8_t> stream;
    {
      const nb::gil_scoped_release unlocked;
      stream = deflate_runs(data.data(), data.size());
    }
    return nb::bytes(stream.data(), stream.size());
  });
});

}  // namespace
}  // namespace gpumesh::png
