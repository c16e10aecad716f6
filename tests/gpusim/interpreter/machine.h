// The state of a simulated launch. The structures marked "shared with Python" are mirrored in native.py.
#pragma once

#include <cstdarg>
#include <cstdint>
#include <cstdio>
#include <cstring>

constexpr int warp_size = 32;
using Mask = uint32_t;  // one bit a lane
constexpr Mask all_lanes = ~Mask{0};

// A register has 64 bits a lane whatever its type. Writes extend the value and reads truncate it.
using Lane = uint64_t;
struct alignas(64) Register {
  Lane lanes[warp_size];
};

#define FOR_LANES_IN(mask, lane) \
  for (Mask rest = (mask), lane; rest && (lane = __builtin_ctz(rest), true); rest &= rest - 1)

struct Operands {
  Lane* result;
  const Lane *a, *b, *c, *d;
  uint32_t subnormal_bits;  // the bits that survive in a subnormal float: all, or under .ftz only the sign
};
using Operation = void (*)(const Operands&);

enum class Kind : uint8_t { compute, load, store, atomic, branch, exit, trap, barrier, tally, collective };
enum class Space : uint8_t { generic, global, shared, local, param };
enum class Collective : uint8_t { sync, active, ballot, all, any, uni, up, down, bfly, idx, match, redux };

// The first registers of every warp. Constants follow, and then the kernel's own registers.
enum Special { tid = 0, ntid = 3, ctaid = 6, nctaid = 9, laneid = 12, warpid, dynamic_bytes, special_count };

// A generic address carries its space in the top byte, which no global address uses.
constexpr int space_shift = 56;

struct Instruction {   // shared with Python
  uint64_t operation;  // one more than its place in the table of arithmetic.h
  int64_t immediate;   // an offset from an address, or the target of a branch
  uint32_t operands[6];
  int32_t guard;  // a predicate register, or -1
  uint8_t guard_negated;
  Kind kind;
  Space space;
  Collective collective;
  uint8_t element_bytes, elements, is_signed, is_volatile;
  uint8_t rounding;  // nearest, towards zero, down, up
  uint8_t flush_subnormals;
  uint8_t counted;  // one PTX instruction may take several steps, of which the first is counted
  uint8_t is_float64, is_approximate;
};

struct Region {  // shared with Python: an allocation, and the extent of what the launch read and wrote in it
  uint64_t begin, end;
  uint64_t touched[2][2];  // [is a write][begin, end]
};

struct Traffic {
  uint64_t requests, bytes, sectors;
};

struct Counts {  // shared with Python
  uint64_t warps, warp_instructions, thread_instructions, float64_instructions, approximate_instructions;
  Traffic global[2];  // loads, stores
  uint64_t shared_requests, shared_passes, local_bytes, atomics;
};

struct Launch {  // shared with Python
  const Instruction* code;
  const Lane* constants;
  char* parameters;
  Region* regions;  // sorted by address
  uint64_t seed;    // of the order of blocks and warps, and of what new shared memory holds
  uint32_t constant_count, register_count, parameter_bytes, region_count;
  uint32_t grid[3], block[3];
  uint32_t shared_bytes, dynamic_shared_bytes, local_bytes;
  uint32_t count_traffic, trusts_warps;
  uint32_t failed_at;  // the index of the instruction that faulted
  Counts counts;
  char failure[256];
};

enum Error { illegal_address = 700, illegal_instruction = 715, misaligned = 716, launch_failed = 719 };

struct Fault {
  Error error;
  int lane;
  char message[160];
};

[[noreturn, gnu::format(printf, 3, 4), gnu::noinline]] inline void fail(Error error, int lane,
                                                                        const char* format, ...) {
  Fault fault{error, lane, {}};
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(fault.message, sizeof fault.message, format, arguments);
  va_end(arguments);
  throw fault;
}

// SplitMix64, from Steele, Lea and Flood, "Fast splittable pseudorandom number generators".
struct Random {
  uint64_t state;

  uint64_t operator()() {
    uint64_t bits = state += 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return bits ^ bits >> 31;
  }
};

struct Warp {
  Register* registers;
  char* local;  // each lane's local memory in turn
  int index;    // within the block
  uint32_t pc[warp_size];
  Mask alive;
  Mask at_barrier;     // lanes that wait for the block
  Mask at_collective;  // lanes that wait for other lanes of this warp
  uint32_t barrier_pc;

  Lane* operand(const Instruction& instruction, int which) const {
    return registers[instruction.operands[which]].lanes;
  }
};

inline Mask true_lanes(const Lane* predicate) {
  Mask mask = 0;
  for (int lane = 0; lane < warp_size; ++lane) mask |= Mask(predicate[lane] & 1) << lane;
  return mask;
}

inline void write_lanes(Lane* __restrict target, const Lane* __restrict values, Mask mask) {
  for (Lane lane = 0; lane < warp_size; ++lane) {
    const Lane chosen = -(Lane{mask} >> lane & 1);
    target[lane] = (values[lane] & chosen) | (target[lane] & ~chosen);
  }
}
