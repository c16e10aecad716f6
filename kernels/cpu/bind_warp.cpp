// The warp stage, as gpumesh/backends/cpu/pixels.py calls it.
#include <algorithm>

#include "cpu/bind_arrays.h"
#include "cpu/replay.h"
#include "cpu/warp_job.h"

namespace gpumesh {
namespace {

// `geometry` is one of the Mapping tuples, for `count` images on a grid of rows × columns points. The result
// points into its arrays.
Mapping to_mapping(nb::handle geometry, int64_t count, int64_t rows, int64_t columns) {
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

Border to_border(nb::handle name) { return to_enum<Border>(name, {"constant", "edge", "reflect", "wrap"}); }

void call_warp(const SourceArray& source, const TargetArray& target, nb::handle mapping, const Bits& bits,
               nb::handle sampler) {
  const Batch images = to_batch(source), results = to_batch(target);
  const nb::object fill_array = sampler.attr("fill");
  const Batch fill = read_batch(fill_array, false);
  const int64_t side = nb::cast<int>(sampler.attr("supersample"));
  const Sampler settings = to_sampler(sampler);
  const Border border = to_border(sampler.attr("border"));
  const int64_t margin =
      border == Border::wrap ? nb::cast<int64_t>(sampler.attr("margin")) * settings.refinement : 0;
  require(margin >= 0 && 2 * margin < std::min(images.height, images.width), "the margin leaves no image");
  // A known mesh lacks the cells across the seam.
  const Diagonals known = border == Border::wrap && !margin ? Diagonals{} : to_diagonals(bits, images);
  const Mapping maps = to_mapping(mapping, images.count, results.height * side, results.width * side);
  const WarpJob job{images, results, settings, maps, known, border, int(margin), fill, int(side)};
  require_alike(job.source, job.target, job.sampler.method);
  require(fill.channels == results.channels && fill.sample_size == results.sample_size &&
              fill.has_packed_pixels(),
          "the fill is not one pixel of the target");
  run_stage(job, [](const auto& each) { GPUMESH_DISPATCH(warp)(each); }, mapping, sampler);
}

const Binding binding([](nb::module_& module) {
  const auto array = nb::arg().noconvert();
  module.def("warp", call_warp, array, array, nb::arg(), nb::arg().noconvert().none(), nb::arg());
});

}  // namespace
}  // namespace gpumesh
