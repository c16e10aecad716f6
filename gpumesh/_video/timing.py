"""When each frame and packet is due: putting them in order, cutting out a part, and evening out the rate."""

import itertools
import math
import statistics
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from gpumesh._files.errors import Report

MILLISECOND = 0.001  # the coarsest tick of any output
_EXACT = 1e-6  # times are floats, and closer ones are equal
_FRAMES_AHEAD, _PACKETS_AHEAD = 8, 32
_WORST_INTERLEAVING = 5.0  # seconds by which sound may lie behind its picture in a file


class Timed(NamedTuple):
    """A frame of the video, or a packet of another stream. Times are seconds on the output's clock."""

    stream: int
    content: Any
    time: float  # NaN if the file does not say, until `Ordering`
    duration: float
    look: Any = None  # a frame's `Look`

    @property
    def is_frame(self) -> bool:
        return self.look is not None

    @property
    def end(self) -> float:
        return self.time + self.duration


class _Order:
    """Gives one stream rising times. An item that is out of line waits until those after it tell why."""

    def __init__(self, is_video: bool, zero: float) -> None:
        self._zero = zero
        self._is_video, self._ahead = is_video, _FRAMES_AHEAD if is_video else _PACKETS_AHEAD
        self._waiting: deque[Timed] = deque()
        self._last: Timed | None = None
        self.moved = self.dropped = 0

    def push(self, item: Timed | None) -> Iterator[Timed]:
        """None ends the stream."""
        if item:
            self._waiting.append(item)
        while self._waiting and (not item or len(self._waiting) > self._ahead or self._follows_on()):
            first = self._waiting.popleft()
            if (time := self._time_for(first)) is None:
                self.dropped += 1
                continue
            self.moved += abs(time - first.time) > _EXACT
            self._last = first._replace(time=time)
            yield self._last

    def _follows_on(self) -> bool:
        time, last = self._waiting[0].time, self._last
        return math.isnan(time) or (last is not None and not self._is_back(time) and not self._is_ahead(time))

    def _is_back(self, time: float) -> bool:
        assert self._last
        if self._is_video:  # at a variable rate, durations say little
            return time < self._last.time + _EXACT
        return self._last.end - time > max(0.9 * self._last.duration, 1.5 * MILLISECOND)

    def _is_ahead(self, time: float) -> bool:
        assert self._last
        return time > self._last.end + max(self._last.duration / 2, 1.5 * MILLISECOND)

    def _time_for(self, item: Timed) -> float | None:
        """None if there is no room for it."""
        last, later = self._last, self._waiting
        if math.isnan(item.time):
            return last.end if last else self._zero
        if last is None:
            is_wild = len(later) > 2 and all(each.time < item.time for each in itertools.islice(later, 3))
            return later[0].time - item.duration if is_wild else item.time
        is_wild = self._is_ahead(item.time) and any(last.time < each.time < item.time for each in later)
        if not is_wild and not self._is_back(item.time):
            return item.time
        if self._is_video:
            return last.time + self._frame_step(last, item.time if is_wild else math.inf, item.time)
        # Sound cannot be hurried. It stays if it makes nothing after it late for good.
        starts = itertools.accumulate((each.duration for each in later), initial=last.end + item.duration)
        fits = any(
            start - each.time <= 0.9 * item.duration for start, each in zip(starts, later, strict=False)
        )
        return last.end if fits or is_wild or not self._clock_runs(item.time) else None

    def _frame_step(self, last: Timed, limit: float, stated: float) -> float:
        """Every frame is kept: they share the time up to the next one that is in line."""
        for count, each in enumerate(self._waiting, 2):
            if last.time + _EXACT < each.time < limit:
                return min(last.duration, (each.time - last.time) / count)
        return max(last.duration / 8, MILLISECOND) if self._clock_runs(stated) else last.duration

    def _clock_runs(self, stated: float) -> bool:
        """If it has stopped, there is nothing to catch up with."""
        return any(each.time > stated + MILLISECOND for each in self._waiting)


