"""Mending the clock of a recording, for all its streams together.

Where recordings are joined, every stream jumps, each at its own packet. All must then be shifted alike, or
the sound leaves the picture. So packets wait in a window: a break is noted as it enters, and is settled, with
the breaks of the other streams behind it, as it leaves. The limits are those of the ffmpeg program.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpumesh._files.errors import Report

LONGEST_GAP = 10.0  # seconds. A free-running clock that skips more was reset
_LONGEST_STEP_BACK = 0.1
_ABSENT = 2.0  # a stream that lags the others by this much has paused
_WINDOW_PACKETS, _WINDOW_BYTES = 600, 64 << 20
_BURST = 8  # packets
_MOST_REPORTS = 10


@dataclass(eq=False)
class _Line:
    """The times of one stream, in seconds."""

    kind: str
    tick: float
    duration: float  # of the latest packet
    entered: int = 0
    expected: float | None = None  # the next packet's time of decoding
    reach: float = -math.inf  # until when what entered since the last jump is shown
    offset: float = 0.0  # added to what leaves
    end: float = -math.inf  # of what has left, with its offset


@dataclass(eq=False)
class _Break:
    """A packet that does not follow on the one before it."""

    line: _Line
    number: int  # of the packet in its stream
    place: int  # and in the file
    step: float  # from the time that was expected
    before: float  # the line's reach
    after: float  # when the packet is shown
    is_jump: bool  # and no mere gap or jitter
    is_of_burst: bool = False
    offset: float | None = None  # the line's from here on, once that is settled


def _are_burst(first: _Break, second: _Break) -> bool:
    """Whether the second, a few packets on, undoes the first."""
    miss = abs(first.step + second.step)
    return second.number - first.number <= _BURST and miss < min(0.25, abs(first.step) / 2)


def _are_alike(one: _Break, other: _Break) -> bool:
    return one.line is not other.line and one.step * other.step > 0 and abs(one.step - other.step) < 0.5


class _Entry(NamedTuple):
    packet: Any
    line: _Line
    shown: float | None
    duration: float
    gap: _Break | None


class Clock:
    """Iterates over the same packets, with times that run on.

    A clock that `runs_free`, as in broadcasts, has no zero, and may skip forward. In other files a long gap
    is a still picture, and only a step back is a jump.
    """

    def __init__(self, packets: Iterable[Any], frame_time: float, runs_free: bool, report: Report) -> None:
        self._packets, self._frame_time = iter(packets), frame_time
        self._runs_free, self._report = runs_free, report
        self._lines: dict[int, _Line] = {}
        self._window: deque[_Entry] = deque()
        self._breaks: deque[_Break] = deque()
        self._bytes = self._repairs = 0
        self._latest = 0.0  # the offset that the picture was last given
        self._present = -math.inf
        self._fill()
        self._mend_first_packets()
        if runs_free:
            self._line_up_sounds()
        self.start = min((time for _, time in self._opening()), default=0.0)

    def __iter__(self) -> Iterator[Any]:
        while self._window:
            yield self._leave(self._window.popleft())
            self._fill()
        if self._repairs > _MOST_REPORTS:
            self._report(f"its clock was mended in {self._repairs - _MOST_REPORTS:,} more places")

    def _fill(self) -> None:
        while len(self._window) < _WINDOW_PACKETS and self._bytes < _WINDOW_BYTES:
            if (packet := next(self._packets, None)) is None:
                return
            self._bytes += packet.size
            self._window.append(self._enter(packet))

    def _enter(self, packet: Any) -> _Entry:
        if (line := self._lines.get(packet.stream_index)) is None:
            kind = packet.stream.type
            line = _Line(kind, float(packet.time_base), self._frame_time if kind == "video" else 0.0)
            self._lines[packet.stream_index] = line
        ticks = packet.pts if packet.dts is None else packet.dts
        duration = (packet.duration or 0) * line.tick or line.duration
        line.entered += 1
        if ticks is None:
            if line.expected is not None:
                line.expected += duration
            return _Entry(packet, line, None, duration, None)
        shown = decoded = ticks * line.tick
        if line.kind not in ("video", "audio"):
            return _Entry(packet, line, shown, duration, None)
        delay = 0.0 if packet.pts is None else (packet.pts - ticks) * line.tick
        if 0 <= delay <= max(0.5, _BURST * duration):  # as reordered frames have
            shown += delay
        elif self._runs_free and abs(delay) > LONGEST_GAP:
            packet.pts = None
            self._say("a timestamp is wild: it was put back in line")
        gap, step = None, 0.0 if line.expected is None else decoded - line.expected
        if abs(step) > max(line.duration / 2, 2 * line.tick):
            goes_back = step + line.duration < -_LONGEST_STEP_BACK and (self._runs_free or packet.is_keyframe)
            is_jump = goes_back or (self._runs_free and step > LONGEST_GAP)
            place = sum(each.entered for each in self._lines.values())
            gap = _Break(line, line.entered - 1, place, step, line.reach, shown, is_jump)
            earlier = next((each for each in reversed(self._breaks) if each.line is line), None)
            if earlier and not earlier.is_of_burst and _are_burst(earlier, gap):
                earlier.is_of_burst = gap.is_of_burst = True
            self._breaks.append(gap)
        line.reach = shown + duration if gap and gap.is_jump else max(line.reach, shown + duration)
        line.expected, line.duration = decoded + duration, duration
        return _Entry(packet, line, shown, duration, gap)

    def _mend_first_packets(self) -> None:
        """A stream that jumps at once began with a wild time."""
        for line in self._lines.values():
            gap = next((gap for gap in self._breaks if gap.line is line), None)
            if gap and gap.is_jump and gap.number <= 2:
                line.offset, gap.offset = gap.step, 0.0
                self._say(f"its first {line.kind} timestamp is wild: it was put back in line")

    def _opening(self) -> Iterator[tuple[_Line, float]]:
        """When each picture and sound in the window is due, up to the first jump that is not settled."""
        offsets = {line: line.offset for line in self._lines.values()}
        for _, line, shown, _, gap in self._window:
            if gap and gap.is_jump:
                if gap.offset is None:
                    return
                offsets[line] = gap.offset
            if shown is not None and line.kind in ("video", "audio"):
                yield line, shown + offsets[line]

    def _line_up_sounds(self) -> None:
        """Each programme of a broadcast has its own clock, and its sound may be hours from this picture."""
        picture, sounds, leads = None, {}, dict[_Line, float]()
        for line, time in self._opening():
            if line.kind == "video":
                picture = time
            else:
                sounds[line] = time
            if picture is not None:
                leads = {line: time - picture for line, time in sounds.items()} | leads
        for line, lead in leads.items():
            if abs(lead) > LONGEST_GAP and not line.offset:
                line.offset = -lead
                self._say(f"an audio stream is {abs(lead):,.2f} s from the picture: it was moved to it")

    def _leave(self, entry: _Entry) -> Any:
        packet, line, shown, duration, gap = entry
        self._bytes -= packet.size
        if gap:
            self._breaks.popleft()
            if gap.offset is None and (gap.is_jump or any(later.is_jump for later in self._breaks)):
                self._settle(gap)
        if gap and gap.offset is not None:
            line.offset = gap.offset
        elif shown is not None and self._latest != line.offset and self._is_absent(line):
            # The clock may have jumped while this stream had nothing to say.
            line.offset = min(line.offset, self._latest, key=lambda each: abs(shown + each - self._present))
        if shown is not None and line.kind in ("video", "audio"):
            line.end = shown + duration + line.offset
            self._present = max(self._present, line.end)
        if shift := round(line.offset / line.tick):
            packet.pts, packet.dts = (
                None if old is None else old + shift for old in (packet.pts, packet.dts)
            )
        return packet

    def _is_absent(self, line: _Line) -> bool:
        return line.end < self._present - _ABSENT

    def _settle(self, gap: _Break) -> None:
        line = gap.line
        when = f"at {max(0.0, gap.before + line.offset - self.start):,.2f} s"
        if back := self._way_back(gap):
            gap.offset, back.offset = line.offset - gap.step, line.offset
            self._say(f"its {line.kind} timestamps are {abs(gap.step):,.2f} s off {when}: they were put back")
            return
        group = [gap, *self._partners(gap)]
        if not any(each.is_jump for each in group):
            return
        if len(group) == 1 and gap.step > 0 and gap.after + line.offset < self._present + LONGEST_GAP:
            return  # a hole in one stream, which the others have filled
        # The least shift at which no stream overlaps itself.
        offset = max(each.before + each.line.offset - each.after for each in group)
        if len(group) == 1:
            follows = self._latest > offset - 0.5 and abs(gap.after + self._latest - self._present) < _ABSENT
            if follows and self._latest != line.offset:  # it missed a jump of the others
                gap.offset = self._latest
                return
            if self._is_absent(line):
                offset = self._present - gap.after
        for each in group:
            each.offset = offset
        if len(group) > 1 or line.kind == "video":
            self._latest = offset
        whose = "its" if len(group) > 1 else f"its {line.kind}'s"
        self._say(f"{whose} clock jumps by {gap.step:+,.2f} s {when}: the parts were joined up")

    def _way_back(self, gap: _Break) -> _Break | None:
        """The break at which the stream, by itself, returns to the times that it left."""
        for later in self._breaks:
            if later.line is not gap.line or later.offset is not None or not (gap.is_jump or later.is_jump):
                continue
            if _are_burst(gap, later):
                return later
            is_alone = not any(_are_alike(other, later) for other in self._lasting_breaks())
            if is_alone and abs(later.step + gap.step) < gap.line.duration:
                return later
            if later.is_jump:
                break
        return None

    def _lasting_breaks(self) -> list[_Break]:
        return [gap for gap in self._breaks if not gap.is_of_burst]

    def _partners(self, gap: _Break) -> Iterable[_Break]:
        """The same break in the other streams. Near a limit, it may be a jump in only some of them."""
        found: dict[_Line, _Break] = {}
        breaks = self._lasting_breaks()
        jumps = Counter(each.line for each in breaks if each.is_jump)
        again = min(
            (each.place for each in breaks if each.line is gap.line and each.is_jump), default=math.inf
        )
        for other in breaks:
            if other.line is gap.line or other.offset is not None or other.place > again:
                continue
            if jumps[other.line] <= jumps[gap.line] and again - other.place < other.place - gap.place:
                continue  # that stream is missing from the part that begins here
            are_jumps = other.is_jump + gap.is_jump
            is_near = abs(other.after - gap.after) < LONGEST_GAP
            if is_near and (are_jumps == 2 or (are_jumps == 1 and _are_alike(other, gap))):
                found.setdefault(other.line, other)
        return found.values()

    def _say(self, repair: str) -> None:
        self._repairs += 1
        if self._repairs <= _MOST_REPORTS:
            self._report(repair)
