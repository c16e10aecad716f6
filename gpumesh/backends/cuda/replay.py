"""A call's launches, to make again on other memory and with other matrices.

Every argument and upload that holds an address or a matrix lies in one row of 64-bit words, which a replay
patches in place:

    words      [ uploads, each on a boundary | arguments ]
    addresses  [ the call's arrays | the uploads on the device | the temporaries, as one allocation ]

In a struct or as a parameter, an unsigned 64-bit number is taken for an address. Uploads stay on the device,
and are sent again only if their words have changed. All of it is in the order of the plan's one stream.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import cupy
import numpy as np

from gpumesh.backends.cuda import arrays, streams
from gpumesh.backends.jobs import Array
from gpumesh.backends.recording import Launch, Recording, Region, locate

_ALIGNMENT = 256
_CONSTANT = -1  # in place of an array's number: an upload that never varies
_current_device = cupy.cuda.runtime.getDevice


@cache
def _address_words(dtype: np.dtype) -> tuple[int, ...]:
    """Which words of an item are addresses."""
    parts: list[Any] = [field[:2] for field in (dtype.fields or {}).values()]
    if dtype.subdtype:
        parts = [(dtype.base, offset) for offset in range(0, dtype.itemsize, dtype.base.itemsize)]
    inner = [offset // 8 + word for part, offset in parts for word in _address_words(part)]
    return (0,) if dtype == np.uint64 else tuple(inner)


class _Words:
    """The row as it was recorded, and the places in it that vary. Places count words."""

    def __init__(self, matrix_words: dict[int, int]) -> None:
        self._matrix_words = matrix_words
        self.row = bytearray()
        self.address_places: list[int] = []
        self.matrix_runs: list[list[int]] = []  # [place, first word of the matrices, length]

    def add(self, given: Any, alignment: int = 8) -> int | None:
        """The place of an argument or upload, or None if it never varies."""
        array = np.asarray(given)
        if array.itemsize % 8:
            return None
        start, count, step = len(self.row) // 8, array.nbytes // 8, array.itemsize // 8
        varied = len(self.address_places) + len(self.matrix_runs)
        for word in _address_words(array.dtype):
            self.address_places += range(start + word, start + count, step)
        if known := self._matrix_words:
            address, run = array.ctypes.data, [-1, -1, 0]
            for held in sorted(known.keys() & range(address, address + array.nbytes, 8)):
                place = start + (held - address) // 8
                if (place, known[held]) != (run[0] + run[2], run[1] + run[2]):
                    self.matrix_runs.append(run := [place, known[held], 0])
                run[2] += 1
        if varied == len(self.address_places) + len(self.matrix_runs):
            return None
        self.row += array.tobytes() + bytes(-array.nbytes % alignment)
        return start


class _Struct(np.ndarray):
    """CuPy reads a struct's address from this description, which NumPy takes a launch's time to make."""

    __slots__ = ("__array_interface__",)


def _struct(memory: Any, offset: int, size: int) -> Array:
    plain = np.frombuffer(memory, f"V{size}", 1, offset)
    struct: Any = plain.view(_Struct)
    struct.__array_interface__ = plain.__array_interface__
    return struct


class _Desk:
    """A copy of the words, and arguments that point into it. One thread at a time has it."""

    def __init__(self, row: bytearray, launches: Sequence[tuple[Launch, list[int | None]]]) -> None:
        self.row = bytearray(row)
        self.words = memoryview(self.row).cast("Q")
        self.addresses: list[int] = []  # those that the words hold, as with the matrices
        self.matrices: bytes | None = None
        self.sent = bytearray()  # the uploads as the device has them
        self.on_device: tuple[Any, int] = (None, 0)
        self.pointers: list[tuple[list[Any], int, int]] = []  # (arguments, one of them, its word)
        self.launches = []
        for (kernel, grid, block, recorded, shared_bytes), places in launches:
            arguments = list(recorded)
            for index, place in enumerate(places):
                if isinstance(argument := recorded[index], np.ndarray):
                    memory = argument.tobytes() if place is None else self.row
                    arguments[index] = _struct(memory, 8 * (place or 0), argument.nbytes)
                elif place is not None:
                    self.pointers.append((arguments, index, place))
            self.launches.append((kernel, grid, block, arguments, shared_bytes))


class Replay:
    """For one device and stream: `handle` is that of torch's, or None for CuPy's current one.

    `allocate(size)` gives device memory and its address.
    """

    def __init__(self, device: int, handle: int | None, allocate: Callable[[int], tuple[Any, int]]) -> None:
        self._device, self._handle, self._allocate = device, handle, allocate
        self._constants: list[Array] = []
        self._launches: list[tuple[Launch, list[int | None]]] = []
        self._desks: list[_Desk] = []
        self._temporary_bytes = self._upload_bytes = self.nbytes = 0
        self.matrix_words: set[int] = set()

    def stop(self) -> None:
        """Launches are noted in the Recording."""

    def bind(self, recording: Recording, regions: Sequence[Region], array_count: int) -> bool:
        """False if some kernel was given memory that is not the call's own."""
        uploads, temporaries, regions = array_count, array_count + 1, list(regions)
        words = _Words(recording.matrix_words)
        for on_host, on_device in recording.uploads:
            start, place = on_device.data.ptr, words.add(on_host, _ALIGNMENT)
            if place is None:
                regions.append((start, start + on_device.nbytes, _CONSTANT, 0))
                self._constants.append(on_device)
            else:
                regions.append((start, start + on_device.nbytes, uploads, start - 8 * place))
        self._upload_bytes = len(words.row)
        for array in recording.temporaries:
            start = array.data.ptr
            regions.append((start, start + array.nbytes, temporaries, start - self._temporary_bytes))
            self._temporary_bytes += array.nbytes + -array.nbytes % _ALIGNMENT
        for launch in recording.launches:
            varies = [
                isinstance(each, np.ndarray) or (type(each) is np.uint64 and each)
                for each in launch.arguments
            ]
            places = [
                words.add(each) if may else None for each, may in zip(launch.arguments, varies, strict=True)
            ]
            self._launches.append((launch, places))

        recorded, at = np.frombuffer(words.row, np.int64), np.array(words.address_places, np.intp)
        at = at[recorded[at] != 0]
        if not self._launches or not (found := locate(recorded[at], [r for r in regions if r[0] < r[1]])):
            return False
        patches = zip(at.tolist(), found[0].tolist(), found[1].tolist(), strict=True)
        self._patches = [patch for patch in patches if patch[1] != _CONSTANT]
        self._row, self._matrix_runs = words.row, words.matrix_runs
        self.matrix_words = {
            word for _, first, count in words.matrix_runs for word in range(first, first + count)
        }
        self._has_memory = bool(self._constants or self._upload_bytes or self._temporary_bytes)
        self.nbytes = 8 * len(words.row) + sum([array.nbytes for array in self._constants])
        return True

    def run(self, addresses: list[int], matrices: bytes | None) -> bool:
        """False, with nothing done, under a capture that a graph could not replay."""
        if _current_device() != self._device:
            with cupy.cuda.Device(self._device):
                return self.run(addresses, matrices)
        stream = None if self._handle is None else streams.from_handle(self._handle, self._device)
        if self._has_memory or streams.held:
            stream = stream or cupy.cuda.get_current_stream(self._device)
            if streams.is_capturing(stream):
                return False
            if streams.held:
                streams.release_finished()
        try:
            desk = self._desks.pop()
        except IndexError:
            desk = _Desk(self._row, self._launches)
            if self._upload_bytes:
                desk.on_device = self._allocate(self._upload_bytes)
        if self._has_memory:
            # Once this returns, the allocator may reuse the temporaries, but only behind the launches.
            temporaries = self._allocate(self._temporary_bytes) if self._temporary_bytes else (None, 0)
            addresses = [*addresses, desk.on_device[1], temporaries[1]]
        words = desk.words
        if addresses != desk.addresses:  # pools tend to give the same memory again
            desk.addresses = addresses
            for place, array, offset in self._patches:
                words[place] = addresses[array] + offset
            for arguments, index, place in desk.pointers:
                arguments[index] = np.uint64(words[place])
        if matrices and matrices is not desk.matrices:
            desk.matrices, given = matrices, memoryview(matrices).cast("Q")
            for place, first, count in self._matrix_runs:
                words[place : place + count] = given[first : first + count]
        if self._upload_bytes and (unsent := desk.row[: self._upload_bytes]) != desk.sent:
            arrays.send_again(unsent, desk.on_device[1], stream)
            desk.sent = unsent
        for kernel, grid, block, arguments, shared_bytes in desk.launches:
            kernel(grid, block, tuple(arguments), shared_mem=shared_bytes, stream=stream)
        self._desks.append(desk)
        return True
