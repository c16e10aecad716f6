#include "cpu/vector/warp/sample.h"

namespace gpumesh::GPUMESH_ISA {
namespace {

// Items of `size` bytes, to a dense row. All but the last few take `moved` bytes along, of which the next item
// replaces the extra ones.
template <int size, int moved = size>
void copy_dense(const uint8_t* origin, const int32_t* offsets, int count, uint8_t* to, int64_t, int64_t) {
  constexpr int group = size <= 4 ? 16 : 4;
  const int32_t* const end = offsets + count;
  for (; end - offsets >= group + (moved > size); offsets += group, to += group * size) {
    if constexpr (size == 1 && vector_bytes > 16) {
      Vector<uint8_t, 16> items{};
#pragma GCC unroll 16
      for (int k = 0; k < group; ++k) items[k] = origin[offsets[k]];
      store(to, items);
    } else {
#pragma GCC unroll 16
      for (int k = 0; k < group; ++k) std::memcpy(to + k * size, origin + offsets[k], moved);
    }
  }
#pragma GCC unroll 1
  for (; offsets < end; ++offsets, to += size) std::memcpy(to, origin + *offsets, size);
}

void copy_any(const uint8_t* origin, const int32_t* offsets, int count, uint8_t* to, int64_t size,
              int64_t step) {
  for (int k = 0; k < count; ++k, to += step) {
    if (size == 1)
      *to = origin[offsets[k]];
    else
      std::memcpy(to, origin + offsets[k], size);
  }
}

}  // namespace

CopyEngine::CopyEngine(const WarpJob& job, bool may_overread)
    : parts_(job.source.has_packed_pixels() && job.target.has_packed_pixels() ? 1 : job.source.channels),
      size_(int64_t(job.source.channels / parts_) * job.source.sample_size),
      step_(job.target.pixel_stride),
      source_pitch_(job.source.channel_stride),
      target_pitch_(job.target.channel_stride) {
  switch (step_ == size_ ? size_ : 0) {
    case 1: copy_ = copy_dense<1>; break;
    case 2: copy_ = copy_dense<2>; break;
    case 3: copy_ = may_overread ? copy_dense<3, 4> : copy_dense<3>; break;
    case 4: copy_ = copy_dense<4>; break;
    case 6: copy_ = copy_dense<6>; break;
    case 8: copy_ = copy_dense<8>; break;
    case 12: copy_ = copy_dense<12>; break;
    case 16: copy_ = copy_dense<16>; break;
    default: copy_ = copy_any;
  }
}

}  // namespace gpumesh::GPUMESH_ISA
