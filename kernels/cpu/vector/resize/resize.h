// Engines for the commonest resizes. Each gives the bytes of the general one, or returns false, having done
// nothing, for a job that it cannot do.
#pragma once

#include "cpu/pixels.h"

namespace gpumesh::GPUMESH_ISA {

bool resize_bytes(const ResizeJob& job);
bool resize_wide(const ResizeJob& job);
bool halve(const ShrinkJob& job);

}  // namespace gpumesh::GPUMESH_ISA
