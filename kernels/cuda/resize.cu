// Enlarging by ddt or bilinear, at any factor, in one launch. A block takes a tile 32 × COLUMNS pixels wide
// and builds the mesh under it in shared memory (patch.h). Then each warp walks down a quarter of the tile,
// and each thread down COLUMNS neighbouring columns of it (columns.h).
//
//   source    (N, h, w, CHANNELS) of SOURCE, with any strides
//   target    (N, H, W, CHANNELS) of TARGET, with packed rows of pixels, or if PLANAR of each channel
//   geometry  a Grid, whose steps are at most one pixel
//
// Where CHANNELS is 1, a task with two channels is woven (quads.h): each has its own mesh, and a tile is half
// as many pixels wide. Ties abstain, as rules.h has it.
#include "cuda/columns.h"
#include "cuda/patch.h"
#include "cuda/rows.h"
#include "shared/position.h"

using namespace gpumesh;

namespace {

using Source = Layout<SOURCE, CHANNELS, INTERLEAVED, ALPHA>;
using Target = TARGET;
using SourcePatch = Patch<Source, PATCH_QUADS, true>;
constexpr int channels = CHANNELS, columns = COLUMNS, warps = block_size / warp_size;
constexpr int planes = PLANAR ? channels : 1, plane_channels = channels / planes;
constexpr int bits = fraction_bits_of<SOURCE>;
constexpr Diagonals diagonals = Diagonals(DIAGONALS);
constexpr bool is_bilinear = diagonals == Diagonals::none;
template <bool is_tame>
using ColumnOf = Either<Source::is_bytes, ByteColumn<Source::Pixel, channels, is_bilinear>,
                        ValueColumn<Source, Target, is_bilinear, ALPHA, SourcePatch::channel_pitch, is_tame>>;
using Column = ColumnOf<true>;
using Results = Column::Result[columns][channels];
static_assert(!Source::is_bytes || (is_same<Target, unsigned char> && columns == 4));

// GridAxis::at. For bytes the clamp needs only 32 bits.
struct Axis {
  using Number = Either<bits == 8, int, long long>;
  long long origin, step;
  int source_size;

  GPUMESH_INLINE Number position(unsigned index) const {
    return position(index, 0, Number(source_size - 1) << bits);
  }

  // Of pixel index + further, but no more than `limit`.
  GPUMESH_INLINE Number position(unsigned index, int further, Number limit) const {
    const long long sum = origin + rounding_halves<bits> + index * step + further * step;
    return min(max(Number(sum >> (coefficient_bits - bits)), Number(0)), limit);
  }

  static GPUMESH_INLINE Place place(Number position) {
    return {int(position >> bits), int(position) & ((1 << bits) - 1)};
  }
  GPUMESH_INLINE Place at(unsigned index) const { return place(position(index)); }
};

// A thread's pixels in one plane.
constexpr int run_samples = columns * plane_channels, run_bytes = run_samples * sizeof(Target);
struct alignas(alignof(Words<run_bytes / 4>)) Run {
  Column::Result of[run_bytes / sizeof(Column::Result)];
};
constexpr bool is_one_store = sizeof(Run) == alignof(Run);

template <class Result>
GPUMESH_INLINE Run pack(const Result (&results)[columns][channels], int plane) {
  const auto at = [&](int sample) {
    return results[sample / plane_channels][plane + sample % plane_channels];
  };
  Run run;
  if constexpr (is_same<Result, unsigned>) {
    constexpr unsigned both =
        is_bilinear ? 0x62 : 0x51;  // the byte of each of two results that is its sample
    for (int i = 0; i < run_samples; i += 4)
      run.of[i / 4] =
          pick_bytes<0x5410>(pick_bytes<both>(at(i), at(i + 1)), pick_bytes<both>(at(i + 2), at(i + 3)));
  } else {
    for (int i = 0; i < run_samples; ++i) run.of[i] = at(i);
  }
  return run;
}

struct alignas(16) StagedRow {
  Run runs[warp_size];
  unsigned spare;
};

// Where a warp's rows go.
struct Destination {
  char* corner;
  long long row_stride, plane_stride;
  int bytes;  // of a row of one plane

  GPUMESH_INLINE bool is_aligned() const {
    const unsigned offsets =
        unsigned(reinterpret_cast<long long>(corner)) | unsigned(row_stride) | unsigned(plane_stride) | bytes;
    return offsets % (is_one_store ? sizeof(Run) : chunk_bytes) == 0;
  }
};

// For aligned runs that one instruction stores: they go straight from registers.
template <class Row>
class DirectWriter {
 public:
  GPUMESH_INLINE DirectWriter(const Destination& to, StagedRow&, int lane)
      : to_(to),
        target_(hoisted_global(to.corner + lane * sizeof(Run))),
        bytes_left_(hoisted(to.bytes - lane * int(sizeof(Run)))) {}

  GPUMESH_INLINE void write_row(const Row& results) {
    char* target = target_;
    if (bytes_left_ > 0)
      for (int plane = 0; plane < planes; ++plane, target += to_.plane_stride)
        *reinterpret_cast<Run*>(target) = pack(results, plane);
    target_ += to_.row_stride;
  }

 private:
  const Destination to_;
  char* target_;
  const int bytes_left_;
};

// The rest pass through shared memory.
template <bool aligned>
class StagingWriter {
 public:
  GPUMESH_INLINE StagingWriter(const Destination& to, StagedRow& staged, int lane)
      : to_(to), rows_(staged.runs, to.corner, to.bytes, lane), staged_(hoisted_shared(staged.runs + lane)) {}

