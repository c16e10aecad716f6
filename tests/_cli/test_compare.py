import os

import numpy as np
import pytest
from PIL import Image
from scipy import stats
from support.command import run
from support.reports import Report

import gpumesh as gm
from gpumesh._files.images import write_image
from gpumesh._studies.scenes import draw_scene


def scene(seed=0):
    return draw_scene("mixed", (41, 50), seed)


@pytest.fixture
def photos(tmp_path):
    for seed in range(3):
        write_image(tmp_path / "photos" / f"{seed}.png", scene(seed))
    return tmp_path / "photos"


@pytest.fixture
def compare(tmp_path):
    def compare(*arguments, exit_code=0):
        result = run("compare", "--methods", "bicubic,ddt", *arguments, "--out", tmp_path / "out")
        assert result.exit_code == exit_code, result.stderr
        return result, Report(tmp_path / "out")

    return compare


def test_set5_gives_the_published_bicubic_figure(compare, test_data):
    _, report = compare(test_data / "set5", "--scale", 2, "--methods", "bicubic,ddt,ddt:basic")
    bicubic, vote, basic = report.results["summary"]
    assert bicubic["psnr"] == pytest.approx(33.66, abs=0.05)
    assert bicubic["ssim"] == pytest.approx(0.9299, abs=0.001)
    assert (vote["psnr"], basic["psnr"]) == pytest.approx((32.87, 32.69), abs=0.01)


def test_the_table_and_the_three_files_agree(compare, photos):
    result, report = compare(photos)
    truths = [scene(seed)[:40] for seed in range(3)]
    scores = {
        method: [
            gm.metrics.psnr(
                truth, gm.resize(gm.metrics.shrink(truth, 2), scale=2, method=method), luma=True, crop=2
            )
            for truth in truths
        ]
        for method in ("bicubic", "ddt")
    }
    for row, (method, each) in zip(report.results["summary"], scores.items(), strict=True):
        assert (row["method"], row["psnr"]) == (method, pytest.approx(np.mean(each)))
        assert {"mse", "rmse", "ssim", "pee", "ms"} < row.keys()
        assert f"{row['psnr']:.2f}" in result.stdout and f"{row['psnr']:.2f}" in report.texts
        assert [float(line["psnr"]) for line in report.rows if line["method"] == method] == each
    [test] = (test for test in report.results["tests"] if test["score"] == "psnr")
    assert test["p_t"] == pytest.approx(stats.ttest_rel(scores["ddt"], scores["bicubic"]).pvalue)
    assert test["better_on"] == np.greater(scores["ddt"], scores["bicubic"]).sum()
    assert report.is_self_contained()
    assert (report.count("svg"), report.count("input"), report.count("figure")) == (1, 1, 9)


@pytest.mark.parametrize(
    ("arguments", "size", "shrink", "resize", "score"),
    [
        ("--shrink box --scale 3", (39, 48), (3, "box"), {}, {"luma": True, "crop": 3}),
        ("--shrink gaussian --rgb --crop 0", (40, 50), (2, "gaussian"), {}, {}),
        (
            "--shrink decimate --scale 3 --rgb",
            (40, 49),
            (3, "decimate"),
            {"align_corners": True},
            {"crop": 3},
        ),
        ("--scale 2.5 --rule basic --rgb", (41, 50), (2.5,), {"rule": "basic"}, {"crop": 3}),
    ],
)
def test_the_protocol_can_be_changed(compare, photos, arguments, size, shrink, resize, score):
    _, report = compare(photos / "0.png", *arguments.split())
    truth = scene()[: size[0], : size[1]]
    expected = gm.metrics.mse(truth, gm.resize(gm.metrics.shrink(truth, *shrink), size, **resize), **score)
    assert report.results["summary"][1]["mse"] == pytest.approx(expected)


def test_a_peer_can_take_part(compare, photos):
    ours, pillows = compare(photos, "--methods", "bicubic,pillow:bicubic")[1].results["summary"]
    assert 0 < abs(ours["psnr"] - pillows["psnr"]) < 0.2


def test_file_names_stay_text(compare, tmp_path):
    names = ["<img src=x onerror=alert(1)>.png", "=1+1.png", '"a",b&amp;.png', "@x\ny.png", "-é.png"]
    for name in [*names, os.fsdecode(b"\xff.png")]:
        write_image(tmp_path / "odd" / name, scene())
    _, report = compare(tmp_path / "odd")
    assert report.is_self_contained() and report.count("script") == 1
    assert not any("onerror" in attributes for _, attributes in report.elements)
    assert {names[0], names[2], "@x\\ny.png"} < set(report.texts)
    expected = {names[0], "'=1+1.png", names[2], "'@x\\ny.png", "'-é.png", "\\udcff.png"}
    assert {row["image"] for row in report.rows} == expected
    assert set(names) < {row["image"] for row in report.results["images"]}


