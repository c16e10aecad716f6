"""A call's launches, to make again on other memory and with other matrices.

Every argument and upload that holds an address or a matrix lies in one template of 64-bit words. Where a word
varies, the template has only its offset, and a replay adds one of its values to that:

    values   [ addresses of the call's arrays | scratch | 0 | the words of its matrices ]
    words    [ uploads, each on a boundary | arguments ]
    scratch  [ uploads | temporaries ]                       one allocation, and one copy to it

In a struct or as a parameter, an unsigned 64-bit number is taken for an address. An upload that never varies
stays on the device, and its address is an offset from the 0.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import cupy
import numpy as np

from gpumesh.backends.cuda import arrays, streams
from gpumesh.backends.jobs import Array
from gpumesh.backends.recording import Recording, Region, locate

_ALIGNMENT = 256


@cache
def _address_words(dtype: np.dtype) -> tuple[int, ...]:
    """Which words of an item are addresses."""
    if dtype.subdtype:
        item, step = dtype.base, dtype.base.itemsize // 8
        return tuple(
            n * step + word for word in _address_words(item) for n in range(dtype.itemsize // item.itemsize)
        )
    if dtype.fields:
        return tuple(
            field[1] // 8 + word for field in dtype.fields.values() for word in _address_words(field[0])
        )
    return (0,) if dtype == np.uint64 else ()


class _Template:
    def __init__(self, matrix_words: dict[int, int]) -> None:
        self._matrix_words = matrix_words
        self.pieces: list[Array] = []
        self.size = 0  # in words, as are all places
        self.address_places: list[int] = []
        self.matrix_places: dict[int, int] = {}

    def add(self, given: Any, alignment: int = 8) -> slice | None:
        """Where an argument or upload now lies, or None if it never varies."""
        array = np.asarray(given)
        if array.itemsize % 8 or not array.flags.c_contiguous:
            return None
        step, count, start = array.itemsize // 8, array.nbytes // 8, self.size
        addresses = [start + n + word for word in _address_words(array.dtype) for n in range(0, count, step)]
        matrices = {}
        if known := self._matrix_words:
            at = array.ctypes.data
            matrices = {start + n: known[at + 8 * n] for n in range(count) if at + 8 * n in known}
        if not addresses and not matrices:
            return None
        self.address_places += addresses
        self.matrix_places |= matrices
        padding = -array.nbytes % alignment
        self.pieces.append(array.tobytes() + bytes(padding))
        self.size += count + padding // 8
        return slice(start, start + count)


class Replay:
    """For one device and stream. `allocate(size)` gives scratch memory and its address.

    `handle` is that of torch's stream, or None for CuPy's current one.
    """

    def __init__(self, device: int, handle: int | None, allocate: Callable[[int], tuple[Any, int]]) -> None:
        self._device, self._handle, self._allocate = device, handle, allocate
        self._constants: list[Array] = []
        self._launches: list[tuple[Any, ...]] = []
        self._scratch_bytes = self._upload_bytes = self.nbytes = 0
        self.matrix_words: set[int] = set()

    def stop(self) -> None:
        """Launches are noted in the Recording."""

    def bind(self, recording: Recording, regions: Sequence[Region], array_count: int) -> bool:
        """False if some kernel was given memory that is not the call's own."""
        scratch, zero, regions = array_count, array_count + 1, list(regions)
        template = _Template(recording.matrix_words)
        for on_host, on_device in recording.uploads:
            start = on_device.data.ptr
            if place := template.add(on_host, _ALIGNMENT):
                regions.append((start, start + on_device.nbytes, scratch, start - 8 * place.start))
            else:
                regions.append((start, start + on_device.nbytes, zero, 0))
                self._constants.append(on_device)
        self._scratch_bytes = self._upload_bytes = 8 * template.size
        for array in recording.temporaries:
            start = array.data.ptr
            regions.append((start, start + array.nbytes, scratch, start - self._scratch_bytes))
            self._scratch_bytes += array.nbytes + -array.nbytes % _ALIGNMENT
        for kernel, grid, block, arguments, shared_bytes in recording.launches:
            fixed, varying = [], []
            for index, argument in enumerate(arguments):
                # CuPy reads a struct's address from a description that is slow to make if it has fields.
                opaque = np.dtype(f"V{argument.nbytes}") if isinstance(argument, np.ndarray) else None
                place = template.add(argument) if opaque or argument else None
                fixed.append(argument.reshape(1).view(opaque).copy() if opaque else argument)
                if place:
                    varying.append((index, place if opaque else place.start, opaque))
            self._launches.append((kernel, grid, block, fixed, varying, shared_bytes))

        self._words = np.frombuffer(b"".join(template.pieces), np.int64).copy()
        places = np.array(template.address_places, np.intp)
        places = places[self._words[places] != 0]
        if not self._launches or not (
            found := locate(self._words[places], [r for r in regions if r[0] < r[1]])
        ):
            return False
        self._words[places] = found[1]
        self._words[list(template.matrix_places)] = 0
        self._words = self._words.view(np.uint64)
        self.matrix_words = set(template.matrix_places.values())
        self._places = np.array([*places.tolist(), *template.matrix_places], np.intp)
        matrix_values = [zero + 1 + word for word in template.matrix_places.values()]
        self._values = np.array([*found[0].tolist(), *matrix_values], np.intp)
        self._offsets = self._words[self._places]
        self.nbytes = 4 * self._words.nbytes + sum([array.nbytes for array in self._constants])
        return True

    def run(self, addresses: list[int], matrices: Array) -> bool:
        """False, with nothing done, under a capture that a graph could not replay."""
        if cupy.cuda.runtime.getDevice() != self._device:
            with cupy.cuda.Device(self._device):
                return self.run(addresses, matrices)
        stream = None if self._handle is None else streams.from_handle(self._handle, self._device)
        scratch, scratch_address = None, 0
        if self._scratch_bytes or self._constants or streams.held:
            stream = stream or cupy.cuda.get_current_stream()
            if streams.is_capturing(stream):
                return False
            streams.release_finished()
            if self._scratch_bytes:
                scratch, scratch_address = self._allocate(self._scratch_bytes)
        values = np.array([*addresses, scratch_address, 0], np.uint64)
        if self.matrix_words:
            values = np.concatenate((values, matrices.reshape(-1).view(np.uint64)))
        words = self._words.copy()
        words[self._places] = values[self._values] + self._offsets
        if self._upload_bytes:
            arrays.send(words[: self._upload_bytes // 8], scratch_address, stream)
        for kernel, grid, block, fixed, varying, shared_bytes in self._launches:
            arguments = fixed.copy()
            for index, place, opaque in varying:
                arguments[index] = words[place].view(opaque) if opaque else words[place]
            kernel(grid, block, tuple(arguments), shared_mem=shared_bytes, stream=stream)
        del scratch  # its allocator reuses it only behind these launches
        return True
