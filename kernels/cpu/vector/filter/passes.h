// The two passes of a filtered shrink, in integers or in float32. filter.cpp leads rows through them.
//
// Going down, a lane is a sample of a row. Going along, `lanes` rows are turned on their side and a lane is
// a row. Either way all lanes share a weight, so any factor and any count of channels run the same loop.
#pragma once

#include <memory>

#include "cpu/filter_job.h"
#include "cpu/vector/scratch.h"
#include "cpu/vector/simd/gather.h"

namespace gpumesh::GPUMESH_ISA {

// The windows of one axis.
struct Windows {
  struct Span {
    int first, count, anchor;
  };

  // With `in_pairs`, weights are int16, and a window starts on an even pixel and has an even count.
  Windows(const FilterAxis& axis, bool in_pairs);
  const float* weights(int index) const { return &floats_[index * pitch_]; }
  const int16_t* fixed_weights(int index) const { return &fixed_[index * pitch_]; }

  int begin, end;  // the source pixels that any window takes. Spans count from `begin`
  int size, fixed_bits;
  int most_taps = 0;  // a shorter window's weights are zero from its count up to this
  Scratch<Span> spans;

 private:
  int64_t pitch_;
  Scratch<float> floats_;
  Scratch<int16_t> fixed_;
};

// A row as the passes want it: one or more planes, in each of which pixels have `period` samples.
struct Line {
  static constexpr int slack = 4 * vector_bytes;  // may be read beyond a plane, and written if it is ours

  uint8_t* data;
  int64_t pitch;

  uint8_t* operator[](int plane) const { return data + plane * pitch; }
};

// One thread's passes. The job's source has only the columns that the windows take.
class Passes {
 public:
  static constexpr int most_rows = 16;  // that `down` takes at once

  virtual ~Passes() = default;

  // A row of the source, copied to `room`.
  virtual void read(const uint8_t* row, Line room) = 0;
  // Filters `lanes` lines. Those of `from` may repeat, and so may those of `to` that are not wanted.
  virtual void along(const Line* from, const Line* to) = 0;
  // Takes in the rows of a window, `most_rows` at a time from `tap` on. The last call fills `to`.
  virtual void down(int index, int tap, const Line* rows, int count, int width, Line to) = 0;
  // Comes before `down`, where `wants_anchor`.
  virtual void set_anchor(Line, int /*width*/) {}
  // Makes a line what it must be between the passes.
  virtual void settle(Line, int /*width*/) {}
  virtual void write(Line line, uint8_t* row) = 0;

  int period = 1, planes = 1, item_size = 1;
  bool reads_in_place = false;  // a row of the source is a Line as it lies
  bool wants_anchor = false;
};

std::unique_ptr<Passes> byte_passes(const FilterJob& job, const Windows& columns, const Windows& rows);
std::unique_ptr<Passes> value_passes(const FilterJob& job, const Windows& columns, const Windows& rows);

// Keeps a pointer in a register of its own. The compiler would rather index several by one counter, which on
// x86 costs a step more at each use.
template <class Item>
GPUMESH_INLINE Item* own_register(Item* pointer) {
  asm("" : "+r"(pointer));
  return pointer;
}

constexpr int blocks_at_once = vector_bytes == 64 ? 4 : 2;  // as many as the registers hold

// Reads `blocks_at_once` blocks of 16 bytes, `step` apart, from `offset` on in each row. blocks[b][k] has block
// b of rows k, k + 4, ... side by side, so `transpose` makes of blocks[b] four vectors with a word from each row.
template <int step>
GPUMESH_INLINE void load_row_blocks(const uint8_t* const* rows, int64_t offset, Floats (*blocks)[4]) {
#pragma GCC unroll 16
  for (int row = 0; row < lanes; ++row) {
    const uint8_t* from = own_register(rows[row] + offset);
    __builtin_prefetch(from + 384);  // these are more streams than the processor follows well
    for (int b = 0; b < blocks_at_once; ++b) {
      const auto block = load<Vector<float, 4>>(from + b * step);
      Floats& all = blocks[b][row % 4];
#if GPUMESH_VECTOR_BYTES == 64
      all = row < 4 ? _mm512_castps128_ps512(block)
                    : _mm512_mask_broadcast_f32x4(all, 0xf << row / 4 * 4, block);
#elif GPUMESH_VECTOR_BYTES == 32
      all = row < 4 ? _mm256_castps128_ps256(block) : _mm256_insertf128_ps(all, block, 1);
#else
      all = block;
#endif
    }
  }
}

// The way back: lane r of words[k] becomes word k at `offset` in row r.
GPUMESH_INLINE void store_row_words(uint8_t* const* rows, int64_t offset, const Floats* words) {
  Ints blocks[4];
  transpose<4>(words, blocks);
  for (int which = 0; which < 4; ++which) {
    const auto put = [&](int index, auto block) { store(rows[4 * index + which] + offset, block); };
#if GPUMESH_VECTOR_BYTES == 64
    const Register all = Register(blocks[which]);
    put(0, _mm512_castsi512_si128(all)), put(1, _mm512_extracti32x4_epi32(all, 1));
    put(2, _mm512_extracti32x4_epi32(all, 2)), put(3, _mm512_extracti32x4_epi32(all, 3));
#elif GPUMESH_VECTOR_BYTES == 32
    const Register all = Register(blocks[which]);
    put(0, _mm256_castsi256_si128(all)), put(1, _mm256_extracti128_si256(all, 1));
#else
    put(0, blocks[which]);
#endif
  }
}

// Rows on their side are kept a stretch at a time, of about this many vectors, so that they stay in L1.
constexpr int stretch_vectors = 8192 / vector_bytes;

}  // namespace gpumesh::GPUMESH_ISA
