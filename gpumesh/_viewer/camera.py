"""Where the image lies in the window. In both, pixel [i, j] is at x = j, y = i."""

import math

import numpy as np
from numpy.typing import NDArray

from gpumesh.backends.jobs import Size

Point = tuple[float, float]

_MOST_ZOOM = 256  # window pixels to one of the image's; float32 vertices are steady up to here
_LEAST_SHARE = 1 / 8  # of the zoom at which the image fits
_DISTANCE = 1.5  # of the eye, in window heights
_MOST_TILT = 70  # degrees; at atan(2 · _DISTANCE) the horizon would come into the window


def _shift(x: float, y: float) -> NDArray[np.float64]:
    return np.array([[1.0, 0, x], [0, 1, y], [0, 0, 1]])


class Camera:
    """The image is zoomed and turned about `centre`, which is mid-window, and then its top is tilted away."""

    def __init__(self, image: Size, window: Size) -> None:
        self.image, self.window = image, window
        self.reset()

    def reset(self) -> None:
        self.centre = (np.array(self.image[::-1]) - 1) / 2
        self.zoom, self.angle, self.tilt = min(self._fitting_zoom(), _MOST_ZOOM), 0.0, 0.0

    def _fitting_zoom(self) -> float:
        return min(self.window[0] / self.image[0], self.window[1] / self.image[1])

    @property
    def middle(self) -> Point:
        return (self.window[1] - 1) / 2, (self.window[0] - 1) / 2

    def projection(self) -> NDArray[np.float64]:
        """From (x, y, 1) about `centre` to homogeneous coordinates about the window's middle."""
        angle, tilt = math.radians(self.angle), math.radians(self.tilt)
        cos, sin = self.zoom * math.cos(angle), self.zoom * math.sin(angle)
        depth = -math.sin(tilt) / (_DISTANCE * self.window[0])
        leaning = np.array([[1, 0, 0], [0, math.cos(tilt), 0], [0, depth, 1]])
        return np.asarray(leaning @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])

    def inverse_map(self) -> NDArray[np.float64]:
        """From the window to the image, as `warp` takes it."""
        x, y = self.middle
        return _shift(*self.centre) @ np.linalg.inv(self.projection()) @ _shift(-x, -y)

    def _under(self, point: Point) -> NDArray[np.float64]:
        """A dragged pointer may leave the window, and pass the horizon there."""
        row = min(max(point[1], 0), self.window[0]) if self.tilt else point[1]
        x, y, w = self.inverse_map() @ (point[0], row, 1)
        return np.array([x / w, y / w])

    def _put(self, place: NDArray[np.float64], point: Point) -> None:
        """Bring a place in the image to a point of the window, as far as the image stays in view."""
        moved = self.centre + place - self._under(point)
        self.centre = moved.clip(-0.5, np.array(self.image[::-1]) - 0.5)

    def drag(self, start: Point, end: Point) -> None:
        self._put(self._under(start), end)

    def magnify(self, factor: float, about: Point) -> None:
        held, least = self._under(about), min(self._fitting_zoom() * _LEAST_SHARE, 1)
        self.zoom = min(max(self.zoom * factor, least), _MOST_ZOOM)
        self._put(held, about)

    def turn(self, degrees: float) -> None:
        """Anticlockwise."""
        self.angle = math.remainder(self.angle + degrees, 360)

    def lean(self, degrees: float) -> None:
        self.tilt = min(max(self.tilt + degrees, -_MOST_TILT), _MOST_TILT)
