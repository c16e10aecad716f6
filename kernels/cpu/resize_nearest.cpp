// Resizing by `nearest`. It is bound by memory, so one version serves every instruction set.
#include <vector>

#include "cpu/bands.h"
#include "cpu/pixel_copy.h"

namespace gpumesh {

void resize_nearest(const ResizeJob& job) {
  const Batch &source = job.source, &target = job.target;
  if (target.is_planar() && target.channels > 1) {
    for (int channel = 0; channel < target.channels; ++channel)
      resize_nearest({source.plane(channel), target.plane(channel), job.sampler, job.grid, job.diagonals});
    return;
  }
  const int refinement = job.sampler.refinement;
  std::vector<int64_t> offsets(target.width);
  bool copies_rows = source.is_interleaved() && target.is_interleaved();
  for (int x = 0; x < target.width; ++x) {
    const int column = job.grid.x.at(x, source.width, 0, refinement).cell;
    offsets[x] = column * source.pixel_stride;
    copies_rows &= column == x;
  }
  const int64_t row_size = target.row_samples() * target.sample_size;
  with_pixel_copy(source, target, [&](auto copy) {
    const auto copy_rows = [&](int64_t image, int top, int bottom) {
      const int64_t pixel_stride = target.pixel_stride, width = target.width, *offset = offsets.data();
      int previous = -1;
      for (int y = top; y < bottom; ++y) {
        const int row = job.grid.y.at(y, source.height, 0, refinement).cell;
        const uint8_t* from = source.row(image, row);
        uint8_t* to = target.row(image, y);
        if (copies_rows)
          std::memcpy(to, from, row_size);
        else if (row == previous && target.is_interleaved())
          std::memcpy(to, target.row(image, y - 1), row_size);
        else
          for (int64_t x = 0; x < width; ++x) copy(to + x * pixel_stride, from + offset[x]);
        previous = row;
      }
    };
    for_each_band(target.count, target.height, row_size, [&] { return copy_rows; });
  });
}

}  // namespace gpumesh
