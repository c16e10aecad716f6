"""The window and its events. Importing this needs glfw and moderngl."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import glfw
import moderngl

from gpumesh._viewer.camera import Camera, Point
from gpumesh._viewer.controls import View
from gpumesh._viewer.renderer import Renderer
from gpumesh._viewer.scene import Scene
from gpumesh.backends.jobs import Size

_NAMED_KEYS = {
    getattr(glfw, f"KEY_{name.upper()}"): name for name in ("left", "right", "up", "down", "escape")
}
_FIRST_SIZE = 720, 1080
_PATIENCE = 0.25  # seconds; Python sees Ctrl-C only between waits for events


@contextmanager
def open_window(size: Size, title: str) -> Iterator[tuple[Any, moderngl.Context]]:
    """A window of `size`, with its OpenGL context current."""
    glfw.ERROR_REPORTING = "ignore"  # a failure is asked for where it matters
    if not glfw.init():
        raise RuntimeError(f"cannot reach a display: {_last_error()}")
    try:
        glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
        glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
        glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
        glfw.window_hint(glfw.OPENGL_FORWARD_COMPAT, True)
        if not (window := glfw.create_window(size[1], size[0], title, None, None)):
            raise RuntimeError(f"cannot open a window with OpenGL 3.3: {_last_error()}")
        glfw.make_context_current(window)
        # GLFW knows whether the context came from GLX, EGL or elsewhere; moderngl would have to guess.
        moderngl.init_context(
            SimpleNamespace(load_opengl_function=lambda name: glfw.get_proc_address(name) or 0)
        )
        yield window, moderngl.get_context()
    finally:
        glfw.terminate()


def _last_error() -> str:
    return os.fsdecode(glfw.get_error()[1] or "no reason is given")


class _Events:
    """Passes a window's events on to a view, and notes when it must be drawn again."""

    def __init__(self, window: Any, view: View) -> None:
        self._window, self._view = window, view
        self._pointer = self._in_pixels(*glfw.get_cursor_pos(window))
        self.is_stale = True
        glfw.set_char_callback(window, lambda _, code: self._press(chr(code)))
        glfw.set_key_callback(window, self._on_key)
        glfw.set_cursor_pos_callback(window, self._on_motion)
        glfw.set_scroll_callback(window, self._on_scroll)
        glfw.set_framebuffer_size_callback(window, self._on_size)
        glfw.set_window_refresh_callback(
            window, lambda _: self._on_size(window, *glfw.get_framebuffer_size(window))
        )
        glfw.set_window_close_callback(window, lambda _: self._press("escape"))

    def _in_pixels(self, x: float, y: float) -> Point:
        """On a dense screen the pointer is placed in units of several pixels."""
        density = self._view.camera.window[1] / max(glfw.get_window_size(self._window)[0], 1)
        return x * density, y * density

    def _press(self, key: str) -> None:
        self._view.press(key)
        self.is_stale = True

    def _on_key(self, window: Any, key: int, scancode: int, action: int, modifiers: int) -> None:
        if key in _NAMED_KEYS and action != glfw.RELEASE:
            self._press(_NAMED_KEYS[key])

    def _on_motion(self, window: Any, x: float, y: float) -> None:
        start, self._pointer = self._pointer, self._in_pixels(x, y)
        left, right = (
            glfw.get_mouse_button(window, b) for b in (glfw.MOUSE_BUTTON_LEFT, glfw.MOUSE_BUTTON_RIGHT)
        )
        if left or right:
            (self._view.orbit if right else self._view.camera.drag)(start, self._pointer)
            self.is_stale = True

    def _on_scroll(self, window: Any, across: float, down: float) -> None:
        self._view.scroll(down, self._pointer)
        self.is_stale = True

    def _on_size(self, window: Any, width: int, height: int) -> None:
        if width and height:  # a minimised window has neither
            self._view.camera.window = height, width
            self.is_stale = True


def show(scene: Scene, name: str) -> None:
    """Returns when the user closes the window."""
    with open_window(_FIRST_SIZE, name) as (window, context):
        width, height = glfw.get_framebuffer_size(window)
        view, renderer = View(Camera(scene.shape, (height, width))), Renderer(context, scene)
        events = _Events(window, view)
        while view.is_open:
            if events.is_stale:
                events.is_stale = False
                renderer.draw(view, context.screen)
                glfw.swap_buffers(window)
                glfw.set_window_title(
                    window, f"{name}: {view.in_words(renderer.wire_opacity(view.camera) > 0)}"
                )
            glfw.wait_events_timeout(_PATIENCE)
