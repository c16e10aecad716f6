"""What a run tried, and how each try ended. A failure is noted, and the run goes on."""

import traceback
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeVar

from gpumesh._files.errors import cause

Result = TypeVar("Result")


class Skipped(Exception):
    """Raised by a try that this machine lacks the means for."""


class Outcome(NamedTuple):
    group: str
    name: str
    status: Literal["passed", "failed", "skipped"]
    reason: str | None = None
    traceback: str | None = None


class Ledger:
    def __init__(self, skip: Sequence[str] = ()) -> None:
        """A try is left out if its group or its name holds any of `skip`."""
        self.outcomes: list[Outcome] = []
        self._skip = skip
        self._gpu_is_lost: str | None = None

    def attempt(self, group: str, name: str, call: Callable[[], Result], on_gpu: bool) -> Result | None:
        """The result of `call`, or None if it did not pass."""
        try:
            if any(text in name or text in group for text in self._skip):
                raise Skipped("--skip names it")
            if on_gpu and self._gpu_is_lost:
                raise Skipped(self._gpu_is_lost)
            result = call()
            if on_gpu:
                _wait_for_gpu()  # or a kernel's fault would be laid to the next try
        except Skipped as reason:
            self.outcomes.append(Outcome(group, name, "skipped", str(reason)))
        except Exception as error:
            reason_text = f"{type(error).__name__}: {cause(error)}"
            self.outcomes.append(Outcome(group, name, "failed", reason_text, traceback.format_exc()))
            if on_gpu and not _gpu_answers():
                self._gpu_is_lost = f"the CUDA context is lost; to get past the fault, add --skip '{name}'"
        else:
            self.outcomes.append(Outcome(group, name, "passed"))
            return result
        return None


def _wait_for_gpu() -> None:
    import cupy

    cupy.cuda.runtime.deviceSynchronize()


def _gpu_answers() -> bool:
    """After a kernel's fault, every CUDA call of the process fails."""
    try:
        _wait_for_gpu()
    except RuntimeError:
        return False
    return True
