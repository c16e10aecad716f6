// Run-time choice among the copies of kernels/cpu/vector.
//
//   GPUMESH_PER_ISA(void shrink(const ShrinkJob&))    declares shrink in each set's namespace
//   GPUMESH_DISPATCH(shrink)(job)                     calls the one in use
#pragma once

#include <string>
#include <vector>

namespace gpumesh {

enum class Isa { portable, avx2, avx512 };

Isa active_isa();
std::vector<std::string> instruction_sets();  // those this processor runs, oldest first
std::string instruction_set();
void set_instruction_set(const std::string& name);

}  // namespace gpumesh

#define GPUMESH_PER_ISA(...) \
  namespace portable {       \
  __VA_ARGS__;               \
  }                          \
  namespace avx2 {           \
  __VA_ARGS__;               \
  }                          \
  namespace avx512 {         \
  __VA_ARGS__;               \
  }

#ifdef GPUMESH_X86
#define GPUMESH_DISPATCH(name) \
  (active_isa() == Isa::avx512 ? avx512::name : active_isa() == Isa::avx2 ? avx2::name : portable::name)
#else
#define GPUMESH_DISPATCH(name) portable::name
#endif
