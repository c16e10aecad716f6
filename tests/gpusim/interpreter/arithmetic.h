// The operations that work on each lane alone, by name. To add an instruction of that kind, add a line.
// They run on all 32 lanes, idle ones too, so none may trap on any input.
#pragma once

#include <cmath>
#include <limits>
#include <type_traits>

#include "machine.h"

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using f32 = float;
using f64 = double;

template <class To, class From>
inline To bits_as(From value) {
  return __builtin_bit_cast(To, value);
}

inline u32 flushed(u32 bits, u32 subnormal_bits) { return bits & (bits & 0x7F800000 ? ~0u : subnormal_bits); }

template <class T>
inline T from_lane(Lane lane, u32 subnormal_bits) {
  if constexpr (std::is_same_v<T, f32>) return bits_as<f32>(flushed(u32(lane), subnormal_bits));
  if constexpr (std::is_same_v<T, f64>) return bits_as<f64>(lane);
  return T(lane);
}

template <class T>
inline Lane to_lane(T value, u32 subnormal_bits) {
  // A GPU does not keep the payload of a float NaN, as a CPU does.
  if constexpr (std::is_same_v<T, f32>)
    return value != value ? 0x7FFFFFFF : flushed(bits_as<u32>(value), subnormal_bits);
  if constexpr (std::is_same_v<T, f64>) return bits_as<u64>(value);
  return Lane(value);
}

template <class T>
constexpr u32 width = 8 * sizeof(T);

template <class T>
inline T lesser(T a, T b) {
  return b < a ? b : a;
}

template <class T>
inline T greater(T a, T b) {
  return b > a ? b : a;
}

template <class T>
inline T high_product(T a, T b) {
  if constexpr (sizeof(T) < 8) return T((s64(a) * s64(b)) >> width<T>);
  return T((std::conditional_t<std::is_signed_v<T>, __int128, unsigned __int128>(a) * b) >> 64);
}

template <class T>
inline T quotient(T a, T b) {
  return b == 0 ? T(-1) : std::is_signed_v<T> && b == T(-1) ? T(-a) : T(a / b);
}

template <class T>
inline T extract_field(T value, u32 start, u32 length) {
  if (length == 0) return 0;
  const u32 last = lesser(start + length, width<T>) - 1;
  const T top_aligned = T(u64(value) << (width<T> - 1 - last));
  if (start > last) return std::is_signed_v<T> ? top_aligned >> (width<T> - 1) : 0;
  return top_aligned >> (width<T> - 1 - last + start);
}

inline u64 insert_field(u64 field, u64 into, u32 start, u32 length) {
  if (start >= 64) return into;
  const u64 mask = (length >= 64 ? ~u64{0} : (u64{1} << length) - 1) << start;
  return (into & ~mask) | (field << start & mask);
}

inline u32 permuted_byte(u64 bytes, u32 selector) {
  const u32 byte = bytes >> 8 * (selector & 7) & 0xFF;
  return selector & 8 ? (byte >> 7) * 0xFF : byte;
}

inline u32 permute(u64 bytes, u32 selectors) {
  return permuted_byte(bytes, selectors) | permuted_byte(bytes, selectors >> 4) << 8 |
         permuted_byte(bytes, selectors >> 8) << 16 | permuted_byte(bytes, selectors >> 12) << 24;
}

