"""The images of a call that share dtype, channels and alpha, and so go through each stage together."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from gpumesh._base import memory
from gpumesh._images import samples
from gpumesh._images.results import Masks
from gpumesh._resample.operations import Operation
from gpumesh._resample.options import Options
from gpumesh.backends import named
from gpumesh.backends.jobs import Array, Holes, Job, Sampler, is_host
from gpumesh.backends.methods import METHODS
from gpumesh.backends.numpy import holes as on_host
from gpumesh.backends.protocol import Backend

_FLOAT32 = np.dtype(np.float32)
# How far into a hole the neighbours' samples are carried. A composite method reads further than it weighs.
_FILL_REACH, _COMPOSITE_FILL_REACH = 1, 4


def _sampler(
    sampler: Sampler, opaque: float, border: str, fill: Any, dtype: np.dtype, channels: int
) -> Sampler:
    checked = None if fill is None else samples.check_fill(fill, dtype, channels)
    return sampler._replace(opaque=opaque, border=border, fill=checked)


_remembered_sampler = lru_cache(maxsize=256)(_sampler)


class Group:
    def __init__(
        self,
        operation: Operation,
        options: Options,
        dtype: np.dtype,
        channels: int,
        opaque: float,
        is_masked: bool,
    ) -> None:
        fill, sampler = operation.fill, options.sampler
        if type(fill) is int or (type(fill) is tuple and set(map(type, fill)) == {int}):
            sampler = _remembered_sampler(sampler, opaque, operation.border, fill, dtype, channels)
        elif fill is not None or opaque:
            if samples.is_masked(fill) and np.ma.is_masked(fill) and not is_masked:
                raise TypeError("fill can be masked only if image is a masked array")
            sampler = _sampler(sampler, opaque, operation.border, fill, dtype, channels)
        self._operation, self._sampler = operation, sampler
        self._method = METHODS[options.sampler.method]
        self._jobs: list[Job] = []

    def add(self, job: Job, images: slice, masks: Masks | None) -> None:
        self._jobs += self._operation.jobs(job, images, self._method.blends)

    def extend(self, jobs: Sequence[Job], parts: Sequence[slice]) -> None:
        """`add` for many jobs without holes."""
        for job, images in zip(jobs, parts, strict=True):
            self._jobs += self._operation.jobs(job, images, self._method.blends)

    def run(self, backend: Backend) -> None:
        self._operation.run(self._jobs, self._sampler, backend)


class _HoleStages(Protocol):
    """They run where the arrays are, as they cost less than moving them. numpy/holes.py specifies them."""

    def separate(self, sources: list[Holes], nodata: Array, reach: int) -> None: ...

    def rejoin(self, targets: list[Holes], nodata: Array) -> None: ...


class GroupWithHoles(Group):
    """Images with `nodata` or a mask. They are resampled twice.

    Once as they are, with their holes filled from the neighbours: that result stands wherever no hole has any
    weight. And once as weights and weighted samples, whose quotient stands beside the holes.
    """

    def __init__(
        self,
        operation: Operation,
        options: Options,
        dtype: np.dtype,
        channels: int,
        opaque: float,
        is_masked: bool,
    ) -> None:
        super().__init__(operation, options, dtype, channels, opaque, is_masked)
        if opaque:
            raise ValueError(
                "nodata or a mask cannot go with alpha, as both say what is missing: pass alpha=False"
            )
        self._nodata = None if options.nodata is None else samples.nodata_sample(options.nodata, dtype)
        self._sources: list[Holes] = []
        self._targets: list[Holes] = []
        self._layer_jobs: list[Job] = []

    def add(self, job: Job, images: slice, masks: Masks | None) -> None:
        source, target = job.source, job.target
        if self._method.blends:
            filled = _beside(source, source.shape, source.dtype)
            self._sources.append(Holes(source, _layers(source), filled, masks and masks.source))
            self._targets.append(Holes(target, _layers(target), None, masks and masks.target))
            job, layers = Job(filled, target), Job(self._sources[-1].layers, self._targets[-1].layers)
            self._layer_jobs += self._operation.jobs(layers, images, True)
        elif masks:  # copies take their part of the mask along
            is_hole = on_host.find(source, self._nodata, masks.source)
            self._layer_jobs += self._operation.jobs(Job(is_hole, masks.target), images, False)
        super().add(job, images, masks)

    def run(self, backend: Backend) -> None:
        sampler = self._sampler
        is_hole = None
        if sampler.fill is not None:
            is_hole = on_host.find(sampler.fill, self._nodata, np.ma.getmask(self._operation.fill))
        if not self._method.blends:
            super().run(backend)
            if self._layer_jobs:
                self._operation.run(self._layer_jobs, sampler._replace(fill=is_hole), backend)
            return
        layer_sampler = sampler._replace(
            method="ddt" if self._method.is_composite else sampler.method,
            fill=None if is_hole is None else on_host.to_layers(sampler.fill, is_hole),
        )
        stages = _stages_for(self._sources[0].images)
        reach = _COMPOSITE_FILL_REACH if self._method.is_composite else _FILL_REACH
        stages.separate(self._sources, self._nodata, reach)
        super().run(backend)
        self._operation.run(self._layer_jobs, layer_sampler, backend)
        stages.rejoin(self._targets, self._nodata)


def _stages_for(images: Array) -> _HoleStages:
    if is_host(images):
        return on_host
    from gpumesh.backends.cuda import holes as on_device

    return on_device


def _layers(images: Array) -> Array:
    return _beside(images, (*images.shape[:3], 2 * images.shape[3]), _FLOAT32)


def _beside(images: Array, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    if is_host(images):
        memory.check_fits("the weights of the valid samples", 2 * math.prod(shape) * dtype.itemsize)
    return named("numpy" if is_host(images) else "cuda").empty(shape, dtype)
