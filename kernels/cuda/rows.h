// A warp's copy of rows of a tile from shared memory to the target, 16 bytes to a lane.
// Three-byte pixels stored lane by lane would use a third of each sector they touch.
#pragma once

#include "cuda/bytes.h"
#include "cuda/hoist.h"
#include "cuda/tasks.h"

namespace gpumesh {

constexpr int sector_bytes = 32, chunk_bytes = sizeof(uint4);

GPUMESH_INLINE bool is_aligned(long long addresses_and_sizes) {
  return (addresses_and_sizes & (chunk_bytes - 1)) == 0;
}

// Rows are `bytes` long, and at most `most_bytes`. A staged row is aligned and has a spare word after it.
// Each method takes its row as offsets from the first staged row and the current target row.
// With `only_aligned`, it spares the work that `write` needs.
template <int most_bytes, bool only_aligned = false>
class RowWriter {
 public:
  GPUMESH_INLINE RowWriter(const void* staged, char* target, int bytes, int lane)
      : staged_chunk_(hoisted_shared(static_cast<const char*>(staged) + lane * chunk_bytes)),
        staged_byte_(only_aligned ? nullptr : hoisted_shared(static_cast<const char*>(staged) + lane)),
        target_chunk_(hoisted_global(target + lane * chunk_bytes)),
        target_byte_(only_aligned ? nullptr : hoisted_global(target + lane)),
        address_(reinterpret_cast<long long>(target)),
        bytes_(hoisted(bytes)),
        lane_(only_aligned ? 0 : hoisted(lane)),
        chunk_(hoisted(lane * chunk_bytes)) {}

  GPUMESH_INLINE void advance(long long stride) {
    target_chunk_ += stride, target_byte_ += stride, address_ += stride;
  }

  // For a target row whose address and size are aligned.
  GPUMESH_INLINE void write_aligned(int from, long long to) const {
#pragma unroll
    for (int start = 0; start < most_bytes; start += warp_size * chunk_bytes)
      if (chunk_ + start < bytes_)
        *reinterpret_cast<uint4*>(target_chunk_ + to + start) =
            *reinterpret_cast<const uint4*>(staged_chunk_ + from + start);
  }

  // Whole sectors first, and then the bytes on either side of them, so that no sector is stored twice.
  GPUMESH_INLINE void write(int from, long long to) const {
    const unsigned head = min(unsigned(bytes_), -(address_ + unsigned(to)) % sector_bytes);
    const unsigned body = (bytes_ - head) / sector_bytes * sector_bytes;
    const unsigned* words = reinterpret_cast<const unsigned*>(staged_chunk_ + from) + head / 4;
    uint4* chunks = reinterpret_cast<uint4*>(target_chunk_ + to + head);
#pragma unroll
    for (int start = 0; start < most_bytes; start += warp_size * chunk_bytes) {
      const auto word = [&](int i) { return straddle(words[start / 4 + i], words[start / 4 + i + 1], head); };
      if (chunk_ + start < body) chunks[start / chunk_bytes] = make_uint4(word(0), word(1), word(2), word(3));
    }
    const unsigned skipped = lane_ < head ? 0 : body;
    if (lane_ + skipped >= bytes_) return;
    target_byte_[to + skipped] = staged_byte_[from + skipped];
    if (lane_ + warp_size + body < bytes_)
      target_byte_[to + body + warp_size] = staged_byte_[from + body + warp_size];
  }

 private:
  const char *staged_chunk_, *staged_byte_;  // this lane's first
  char *target_chunk_, *target_byte_;
  unsigned address_;  // the low bits of the target's
  int bytes_, lane_, chunk_;
};

}  // namespace gpumesh
