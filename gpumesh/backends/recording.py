"""What a call had its backend do, noted so that it can be done again on other memory.

Whatever touches the call's arrays otherwise than by a kernel, or reads their samples, must `spoil` it.
"""

import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumesh.backends.jobs import Array

# A replay holds all its temporaries at once. Work that needs more also dwarfs the time that planning takes.
_MOST_TEMPORARY_BYTES = 256 << 20

# (start, stop, array, origin): the addresses in that range are counted from `origin`, where that array is.
Region = tuple[int, int, int, int]


class Launch(NamedTuple):
    kernel: Any  # compiled
    grid: tuple[int, ...]
    block: tuple[int, ...]
    arguments: Sequence[Any]  # NumPy scalars, and arrays of one struct
    shared_bytes: int


class Recording:
    """It keeps all that it notes alive, so that no address stands for two things."""

    def __init__(self, stop_backend: Callable[[], None]) -> None:
        self.stop_backend = stop_backend  # whose own notes keep arrays alive too
        self.is_spoilt = False
        self.launches: list[Launch] = []
        self.uploads: list[tuple[Array, Array]] = []  # (on the host, on the device)
        self.temporaries: list[Array] = []
        self._temporary_bytes = 0
        self.frames: list[Any] = []  # for each image or batch under a map, what `remapping` needs
        self.splits_copies = False  # whether it matters which of a batch's matrices are mere copies
        self.matrices: list[tuple[Array, int]] = []  # with the index of their first word
        # For each host address that holds a word of the call's matrices, which word that is.
        self.matrix_words: dict[int, int] = {}

    def note_temporary(self, array: Array) -> None:
        self._temporary_bytes += array.nbytes
        if self.is_spoilt or self._temporary_bytes > _MOST_TEMPORARY_BYTES:
            spoil()
        else:
            self.temporaries.append(array)

    def note_matrices(self, matrices: Array, first_image: int) -> None:
        first, address = first_image * matrices[0].size, matrices.ctypes.data
        self.matrices.append((matrices, first))
        addresses = range(address, address + matrices.nbytes, 8)
        self.matrix_words.update(zip(addresses, itertools.count(first)))

    def note_copies(self, copies: Sequence[tuple[int, Array]]) -> None:
        """Each contiguous array of 64-bit words has been copied to the host address beside it."""
        for address, words in copies:
            if (first := self.matrix_words.get(words.ctypes.data)) is not None:
                for word in range(words.size):
                    self.matrix_words[address + 8 * word] = first + word


class _Current(threading.local):
    recording: Recording | None = None


current = _Current()


def spoil() -> None:
    if recording := current.recording:
        if not recording.is_spoilt:
            recording.stop_backend()
        recording.is_spoilt = True
        recording.temporaries.clear()
        recording.uploads.clear()


def locate(addresses: Array, regions: Sequence[Region]) -> tuple[Array, Array] | None:
    """The array and the offset of each int64 address, or None if one is in none of the disjoint regions."""
    starts, stops, arrays, origins = np.array(sorted(regions), np.int64).T
    found = np.searchsorted(starts, addresses, side="right") - 1
    if (found < 0).any() or (addresses >= stops[found]).any():
        return None
    return arrays[found], addresses - origins[found]
