// Enlarging uint8 RGBA by `ddt`. Opaque cells give the bytes of plain channels, so resize_bytes.cpp makes those.
#pragma once

#include "cpu/vector/resize/band.h"
#include "cpu/vector/resize/columns.h"

namespace gpumesh::GPUMESH_ISA {

using ByteBand = CellBand<uint8_t, 8>;

// Makes the rest of a band of AlphaRows, or all of it unless `has_plain`. Each vector's cells must be within one
// vector of source pixels.
void fill_translucent(const ColumnTables& tables, const ByteBand& band, bool has_plain, uint8_t* target,
                      int64_t row_stride);

}  // namespace gpumesh::GPUMESH_ISA
