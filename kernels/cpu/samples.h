// The types of sample on the host. gpumesh/_images/samples.py has the same table.
#pragma once

#include <cstdint>
#include <type_traits>

#include "shared/real.h"

namespace gpumesh {

// The last four give the bytes that float32 copies of the source and the target would.
enum class SampleType { uint8, uint16, float32, int16, float16, bfloat16, float64, bits /* only moved */ };

struct Float16 {
  uint16_t bits;
};

struct BFloat16 {
  uint16_t bits;
};

// Throws, for a value that a switch does not handle.
[[noreturn]] void refuse(const char* what);

// Calls visit(Sample{}) with the C++ type of the samples.
template <class Visit>
GPUMESH_INLINE auto with_sample_type(SampleType type, Visit visit) {
  switch (type) {
    case SampleType::uint8: return visit(uint8_t{});
    case SampleType::uint16: return visit(uint16_t{});
    case SampleType::float32: return visit(float{});
    case SampleType::int16: return visit(int16_t{});
    case SampleType::float16: return visit(Float16{});
    case SampleType::bfloat16: return visit(BFloat16{});
    case SampleType::float64: return visit(double{});
    case SampleType::bits: break;
  }
  refuse("samples of this dtype cannot be blended");
}

}  // namespace gpumesh
