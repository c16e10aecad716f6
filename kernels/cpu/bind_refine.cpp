// The refine stage, as gpumesh/backends/cpu/refine.py calls it.
#include "cpu/bind_arrays.h"
#include "cpu/refine_job.h"
#include "cpu/replay.h"

namespace gpumesh {
namespace {

void call_refine(const SourceArray& source, const TargetArray& target, int top, int left,
                 const DenseArray<const int8_t, 3>& table, nb::handle sampler, bool confined) {
  const size_t kinds = table.size() / (table_rows * table_row_bytes);
  require((kinds == 1 || kinds == 4) && table.size() == kinds * table_rows * table_row_bytes,
          "the table of filters has the wrong size");
  const int floor = int(nb::cast<double>(sampler.attr("noise_floor")));
  const RefineJob job{to_batch(source),
                      to_batch(target),
                      top,
                      left,
                      {kinds == 1 ? 4 : 3},
                      table.data(),
                      {confined, floor},
                      nb::cast<bool>(sampler.attr("bgr")),
                      nb::cast<float>(sampler.attr("opaque")),
                      nb::cast<unsigned>(sampler.attr("sample_mask"))};
  const Batch &coarse = job.source, &fine = job.target;
  require(coarse.count == fine.count && coarse.channels == fine.channels &&
              (coarse.type == fine.type || !(coarse.is_unsigned() || fine.is_unsigned())),
          "the source and the target do not match");
  const auto is_within = [&](int64_t first, int vertices, int64_t pixels) {
    return first >= 0 && pixels < 1 << 28 && first + vertices <= pixels * job.lattice.period / 2;
  };
  require(is_within(top, fine.height, coarse.height) && is_within(left, fine.width, coarse.width),
          "the target is not within the refined source");
  require(floor == 0 ||
              (floor >= 4 && (floor & (floor - 1)) == 0 && floor < (coarse.sample_size == 1 ? 256 : 65536)),
          "the noise floor must be a power of two, from 4 on and within the samples' range");
  run_stage(job, [](const auto& each) { GPUMESH_DISPATCH(refine)(each); }, table);
}

const Binding binding([](nb::module_& module) {
  const auto array = nb::arg().noconvert();
  module.def("refine", call_refine, array, array, nb::arg(), nb::arg(), array, nb::arg(), nb::arg());
});

}  // namespace
}  // namespace gpumesh
