// Shares the tiles of the refine stage among threads, and gives each to the engine that suits it.
#include "cpu/bands.h"
#include "cpu/vector/refine/refine_tiles.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// With 2 or 4 channels, alpha that is full throughout changes nothing: it is just one more flat channel.
bool suits_bytes(const RefineJob& job, const Tile& tile) {
  const Batch source = tile.columns(job.source);
  if (source.sample_size != 1 || !job.opaque) return source.sample_size == 1;
  if (job.opaque != 255 || (source.channels != 2 && source.channels != 4)) return false;
  const int bottom = std::min(tile.bottom + filter_reach - 1, source.height);
  for (int y = std::max(tile.top - filter_reach, 0); y < bottom; ++y) {
    const uint8_t* alpha = source.row(tile.image, y) + (source.channels - 1) * source.channel_stride;
    uint8_t common = 255;
    for (int x = 0; x < source.width; ++x) common &= alpha[x * source.pixel_stride];
    if (common != 255) return false;
  }
  return true;
}

class Worker {
 public:
  explicit Worker(const RefineJob& job) : job_(job), cells_(job.source.width + 1) {}

  void operator()(int64_t image, int top, int bottom) {
    for (int y = top; y < bottom; y += tile_height)
      for (int x = 0; x < cells_; x += tile_width) {
        const Tile tile{image, y, std::min(y + tile_height, bottom), x, std::min(x + tile_width, cells_)};
        engine(suits_bytes(job_, tile)).refine(tile);
      }
  }

 private:
  TileRefiner& engine(bool bytes) {
    std::unique_ptr<TileRefiner>& made = engines_[bytes];
    if (!made)
      made = bytes ? make_byte_refiner(job_) : make_value_refiner(job_, std::min(cells_, tile_width));
    return *made;
  }

  const RefineJob& job_;
  const int cells_;
  std::unique_ptr<TileRefiner> engines_[2];
};

}  // namespace

void refine(const RefineJob& job) {
  constexpr int cost_of_sample = 32;  // four target samples, each worth several plain ones
  for_each_band(job.source.count, job.source.height + 1, job.source.row_samples() * cost_of_sample,
                [&] { return Worker(job); });
}

}  // namespace gpumesh::GPUMESH_ISA
