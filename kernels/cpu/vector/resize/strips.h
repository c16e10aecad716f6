// What the engines share whose lanes are float32 samples, with channels left interleaved. They go down a band
// a strip at a time, and results go straight from registers to the target.
#pragma once

#include "cpu/vector/resize/band.h"
#include "cpu/vector/resize/columns.h"
#include "cpu/vector/resize/source_rows.h"
#include "cpu/vector/simd/convert.h"
#include "cpu/vector/simd/fetch.h"

namespace gpumesh::GPUMESH_ISA {

constexpr int ways = 2;  // vectors side by side, which share the steps of the loops and fill one store

// The period of a job that can go in strips, or else 0.
inline int strip_period(const ResizeJob& job) {
  const int period = job.sampler.opaque ? 0 : FlatRows::period_for(job);
  return job.target.width * period >= ways * lanes ? period : 0;
}

// One plane of a band.
struct StripTarget {
  int64_t plane;  // in the source's rows
  uint8_t* data;
  int64_t row_stride;
  SourceAhead ahead;
};

// `packed` has the 32-bit words of `parts` vectors in turn, as packing within blocks of 16 bytes leaves them.
template <int parts>
constexpr int unpacked_word(int word) {
  constexpr int words_of_block = 4 / parts, words_of_part = lanes / parts;
  return word % words_of_part / words_of_block * 4 + word / words_of_part * words_of_block +
         word % words_of_block;
}

// Floats must be canonical, and for integers the values must be within the range of int32.
template <class Sample>
GPUMESH_INLINE void store_strip(uint8_t* to, Floats first, Floats second) {
  constexpr int size = ways * lanes * sizeof(Sample);
  for (int line = 0; line < size; line += 64) prefetch_ahead(to + line);
  const auto store_packed = [&](auto packed) {
    const Ints words = pick<unpacked_word<sizeof(Sample) == 1 ? 4 : 2>>(Ints(packed), Ints(packed));
    std::memcpy(to, &words, size);
  };
  const auto store_each = [&](auto store_one) {
    store_one(reinterpret_cast<Sample*>(to), first);
    store_one(reinterpret_cast<Sample*>(to) + lanes, second);
  };
  if constexpr (std::is_same_v<Sample, uint8_t>) {
    const SignedShorts shorts = saturate_in_blocks(truncate(first + 0.5f), truncate(second + 0.5f));
    store_packed(saturate_in_blocks(shorts, shorts));
  } else if constexpr (std::is_same_v<Sample, int16_t>) {
    store_packed(saturate_in_blocks(round_down(first + 0.5f), round_down(second + 0.5f)));
  } else if constexpr (std::is_same_v<Sample, uint16_t>) {
    // On x86 this narrowing saturates.
    const auto whole = [](Floats v) {
      return vector_bytes > 16 ? truncate(v + 0.5f) : to_samples<uint16_t>(v);
    };
    store_packed(narrow_in_blocks(whole(first), whole(second)));
  } else if constexpr (std::is_same_v<Sample, BFloat16>) {
    const auto rounded = [](Uints bits) { return Ints((bits + 0x7fff + (bits >> 16 & 1)) >> 16); };
    store_packed(narrow_in_blocks(rounded(Uints(first)), rounded(Uints(second))));
  } else if constexpr (std::is_same_v<Sample, Float16>) {
    store_each([](Float16* samples, Floats values) { store(samples, to_float16(values)); });
  } else if constexpr (std::is_same_v<Sample, double>) {
    store_each([](double* samples, Floats values) { store_doubles(samples, values); });
  } else {
    store_each([](float* samples, Floats values) { store(samples, values); });
  }
}

// Calls fill(StripTarget) for each plane of the band that starts at target row y. Source rows from `next_row` on
// are yet to be read.
template <class Fill>
GPUMESH_INLINE void for_each_plane(const ResizeJob& job, const FlatRows& rows, int64_t image, int y,
                                   int next_row, Fill fill) {
  const Batch &source = job.source, &target = job.target;
  for (int plane = 0; plane < rows.planes(); ++plane)
    fill(StripTarget{plane * rows.pitch(), target.row(image, y) + plane * target.channel_stride,
                     target.row_stride, SourceAhead(source.plane(plane), image, next_row)});
}

}  // namespace gpumesh::GPUMESH_ISA
