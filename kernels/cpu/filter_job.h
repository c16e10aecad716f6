// The filter stage on the host. shared/filter.h says what it does.
#pragma once

#include "cpu/pixels.h"
#include "shared/filter.h"

namespace gpumesh {

struct FilterJob {
  Batch source, target;
  FilterAxis x, y;
  float opaque;  // 0 without alpha
};

GPUMESH_PER_ISA(void filter(const FilterJob&))

}  // namespace gpumesh
