// The stages of the pixel mesh, as gpumesh/backends/cpu/pixels.py calls them.
#include "cpu/bind_arrays.h"
#include "cpu/filter_job.h"
#include "cpu/replay.h"

namespace gpumesh {
namespace {

// What `__array_struct__` points to. Unlike the buffer protocol and DLPack it describes bfloat16, and it is
// the quickest of the three.
struct ArrayInterface {
  static constexpr int aligned = 0x100, not_swapped = 0x200, writeable = 0x400;

  int two, rank;
  char kind;
  int item_size, flags;
  const intptr_t *shape, *strides;
  void* data;
};

SampleType type_of(const ArrayInterface& array) {
  const auto is = [&](char kind, int size) { return array.kind == kind && array.item_size == size; };
  if (is('u', 1)) return SampleType::uint8;
  if (is('u', 2)) return SampleType::uint16;
  if (is('f', 4)) return SampleType::float32;
  if (is('i', 2)) return SampleType::int16;
  if (is('f', 2)) return SampleType::float16;
  if (is('V', 2)) return SampleType::bfloat16;
  if (is('f', 8)) return SampleType::float64;
  require(array.kind != 'O', "an array must not hold objects");
  return SampleType::bits;
}

}  // namespace

Batch read_batch(nb::handle object, bool is_written) {
  static PyObject* const name = PyUnicode_InternFromString("__array_struct__");
  const nb::object capsule = nb::getattr(object, nb::handle(name));
  const auto* array = static_cast<const ArrayInterface*>(PyCapsule_GetPointer(capsule.ptr(), nullptr));
  if (!array) throw nb::python_error();
  const int needs = array->aligned | array->not_swapped | (is_written ? array->writeable : 0);
  require(array->rank == 4 || array->rank == 1, "a batch must have four axes");
  require((array->flags & needs) == needs, "a batch must be aligned and native, and a target writeable");
  if (Recording* recording = current_recording()) recording->batches_read += array->rank == 4;
  const int size = array->item_size, missing = 4 - array->rank;
  const auto length = [&](int axis) { return int64_t(axis < missing ? 1 : array->shape[axis - missing]); };
  for (int axis = 0; axis < 4; ++axis)
    require(length(axis) > 0 && (axis == 0 || length(axis) <= INT32_MAX),
            "a batch must not be empty or too deep");
  // The stride of an axis of one item is arbitrary: make it the one that marks a packed layout.
  const auto stride = [&](int axis, int64_t packed) {
    return length(axis) > 1 ? int64_t(array->strides[axis - missing]) : packed;
  };
  const int64_t channel_stride = stride(3, size);
  return {static_cast<uint8_t*>(array->data),
          length(0),
          int(length(1)),
          int(length(2)),
          int(length(3)),
          stride(0, 0),
          stride(1, 0),
          stride(2, channel_stride == size ? length(3) * size : size),
          channel_stride,
          size,
          type_of(*array)};
}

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
  run_stage(job, [](const auto& each) { GPUMESH_DISPATCH(shrink)(each); });
}

void call_filter(const SourceArray& source, const TargetArray& target, nb::handle geometry,
                 nb::handle sampler) {
  const Batch from = to_batch(source), to = to_batch(target);
  const Grid grid = to_grid(geometry);
  const auto kind = to_enum<Filter>(sampler.attr("filter"), {"area", "bilinear", "bicubic", "lanczos"});
  require_alike(from, to, Method::bilinear);
  require(std::min(grid.x.step, grid.y.step) >> coefficient_bits > 0 && to.width <= from.width &&
              to.height <= from.height,
          "an axis grows");
  const FilterJob job{from,
                      to,
                      {kind, grid.x, from.width, to.width},
                      {kind, grid.y, from.height, to.height},
                      nb::cast<float>(sampler.attr("opaque"))};
  run_stage(job, [](const auto& each) { GPUMESH_DISPATCH(filter)(each); });
}

void call_resize(const SourceArray& source, const TargetArray& target, nb::handle grid, const Bits& bits,
                 nb::handle sampler) {
  const Batch images = to_batch(source);
  const ResizeJob job{images, to_batch(target), to_sampler(sampler), to_grid(grid),
                      to_diagonals(bits, images)};
  require_alike(job.source, job.target, job.sampler.method);
  run_stage(job, [](const auto& each) {
    (each.sampler.method == Method::nearest ? resize_nearest : GPUMESH_DISPATCH(resize))(each);
  });
}

const Binding binding([](nb::module_& module) {
  // A converted copy of a target would take the result with it.
  const auto array = nb::arg().noconvert();
  const auto optional_array = nb::arg().noconvert().none();
  module.def("diagonals", call_diagonals, array, nb::arg(), array);
  module.def("shrink", call_shrink, array, array, nb::arg(), nb::arg(), nb::arg());
  module.def("filter", call_filter, array, array, nb::arg(), nb::arg());
  module.def("resize", call_resize, array, array, nb::arg(), optional_array, nb::arg());
});

}  // namespace
}  // namespace gpumesh
