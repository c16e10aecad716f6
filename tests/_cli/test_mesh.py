"""gpumesh mesh fit, render and show."""

from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from support.command import run
from support.images import assert_same_bytes

import gpumesh as gm
from gpumesh._studies.scenes import draw_scene

SCENE = draw_scene("corners", (40, 48))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(SCENE).save("in.png")
    gm.fit_mesh(SCENE).save("given.npz")
    return tmp_path


def succeed(words):
    result = run(*words.split())
    assert result.exit_code == 0, result.output
    return result


@pytest.mark.parametrize(
    ("fitting", "fit_options", "drawing", "render_options"),
    [
        ("", {}, "", {}),
        ("--preset paper --density 0.1", {"preset": "paper", "density": 0.1}, "--scale 3", {"scale": 3}),
        (
            "--no-edges --vertices 90",
            {"edges": False, "vertices": 90},
            "--size 60x --interpolant zienkiewicz --subdivisions 1 --supersample 2",
            {"shape": (50, 60), "interpolant": "zienkiewicz", "subdivisions": 1, "supersample": 2},
        ),
    ],
)
def test_fit_and_render_match_the_library(fitting, fit_options, drawing, render_options):
    mesh = gm.fit_mesh(SCENE, **fit_options)
    assert f"{len(mesh.points)} vertices" in succeed(f"mesh fit in.png mesh.npz {fitting}").stdout
    succeed(f"mesh render mesh.npz out.png --backend cpu {drawing}")
    assert_same_bytes(np.asarray(Image.open("out.png")), mesh.render(backend="cpu", **render_options))


@pytest.mark.parametrize("mode", ["L", "LA", "RGBA", "I;16"])
def test_depth_and_alpha_come_back(mode):
    Image.fromarray(SCENE).convert("L").convert(mode).save("kind.png")
    succeed("mesh fit kind.png mesh.npz")
    succeed("mesh render mesh.npz out.png --backend cpu")
    assert Image.open("out.png").mode == mode


def test_what_a_mesh_cannot_hold_is_reported():
    page = Image.fromarray(SCENE).convert("CMYK")
    page.save("in.tif", save_all=True, append_images=[page])
    warnings = succeed("mesh fit in.tif mesh.npz").stderr
    assert "only the first of 2" in warnings and "CMYK" in warnings
    assert_same_bytes(gm.load_mesh("mesh.npz").values, gm.load_mesh("given.npz").values)


def test_a_folder_as_output_takes_the_inputs_name(folder):
    (folder / "out").mkdir()
    succeed("mesh fit in.png out")
    succeed("mesh render out/in.npz out --backend cpu")
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["in.npz", "in.png"]


def test_show_describes_and_exports(folder):
    description = succeed("mesh show given.npz").stdout
    assert "48x40, 3 channels of uint8" in description and "77 vertices" in description
    succeed("mesh show given.npz wires.svg --subdivisions 1")
    assert ElementTree.parse("wires.svg").find(".//*[@id='tears']")[0].get("d").count("M") == 2 * len(
        gm.load_mesh("given.npz").tears
    )
    succeed("mesh show given.npz relief.ply")
    assert (folder / "relief.ply").read_bytes().startswith(b"ply\n")
    succeed("mesh show given.npz wires.png --scale 5")
    mesh, picture = gm.load_mesh("given.npz"), np.asarray(Image.open("wires.png"))
    x, y = ((mesh.points[mesh.tears].mean(axis=1) + 0.5) * 5).astype(int).T
    assert np.median(picture[y, x], axis=0).tolist() == [193, 18, 31]


def test_resize_takes_the_method():
    succeed("resize in.png out.png --scale 2 --method erd --backend cpu")
    assert_same_bytes(
        np.asarray(Image.open("out.png")), gm.resize(SCENE, scale=2, method="erd", backend="cpu")
    )


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("fit missing.png m.npz", 1, "missing.png"),
        ("fit in.png in.png", 2, "should end in .npz"),
        ("fit in.png m.npz --density 4", 2, "--density"),
        ("fit in.png m.npz --density nan", 1, "density must be finite"),
        ("fit in.png m.npz --density 0.1 --vertices 9", 2, "not both"),
        ("render in.png out.png", 1, "in.png"),
        ("render given.npz given.npz", 1, "overwrite the input"),
        ("render given.npz out.png --scale 2 --size 9x9", 2, "not both"),
        ("render given.npz out.jpg --scale 9000", 1, "cannot hold"),
        ("show given.npz out.txt", 2, ".svg, .ply"),
    ],
)
def test_mistakes_get_a_message_and_leave_no_file(folder, words, code, message):
    result = run("mesh", *words.split())
    assert (result.exit_code, message in result.stderr) == (code, True), result.stderr
    assert sorted(path.name for path in folder.iterdir()) == ["given.npz", "in.png"]
