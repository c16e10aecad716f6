"""Refuses an allocation that the system would grant, only to kill the process when it is written to."""

import os
from contextlib import suppress

_SURELY_FITS = 1 << 28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_fits(what: str, size: int) -> None:
    """Raise MemoryError if `size` bytes are more than this machine or container has."""
    if size > _SURELY_FITS and size > (total := _total()):
        raise MemoryError(
            f"{what} needs {size / 2**30:,.1f} GiB, and there are {total / 2**30:,.1f} GiB of memory"
        )


def _total() -> int:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError), open(path) as limit:  # noqa: PTH123 (pathlib is slow to import)
            total = min(total, int(limit.read()))
    return total
