// Recording and replaying stages, as gpumesh/backends/cpu/replay.py calls them.
#include "cpu/replay.h"

namespace gpumesh {
namespace {

thread_local Recording* active = nullptr;

// The head of a NumPy array, which NumPy's binary interface fixes.
struct ArrayHead {
  PyObject base;
  uint8_t* data;
};

// Of an integer, bytes or a NumPy array. Nothing else may be given.
uintptr_t address_of(nb::handle place) {
  if (PyLong_Check(place.ptr())) return nb::cast<uintptr_t>(place);
  if (PyBytes_Check(place.ptr())) return reinterpret_cast<uintptr_t>(PyBytes_AsString(place.ptr()));
  return reinterpret_cast<uintptr_t>(reinterpret_cast<ArrayHead*>(place.ptr())->data);
}

class Replay {
 public:
  void start() { active = &recording_; }

  // The addresses of each step's source, target and matrices; none if the steps are not all that ran.
  nb::list stop() {
    active = nullptr;
    nb::list addresses;
    if (size_t(recording_.batches_read) != 2 * recording_.steps.size()) return addresses;
    for (const Step& step : recording_.steps)
      addresses.append(nb::make_tuple(uintptr_t(step.recorded.source), uintptr_t(step.recorded.target),
                                      uintptr_t(step.recorded.matrices)));
    return addresses;
  }

  // For the next step: which of a call's arrays its source and target lie in, and how many bytes in.
  // A negative offset in the call's matrices keeps the step's own.
  void place(size_t source, int64_t source_offset, size_t target, int64_t target_offset,
             int64_t matrix_offset) {
    offsets_.push_back({source, target, source_offset, target_offset, matrix_offset});
  }

  bool run(const nb::list& arrays, nb::handle matrices) const {
    if (offsets_.size() != recording_.steps.size()) refuse("not every step has been placed");
    for (size_t index = 0; index < offsets_.size(); ++index) {
      const Step& step = recording_.steps[index];
      const Offsets& at = offsets_[index];
      const auto within = [](nb::handle array, int64_t offset) {
        return reinterpret_cast<uint8_t*>(address_of(array) + uintptr_t(offset));
      };
      const Places places{within(arrays[at.source], at.in_source), within(arrays[at.target], at.in_target),
                          at.in_matrices < 0 ? step.recorded.matrices : within(matrices, at.in_matrices)};
      const nb::gil_scoped_release unlocked;
      step.run(places);
    }
    return true;
  }

 private:
  struct Offsets {
    size_t source, target;
    int64_t in_source, in_target, in_matrices;
  };

  Recording recording_;
  std::vector<Offsets> offsets_;
};

const Binding binding([](nb::module_& module) {
  nb::set_leak_warnings(false);  // plans live until the process ends
  module.def("address_of", address_of);
  nb::class_<Replay>(module, "Replay")
      .def(nb::init<>())
      .def("start", &Replay::start)
      .def("stop", &Replay::stop)
      .def("place", &Replay::place)
      .def("run", &Replay::run, nb::arg(), nb::arg().none());
});

}  // namespace

Recording* current_recording() { return active; }

}  // namespace gpumesh