class Ordering:
    """Mends times that are missing, wild, repeated or backward. One bad time moves no other item."""

    def __init__(self, video: int, sounds: Collection[int], zero: float) -> None:
        """A stream without times begins at `zero`."""
        self._video, self._orders = (
            video,
            {stream: _Order(stream == video, zero) for stream in (video, *sounds)},
        )

    def apply(self, items: Iterable[Timed]) -> Iterator[Timed]:
        for item in items:
            if item.stream in self._orders:
                yield from self._orders[item.stream].push(item)
            elif not math.isnan(item.time):
                yield item
        for order in self._orders.values():
            yield from order.push(None)

    def report(self, report: Report) -> None:
        for stream, order in self._orders.items():
            fault = "repeat, run backwards or are wild"
            if stream == self._video and order.moved:
                report(f"its timestamps {fault}: {order.moved:,} of its frames had to be moved")
            elif order.moved or order.dropped:
                remedy = f"{order.moved:,} of its packets had to be moved, and {order.dropped:,} dropped"
                report(f"the timestamps of stream {stream} (audio) {fault}: {remedy}")


def cut(
    items: Iterable[Timed], sounds: Collection[int], *, trims_frames: bool, length: float, lead_in: float
) -> Iterator[Timed]:
    """What falls from 0 to `length`, with `lead_in` seconds of sound before it for its decoder."""
    playing, picture_plays = set(sounds), True
    showing: Timed | None = None  # the latest frame before 0
    for item in items:
        is_past = item.time > length - _EXACT
        if item.is_frame:
            if trims_frames and item.time < -_EXACT:
                showing = item
                continue
            if showing and item.time > 1.5 * min(showing.duration, item.duration):  # it is held for long
                yield showing._replace(time=0.0, duration=min(item.time, length))
            showing, picture_plays = None, not is_past
        if is_past:
            playing.discard(item.stream)
            if not picture_plays and (not playing or item.time > length + _WORST_INTERLEAVING):
                return
        elif item.stream in sounds:
            if item.end > -lead_in:
                yield item
        elif item.is_frame:
            is_held_on = item.end > length and item.duration > 0.1
            yield item._replace(duration=length - item.time) if is_held_on else item
        elif item.time >= 0 or item.end > 0:
            start = max(item.time, 0.0)
            yield item._replace(time=start, duration=min(item.end, length) - start)
    if showing and showing.end > _EXACT:
        yield showing._replace(time=0.0, duration=min(showing.end, length))


def standard_rate(rate: Fraction) -> Fraction:
    """The whole or NTSC rate that `rate` was rounded from, if any: Matroska's 19001/317 is 60000/1001."""
    for exact in (Fraction(round(rate)), Fraction(round(rate * 1.001) * 1000, 1001)):
        if abs(exact - rate) < rate / 20_000:
            return exact
    return rate


def measured_rate(frames: Sequence[Timed]) -> Fraction | None:
    gaps = [later.time - frame.time for frame, later in itertools.pairwise(frames)]
    return Fraction(max(1, round(1 / statistics.median(gaps)))) if gaps else None


def unrounded(items: Iterable[Timed], rate: Fraction) -> Iterator[Timed]:
    """Put back on the beat of `rate` those frames that only the rounding to milliseconds took off it."""
    period, anchor = float(1 / rate), math.nan
    for item in items:
        if item.is_frame:
            beat = item.time - math.remainder(item.time - anchor, period)
            if not abs(beat - item.time) < MILLISECOND - _EXACT:
                anchor = beat = item.time
            lasts_one = abs(item.duration - period) < MILLISECOND
            item = item._replace(time=beat, duration=period if lasts_one else item.duration)
        yield item


def at_rate(items: Iterable[Timed], rate: Fraction, report: Report | None) -> Iterator[Timed]:
    """Frames at a constant rate. They are repeated or dropped where that keeps them with the sound."""
    period, first = float(1 / rate), math.nan
    held: Timed | None = None
    given = repeated = dropped = 0

    def until(frame: Timed, time: float, least: int) -> Iterator[Timed]:
        nonlocal given, repeated, dropped
        count = max(least, math.floor((time - first) / period + 0.5 + _EXACT) - given)
        repeated, dropped = repeated + max(0, count - 1), dropped + (count == 0)
        for _ in range(count):
            yield frame._replace(time=first + given * period, duration=period)
            given += 1

    for item in items:
        if not item.is_frame:
            yield item
            continue
        if held:
            yield from until(held, item.time, 0)
        else:
            first = item.time
        held = item
    if held:
        yield from until(held, held.end, int(given == 0 or report is not None))
    if report and (repeated or dropped):
        report(
            f"the output needs a constant {float(rate):g} frames/s: "
            f"{repeated:,} had to be repeated and {dropped:,} dropped"
        )
