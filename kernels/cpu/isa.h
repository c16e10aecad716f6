// Run-time choice among the copies of kernels/cpu/vector.
//
//   GPUMESH_PER_ISA(void shrink(const ShrinkJob&))    declares shrink in each set's namespace
//   GPUMESH_DISPATCH(shrink)(job)                     calls the one in use
#pragma once

namespace gpumesh {

enum class Isa { portable, avx2, avx512 };
constexpr const char* isa_names[] = {"portable", "avx2", "avx512"};

Isa newest_isa();  // that this processor runs
Isa active_isa();
void set_instruction_set(const char* name);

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
