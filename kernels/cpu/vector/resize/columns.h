// Where the target's columns fall, for the engines whose lanes are 32 bits wide.
#pragma once

#include "cpu/pixels.h"
#include "cpu/vector/scratch.h"

namespace gpumesh::GPUMESH_ISA {

// A vector of target samples.
struct Columns {
  Ints left;  // each lane's sample at the left of its cell, from `first_sample`
  Floats u;
  Uints bit;  // its diagonal, among the 32 from `first_byte` on
};

struct Starts {
  int target, first_sample, first_byte;
};

// A row in strips of `ways` vectors. The last strip overlaps the one before, so a row must hold at least one.
struct ColumnTables {
  const int period, vectors;  // a pixel has `period` samples
  Scratch<Starts> starts;
  Scratch<Columns> columns;
  int greatest_left = 0, greatest_bit = 0;

  ColumnTables(const ResizeJob& job, int period, int ways);
};

}  // namespace gpumesh::GPUMESH_ISA
