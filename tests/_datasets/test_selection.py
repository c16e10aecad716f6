"""A dataset in one run: fitting, masks, patterns and label files."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.files import contents, images_in, pixels_of, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._datasets import journal
from gpumesh._datasets.selection import Globs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PHOTO, LABELS = noise((12, 20, 3)), noise((12, 20)) % 5 + 1


@pytest.fixture
def source(tmp_path):
    for split in ("train", "val"):
        save(tmp_path / f"in/{split}/images/a.png", PHOTO)
        save(tmp_path / f"in/{split}/masks/a.png", LABELS)
        (tmp_path / f"in/{split}/a.txt").write_bytes(b"\xff\xfe0\0 \x000\0.\x005\0\r\0\n\0")
    return tmp_path / "in"


@pytest.mark.parametrize(
    ("pattern", "matches"),
    [
        *(
            (each, True)
            for each in ("*.png", "*.PNG", "masks", "masks/", "./train/masks", "train/*", "*/masks/*")
        ),
        *((each, True) for each in ("a_[0-9].png", "**/train/**/masks/*.png", "tr??n")),
        *((each, False) for each in ("mask", "*.jpg", "val/*", "a_1", "")),
    ],
)
def test_a_glob_matches_the_path_or_a_name_in_it(pattern, matches):
    assert Globs("masks", pattern).match("train/masks/a_1.png") == matches


def test_images_masks_and_labels_in_one_run(source, tmp_path, backend):
    options = {"fit": "contain", "fill": "white", "masks": "masks", "exclude": ["val"], "copy_others": True}
    summary = gm.resize_folder(
        source, out := tmp_path / "out", (30, 30), format="webp", backend=backend, **options
    )
    assert (summary.written, summary.copied, summary.excluded) == (2, 1, 3)
    assert images_in(out).keys() == {"train/images/a.webp", "train/masks/a.png", "train/a.txt"}
    assert_same_bytes(
        pixels_of(out / "train/images/a.webp"), gm.resize(PHOTO, (30, 30), fit="contain", fill=255)
    )
    assert_same_bytes(
        pixels_of(out / "train/masks/a.png"), gm.resize(LABELS, (30, 30), fit="contain", method="nearest")
    )
    assert (out / "train/a.txt").read_bytes() == (source / "train/a.txt").read_bytes()
    again = gm.resize_folder(source, out, (30, 30), format="webp", **options | {"exclude": ()})
    assert (again.already_done, again.written, again.copied) == (2, 2, 1)


def test_a_mask_in_a_lossy_format_becomes_png(tmp_path):
    mask = save(tmp_path / "in/a_mask.jpg", LABELS * 50)
    gm.resize_folder(tmp_path / "in", tmp_path / "out", scale=2, masks="*_mask.*", quality=50)
    assert_same_bytes(pixels_of(tmp_path / "out/a_mask.png"), pixels_of(mask).repeat(2, 0).repeat(2, 1))


def test_a_pattern_that_matches_nothing_and_a_blended_mask_are_warned_of(source, tmp_path):
    with pytest.warns(UserWarning) as caught:
        summary = gm.resize_folder(source, tmp_path / "out", scale=2, include="val", masks="labels")
    assert [
        "--masks labels" in str(caught[0].message),
        "masks/a.png: it looks like" in str(caught[1].message),
    ] == [True] * 2
    assert (len(caught), summary.written, summary.losses) == (2, 2, {})


def test_an_earlier_runs_record_is_not_copied_and_an_excluded_input_not_replaced(source, tmp_path):
    options = {"scale": 2, "masks": "masks", "copy_others": True}
    gm.resize_folder(source, tmp_path / "one", **options)
    assert gm.resize_folder(tmp_path / "one", tmp_path / "two", **options).copied == 2
    (tmp_path / "links").mkdir()
    (tmp_path / "links/b.png").symlink_to(theirs := save(tmp_path / "three/a.png", PHOTO))
    save(tmp_path / "links/a.png")
    told = []
    gm.resize_folder(
        tmp_path / "links",
        theirs.parent,
        scale=2,
        exclude="b.png",
        overwrite=True,
        on_error=lambda *why: told.append(why),
    )
    assert "would overwrite an input" in told[0][1]


@pytest.mark.parametrize(
    ("fit", "only", "shape", "expected"),
    [
        ("inside", "shrink", (40, 40), lambda: PHOTO),
        ("inside", "shrink", (10, 10), lambda: gm.resize(PHOTO, (6, 10))),
        ("outside", "enlarge", (10, 10), lambda: PHOTO),
        ("outside", "enlarge", (24, 24), lambda: gm.resize(PHOTO, scale=2)),
        ("stretch", "shrink", (16, 16), lambda: gm.resize(PHOTO, (12, 16))),
        ("stretch", "enlarge", (16, 16), lambda: gm.resize(PHOTO, (16, 20))),
        ("contain", "shrink", (30, 30), lambda: np.pad(PHOTO, ((9, 9), (5, 5), (0, 0)))),
        ("contain", "shrink", (10, 10), lambda: gm.resize(PHOTO, (10, 10), fit="contain")),
        ("contain", "enlarge", (10, 10), lambda: PHOTO),
        ("cover", "shrink", (16, 16), lambda: PHOTO[:, 2:18]),
        ("cover", "enlarge", (16, 16), lambda: gm.resize(PHOTO, (16, 16), fit="cover")),
    ],
)
def test_only_shrink_and_only_enlarge(tmp_path, fit, only, shape, expected):
    gm.resize_folder(save(tmp_path / "in/a.png", PHOTO).parent, tmp_path / "out", shape, fit=fit, only=only)
    assert_same_bytes(pixels_of(tmp_path / "out/a.png"), expected())


def test_a_jpeg_that_keeps_its_size_is_copied_unless_it_must_be_turned(tmp_path):
    save(tmp_path / "in/a.jpg", PHOTO, quality=60)
    save(tmp_path / "in/b.jpg", PHOTO, xmp=b'<x tiff:Orientation="6"/>')
    gm.resize_folder(tmp_path / "in", tmp_path / "out", 100, only="shrink")
    gm.resize_file(tmp_path / "in/a.jpg", tmp_path / "a.jpg", 100, only="shrink")
    assert len({(tmp_path / name).read_bytes() for name in ("in/a.jpg", "out/a.jpg", "a.jpg")}) == 1
    assert pixels_of(tmp_path / "out/b.jpg").shape == (20, 12, 3)


@pytest.mark.parametrize(
    "other",
    [
        {"fit": "cover"},
        {"fill": "red"},
        {"only": "shrink"},
        {"antialias": "lanczos"},
        {"nodata": np.nan},
        {"effort": 2},
        {"masks": "*"},
    ],
)
def test_each_setting_resumes_itself_and_no_other(tmp_path, other):
    source = save(tmp_path / "in/a.tif", noise((8, 9), np.float32)).parent
    for name, (then, now) in {"one": ({}, other), "two": (other, {})}.items():
        gm.resize_folder(source, tmp_path / name, (5, 5), **then)
        assert gm.resize_folder(source, tmp_path / name, (5, 5), **then).already_done == 1
        with pytest.raises(ValueError, match=rf"other settings \({next(iter(other))} "):
            gm.resize_folder(source, tmp_path / name, (5, 5), **now)


def test_a_run_that_the_first_release_began_goes_on(tmp_path):
    """Its folder is as that release left it when the third image failed."""
    shutil.copytree(Path(__file__).with_name("begun_by_0888941"), target := tmp_path / "out")
    (target / "resume").rename(target / journal.NAME)
    before = contents(target)
    (source := tmp_path / "in").mkdir()
    for name in ("a.pgm", "b.pgm", "c.pgm"):
        (source / name).write_bytes(b"P5\n2 1\n255\n\x10\x80")
        os.utime(source / name, ns=(0, 1_700_000_000_000_000_000))
    summary = gm.resize_folder(
        source, target, (None, 6), method="bicubic", antialias=False, format="png", quality=80
    )
    assert (summary.already_done, summary.written) == (2, 1)
    assert (target / "a.png").read_bytes() == before["a.png"]
    assert_same_bytes(pixels_of(target / "c.png"), pixels_of(target / "a.png"))
