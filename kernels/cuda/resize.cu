// Enlarging uint8 by ddt or bilinear, at any factor, in one launch. A block takes a tile 128 pixels wide and
// builds the mesh under it in shared memory (resize_patch.h). Then each warp walks down a quarter of the
// tile, and each thread keeps the cells under four neighbouring pixels in registers.
//
//   source    (N, h, w, CHANNELS), with any strides
//   target    (N, H, W, CHANNELS), with packed rows of pixels, or if PLANAR of each channel
//   geometry  a Grid whose steps are at most one pixel, and then a PatchLayout
//
// Ties abstain, as rules.h has it. A cell is a word for each channel, with the bytes p, q, r and z, so that a
// sample is one dot product.
#include "cuda/resize_patch.h"
#include "cuda/rows.h"
#include "shared/position.h"

using namespace gpumesh;

namespace {

constexpr int channels = CHANNELS, warps = 4, threads = warps * warp_size, tile_width = 4 * warp_size;
constexpr Diagonals diagonals = Diagonals::DIAGONALS;
constexpr bool is_bilinear = diagonals == Diagonals::none;
constexpr int planes = PLANAR ? channels : 1, plane_channels = channels / planes;

// GridAxis::at with 8 fraction bits. Its two roundings are one here, and the clamp needs only 32 bits.
struct Axis {
  long long origin, step;
  int source_size;

  GPUMESH_INLINE int position(unsigned index) const { return position(index, 0, (source_size - 1) << 8); }

  GPUMESH_INLINE int position(unsigned index, int further, int limit) const {
    constexpr long long halves = (1ll << 31) + (1ll << (coefficient_bits - position_bits - 1));
    return min(max(int((origin + halves + index * step + further * step) >> 32), 0), limit);
  }
};

// The samples of one target column, each in byte 1 of a word, or for bilinear in byte 2.
class Column {
 public:
  // It begins above its first cell, with that cell's top as its bottom.
  GPUMESH_INLINE void start(unsigned u, const void* top) {
    // At u = 0, p's weight could reach 256, which no byte holds. So p and r stand in for q and z, at u = 1.
    pairs_[0] = u == 0 ? 0x1100 : 0x5140;
    pairs_[1] = hoisted(pairs_[0] + 0x2222);
    u = max(u, 1u);
    rising_crossing_ = 256 - u, crossing_change_ = hoisted(2 * u - 256);
    at_top_ = hoisted(256 + (is_bilinear ? 65535 : 255) * u);
    for (unsigned& cell : cells_) cell = 0;
    shift_in(top);
  }

  // With p, q, r and z in bytes 0 to 3, the weights of a sample are the word
  //     256 + 255 u + 65535 v + twist t,    t = min(u, v) if the diagonal falls, else v - min(256 - u, v)
  GPUMESH_INLINE void descend(const void* bottom, unsigned falls) {
    constexpr unsigned twist = 1u - (1u << 8) - (1u << 16) + (1u << 24);
    shift_in(bottom);
    crossing_ = rising_crossing_ + falls * crossing_change_;
    per_v_ = (65535 + twist) + falls * -twist;
    per_least_ = -twist + falls * (2 * twist);
  }

  GPUMESH_INLINE void sample(unsigned v, unsigned (&results)[channels]) const {
    if (is_bilinear) {
      for (int c = 0; c < channels; ++c)
        results[c] = __dp2a_lo(at_top_ * (256 - v), cells_[c], __dp2a_hi(at_top_ * v, cells_[c], 32768u));
      return;
    }
    const unsigned weights = at_top_ + v * per_v_ + min(crossing_, v) * per_least_;
    for (int c = 0; c < channels; ++c) results[c] = dot_bytes<128>(weights, cells_[c]);
  }

 private:
  GPUMESH_INLINE void shift_in(const void* pixels) {
    const unsigned left = static_cast<const unsigned*>(pixels)[0];
    const unsigned right = static_cast<const unsigned*>(pixels)[1];
    for (int c = 0; c < channels; c += 2) {
      const unsigned pairs = pick_bytes(left, right, pairs_[c / 2]);
      cells_[c] = pick_bytes<0x5432>(cells_[c], pairs);
      if (c + 1 < channels) cells_[c + 1] = pick_bytes<0x7632>(cells_[c + 1], pairs);
    }
  }

  unsigned pairs_[2];  // each picks the left and right bytes of two channels
  unsigned at_top_;    // the weights at v = 0: bytes, or for bilinear 16 bits each
  unsigned rising_crossing_, crossing_change_;
  unsigned cells_[channels], crossing_, per_v_, per_least_;
};

// A thread's four pixels in one plane.
struct alignas(plane_channels == 3 ? 4 : 4 * plane_channels) Quad {
  unsigned words[plane_channels];
};

GPUMESH_INLINE Quad pack(const unsigned (&results)[4][channels], int plane) {
  constexpr unsigned both = is_bilinear ? 0x62 : 0x51;
  Quad quad;
  for (int word = 0; word < plane_channels; ++word) {
    const auto at = [&](int byte) {
      const int sample = 4 * word + byte;
      return results[sample / plane_channels][plane + sample % plane_channels];
    };
    quad.words[word] = pick_bytes<0x5410>(pick_bytes<both>(at(0), at(1)), pick_bytes<both>(at(2), at(3)));
  }
  return quad;
}

struct alignas(16) StagedRow {
  Quad quads[warp_size];
  unsigned spare;
};

// Where a warp's rows go.
struct Destination {
  char* corner;
  long long row_stride, plane_stride;
  int bytes;  // of a row of one plane
};

// Aligned rows of 1, 2 or 4 channels go straight from registers. The rest pass through shared memory.
template <bool aligned>
class QuadWriter {
 public:
  GPUMESH_INLINE QuadWriter(const Destination& to, StagedRow& staged, int lane)
      : to_(to),
        rows_(staged.quads, to.corner, to.bytes, lane),
        staged_(hoisted_shared(staged.quads + lane)),
        target_(hoisted_global(to.corner + lane * sizeof(Quad))),
        bytes_left_(hoisted(to.bytes - lane * int(sizeof(Quad)))) {}

