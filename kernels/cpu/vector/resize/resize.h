// The engines of a resize. All but the general one take only some jobs: each gives the general one's bytes, or
// returns false, having done nothing.
#pragma once

#include "cpu/pixels.h"

namespace gpumesh::GPUMESH_ISA {

bool resize_doubled(const ResizeJob& job);  // integers, by `ddt` to twice their size
bool resize_bytes(const ResizeJob& job);    // uint8, enlarging by `ddt` or `bilinear`
bool resize_pixels(const ResizeJob& job);   // the same, shrinking
bool resize_wide(const ResizeJob& job);     // other dtypes by `ddt`
bool resize_bicubic(const ResizeJob& job);  // any dtype
void resize_values(const ResizeJob& job);   // the general one
bool halve(const ShrinkJob& job);

}  // namespace gpumesh::GPUMESH_ISA
