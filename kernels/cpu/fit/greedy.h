// Greedy insertion: the worst clear pixel of the worst face becomes a vertex, again and again.
#pragma once

#include "cpu/fit/wedges.h"

namespace gpumesh::fit {

enum class Placement {
  worst_pixel,  // the paper's: the greatest error
  // Discounts errors close to a vertex and keeps slivers off the border, since subdivision would move
  // such points far from where they were put.
  well_spaced,
};

// Adds vertices until there are `budget`, or no clear pixel is off by more than `tolerance`.
void insert_greedily(Triangulation& mesh, Wedges& wedges, const Image& image, const std::vector<Cover>& cover,
                     Placement placement, int64_t budget, float tolerance, bool may_skim);

}  // namespace gpumesh::fit
