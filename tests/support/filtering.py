"""Jobs for the filter stage."""

import math
from fractions import Fraction

import numpy as np
from support.cases import Case

from gpumesh.backends.jobs import COEFFICIENT_BITS, FILTERS, Grid, Job, Sampler


def filter_job(images, size, box=None):
    """Shrinks `box` (left, top, right, bottom) of (N, h, w, C) images to `size`."""
    left, top, right, bottom = map(Fraction, box or (0, 0, images.shape[2], images.shape[1]))
    numbers = []
    for start, step in (left, (right - left) / size[1]), (top, (bottom - top) / size[0]):
        numbers += [start + (step - 1) / 2, step]
    grid = Grid(*(math.ceil(number * (1 << COEFFICIENT_BITS)) for number in numbers))
    return Job(images, np.empty((len(images), *size, images.shape[3]), images.dtype), grid)


def filtered(stages, job, sampler):
    """What the stage of a backend's module makes, in a new array of the layout of the job's target."""
    job = job._replace(target=np.empty_like(job.target))
    stages.run([job], lambda placed: stages.filter(placed, sampler))
    return job.target


def random_filter_job(seed):
    """A job and its sampler, over every dtype that all backends take, and every layout and kind of axis."""
    case = Case(seed)
    random, pick = case.random, case.pick
    case.dtype = np.dtype(pick([np.uint8, np.uint8, np.uint16, np.float32]))
    case.height = pick([1, 2, 5, 17, 40, 90])
    images = case._strided(case._content())
    images = images.transpose(0, 2, 3, 1) if case.options["layout"] == "NCHW" else images
    spans, size = [], []
    for length in images.shape[1:3]:
        start, end = pick([(0, length), (0, length), sorted(random.uniform(0, length, 2))])
        start, end = (start, end) if end - start >= 1 else (0, length)
        spans.append((start, end))
        size.append(max(1, int((end - start) / pick([1, 1.01, 2, 3, random.uniform(1, 4), 11, 400]))))
    (top, bottom), (left, right) = spans
    job = filter_job(images, size, (left, top, right, bottom))
    if pick([False, False, True]):  # as align_corners has it: the outer windows overhang
        job = job._replace(geometry=job.geometry._replace(x_origin=0, y_origin=0))
    if pick([False, True]):
        planar = np.empty((len(images), images.shape[3], *size), images.dtype).transpose(0, 2, 3, 1)
        job = job._replace(target=planar)
    opaque = 1.0 if case.dtype.kind == "f" else float(np.iinfo(case.dtype).max)
    return job, Sampler(opaque=opaque if case.options["alpha"] else 0.0, filter=pick(FILTERS))
