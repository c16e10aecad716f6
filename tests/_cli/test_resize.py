import io

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from support.command import run
from support.files import contents, make_tree, pixels_of, save
from support.images import assert_same_bytes, noise

import gpumesh as gm
from gpumesh._cli import cli

IMAGE = noise((6, 9, 3))


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.png", IMAGE)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--scale 2.5", {"scale": 2.5}),
        ("--scale 2x3", {"scale": (3, 2)}),
        ("--size 20x10 --method bicubic", {"shape": (10, 20), "method": "bicubic"}),
        ("--size 18x --rule basic --backend numpy", {"scale": 2, "rule": "basic"}),
        ("--size x12 --align-corners", {"scale": 2, "align_corners": True}),
        ("--scale 0.4 --no-antialias", {"scale": 0.4, "antialias": False}),
        *((f"--scale {typed}", {"scale": 2}) for typed in ("2x", "X2", "2×", "200%", "4/2")),
        ("--scale 200x50%", {"scale": (0.5, 2)}),
        ("--SIZE 20X10px --Method DDT_Cubic", {"shape": (10, 20), "method": "ddt-cubic"}),
        ("--size 12 --fit Outside", {"scale": 2}),
        (
            "--size 4x4 --fit cover --shrink-filter lanczos",
            {"shape": (4, 4), "fit": "cover", "antialias": "lanczos"},
        ),
        ("--size 20x20 --fit contain --fill 1,2,3", {"shape": (20, 20), "fit": "contain", "fill": (1, 2, 3)}),
        ("--size 20x20 --fit inside --only shrink", {"scale": 1}),
        (f"--scale 2 --nodata {IMAGE[2, 2, 0]}", {"scale": 2, "nodata": int(IMAGE[2, 2, 0])}),
    ],
)
def test_flags_reach_resize(source, tmp_path, flags, options):
    result = run("resize", source, tmp_path / "new/out.png", *flags.split())
    assert (result.exit_code, result.stderr) == (0, "")
    assert_same_bytes(pixels_of(tmp_path / "new/out.png"), gm.resize(IMAGE, **options))


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--scale 2 --size 4x4",
        "--scale 0",
        "--scale nan",
        "--scale -1",
        "--size 0x4",
        "--size x",
        "--size 9",
        "--scale 2 --format pdf",
        "--scale 2 --ray",
        "--scale 1/0",
        "--scale x",
        "--scale 2 --format heic",
        "--scale 2 --fill nocolour",
        "--scale 2 --nodata none",
        "--scale 2 --effort 10",
        "--scale 0.5 --no-antialias --shrink-filter bicubic",
    ],
)
def test_wrong_usage(source, tmp_path, flags):
    assert run("resize", source, tmp_path / "out.png", *flags.split()).exit_code == 2
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("in.png", "--scale 2", "would overwrite the input"),
        ("out.pdf", "--scale 2", "out.pdf: the name's ending"),
        ("out.png", "--scale 2 --max-pixels 10", "in.png: 54 pixels are over the limit"),
        ("out.png", "--scale 500000", "in.png: the result needs"),
        ("out.png", "--scale 1e300", "scale must give sides"),
        ("in.png/out.png", "--scale 2", "in.png: "),
    ],
)
def test_failures_are_one_line(source, tmp_path, name, flags, message):
    result = run("resize", source, tmp_path / name, *flags.split())
    assert (result.exit_code, result.stderr.count("\n"), message in result.stderr) == (1, 1, True)
    assert list(tmp_path.iterdir()) == [source]


def test_a_file_into_a_folder_with_format_and_quality(source, tmp_path):
    for quality in (20, 90):
        assert not run(
            "resize",
            source,
            f"{tmp_path}/{quality}/",
            "--scale",
            4,
            "--format",
            "JPEG",
            "--quality",
            quality,
            "-q",
        ).output
    assert (tmp_path / "20/in.jpg").stat().st_size < (tmp_path / "90/in.jpg").stat().st_size
    with Image.open(tmp_path / "20/in.jpg") as image:
        assert image.format == "JPEG"