  GPUMESH_INLINE void write_row(const Results& results) {
    for (int plane = 0; plane < planes; ++plane) {
      *staged_ = pack(results, plane);
      __syncwarp();
      aligned ? rows_.write_aligned(0, plane * to_.plane_stride) : rows_.write(0, plane * to_.plane_stride);
      __syncwarp();
    }
    rows_.advance(to_.row_stride);
  }

 private:
  const Destination to_;
  RowWriter<sizeof(StagedRow::runs), aligned> rows_;
  Run* const staged_;
};

using AlignedWriter = Either<is_one_store, DirectWriter<Results>, StagingWriter<true>>;

// A warp's share of the tile, as a thread sees it.
struct Strip {
  int rows;
  // Of the row whose number is this lane's: its place in its cell. The sign is set on the first row of a cell,
  // and after the last row.
  int row_code;
  struct {
    int index, fraction;  // in the patch, and in the cell
    bool is_last;         // of the source's columns
  } starts[columns];
};

// It takes `cells_a_turn` cells in each turn of its loop: with two, a cell's bottom becomes the next one's top
// without a copy.
template <class Column, int cells_a_turn, class Writer>
GPUMESH_INLINE void fill(const Strip& strip, const SourcePatch& patch, const Reader<SOURCE>& reader,
                         Writer writer) {
  using Pixel = Source::Pixel;
  const long long pitch = hoisted<long long>(patch.pitch());
  const long long pixel_pitch = sizeof(Pixel) == 1 ? pitch : hoisted(4 * pitch);
  Column walkers[columns];
  const unsigned char *pixels[columns], *falling[columns];
  for (int i = 0; i < columns; ++i) {
    const Pixel* top = patch.pixels() + strip.starts[i].index;
    walkers[i].start(strip.starts[i].fraction, strip.starts[i].is_last, top);
    pixels[i] = reinterpret_cast<const unsigned char*>(top),
    falling[i] = patch.falling() + strip.starts[i].index;
  }
  int row = 0, code = from_lane(strip.row_code, 0);
  // It says whether rows are left.
  const auto fill_cell = [&] {
    for (int i = 0; i < columns; ++i) {
      walkers[i].descend(reinterpret_cast<const Pixel*>(pixels[i] += pixel_pitch),
                         is_bilinear ? 0 : *falling[i]);
      falling[i] += pitch;
    }
    code &= 0x7fffffff;
#pragma unroll 1
    do {
      Results results;
      for (int i = 0; i < columns; ++i) walkers[i].sample(typename Column::Row(code), reader, results[i]);
      writer.write_row(results);
      code = from_lane(strip.row_code, ++row);
    } while (code >= 0);
    return row < strip.rows;
  };
#pragma unroll 1
  while (fill_cell() && (cells_a_turn == 1 || fill_cell())) {
  }
}

}  // namespace

extern "C" __global__ void __launch_bounds__(block_size, 4)
    resize(ShortList<SOURCE, Target> few, const Task<SOURCE, Target>* table, int table_size, Format format) {
  __shared__ SourcePatch::Memory memory;
  __shared__ StagedRow staged[warps];
  static_assert(sizeof memory + sizeof staged <= block_shared_bytes);
  const Tile<SOURCE, Target> tile = find_tile(few, table, table_size);
  const Images<Target>& target = tile.target;
  const Reader<SOURCE> reader = Source::reader(tile.source, format);
  const bool woven = channels == 1 && sizeof(SOURCE) <= 2 && tile.source.channels == 2;
  const Axis across{tile.geometry[0], tile.geometry[1], tile.source.width};
  const Axis down{tile.geometry[2], tile.geometry[3], tile.source.height};
  const int width = min(tile.tile_width, target.width - tile.left);
  const Axis::Number last_x = across.position(tile.left + width - 1);
  const int height = min(tile.tile_height, target.height - tile.top);

  const SourcePatch patch(memory,
                          box_round(across.at(tile.left).cell, Axis::place(last_x).cell,
                                    down.at(tile.top).cell, down.at(tile.top + height - 1).cell),
                          woven);
  const bool is_tame = patch.build(tile, reader, format, diagonals);

  const int warp = threadIdx.x / warp_size, lane = threadIdx.x % warp_size;
  const int rows_each = (height + warps - 1u) / warps, top = tile.top + warp * rows_each;
  Strip strip{hoisted(min(rows_each, height - warp * rows_each))};
  if (strip.rows <= 0) return;
  const Place y = down.at(top + lane);
  const bool enters_cell = y.cell != __shfl_up_sync(all_lanes, y.cell, 1) || lane == 0 || lane == strip.rows;
  strip.row_code = hoisted(Column::Row::encode(y.fraction) | enters_cell << 31);
  const int first_row = from_lane(y.cell, 0);
  for (int i = 0; i < columns; ++i) {
    const Place x =
        Axis::place(across.position(tile.left + (columns >> woven) * lane, woven ? i / 2 : i, last_x));
    strip.starts[i] = {patch.index(first_row, x.cell, woven && i % 2), x.fraction,
                       x.cell == tile.source.width - 1};
  }

  const Destination to{reinterpret_cast<char*>(&target.at(0, top, tile.left, 0)), hoisted(target.row_stride),
                       PLANAR ? target.channel_stride : 0,
                       (width << woven) * plane_channels * int(sizeof(Target))};
  if (is_tame && to.is_aligned())
    fill<Column, Source::is_bytes ? 1 : 2>(strip, patch, reader, AlignedWriter(to, staged[warp], lane));
  else
    fill<ColumnOf<false>, 1>(strip, patch, reader, StagingWriter<false>(to, staged[warp], lane));
}
