// Reads a few words at each lane's own address, with plain loads and a transposition. The gather instructions
// fetch only one word a lane, and some processors run them far slower than loads.
#pragma once

#include "cpu/vector/simd/simd.h"

namespace gpumesh::GPUMESH_ISA {

// Byte offsets, in memory: loading one is cheaper than extracting it from a vector. Store them well before
// they are needed, as a load from the upper half of a 64-byte store waits until that store is done.
struct __attribute__((may_alias)) LaneOffsets {
  int32_t of[lanes];
};

namespace order {

constexpr int in_block(int lane, int word, bool second) { return lane / 4 * 4 + word + (second ? lanes : 0); }
template <int half>
constexpr int zip_words(int lane) {
  return in_block(lane, 2 * half + lane % 4 / 2, lane % 2);
}
template <int half>
constexpr int zip_pairs(int lane) {
  return in_block(lane, 2 * half + lane % 2, lane % 4 / 2);
}

}  // namespace order

// Each block of four lanes starts with the `count` words at the address of its lane number `which`.
template <int count>
GPUMESH_INLINE Floats load_blocks(const uint8_t* base, const LaneOffsets& offsets, int which) {
  const auto at = [&](int block) { return base + offsets.of[4 * block + which]; };
#if GPUMESH_VECTOR_BYTES == 64
  const auto into = [&](__m512i blocks, int block) {
    if constexpr (count == 1)
      return _mm512_mask_set1_epi32(blocks, 0xf << 4 * block, load<int32_t>(at(block)));
    if constexpr (count == 2) return _mm512_mask_set1_epi64(blocks, 3 << 2 * block, load<int64_t>(at(block)));
    return _mm512_mask_broadcast_i32x4(blocks, 0xf << 4 * block, load<__m128i>(at(block)));
  };
#endif
  const auto one_block = [&](int block) {
    using Block = Vector<float, 4>;
    if constexpr (count == 1) return Block{load<float>(at(block))};
    if constexpr (count == 2) return Block(Vector<double, 2>{load<double>(at(block))});
    return load<Block>(at(block));
  };
#if GPUMESH_VECTOR_BYTES == 64
  return Floats(into(into(into(__m512i(_mm512_castps128_ps512(one_block(0))), 1), 2), 3));
#elif GPUMESH_VECTOR_BYTES == 32
  const __m256 first = _mm256_castps128_ps256(one_block(0));
  if constexpr (count == 1) return _mm256_blend_ps(first, _mm256_set1_ps(load<float>(at(1))), 0xf0);
  if constexpr (count == 2) return _mm256_blend_ps(first, __m256(_mm256_set1_pd(load<double>(at(1)))), 0xf0);
  return _mm256_insertf128_ps(first, one_block(1), 1);
#else
  return one_block(0);
#endif
}

template <int count>
GPUMESH_INLINE void transpose(const Floats* blocks, Ints* words) {
  const Floats a = blocks[0], b = blocks[1], c = blocks[2], d = blocks[3];
  const Floats ab = pick<order::zip_words<0>>(a, b), cd = pick<order::zip_words<0>>(c, d);
  words[0] = Ints(pick<order::zip_pairs<0>>(ab, cd));
  if constexpr (count > 1) words[1] = Ints(pick<order::zip_pairs<1>>(ab, cd));
  const Floats later_ab = pick<order::zip_words<1>>(a, b), later_cd = pick<order::zip_words<1>>(c, d);
  if constexpr (count > 2) words[2] = Ints(pick<order::zip_pairs<0>>(later_ab, later_cd));
  if constexpr (count > 3) words[3] = Ints(pick<order::zip_pairs<1>>(later_ab, later_cd));
}

// words[k] is word k from each lane's address. Up to 4 words; for 3 it reads 4.
template <int count>
GPUMESH_INLINE void gather(const void* base, const LaneOffsets& offsets, Ints* words) {
  Floats blocks[4];
  for (int k = 0; k < 4; ++k) blocks[k] = load_blocks<count>(static_cast<const uint8_t*>(base), offsets, k);
  transpose<count>(blocks, words);
}

// The same from two bases, loading each offset once.
template <int count>
GPUMESH_INLINE void gather(const uint8_t* top, const uint8_t* bottom, const LaneOffsets& offsets,
                           Ints* top_words, Ints* bottom_words) {
  Floats blocks[2][4];
  for (int k = 0; k < 4; ++k) {
    blocks[0][k] = load_blocks<count>(top, offsets, k);
    blocks[1][k] = load_blocks<count>(bottom, offsets, k);
  }
  transpose<count>(blocks[0], top_words);
  transpose<count>(blocks[1], bottom_words);
}

GPUMESH_INLINE Ints gather(const void* base, const LaneOffsets& offsets) {
  Ints word;
  gather<1>(base, offsets, &word);
  return word;
}

GPUMESH_INLINE LaneOffsets in_memory(Ints offsets) {
  LaneOffsets stored = load<LaneOffsets>(&offsets);
  asm("" : "+m"(stored));
  return stored;
}

}  // namespace gpumesh::GPUMESH_ISA
