"""What the kernels take for granted of the tables, and the script that fits them."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import gpumesh as gm
from gpumesh._resample import refined
from gpumesh.backends import filters

TABLES = Path(refined.__file__).with_name("tables.npz")
TOOLS = Path(__file__).parents[3] / "tools" / "refined"


def stored(name):
    with np.load(TABLES) as tables:
        return tables[name]


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(TOOLS)
    return importlib.import_module


@pytest.fixture(params=["first", "sampled", "second", "gentle", "triple"])
def table(request):
    return stored(request.param)


def test_the_tables_are_small():
    assert TABLES.stat().st_size < 500_000


def test_every_filter_ignores_a_constant(table):
    assert (table.shape, table.dtype) == ((filters.lattice_of(table).kinds * filters.ROWS, 4, 16), np.int8)
    assert not table.sum(axis=2).any()


def test_no_sum_overflows_the_lanes_of_the_cpu(table, tool):
    assert 48 < tool("solve").steepness(table) <= 127


def test_folding_keeps_every_filter(table):
    pixels = np.random.default_rng(0).integers(0, 256, (8, 8))

    def edge_sums(table, *windows):
        kinds = table.reshape(-1, filters.ROWS, 4, 16)
        parts = zip(filters.PARTS[2:], windows, strict=True)
        return sum(kinds[:, part.rows] @ pixels[*np.transpose(window)] for part, window in parts)

    folded = edge_sums(filters.fold(table), filters.SQUARE, filters.FAR)
    assert (folded == edge_sums(table, filters.WIDE, filters.TALL)).all()


def test_flips_and_turns_map_a_table_to_itself(table, tool):
    permutations = tool("symmetry").permutations(filters.lattice_of(table).kinds)
    assert len({each.tobytes() for each in permutations}) == 8
    assert (table.ravel()[permutations] == table).all()


def test_twin_vertices_are_equal_so_that_a_kernel_may_keep_either():
    _, odd_column, odd_row, both = refined.table("triple").reshape(4, filters.ROWS, 2, 2, 16)
    assert (odd_column == odd_column[:, :, :1]).all()
    assert (odd_row == odd_row[:, :1]).all()
    assert (both == both[:, :1, :1]).all()


def test_fitting_is_repeatable_and_learns(tool, tmp_path, monkeypatch):
    fit, pairs = tool("fit"), tool("pairs")
    monkeypatch.setattr(pairs, "SCENES", 1)
    monkeypatch.setattr(tool("solve"), "STEPS", 2)
    Image.fromarray(data.astronaut()[:256, 100:356]).save(tmp_path / "photo.png")

    def fitted():
        random = np.random.default_rng(0)
        return fit.fit(pairs.make([tmp_path / "photo.png"], 2, random), random)

    table = fitted()
    assert (fitted() == table).all()
    unseen = data.astronaut()[256:]
    small = gm.metrics.shrink(unseen, 2, "bicubic")
    plain = gm.metrics.psnr(unseen, gm.resize(small, scale=2, method="bicubic"))
    assert gm.metrics.psnr(unseen, fit.double(small, table)) > plain + 1
