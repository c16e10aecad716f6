#include "cpu/isa.h"

#include <atomic>
#include <stdexcept>
#include <string>

namespace gpumesh {

Isa newest_isa() {
#ifdef GPUMESH_X86
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
    return Isa::avx512;
  if (__builtin_cpu_supports("avx2")) return Isa::avx2;  // every processor with it also has F16C
#endif
  return Isa::portable;
}

static std::atomic<Isa> active{newest_isa()};

Isa active_isa() { return active.load(std::memory_order_relaxed); }

void set_instruction_set(const char* name) {
  std::string usable;
  for (int index = 0; index <= int(newest_isa()); ++index) {
    if (std::string(name) == isa_names[index]) return active.store(Isa(index));
    usable += std::string(index ? ", " : "") + isa_names[index];
  }
  throw std::invalid_argument("instruction set must be one of " + usable + " on this processor, got '" +
                              name + "'");
}

}  // namespace gpumesh
