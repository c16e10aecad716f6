"""A call's compiled stages, to run again on other memory. kernels/cpu/replay.h is the other half."""

from collections.abc import Sequence

import numpy as np

from gpumesh.backends.cpu import native
from gpumesh.backends.recording import Recording, Region, locate

_STEP_BYTES = 1024  # about what the compiled module keeps for a step


class Replay:
    """Made before the call, and `stop`ped after it.

    `run(arrays, matrices)` takes arrays or addresses, and the bytes of the matrices or None.
    """

    def __init__(self) -> None:
        self._compiled = native.Replay()
        self._compiled.start()
        self.run = self._compiled.run
        self.matrix_words: set[int] = set()
        self.nbytes = 0

    def stop(self) -> None:
        self._steps = self._compiled.stop()

    def bind(self, recording: Recording, regions: Sequence[Region], array_count: int) -> bool:
        """False unless every step goes from one of the call's arrays to another."""
        if not self._steps or not (found := locate(np.array(self._steps, np.int64)[:, :2], regions)):
            return False
        for (_, _, matrices), arrays, offsets in zip(
            self._steps, *(each.tolist() for each in found), strict=True
        ):
            word = recording.matrix_words.get(matrices, -1)
            self._compiled.place(arrays[0], offsets[0], arrays[1], offsets[1], 8 * word)
            self.matrix_words.add(word)
        self.nbytes = _STEP_BYTES * len(self._steps)
        return True
