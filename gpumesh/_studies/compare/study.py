"""Running a comparison, one image at a time."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gpumesh._files.errors import cause, naming, warn_about
from gpumesh._studies import machine
from gpumesh._studies.clock import best_time
from gpumesh._studies.compare import statistics
from gpumesh._studies.compare.excerpts import Excerpt, Excerpter
from gpumesh._studies.compare.protocol import Contender, Protocol, read_truth
from gpumesh._studies.report.tables import Row
from gpumesh.backends.jobs import Array

_SECONDS_EACH = 0.02


class Comparison:
    """Keeps scores and small excerpts, and no whole image. An image counts for all methods or for none."""

    def __init__(self, protocol: Protocol, contenders: Sequence[Contender], backend: str) -> None:
        self.protocol, self.contenders, self.backend = protocol, contenders, backend
        self._gpu = machine.describe_device() if backend == "cuda" else None
        self.rows: list[Row] = []
        self.excerpts: list[Excerpt] = []
        self.skipped: list[Row] = []

    def add(self, name: str, path: Path, max_pixels: int, *, is_shown: bool) -> None:
        pixels = read_truth(path, warn_about(path), max_pixels)
        with naming(path):
            truth, small = self.protocol.make_pair(pixels)
            excerpter = Excerpter(name, truth) if is_shown else None
            rows = []
            for contender in self.contenders:
                image, milliseconds = self._enlarge(contender, small, truth)
                about = {"image": name, "width": truth.shape[1], "height": truth.shape[0]}
                scores = self.protocol.score(truth, image)
                rows.append({**about, "method": contender.name, **scores, "ms": milliseconds})
                if excerpter:
                    excerpter.add(contender.name, image)
        self.rows += rows
        self.excerpts += [excerpter.excerpt] if excerpter else []

    def _enlarge(self, contender: Contender, small: Array, truth: Array) -> tuple[Array, float]:
        """The first call is not timed, as it may load tables or compile a kernel."""
        try:
            call = contender.prepare(small, truth.shape[:2])
            image = contender.to_array(call())
        except Exception as error:
            if not contender.is_peer:
                raise
            # Each library has its own errors for the dtypes that it does not take.
            raise ValueError(f"{contender.name} fails on this {small.dtype} image: {cause(error)}") from error
        if self._gpu and not self._gpu["can_be_timed"]:
            return image, math.nan
        return image, 1e3 * best_time(call, _SECONDS_EACH)

    def results(self) -> dict[str, Any]:
        scores = statistics.Scores(self.rows, [contender.name for contender in self.contenders])
        return {
            "study": "compare",
            "protocol": asdict(self.protocol) | {"backend": self.backend},
            "machine": machine.describe_host(),
            "gpu": self._gpu,
            "summary": scores.summary(),
            "tests": scores.tests(),
            "notes": scores.notes(),
            "images": self.rows,
            "skipped": self.skipped,
        }
