"""Resizing the pages of documents, with the metadata that depends on their size."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumesh._base import checks, memory
from gpumesh._files import measures
from gpumesh._files.adapt import check_size
from gpumesh._files.document import NO_METADATA, Document, Page, Regrid, changed
from gpumesh._files.errors import Report
from gpumesh._files.fill import Fill, ready_for
from gpumesh._files.formats import Format
from gpumesh._geometry.placement import Placement
from gpumesh._images import samples
from gpumesh._resample.functions import resize
from gpumesh._resample.transform import Resize
from gpumesh.backends.jobs import Size

DIRECTIONS = ("shrink", "enlarge")
_EXACT_IN_FLOAT32 = 2**24


@dataclass(frozen=True)
class Recipe:
    """A resize, and what files add to one. Its fill and nodata are here, as they depend on the page."""

    settings: Resize
    only: str | None = None
    fill: Fill = None

    def __post_init__(self) -> None:
        if self.only is not None:
            checks.choice("only", self.only, DIRECTIONS)

    def for_masks(self) -> "Recipe":
        return Recipe(replace(self.settings, method="nearest"), self.only)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "placement"}

    @functools.cached_property
    def placement(self) -> Callable[[Size], tuple[Placement, bool]]:
        """Where an image of a size goes, and whether `only` has held it back."""
        return functools.lru_cache(1024)(self._placement)

    def _placement(self, size: Size) -> tuple[Placement, bool]:
        asked = self.settings._placement(size)
        if self.only is None:
            return asked, False
        limit = min if self.only == "shrink" else max
        taken, given = _extent(asked.box), _extent(asked.window)
        if tuple(map(limit, taken, given)) == given:
            return asked, False
        height, width = size
        rows, columns = map(limit, size, asked.size)
        whole = 0, 0, width, height
        if self.settings.fit == "contain" and self.only == "shrink":  # only pad
            x, y = (asked.size[1] - width) // 2, (asked.size[0] - height) // 2
            return Placement(asked.size, whole, (x, y, x + width, y + height)), True
        if self.settings.fit == "cover" and self.only == "shrink":  # only crop
            x, y = (width - columns) // 2, (height - rows) // 2
            return Placement((rows, columns), (x, y, x + columns, y + rows), (0, 0, columns, rows)), True
        if self.settings.fit in ("cover", "contain"):
            return Placement(size, whole, whole), True
        return Placement((rows, columns), whole, (0, 0, columns, rows)), True

    def passes_over(self, document: Document) -> bool:
        """Whether `only` leaves every page as it is."""
        sizes = {(page.pixels.shape[0], page.pixels.shape[1]) for page in document.pages} if self.only else ()
        return bool(sizes) and all(
            self.placement((h, w))[0] == ((h, w), (0, 0, w, h), (0, 0, w, h)) for h, w in sizes
        )

    def result_bytes(self, document: Document, target: Format) -> int:
        """Refuses, before the work, a result that the format or the memory cannot hold."""
        total = 0
        for page in document.pages:
            check_size(size := self.placement(page.pixels.shape[:2])[0].size, target)
            total += math.prod(size) * page.pixels.shape[2] * page.pixels.itemsize
        memory.check_fits("the result", total)
        return total


def _extent(box: Sequence[float]) -> tuple[Any, Any]:
    return box[3] - box[1], box[2] - box[0]


def samples_of(page: Page, method: str) -> NDArray[Any]:
    """The page's pixels in a dtype that `method` takes. Only TIFF has integers that need another."""
    if method == "nearest" or page.pixels.dtype.char in samples.SAMPLE_TYPES:
        return page.pixels
    return page.pixels.astype(np.float64 if page.pixels.itemsize >= 4 else np.float32)


def blending(page: Page, method: str) -> dict[str, Any]:
    """The `alpha` and `nodata` arguments for the page. A call takes only one, and nodata comes first."""
    nodata = None if method == "nearest" else page.nodata
    return {"alpha": page.alpha == "straight" and nodata is None, "nodata": nodata}


def with_samples(page: Page, values: NDArray[Any]) -> Page:
    """The page with new pixels, made from what `samples_of` gave."""
    if values.dtype != page.pixels.dtype:
        limits = np.iinfo(page.pixels.dtype)
        highest = np.nextafter(float(limits.max + 1), 0)
        is_highest = values > highest
        values = np.rint(values, dtype=np.float64).clip(limits.min, highest).astype(limits.dtype)
        values[is_highest] = limits.max
    return changed(page, pixels=values)


def report_precision(document: Document, report: Report) -> None:
    """For a document that is to be blended."""
    for page in document.pages:
        if (pixels := page.pixels).itemsize < 4 or pixels.dtype == np.float32:
            continue
        if pixels.dtype.kind != "f":
            pixels = pixels if page.nodata is None else np.where(pixels == page.nodata, 0, pixels)
        if pixels.dtype.kind == "f" or max(int(pixels.max()), -int(pixels.min())) > _EXACT_IN_FLOAT32:
            return report(f"its {pixels.dtype} samples were interpolated as float32, to 24 bits")
    return None


def _regrid(placement: Placement, align_corners: bool) -> Regrid:
    def along(axis: int) -> tuple[float, float]:
        start, first = placement.box[axis], placement.window[axis]
        taken, given = placement.box[axis + 2] - start, placement.window[axis + 2] - first
        if not (align_corners and given > 1 and taken > 1):
            return start - first * taken / given, taken / given
        step = (taken - 1) / (given - 1)
        return start + (1 - step) / 2 - first * step, step

    (left, across), (top, down) = along(0), along(1)
    return Regrid((left, top), (across, down))


def _finished(page: Page, placement: Placement, recipe: Recipe, report: Report) -> Page:
    if page.pixels.shape[:2] != placement.size:
        page, fill = ready_for(recipe.fill, page, report)
        left, top, right, bottom = placement.window
        channels = page.pixels.shape[2]
        padded = np.empty((*placement.size, channels), page.pixels.dtype)
        padded[:] = samples.check_fill(fill, padded.dtype, channels)
        padded[top:bottom, left:right] = page.pixels
        page = replace(page, pixels=padded)
    if page.metadata is NO_METADATA:
        return page
    return measures.remeasured(page, _regrid(placement, recipe.settings.align_corners))


def resized(documents: Sequence[Document], recipe: Recipe, reports: Sequence[Report]) -> list[Document]:
    """Resize every page. Those of a kind go in one call, which on a GPU is one batch."""
    pages, method = [list(document.pages) for document in documents], recipe.settings.method
    kinds: dict[tuple[Any, ...], list[tuple[int, int, Placement]]] = defaultdict(list)
    for number, held in enumerate(pages):
        for index, page in enumerate(held):
            placement, is_held_back = recipe.placement(page.pixels.shape[:2])
            kinds[*blending(page, method).values(), placement if is_held_back else None].append(
                (number, index, placement)
            )
    for (alpha, nodata, own), places in kinds.items():
        options = vars(recipe.settings) | {"alpha": alpha, "nodata": nodata}
        if own:
            options.update(shape=_extent(own.window), scale=None, fit="stretch", box=own.box)
        elif recipe.settings.fit == "contain":  # each page has its own fill
            options["fit"] = "inside"
        given = [samples_of(pages[number][index], method) for number, index, _ in places]
        results = resize(given, **options) if given[1:] else [resize(given[0], **options)]
        for (number, index, placement), result in zip(places, results, strict=True):
            page = with_samples(pages[number][index], result)
            pages[number][index] = _finished(page, placement, recipe, reports[number])
    return [changed(document, pages=held) for document, held in zip(documents, pages, strict=True)]
