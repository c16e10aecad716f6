// Shares the rows of a batch among threads.
#pragma once

#include <algorithm>

#include "cpu/threads.h"

namespace gpumesh {

// Waking a thread takes about as long as making this many uint8 samples.
constexpr int64_t samples_worth_a_thread = 1 << 18;

// Each thread calls make_worker() for its scratch space, then worker(image, top, bottom) for its rows.
template <class MakeWorker>
void for_each_band_of(int64_t images, int height, int64_t least_rows, const MakeWorker& make_worker) {
  parallel_for(images * height, least_rows, [&](int64_t begin, int64_t end) {
    auto worker = make_worker();
    for (int64_t image = begin / height; image * height < end; ++image) {
      const int64_t first = image * height;
      worker(image, int(std::max<int64_t>(begin - first, 0)), int(std::min<int64_t>(end - first, height)));
    }
  });
}

// The same, with bands that are worth a thread. The cost is counted in uint8 samples.
template <class MakeWorker>
void for_each_band(int64_t images, int height, int64_t cost_of_row, const MakeWorker& make_worker) {
  for_each_band_of(images, height, samples_worth_a_thread / std::max<int64_t>(cost_of_row, 1), make_worker);
}

}  // namespace gpumesh
