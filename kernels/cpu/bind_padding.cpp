// RGB to the four bytes a pixel that Pillow's JPEG encoder reads. Pillow and NumPy both take longer over it
// than the resize does.
#include <cstdint>
#include <cstring>
#include <stdexcept>

#include "cpu/bindings.h"

namespace gpumesh {
namespace {

template <class Item>
using Bytes = nb::ndarray<Item, nb::c_contig, nb::device::cpu>;

// Each pixel takes the next one's first byte along, which the encoder ignores.
void pad(const uint8_t* __restrict rgb, uint8_t* __restrict padded, size_t count) {
  size_t i = 0;
  for (; i + 4 < count; i += 4)
    for (size_t k = i; k < i + 4; ++k) std::memcpy(padded + 4 * k, rgb + 3 * k, 4);
  for (; i < count; ++i) std::memcpy(padded + 4 * i, rgb + 3 * i, 3);
}

const Binding binding([](nb::module_& module) {
  module.def("pad_pixels", [](Bytes<const uint8_t> rgb, Bytes<uint8_t> padded) {
    if (rgb.size() * 4 != padded.size() * 3) throw std::invalid_argument("the sizes do not match");
    const nb::gil_scoped_release unlocked;
    pad(rgb.data(), padded.data(), rgb.size() / 3);
  });
});

}  // namespace
}  // namespace gpumesh
