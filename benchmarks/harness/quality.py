"""The test sets, and scores over them. Every table of quality in the docs is made here, by the protocol of
`gpumesh compare`."""

import os
from functools import cache
from pathlib import Path

import click
import numpy as np

from gpumesh._studies.compare.protocol import read_truth


@cache
def images(name):
    paths = sorted(Path(os.environ.get("GPUMESH_TEST_DATA", ""), name).glob("*.png"))
    if not paths:
        raise click.ClickException(f"GPUMESH_TEST_DATA must name a folder with {name}/*.png")
    return [read_truth(path, report=lambda _: None) for path in paths]


def scores(pairs, contenders, score):
    """For each contender's name, an array of `score(truth, enlargement)` over the (truth, small) pairs."""
    return {
        each.name: np.array(
            [score(truth, each.to_array(each.prepare(small, truth.shape[:2])())) for truth, small in pairs]
        )
        for each in contenders
    }
