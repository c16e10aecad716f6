// Shares the tiles of the refine stage among threads, and gives each to the engine that suits it.
#include "cpu/bands.h"
#include "cpu/vector/refine/refine_tiles.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

template <class Sample>
bool is_opaque(const Batch& source, const Tile& tile) {
  const int bottom = std::min(tile.bottom + filter_reach - 1, source.height);
  for (int y = std::max(tile.top - filter_reach, 0); y < bottom; ++y) {
    const uint8_t* alpha = source.row(tile.image, y) + (source.channels - 1) * source.channel_stride;
    Sample common = Sample(~0);
    for (int x = 0; x < source.width; ++x) common &= load<Sample>(alpha + x * source.pixel_stride);
    if (common != Sample(~0)) return false;
  }
  return true;
}

// With 2 or 4 channels, alpha that is full throughout changes nothing: it is just one more flat channel.
bool suits_whole_numbers(const RefineJob& job, const Tile& tile) {
  const Batch source = tile.columns(job.source);
  if (!source.is_unsigned() || !job.opaque) return source.is_unsigned();
  if (source.channels != 2 && source.channels != 4) return false;
  if (source.type == SampleType::uint8) return job.opaque == 255 && is_opaque<uint8_t>(source, tile);
  return job.opaque == 65535 && is_opaque<uint16_t>(source, tile);
}

// The cells that hold the target's vertices. They begin in an even column, so a lane's kind of cell is fixed.
Tile all_cells(const RefineJob& job) {
  const Lattice lattice = job.lattice;
  return {0, lattice.cell_of(job.top), lattice.cell_of(job.top + job.target.height - 1) + 1,
          lattice.cell_of(job.left) & ~1, lattice.cell_of(job.left + job.target.width - 1) + 1};
}

class Worker {
 public:
  explicit Worker(const RefineJob& job)
      : job_(job),
        cells_(all_cells(job)),
        tile_width_(job.source.is_unsigned() && !job.opaque ? whole_tile_width : real_tile_width) {}

  void operator()(int64_t image, int top, int bottom) {
    top += cells_.top, bottom += cells_.top;
    for (int y = top; y < bottom; y += tile_height)
      for (int x = cells_.left; x < cells_.right; x += tile_width_) {
        const Tile tile{image, y, std::min(y + tile_height, bottom), x,
                        std::min(x + tile_width_, cells_.right)};
        engine(suits_whole_numbers(job_, tile)).refine(tile);
      }
  }

 private:
  TileRefiner& engine(bool whole) {
    std::unique_ptr<TileRefiner>& made = engines_[whole];
    if (!made) {
      note_engine(whole ? "refine_whole" : "refine_real");
      made =
          whole ? make_whole_refiner(job_) : make_real_refiner(job_, std::min(cells_.width(), tile_width_));
    }
    return *made;
  }

  const RefineJob& job_;
  const Tile cells_;
  const int tile_width_;
  std::unique_ptr<TileRefiner> engines_[2];
};

}  // namespace

void refine(const RefineJob& job) {
  constexpr int64_t cost_of_sample = 32;  // four target samples, each worth several plain ones
  const Tile cells = all_cells(job);
  for_each_band(job.source.count, cells.bottom - cells.top,
                cost_of_sample * cells.width() * job.source.channels, [&] { return Worker(job); });
}

}  // namespace gpumesh::GPUMESH_ISA
