// Stages that run again on other memory, with none of their arguments read or checked again.
// gpumesh/backends/cpu/replay.py is the other half.
#pragma once

#include <functional>
#include <type_traits>
#include <vector>

#include "cpu/bindings.h"
#include "cpu/warp_job.h"

namespace gpumesh {

struct Places {
  uint8_t *source, *target;
  const void* matrices;  // of a warp, or null
};

struct Step {
  Places recorded;
  std::function<void(const Places&)> run;
};

struct Recording {
  std::vector<Step> steps;
  int batches_read = 0;  // two for each step, unless some binding went unrecorded
};

// This thread's, or null.
Recording* current_recording();

inline const void* matrices_of(const Mapping& mapping) {
  if (const auto* maps = std::get_if<AffineMaps>(&mapping)) return maps->coefficients;
  if (const auto* maps = std::get_if<PerspectiveMaps>(&mapping)) return maps->matrices;
  return nullptr;
}

inline void set_matrices(Mapping& mapping, const void* matrices) {
  if (auto* maps = std::get_if<AffineMaps>(&mapping))
    maps->coefficients = static_cast<const int64_t*>(matrices);
  if (auto* maps = std::get_if<PerspectiveMaps>(&mapping))
    maps->matrices = static_cast<const double*>(matrices);
}

// How a binding ends: calls stage(job) without the GIL. `owners` are the Python objects that `job` points
// into, other than its source and target.
template <class Job, class Stage, class... Owners>
void run_stage(const Job& job, Stage stage, const Owners&... owners) {
  constexpr bool is_warp = std::is_same_v<Job, WarpJob>;
  if (Recording* recording = current_recording()) {
    Places recorded{job.source.data, job.target.data, nullptr};
    if constexpr (is_warp) recorded.matrices = matrices_of(job.mapping);
    const auto again = [job, stage, kept = nb::make_tuple(owners...)](const Places& places) {
      Job moved = job;
      moved.source.data = places.source;
      moved.target.data = places.target;
      if constexpr (is_warp) set_matrices(moved.mapping, places.matrices);
      stage(moved);
    };
    recording->steps.push_back({recorded, again});
  }
  const nb::gil_scoped_release unlocked;
  stage(job);
}

}  // namespace gpumesh
