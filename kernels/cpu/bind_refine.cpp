// The refine stage, as gpumesh/backends/cpu/refine.py calls it.
#include "cpu/bind_arrays.h"
#include "cpu/refine_job.h"
#include "cpu/replay.h"
#include "shared/refine.h"

namespace gpumesh {
namespace {

void call_refine(const SourceArray& source, const TargetArray& target,
                 const DenseArray<const int8_t, 3>& table, bool bgr, float opaque, bool confined) {
  const RefineJob job{to_batch(source), to_batch(target), table.data(), bgr, opaque, confined};
  const Batch &coarse = job.source, &fine = job.target;
  require(coarse.count == fine.count && coarse.channels == fine.channels && coarse.sample_size <= 4 &&
              coarse.sample_size == fine.sample_size && 2 * coarse.height == fine.height &&
              2 * coarse.width == fine.width,
          "the target is not the source at twice the size");
  require(table.size() == table_rows * table_row_bytes, "the table of filters has the wrong size");
  run_stage(job, [](const auto& each) { GPUMESH_DISPATCH(refine)(each); }, table);
}

const Binding binding([](nb::module_& module) {
  const auto array = nb::arg().noconvert();
  module.def("refine", call_refine, array, array, array, nb::arg(), nb::arg(), nb::arg());
});

}  // namespace
}  // namespace gpumesh