  GPUMESH_INLINE void write_row(const unsigned (&results)[4][channels]) {
    for (int plane = 0; plane < planes; ++plane) write(pack(results, plane), plane * to_.plane_stride);
    target_ += to_.row_stride;
    rows_.advance(to_.row_stride);
  }

 private:
  GPUMESH_INLINE void write(Quad quad, long long offset) const {
    if (aligned && plane_channels != 3) {
      if (bytes_left_ > 0) *reinterpret_cast<Quad*>(target_ + offset) = quad;
      return;
    }
    *staged_ = quad;
    __syncwarp();
    aligned ? rows_.write_aligned(0, offset) : rows_.write(0, offset);
    __syncwarp();
  }

  const Destination to_;
  RowWriter<sizeof(StagedRow::quads)> rows_;
  Quad* const staged_;
  char* target_;
  const int bytes_left_;
};

// A warp's share of the tile, as a thread sees it.
struct Strip {
  int rows;
  int y_position;      // of the row whose number is this lane's
  int x_positions[4];  // of this thread's columns
};

template <class Writer>
GPUMESH_INLINE void fill(const Strip& strip, const Patch<channels, threads>& patch, Writer writer) {
  const long long pitch = hoisted<long long>(patch.pitch()), pixel_pitch = hoisted(4 * pitch);
  int next_cell = from_lane(strip.y_position, 0) & -256;  // the position at which to descend
  Column columns[4];
  const unsigned char *pixels[4], *falling[4];
  for (int i = 0; i < 4; ++i) {
    const int index = patch.index(next_cell >> 8, strip.x_positions[i] >> 8);
    pixels[i] = reinterpret_cast<const unsigned char*>(patch.pixels() + index);
    falling[i] = patch.falling() + index;
    columns[i].start(strip.x_positions[i] & 255, pixels[i]);
  }
#pragma unroll 1
  for (int row = 0; row < strip.rows; ++row) {
    const int position = from_lane(strip.y_position, row);
    if (position >= next_cell) {
      next_cell += 256;
      for (int i = 0; i < 4; ++i) {
        columns[i].descend(pixels[i] += pixel_pitch, *falling[i]);
        falling[i] += pitch;
      }
    }
    unsigned results[4][channels];
    for (int i = 0; i < 4; ++i) columns[i].sample(position & 255, results[i]);
    writer.write_row(results);
  }
}

}  // namespace

extern "C" __global__ void __launch_bounds__(threads, 4)
    resize(Task<unsigned char, unsigned char> lone, const Task<unsigned char, unsigned char>* table,
           int table_size, int bgr) {
  extern __shared__ uint4 patch_memory[];
  __shared__ StagedRow staged[warps];
  const ByteTile tile = find_tile(lone, table, table_size);
  const Images<unsigned char>& target = tile.target;
  const Axis across{tile.geometry[0], tile.geometry[1], tile.source.width};
  const Axis down{tile.geometry[2], tile.geometry[3], tile.source.height};
  const int width = min(tile_width, target.width - tile.left);
  const int height = min(tile.tile_height, target.height - tile.top);

  const int last_x = across.position(tile.left + width - 1);
  const PatchLayout layout{tile.geometry[4], tile.geometry[5], tile.geometry[6], tile.geometry[7]};
  Patch<channels, threads> patch(tile, layout, across.position(tile.left) >> 8, down.position(tile.top) >> 8,
                                 down.position(tile.top + height - 1) >> 8, patch_memory);
  patch.build<diagonals>(bgr);

  const int warp = threadIdx.x / warp_size, lane = threadIdx.x % warp_size;
  const int rows_each = (height + warps - 1u) / warps, top = tile.top + warp * rows_each;
  const int rows = min(rows_each, height - warp * rows_each);
  if (rows <= 0) return;
  Strip strip{hoisted(rows), hoisted(down.position(top + lane))};
  for (int i = 0; i < 4; ++i) strip.x_positions[i] = across.position(tile.left + 4 * lane, i, last_x);
  const Destination to{reinterpret_cast<char*>(&target.at(0, top, tile.left, 0)), hoisted(target.row_stride),
                       PLANAR ? target.channel_stride : 0, width * plane_channels};
  if (is_aligned(reinterpret_cast<long long>(to.corner) | to.row_stride | to.plane_stride | to.bytes))
    fill(strip, patch, QuadWriter<true>(to, staged[warp], lane));
  else
    fill(strip, patch, QuadWriter<false>(to, staged[warp], lane));
}