def test_a_loss_is_one_line_and_no_failure(tmp_path):
    result = run("resize", save(tmp_path / "in.png", noise((4, 4, 4))), tmp_path / "out.jpg", "--scale", 2)
    assert result.exit_code == 0
    assert (
        result.stderr
        == f"Warning: {tmp_path}/in.png: JPEG cannot hold transparency: the image was laid on white\n"
    )


def test_a_folder_has_a_summary_and_fails_if_a_file_does(tmp_path):
    source = make_tree(tmp_path / "in", 5)
    result = run("resize", source, tmp_path / "out", "--scale", 2)
    assert (result.exit_code, result.stdout[:13], result.stderr) == (0, "5 written in ", "")
    (source / "empty.jpg").touch()
    result = run("resize", source, tmp_path / "out", "--scale", 2)
    assert (result.exit_code, result.stderr) == (1, f"Error: {source}/empty.jpg: the file is empty\n")
    assert result.stdout.startswith("0 written, 5 already done, 1 failed")


def test_several_inputs_go_into_a_folder_and_a_bad_one_stops_no_other(source, tmp_path):
    (bad := tmp_path / "bad.jpg").touch()
    mask, tree = save(tmp_path / "in_mask.png", IMAGE[..., 0] % 3), make_tree(tmp_path / "tree", 2)
    result = run(
        "resize", source, bad, mask, tree, tmp_path / "out", "--scale=2", "--format=bmp", "--masks=*_mask.*"
    )
    assert (result.exit_code, result.stderr.splitlines()[0]) == (1, f"Error: {bad}: the file is empty")
    assert contents(tmp_path / "out").keys() == {
        *("in.bmp", "in_mask.png", "tree/0000.bmp", "tree/a/0001.bmp", "tree/.gpumesh-resume")
    }
    assert_same_bytes(pixels_of(tmp_path / "out/in_mask.png"), (IMAGE[..., 0] % 3).repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("in.png a/in.png a/in.jpg", 2, "must be a folder"),  # a glob, with OUTPUT forgotten
        ("in.png a/in.png out/", 1, "output of both"),
        ("in.png a/in.jpg a/", 1, "would overwrite an input"),
        ("in.png - out/", 2, "only one INPUT"),
        ("a -", 2, "standard output"),
        ("- out/", 2, "has no name"),
    ],
)
def test_inputs_that_cannot_go_together(source, tmp_path, monkeypatch, arguments, status, message):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "a/in.png"), save(tmp_path / "a/in.jpg")
    before = contents(tmp_path)
    result = run("resize", *arguments.split(), "--scale", 2)
    assert (result.exit_code, message in result.stderr, contents(tmp_path)) == (status, True, before)


@pytest.mark.parametrize(
    ("command", "format", "expected"),
    [
        ("resize - - --scale 2", "PNG", gm.resize(IMAGE, scale=2)),
        ("resize - - --scale 2 --format tiff", "TIFF", gm.resize(IMAGE, scale=2)),
        (
            "rotate - - --degrees 9 --border WRAP --supersample auto",
            "PNG",
            gm.rotate(IMAGE, 9, border="wrap", supersample="auto"),
        ),
    ],
)
def test_a_pipe_carries_the_image_and_nothing_else(source, tmp_path, monkeypatch, command, format, expected):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(cli, command.split(), input=source.read_bytes())
    with Image.open(io.BytesIO(result.stdout_bytes)) as image:
        assert (image.format, result.stderr, list(tmp_path.iterdir())) == (format, "", [source])
        assert_same_bytes(np.asarray(image), expected)
    assert b" -> " not in result.stdout_bytes


def test_a_file_may_be_named_like_a_pipe(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("resize", source, "./-", "--scale", 2)
    run("resize", "./-", "out.png", "--scale", 1)
    assert pixels_of("out.png").shape == (12, 18, 3)
