// The stages that draw a Mesh. Their arguments are the tuples of gpumesh/backends/mesh_jobs.py.
#include <cstring>

#include "cpu/bindings.h"
#include "cpu/mesh/raster.h"
#include "cpu/mesh/surface.h"

namespace gpumesh::mesh {
namespace {

// The memory of a contiguous array of exactly this type, or null for None. The caller keeps it alive.
template <class T>
T* data(nb::handle array) {
  return array.is_none() ? nullptr
                         : nb::cast<nb::ndarray<T, nb::c_contig, nb::device::cpu>>(array, false).data();
}

HostSurface to_surface(nb::handle s) {
  const auto extent = [&](const char* name, int axis) {
    return nb::cast<int>(s.attr(name).attr("shape")[axis]);
  };
  const Surface arrays{data<const int32_t>(s.attr("points")),
                       data<const float>(s.attr("values")),
                       data<const int32_t>(s.attr("triangles")),
                       data<const int32_t>(s.attr("wedges")),
                       data<const int32_t>(s.attr("twins")),
                       data<const bool>(s.attr("sharp")),
                       extent("triangles", 0)};
  return {arrays, data<const uint8_t>(s.attr("kinds")), extent("points", 0), extent("values", 0),
          extent("values", 1)};
}

const Lanes* lanes(nb::handle array) { return reinterpret_cast<const Lanes*>(data<const float>(array)); }

void subdivide_surface(nb::handle surface, nb::handle loop_weights, nb::handle next) {
  const HostSurface coarse = to_surface(surface);
  const double* weights = data<const double>(loop_weights);
  const Subdivided fine{data<int32_t>(next.attr("points")), data<uint8_t>(next.attr("kinds")),
                        data<float>(next.attr("values")),   data<int32_t>(next.attr("triangles")),
                        data<int32_t>(next.attr("wedges")), data<int32_t>(next.attr("twins")),
                        data<bool>(next.attr("sharp"))};
  nb::gil_scoped_release released;
  subdivide(coarse, weights, fine);
}

void surface_gradients(nb::handle given, nb::handle heights, nb::handle slopes) {
  const HostSurface surface = to_surface(given);
  const double* scales = data<const double>(heights);
  float* result = data<float>(slopes);
  nb::gil_scoped_release released;
  gradients(surface, scales, result);
}

using Bumps = nb::ndarray<float, nb::shape<-1, -1, lane_count>, nb::c_contig, nb::device::cpu>;

void evaluate_bumps(nb::handle given, bool is_coons, int divisions, Bumps bumps) {
  const Surface surface = to_surface(given);
  nb::gil_scoped_release released;
  evaluate_patches(surface, is_coons, divisions, reinterpret_cast<Lanes*>(bumps.data()));
}

void weld_bumps(nb::handle given, nb::handle wedge_bumps, int divisions, Bumps bumps) {
  const Surface surface = to_surface(given);
  const Lanes* shared = lanes(wedge_bumps);
  nb::gil_scoped_release released;
  weld_patches(surface, shared, divisions, reinterpret_cast<Lanes*>(bumps.data()));
}

// `view_struct` holds the bytes of a View, laid out by the dtype that the CUDA backend uses too.
void draw_surface(nb::handle given, int interpolant, nb::handle needs, nb::handle bumps,
                  nb::bytes view_struct, nb::handle needed, nb::ndarray<nb::ndim<3>, nb::device::cpu> image) {
  if (image.shape(2) < 1 || image.shape(2) > lane_count) throw nb::value_error("draw takes 1 to 4 channels");
  View view;
  if (view_struct.size() != sizeof view) throw nb::value_error("VIEW does not match the struct View");
  std::memcpy(&view, view_struct.c_str(), sizeof view);
  const Surface surface = to_surface(given);
  const Shading shading{lanes(needs.attr("gradients")), lanes(bumps),
                        data<const float>(needs.attr("smoothness")), nb::cast<int>(needs.attr("divisions"))};
  const int bytes = int(image.itemsize());
  const Target target{static_cast<char*>(image.data()),
                      image.stride(0) * bytes,
                      image.stride(1) * bytes,
                      image.stride(2) * bytes,
                      int(image.shape(0)),
                      int(image.shape(1)),
                      int(image.shape(2)),
                      bytes};
  if (!needed.is_none() && nb::cast<size_t>(needed.attr("size")) != image.shape(0) * image.shape(1))
    throw nb::value_error("needed does not match the target");
  const float* marks = data<const float>(needed);
  nb::gil_scoped_release released;
  draw(surface, Interpolant(interpolant), shading, view, marks, target);
}

const Binding binding([](nb::module_& module) {
  using namespace nb::literals;
  module.def("subdivide_surface", &subdivide_surface);
  module.def("surface_gradients", &surface_gradients);
  module.def("evaluate_bumps", &evaluate_bumps);
  module.def("weld_bumps", &weld_bumps);
  module.def("draw_surface", &draw_surface, "surface"_a, "interpolant"_a, "shading"_a, "bumps"_a.none(),
             "view"_a, "needed"_a.none(), "target"_a.noconvert());
});

}  // namespace
}  // namespace gpumesh::mesh