def test_namesakes_stay_apart_and_no_image_counts_twice(compare, tmp_path):
    for folder in "ab":
        write_image(tmp_path / folder / "x.png", scene())
    _, report = compare(tmp_path / "a", tmp_path / "b", tmp_path / "a" / "x.png", "--methods", "ddt")
    assert [row["image"] for row in report.rows] == ["a/x.png", "b/x.png"]


def test_depth_does_not_change_the_units(compare, tmp_path):
    grey = scene()[..., 1]
    write_image(tmp_path / "in" / "8.png", grey)
    write_image(tmp_path / "in" / "16.png", grey * np.uint16(257))
    write_image(tmp_path / "in" / "32.tif", grey / np.float32(255))
    errors = [row["mse"] for row in compare(tmp_path / "in", "--methods", "ddt")[1].results["images"]]
    assert errors == pytest.approx([errors[0]] * 3, rel=0.02)


def test_colour_under_transparent_pixels_is_not_scored(compare, tmp_path):
    write_image(tmp_path / "clear.png", np.dstack([scene(), np.zeros((41, 50), np.uint8)]))
    result, report = compare(tmp_path / "clear.png")
    assert "laid on white" in result.stderr
    assert [(row["mse"], row["psnr"]) for row in report.results["summary"]] == [(0, None)] * 2


def test_a_flat_image_does_not_swamp_the_mean(compare, photos):
    expected = compare(photos)[1].results["summary"][0]["psnr"]
    Image.new("RGB", (30, 30), "teal").save(photos / "flat.png")
    result, report = compare(photos)
    assert report.results["summary"][0]["psnr"] == pytest.approx(expected)
    assert "PSNR leaves out 1 of 4 images" in result.stdout


def test_bad_images_are_reported_and_the_rest_are_scored(compare, photos):
    (photos / "cut.png").write_bytes((photos / "0.png").read_bytes()[:200])
    (photos / "notes.txt").write_text("no image")
    write_image(photos / "tiny.png", scene()[:8])
    write_image(photos / "nan.tif", np.full((20, 20), np.nan, np.float32))
    result, report = compare(photos, photos / "missing.png", exit_code=1)
    skipped = [row["image"] for row in report.results["skipped"]]
    assert skipped == ["cut.png", "nan.tif", "tiny.png", "missing.png"]
    assert all(name in line for name, line in zip(skipped, result.stderr.splitlines(), strict=True))
    assert report.results["summary"][0]["images"] == 3


def test_a_page_of_many_images_shows_a_spread_of_them(compare, tmp_path):
    for index in range(12):
        write_image(tmp_path / "many" / f"{index:02}.png", scene()[:16, :16])
    _, report = compare(tmp_path / "many", "--methods", "ddt")
    assert (report.count("h3"), len(report.rows)) == (8, 12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--scale 1", "more than 1"),
        ("--scale nan", "finite"),
        ("--methods bicubic,lanczos", "'lanczos' is not one of"),
        ("--methods bicubic:vote", "take a rule"),
        ("--methods pillow:ddt", "pillow has nearest"),
        ("--methods pillow:bicubic --shrink decimate", "another shrink"),
        ("--shrink decimate --scale 1.5", "whole --scale"),
        ("--sigma 1", "--shrink gaussian"),
    ],
)
def test_wrong_usage_is_explained_before_any_work(photos, tmp_path, arguments, words):
    result = run("compare", photos, *arguments.split(), "--out", tmp_path / "out")
    assert result.exit_code == 2 and words in result.stderr
    assert not (tmp_path / "out").exists()


def test_an_empty_folder_or_a_file_as_the_output_is_refused(photos, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "holds no images" in run("compare", tmp_path / "empty").stderr
    assert "must name a folder" in run("compare", photos, "--out", photos / "0.png").stderr


def test_a_simulated_gpu_gives_scores_and_no_time(simulator, compare, photos):
    expected = compare(photos / "0.png", "--methods", "ddt")[1].results["summary"][0]
    _, report = compare(photos / "0.png", "--methods", "ddt", "--backend", "cuda")
    assert report.results["summary"] == [expected | {"ms": None}]
    assert report.count("svg") == 0
