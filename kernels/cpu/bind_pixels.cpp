// The stages of the pixel mesh, as gpumesh/backends/cpu/pixels.py calls them.
#include "cpu/bind_arrays.h"

namespace gpumesh {
namespace {

void call_diagonals(const SourceArray& array, nb::handle options, const Bits& bits) {
  const Batch images = to_batch(array);
  const Sampler sampler = to_sampler(options);
  const Diagonals diagonals = to_diagonals(bits, images);
  const nb::gil_scoped_release unlocked;
  GPUMESH_DISPATCH(find_diagonals)(images, sampler, diagonals);
}

void call_shrink(const SourceArray& source, const TargetArray& target, int64_t x_offset, int64_t y_offset,
                 float opaque) {
  const ShrinkJob job{to_batch(source), to_batch(target), opaque, x_offset, y_offset};
  require_alike(job.source, job.target, Method::bilinear);
  require(job.target.width <= job.source.width && job.target.height <= job.source.height, "an axis grows");
  const nb::gil_scoped_release unlocked;
  GPUMESH_DISPATCH(shrink)(job);
}

void call_resize(const SourceArray& source, const TargetArray& target, nb::handle grid, const Bits& bits,
                 nb::handle sampler) {
  const Batch images = to_batch(source);
  const ResizeJob job{images, to_batch(target), to_sampler(sampler), to_grid(grid),
                      to_diagonals(bits, images)};
  require_alike(job.source, job.target, job.sampler.method);
  const nb::gil_scoped_release unlocked;
  (job.sampler.method == Method::nearest ? resize_nearest : GPUMESH_DISPATCH(resize))(job);
}

const Binding binding([](nb::module_& module) {
  // A converted copy of a target would take the result with it.
  const auto array = nb::arg().noconvert();
  const auto optional_array = nb::arg().noconvert().none();
  module.def("diagonals", call_diagonals, array, nb::arg(), array);
  module.def("shrink", call_shrink, array, array, nb::arg(), nb::arg(), nb::arg());
  module.def("resize", call_resize, array, array, nb::arg(), optional_array, nb::arg());
});

}  // namespace
}  // namespace gpumesh
