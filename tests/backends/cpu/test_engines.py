"""Each specialised engine takes the jobs that it was written for."""

import numpy as np
import pytest
from support.engines import engines_used
from support.images import noise

import gpumesh as gm
from gpumesh.backends.cpu import native
from gpumesh.backends.jobs import Grid, Sampler


@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize(
    ("engine", "dtype", "size", "options"),
    [
        ("resize_bytes", np.uint8, (90, 200), {"scale": 2}),
        ("resize_bytes", np.uint8, (9, 200), {"scale": 1.5, "method": "bilinear"}),
        ("resize_small_bytes", np.uint8, (32, 32), {"scale": 2}),
        ("resize_wide", np.uint16, (9, 200), {"scale": 1.5}),
        ("resize_wide", np.float32, (9, 200), {"scale": 2}),
        ("halve", np.uint8, (8, 200), {"scale": 0.5}),
        ("halve", np.float32, (8, 200), {"scale": 0.5}),
    ],
)
def test_a_resize_reaches_its_engine(engine, dtype, size, options, channels, instruction_set):
    image = noise((*size, channels), dtype)
    assert engines_used(lambda: gm.resize(image, backend="cpu", **options)) == {engine}


def test_diagonals_of_uint8_are_found_in_integers(instruction_set):
    assert engines_used(lambda: gm.diagonals(noise((9, 70, 3)), backend="cpu")) == {"diagonals_bytes"}
    assert engines_used(lambda: gm.diagonals(noise((9, 70, 3), np.float32), backend="cpu")) == set()


@pytest.mark.parametrize("sampler", [Sampler(method="lanczos"), Sampler(rule="coin")])
def test_an_unknown_method_or_rule_is_refused(sampler):
    source, target = np.zeros((1, 2, 2, 1), np.uint8), np.zeros((1, 4, 4, 1), np.uint8)
    with pytest.raises(ValueError, match="no kernel knows"):
        native.resize(source, target, Grid(0, 1 << 39, 0, 1 << 39), None, sampler)
