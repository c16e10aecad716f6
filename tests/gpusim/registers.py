"""Packs PTX's thousands of registers, each written about once, into the few that are live at a time.

A warp's registers then stay in the processor's cache, and a launch has little to set up.
"""

import heapq

from .native import Kind

_WRITTEN = {
    Kind.compute: slice(0, 1),
    Kind.tally: slice(0, 1),
    Kind.collective: slice(0, 2),
    Kind.atomic: slice(1, 2),
    Kind.load: slice(1, None),
}


def _bits(number):
    while number:
        lowest = number & -number
        yield lowest.bit_length() - 1
        number ^= lowest


def _lifetimes(blocks, is_register):
    """For each register, the first and the last step at which a lane may need it."""
    numbers, spans, read_first, written, extents = {}, [], {}, {}, {}
    position = 0
    for block in blocks:
        start, reads, writes = position, 0, 0
        for step in block.steps:
            places = range(len(step.operands))[_WRITTEN.get(step.fields["kind"], slice(0))]
            new_writes = 0
            for place, operand in enumerate([*step.operands, *(step.guard or ())[:1]]):
                if is_register(operand):
                    if (number := numbers.setdefault(operand, len(numbers))) == len(spans):
                        spans.append([position, position])
                    spans[number][1] = position
                    if place not in places:
                        reads |= 1 << number & ~writes
                    elif not step.guard:
                        new_writes |= 1 << number
            writes |= new_writes
            position += 1
        read_first[block], written[block], extents[block] = reads, writes, (start, position)

    live_in, live_out, changed = dict(read_first), dict.fromkeys(blocks, 0), True
    while changed:
        changed = False
        for block in reversed(blocks):
            for successor in block.successors():
                live_out[block] |= live_in[successor]
            needed = live_in[block] | live_out[block] & ~written[block]
            changed |= needed != live_in[block]
            live_in[block] = needed

    for ordered, live, side, widest in ((blocks, live_in, 0, min), (blocks[::-1], live_out, 1, max)):
        seen = 0
        for block in ordered:
            for number in _bits(live[block] & ~seen):
                spans[number][side] = widest(spans[number][side], extents[block][side])
            seen |= live[block]
    return dict(zip(numbers, spans, strict=True))


def allocate(blocks, is_register):
    """A number from 0 on for each register of `blocks`, which are in the order of the code."""
    slots, in_use, free = {}, [], []
    for register, (first, last) in sorted(_lifetimes(blocks, is_register).items(), key=lambda item: item[1]):
        while in_use and in_use[0][0] < first:
            free.append(heapq.heappop(in_use)[1])
        slots[register] = free.pop() if free else len(in_use)
        heapq.heappush(in_use, (last, slots[register]))
    return slots
