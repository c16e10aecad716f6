// The extension module: process-wide settings, and whatever the bind_*.cpp files register.
#include <nanobind/stl/vector.h>

#include <atomic>
#include <mutex>
#include <stdexcept>
#include <utility>
#include <vector>

#include "cpu/bindings.h"
#include "cpu/engines.h"
#include "cpu/isa.h"
#include "cpu/samples.h"
#include "cpu/threads.h"

namespace gpumesh {

static std::vector<void (*)(nb::module_&)>& definitions() {
  static std::vector<void (*)(nb::module_&)> all;
  return all;
}

Binding::Binding(void (*define)(nb::module_&)) { definitions().push_back(define); }

void refuse(const char* what) { throw std::invalid_argument(what); }

static std::atomic<bool> notes_engines{false};
static std::mutex engines_mutex;
static std::vector<const char*> engines;

void note_engine(const char* name) {
  if (!notes_engines.load(std::memory_order_relaxed)) return;
  const std::lock_guard<std::mutex> lock(engines_mutex);
  engines.push_back(name);
}

// Starts or stops taking notes, and hands over those taken so far.
static std::vector<const char*> note_engines(bool from_now_on) {
  const std::lock_guard<std::mutex> lock(engines_mutex);
  notes_engines = from_now_on;
  return std::exchange(engines, {});
}

// The sets that this processor runs, oldest first.
static std::vector<const char*> instruction_sets() { return {isa_names, isa_names + int(newest_isa()) + 1}; }

}  // namespace gpumesh

NB_MODULE(_native, module) {
  using namespace gpumesh;
  module.def("num_threads", &num_threads);
  module.def("set_num_threads", &set_num_threads);
  module.def("instruction_sets", &instruction_sets);
  module.def("instruction_set", [] { return isa_names[int(active_isa())]; });
  module.def("set_instruction_set", &set_instruction_set);
  module.def("note_engines", &note_engines);
  for (auto define : definitions()) define(module);
}