inline u32 truth_table(u32 a, u32 b, u32 c, u32 table) {
  u32 result = 0;
  for (int row = 0; row < 8; ++row)
    if (table >> row & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
  return result;
}

inline u64 reversed(u64 value, u32 bits) {
  u64 result = 0;
  for (u32 bit = 0; bit < bits; ++bit) result = result << 1 | (value >> bit & 1);
  return result;
}

template <class T>
inline s32 top_bit(T value) {
  const u64 magnitude = value < 0 ? ~u64(value) : u64(value);
  return magnitude ? 63 - __builtin_clzll(magnitude) : -1;
}

template <class A, class B>
inline u32 dot_of_bytes(u32 a, u32 b) {
  return A(a) * B(b) + A(a >> 8) * B(b >> 8) + A(a >> 16) * B(b >> 16) + A(a >> 24) * B(b >> 24);
}

template <class A, class B>
inline u32 dot_of_halves(u32 a, u32 b) {
  return A(a) * B(b) + A(a >> 16) * B(b >> 8);
}

inline u32 byte_differences(u32 a, u32 b) {
  u32 result = 0;
  for (int shift = 0; shift < 32; shift += 8)
    result |= u32(std::abs(u8(a >> shift) - u8(b >> shift))) << shift;
  return result;
}

template <class T>
inline T saturate(f64 value) {
  using Limits = std::numeric_limits<T>;
  if (value != value) return sizeof(T) == 8 ? T(u64{1} << 63) : 0;
  return value <= f64(Limits::min()) ? Limits::min() : value >= f64(Limits::max()) ? Limits::max() : T(value);
}

// A NaN gives way to the other operand, and -0 is less than +0.
template <class T>
inline T float_min(T a, T b) {
  return a != a || b < a || (a == b && std::signbit(b)) ? b : a;
}

inline f64 from_half(u16 bits) {
  // As a double with the same exponent field it is too small by the difference of the two biases.
  const f64 scaled = bits_as<f64>(u64(bits & 0x7FFF) << 42) * 0x1p1008;
  const f64 magnitude = (bits & 0x7FFF) < 0x7C00 ? scaled : bits & 1023 ? NAN : INFINITY;
  return bits >> 15 ? -magnitude : magnitude;
}

[[gnu::noinline]] inline u16 to_half(f64 value) {
  if (value != value) return 0x7FFF;
  const u16 sign = std::signbit(value) << 15;
  if (std::fabs(value) >= 65536) return sign | 0x7C00;
  const int exponent = std::fabs(value) < 0x1p-14 ? -14 : std::ilogb(value);
  const int significand = std::abs(int(std::nearbyint(std::ldexp(value, 10 - exponent))));
  return sign | (((exponent + 14) << 10) + significand);
}

// In `expression`, a to d are the operands as type T, and o.a[i] to o.d[i] are their raw bits.
#define OPERATION(name, T, Result, expression)                              \
  {name, [](const Operands& operands) {                                     \
     const Operands o = operands;                                           \
     _Pragma("GCC ivdep") for (int i = 0; i < warp_size; ++i) {             \
       [[maybe_unused]] const T a = from_lane<T>(o.a[i], o.subnormal_bits), \
                                b = from_lane<T>(o.b[i], o.subnormal_bits), \
                                c = from_lane<T>(o.c[i], o.subnormal_bits), \
                                d = from_lane<T>(o.d[i], o.subnormal_bits); \
       o.result[i] = to_lane<Result>(expression, o.subnormal_bits);         \
     }                                                                      \
   }},
#define TYPED(name, T, expression) OPERATION(name "." #T, T, T, expression)
#define TEST(name, T, expression) OPERATION("setp." name "." #T, T, u64, expression)
// The low bits of these results are the same at any width, so one version serves all the integer types.
#define UNTYPED(name, expression) OPERATION(name, u64, u64, expression)

#define INTEGER(T)                                                                     \
  TYPED("min", T, lesser(a, b))                                                        \
  TYPED("max", T, greater(a, b))                                                       \
  TYPED("mul.hi", T, high_product(a, b))                                               \
  TYPED("div", T, quotient(a, b))                                                      \
  TYPED("rem", T, a - quotient(a, b) * b)                                              \
  TYPED("sad", T, c + (a < b ? b - a : a - b))                                         \
  TYPED("shr", T, u32(o.b[i]) < width<T> ? a >> (o.b[i] & (width<T> - 1)) : -T(a < 0)) \
  TEST("lt", T, a < b)                                                                 \
  TEST("le", T, a <= b)                                                                \
  TEST("eq", T, a == b)                                                                \
  TEST("ne", T, a != b)

#define LONG_INTEGER(T)                           \
  TYPED("bfe", T, extract_field(a, u8(b), u8(c))) \
  OPERATION("bfind." #T, T, s32, top_bit(a))      \
  OPERATION("bfind.shiftamt." #T, T, s32, top_bit(a) < 0 ? -1 : width<T> - 1 - top_bit(a))

#define CONVERSIONS(T) TYPED("extend", T, a) OPERATION("saturate." #T, f64, T, saturate<T>(a))
#define WIDE(T) OPERATION("mad.wide." #T, T, u64, u64(a) * u64(b) + o.c[i])
#define TO_FLOAT(T) OPERATION("cvt.f32." #T, T, f32, a) OPERATION("cvt.f64." #T, T, f64, a)

#define DOTS(a_sign, b_sign)                                                                              \
  OPERATION("dp4a." #a_sign "32." #b_sign "32", u32, u32, (c + dot_of_bytes<a_sign##8, b_sign##8>(a, b))) \
  OPERATION("dp2a.lo." #a_sign "32." #b_sign "32", u32, u32,                                              \
            (c + dot_of_halves<a_sign##16, b_sign##8>(a, b)))                                             \
  OPERATION("dp2a.hi." #a_sign "32." #b_sign "32", u32, u32,                                              \
            (c + dot_of_halves<a_sign##16, b_sign##8>(a, b >> 16)))

#define FLOAT(T)                                          \
  TYPED("add", T, a + b)                                  \
  TYPED("sub", T, a - b)                                  \
  TYPED("mul", T, a* b)                                   \
  TYPED("div", T, a / b)                                  \
  TYPED("fma", T, std::fma(a, b, c))                      \
  TYPED("neg", T, -a)                                     \
  TYPED("abs", T, std::fabs(a))                           \
  TYPED("min", T, float_min(a, b))                        \
  TYPED("max", T, -float_min(-a, -b))                     \
  TYPED("copysign", T, std::copysign(b, a))               \
  TYPED("rcp", T, 1 / a)                                  \
  TYPED("sqrt", T, std::sqrt(a))                          \
  TYPED("rsqrt", T, 1 / std::sqrt(f64(a)))                \
  TYPED("sat", T, a > 1 ? 1 : a > 0 ? a : 0)              \
  TYPED("rni", T, std::nearbyint(a))                      \
  TYPED("rzi", T, std::trunc(a))                          \
  TYPED("rmi", T, std::floor(a))                          \
  TYPED("rpi", T, std::ceil(a))                           \
  TEST("lt", T, a < b)                                    \
  TEST("le", T, a <= b)                                   \
  TEST("eq", T, a == b)                                   \
  TEST("ne", T, (a < b) | (a > b))                        \
  TEST("num", T, (a == a) & (b == b))                     \
  OPERATION("testp.finite." #T, T, u64, std::isfinite(a)) \
  OPERATION("testp.infinite." #T, T, u64, std::isinf(a))  \
  OPERATION("testp.number." #T, T, u64, a == a)           \
  OPERATION("testp.notanumber." #T, T, u64, a != a)

struct NamedOperation {
  const char* name;
  Operation operation;
};

// clang-format off
const NamedOperation operations[] = {
    UNTYPED("mov", a)
    UNTYPED("add", a + b)
    UNTYPED("sub", a - b)
    UNTYPED("neg", -a)
    UNTYPED("mul.lo", a * b)
    UNTYPED("mad.lo", a * b + c)
    UNTYPED("and", a & b)
    UNTYPED("or", a | b)
    UNTYPED("xor", a ^ b)
    UNTYPED("not", ~a)
    UNTYPED("shl", u32(b) < 64 ? a << (b & 63) : 0)
    UNTYPED("selp", c & 1 ? a : b)
    UNTYPED("bfi", insert_field(a, b, u8(c), u8(d)))
    UNTYPED("exch", b)
    // For add.cc and its kin: a + b + c or a - b - c, where c is the carry so far.
    OPERATION("carry.add.u32", u32, u64, (u64(a) + b + (c & 1)) >> 32)
    OPERATION("carry.sub.u32", u32, u64, u64(b) + (c & 1) > a)
    OPERATION("carry.add.u64", u64, u64, (a + b < a) | (a + b + (c & 1) < a + b))
    OPERATION("carry.sub.u64", u64, u64, (b > a) | (a - b < (c & 1)))

    INTEGER(u16) INTEGER(s16) INTEGER(u32) INTEGER(s32) INTEGER(u64) INTEGER(s64)
    LONG_INTEGER(u32) LONG_INTEGER(s32) LONG_INTEGER(u64) LONG_INTEGER(s64)
    WIDE(u16) WIDE(s16) WIDE(u32) WIDE(s32)
    DOTS(u, u) DOTS(u, s) DOTS(s, u) DOTS(s, s)
    TYPED("abs", s16, a < 0 ? -a : a)
    TYPED("abs", s32, a < 0 ? -a : a)
    TYPED("abs", s64, a < 0 ? -a : a)
    TYPED("mul24.lo", u32, (a & 0xFFFFFF) * (b & 0xFFFFFF))
    TYPED("mul24.lo", s32, (s32(u32(a) << 8) >> 8) * (s32(u32(b) << 8) >> 8))
    TYPED("popc", u32, __builtin_popcount(a))
    TYPED("popc", u64, __builtin_popcountll(a))
    TYPED("clz", u32, 31 - top_bit(a))
    TYPED("clz", u64, 63 - top_bit(a))
    TYPED("brev", u32, reversed(a, 32))
    TYPED("brev", u64, reversed(a, 64))
    TYPED("prmt", u32, permute(u64(b) << 32 | a, c))
    TYPED("lop3", u32, truth_table(a, b, c, d))
    TYPED("shf.l.wrap", u32, (u64(b) << 32 | a) << (c & 31) >> 32)
    TYPED("shf.r.wrap", u32, (u64(b) << 32 | a) >> (c & 31))
    TYPED("shf.l.clamp", u32, (u64(b) << 32 | a) << lesser(c, 32u) >> 32)
    TYPED("shf.r.clamp", u32, (u64(b) << 32 | a) >> lesser(c, 32u))
    TYPED("vabsdiff4.u32.u32", u32, byte_differences(a, b))
    TYPED("vabsdiff4.add.u32.u32", u32, (c + dot_of_bytes<u8, u8>(byte_differences(a, b), 0x01010101)))
    TYPED("inc", u32, a >= b ? 0 : a + 1)
    TYPED("dec", u32, a == 0 || a > b ? b : a - 1)
    TYPED("cas", u16, a == b ? c : a)
    TYPED("cas", u32, a == b ? c : a)
    TYPED("cas", u64, a == b ? c : a)

    FLOAT(f32) FLOAT(f64)
    TYPED("ex2", f32, std::exp2(a))
    TYPED("lg2", f32, std::log2(a))
    TYPED("sin", f32, std::sin(a))
    TYPED("cos", f32, std::cos(a))
    TYPED("tanh", f32, std::tanh(a))

    CONVERSIONS(u8) CONVERSIONS(s8) CONVERSIONS(u16) CONVERSIONS(s16)
    CONVERSIONS(u32) CONVERSIONS(s32) CONVERSIONS(u64) CONVERSIONS(s64)
    TO_FLOAT(u64) TO_FLOAT(s64) TO_FLOAT(f32) TO_FLOAT(f64)
    OPERATION("cvt.f64.f16", u16, f64, from_half(a))
    OPERATION("cvt.f16.f64", f64, u16, to_half(a))
};
// clang-format on

inline Operation operation_of(const Instruction& instruction) {
  return operations[instruction.operation - 1].operation;
}
