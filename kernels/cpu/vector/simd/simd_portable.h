// Part of simd.h: its operations on 16 bytes, for any little-endian processor.

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the vector code is little-endian");

GPUMESH_INLINE Bytes shuffle_bytes(Bytes table, Bytes index) {
#ifdef __aarch64__
  return vqtbl1q_u8(table, index);
#else
  Bytes result{};
  for (int lane = 0; lane < vector_bytes; ++lane) result[lane] = table[index[lane] & 15];
  return index < 128 ? result : Bytes{};
#endif
}

GPUMESH_INLINE Ints permute(Ints table, Ints index) {
  index &= 3;
#ifdef __aarch64__
  return Ints(shuffle_bytes(Bytes(table), Bytes(index * 0x04040404 + 0x03020100)));
#else
  return Ints{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#endif
}

GPUMESH_INLINE Ints permute(Ints first, Ints second, Ints index) {
  return (index & 4) == 0 ? permute(first, index) : permute(second, index);
}

GPUMESH_INLINE Shorts multiply_pairs(Bytes samples, Bytes weights) {
  const auto signed_high = [](Shorts pairs) { return Shorts(SignedShorts(pairs) >> 8); };
  return (Shorts(samples) & 255) * signed_high(Shorts(weights) << 8) +
         (Shorts(samples) >> 8) * signed_high(Shorts(weights));
}

GPUMESH_INLINE Ints multiply_pairs(Shorts a, Shorts b) {
  const auto signed_low = [](Shorts pairs) { return Ints(Uints(pairs) << 16) >> 16; };
  return signed_low(a) * signed_low(b) + (Ints(a) >> 16) * (Ints(b) >> 16);
}

GPUMESH_INLINE Shorts multiply_high(Shorts a, Shorts b) {
  Shorts result{};
  for (int lane = 0; lane < 2 * lanes; ++lane)
    result[lane] = uint16_t(int16_t(a[lane]) * int16_t(b[lane]) >> 16);
  return result;
}

GPUMESH_INLINE Shorts subtract_to_zero(Shorts a, Shorts b) { return a - lesser(a, b); }

template <class V>
GPUMESH_INLINE V average_up(V a, V b) {
  return (a | b) - ((a ^ b) >> 1);
}

GPUMESH_INLINE Bytes narrow(Shorts a, Shorts b) { return pick<even_lane>(Bytes(a), Bytes(b)); }
GPUMESH_INLINE Shorts narrow(Ints a, Ints b) { return pick<even_lane>(Shorts(a), Shorts(b)); }

template <class V>
GPUMESH_INLINE auto narrow_in_blocks(V a, V b) {
  return narrow(a, b);
}

GPUMESH_INLINE Bytes saturate_in_blocks(SignedShorts a, SignedShorts b) {
  const auto clamped = [](SignedShorts v) {
    return Shorts(lesser(greater(v, SignedShorts{}), SignedShorts{} + 255));
  };
  return narrow(clamped(a), clamped(b));
}

GPUMESH_INLINE SignedShorts saturate_in_blocks(Ints a, Ints b) {
  const auto clamped = [](Ints v) { return lesser(greater(v, Ints{} - 32768), Ints{} + 32767); };
  return SignedShorts(narrow(clamped(a), clamped(b)));
}

template <class Sample>
GPUMESH_INLINE Ints widen(const Sample* samples) {
  return __builtin_convertvector(load<Vector<Sample, lanes>>(samples), Ints);
}

GPUMESH_INLINE Shorts widen_to_shorts(const uint8_t* bytes) {
  return __builtin_convertvector(load<Vector<uint8_t, 2 * lanes>>(bytes), Shorts);
}

GPUMESH_INLINE Ints nearest_even(Floats real) {
  Ints result{};
  for (int lane = 0; lane < lanes; ++lane) result[lane] = int(__builtin_rintf(real[lane]));
  return result;
}

GPUMESH_INLINE Ints round_down(Floats real) { return truncate(real) + (to_floats(truncate(real)) > real); }

GPUMESH_INLINE uint32_t lane_bits(Ints mask) {
  const Ints bits = mask & Ints{1, 2, 4, 8};
  return bits[0] | bits[1] | bits[2] | bits[3];
}

GPUMESH_INLINE uint64_t lane_bits(Vector<int8_t> mask) {
  // The product collects the low bit of each byte in its top byte.
  const Longs bits = (Longs(mask) & 0x0101010101010101) * 0x0102040810204080 >> 56;
  return bits[0] | bits[1] << 8;
}
