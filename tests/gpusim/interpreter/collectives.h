// Shuffles, votes and the other exchanges between the lanes of a warp.
// Their operands are: the result, a second result, a, b, c, and the mask of the lanes that take part.
#pragma once

#include "arithmetic.h"
#include "machine.h"

constexpr int members_operand = 5;

// The lane that `lane` reads in a shuffle, or -1 where that is outside its segment of the warp.
inline int shuffle_source(Collective mode, int lane, Lane b, Lane c) {
  const int step = b & 31, segment = c >> 8 & 31, first = lane & segment, limit = first | (c & 31 & ~segment);
  if (mode == Collective::up) return lane - step >= limit ? lane - step : -1;
  const int source = mode == Collective::down   ? lane + step
                     : mode == Collective::bfly ? lane ^ step
                                                : first | (step & ~segment);
  return source <= limit ? source : -1;
}

inline Lane reduce(Operation operation, const Lane* values, Mask members) {
  Register total{}, next{};
  total.lanes[0] = values[__builtin_ctz(members)];
  FOR_LANES_IN (members&(members - 1), lane) {
    next.lanes[0] = values[lane];
    operation({total.lanes, total.lanes, next.lanes, next.lanes, next.lanes, ~0u});
  }
  return total.lanes[0];
}

inline void exchange(const Warp& warp, const Instruction& instruction, Mask present) {
  const Lane *a = warp.operand(instruction, 2), *b = warp.operand(instruction, 3);
  const Lane *c = warp.operand(instruction, 4), *masks = warp.operand(instruction, members_operand);
  const Mask ayes = true_lanes(a);
  Register results{}, in_range{};
  FOR_LANES_IN (present, lane) {
    const Mask members = masks[lane] & present;
    if (instruction.collective != Collective::active && !(members >> lane & 1))
      fail(illegal_instruction, lane, "the lane is not in its own mask, 0x%08x", Mask(masks[lane]));
    Lane& result = results.lanes[lane];
    switch (instruction.collective) {
      case Collective::sync: break;
      case Collective::active: result = present; break;
      case Collective::ballot: result = ayes & members; break;
      case Collective::all: result = (ayes & members) == members; break;
      case Collective::any: result = (ayes & members) != 0; break;
      case Collective::uni: result = (ayes & members) == members || !(ayes & members); break;
      case Collective::redux: result = reduce(operation_of(instruction), a, members); break;
      case Collective::match:
        FOR_LANES_IN (members, other)
          result |= Lane((a[other] ^ a[lane]) << (64 - 8 * instruction.element_bytes) == 0) << other;
        break;
      default: {
        const int source = shuffle_source(instruction.collective, lane, b[lane], c[lane]);
        in_range.lanes[lane] = source >= 0;
        // What an absent lane gives is undefined, so it had better not look right.
        result = source < 0 ? a[lane] : members >> source & 1 ? a[source] : 0xCDCDCDCD;
      }
    }
  }
  write_lanes(warp.operand(instruction, 0), results.lanes, present);
  write_lanes(warp.operand(instruction, 1), in_range.lanes, present);
}
