"""The real command in a real window, worked by xdotool and photographed from the X server."""

import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import ImageGrab
from support.command import run

import gpumesh as gm
from gpumesh._files.images import write_image
from gpumesh._studies.scenes import draw_scene
from gpumesh._viewer.camera import Camera
from gpumesh._viewer.renderer import BACKGROUND

IMAGE = draw_scene("mixed", (30, 40))
WINDOW = 240, 320
COMMAND = [sys.executable, "-m", "gpumesh", "view"]


def xdotool(words):
    return subprocess.run(["xdotool", *words.split()], capture_output=True, text=True).stdout.strip()


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the viewer did not get there"
        time.sleep(0.05)
    return outcome


@contextmanager
def viewing(path):
    """The process, and its window at the screen's top left, with the keyboard."""
    if not shutil.which("xdotool"):
        pytest.skip("xdotool is not installed")
    with subprocess.Popen(
        [*COMMAND, path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores Ctrl-C, and passes that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            window = eventually(lambda: xdotool(f"search --name {path.name}:.mesh") or process.poll())
            assert process.poll() is None, process.stderr.read()
            size = f"{WINDOW[1]} {WINDOW[0]}"
            xdotool(
                f"windowmove {window} 0 0 windowsize --sync {window} {size} windowfocus --sync {window} key 0"
            )
            yield process, window
        finally:
            process.kill()


def shows(display, expected):
    """But for the odd pixel on an outline or a tear."""
    screen = np.asarray(ImageGrab.grab((0, 0, *WINDOW[::-1]), xdisplay=display), int)
    return (np.abs(screen - expected) > 2).mean() < 0.002


def test_keys_and_mouse(display, tmp_path):
    write_image(tmp_path / "scene.png", IMAGE)
    camera = Camera(IMAGE.shape[:2], WINDOW)
    with viewing(tmp_path / "scene.png") as (process, window):

        def do(actions, title, method="ddt"):
            xdotool(actions)
            eventually(lambda: xdotool(f"getwindowname {window}") == f"scene.png: {title}")
            if method:
                expected = gm.warp(IMAGE, camera.inverse_map(), WINDOW, fill=BACKGROUND, method=method)
                eventually(lambda: shows(display, expected))

        do("mousemove 100 80", "mesh, zoom 8, angle 0, tilt 0")
        camera.magnify(2, (100, 80))
        do("click --repeat 4 --delay 10 4", "mesh, zoom 16, angle 0, tilt 0")
        camera.drag((100, 80), (60, 50))
        do("mousedown 1 mousemove 60 50 mouseup 1 mousemove 100 200", "mesh, zoom 16, angle 0, tilt 0")
        camera.turn(20)
        camera.lean(30)
        do("mousedown 3 mousemove 180 80 mouseup 3", "mesh, zoom 16, angle 20, tilt 30")
        camera.turn(5)
        camera.lean(-5)
        camera.magnify(2**-0.25, camera.middle)
        camera.drag((camera.middle[0] + 24, camera.middle[1]), camera.middle)
        do("key r r R t T T plus minus minus Right", "mesh, zoom 13.5, angle 25, tilt 25")
        do("key b", "bilinear, zoom 13.5, angle 25, tilt 25", "bilinear")
        do("key s w", "mesh | bilinear, wireframe, zoom 13.5, angle 25, tilt 25", None)
        do("key s 1", "mesh, wireframe (zoom in to see it), zoom 1, angle 25, tilt 25", None)
        camera.reset()
        do("key w 0", "mesh, zoom 8, angle 0, tilt 0")
        xdotool("key q")
        assert (process.wait(60), process.stderr.read()) == (0, "")


def test_a_saved_mesh_opens_and_ctrl_c_closes_it(display, tmp_path):
    mesh = gm.fit_mesh(IMAGE)
    mesh.save(tmp_path / "fitted.npz")
    with viewing(tmp_path / "fitted.npz") as (process, _):
        expected = mesh.render(WINDOW, backend="cpu")
        eventually(lambda: shows(display, expected))
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read().strip()) == (1, "Aborted!")


def test_without_a_display_it_says_so(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_SESSION_TYPE"):
        monkeypatch.delenv(name, raising=False)
    write_image(tmp_path / "scene.png", IMAGE)
    done = subprocess.run([*COMMAND, tmp_path / "scene.png"], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and done.stderr.startswith("Error: cannot reach a display")


def test_bad_input_and_a_missing_extra_are_explained(tmp_path, monkeypatch):
    write_image(tmp_path / "scene.png", IMAGE)
    (tmp_path / "cut.npz").write_bytes(b"PK\3\4 and no more")
    assert "over the limit" in run("view", tmp_path / "scene.png", "--max-pixels", 100).stderr
    assert "cut.npz" in run("view", tmp_path / "cut.npz").stderr
    monkeypatch.setitem(sys.modules, "moderngl", None)
    assert "'.[view]'" in run("view", tmp_path / "scene.png").stderr
