"""A `Scene` that lives on the device, and the cache that keeps scenes between calls."""

import threading
import weakref
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import cupy
import numpy as np

from gpumesh.backends.cuda import arrays, mesh_draw, streams, visits
from gpumesh.backends.cuda.mesh_bins import find_bins
from gpumesh.backends.cuda.mesh_patches import find_bumps
from gpumesh.backends.cuda.mesh_subdivide import address, find_gradients, subdivided
from gpumesh.backends.jobs import Array, is_host
from gpumesh.backends.mesh_jobs import LANES, Axes, Scene, Shading, Surface, View, extents, is_drawn_directly
from gpumesh.backends.mesh_structs import view_struct

_SCAN_TILE_BITS = 3  # a block scans tiles of some 64 triangles, where one sample searches a tile of a few
_SAMPLES_WORTH_A_SCAN = 1  # for each triangle. With fewer, most triangles would be loaded for nothing
_SHARE_OF_MEMORY, _MOST_BYTES, _MOST_SCENES = 1 / 8, 2 << 30, 64  # that the cache keeps on each device


class _Arrays:
    """Arrays that were made on one stream, and that `streams.Kept` can hand to any."""

    def __init__(self, held: list[Array]) -> None:
        self.held, self.device = [array for array in held if array is not None], cupy.cuda.Device()
        self.nbytes = sum(int(array.nbytes) for array in self.held)


class DeviceScene:
    def __init__(self, surface: Surface, levels: int, shading: Shading) -> None:
        self.device, self._shading = cupy.cuda.runtime.getDevice(), shading
        self._extents, self._winds_once = extents(surface, levels), _winds_once(surface)
        level = subdivided(surface, levels, is_whole=shading.interpolant != "linear")
        smoothness = None if shading.smoothness is None else arrays.upload(shading.smoothness)
        self._tables: list[tuple[Array, Array, Array]] = []  # for each group of channels
        for group in range(len(level.values.data)):
            heights = None if shading.heights is None else shading.heights.reshape(-1, LANES)[group]
            gradients = None if heights is None else find_gradients(level, group, heights)
            bumps = find_bumps(level, group, shading) if shading.divisions else None
            self._tables.append((gradients, bumps, smoothness))
        self._level = level.for_drawing()
        tables = [array for each in self._tables for array in each]
        self._kept = streams.Kept(_Arrays([*self._level.arrays(), *tables]))
        self._bins: dict[int, tuple[tuple[Any, ...], streams.Kept]] = {}  # by the size of their tiles

    @property
    def nbytes(self) -> int:
        return sum(
            kept.array.nbytes for kept in [self._kept, *(kept for _, kept in list(self._bins.values()))]
        )

    def draw(self, view: View, target: Array, opaque: float = 0.0) -> None:
        streams.refuse_capture("draws a mesh, which may not stay on the device")
        is_usable = not is_host(target) and arrays.is_aligned(target)
        result = target if is_usable else arrays.empty(target.shape, target.dtype)
        drawn = result if is_drawn_directly(target.dtype, opaque) else arrays.empty(target.shape, np.float32)
        with visits.working_on(result):
            self._draw_groups(view, drawn)
        if drawn is not result:
            mesh_draw.store(drawn, result, opaque)
        if is_host(target):
            target[...] = arrays.download(result)
        elif not is_usable:
            arrays.assign(target, result)

    def _draw_groups(self, view: View, target: Array) -> None:
        samples = target.shape[0] * target.shape[1] * view.supersample**2
        draw = mesh_draw.search
        if isinstance(view.geometry, Axes) and samples >= _SAMPLES_WORTH_A_SCAN * self._level.triangle_count:
            draw, view = mesh_draw.scan, view._replace(tile_bits=min(view.tile_bits + _SCAN_TILE_BITS, 30))
        visits.take(self._kept)
        bins, uploads = self._bins_for(view), []

        def place(array: Array) -> int:
            uploads.append(arrays.upload(array))
            return address(uploads[-1])

        # A band of a mesh, which only a resize draws, has an outline that subdivision moves.
        may_walk = self._winds_once and not isinstance(view.geometry, Axes)
        level = self._level if may_walk else self._level._replace(twins=None)
        placing = view_struct(view._replace(fill=0), place)
        for group, tables in enumerate(self._tables):
            lanes = slice(group * LANES, (group + 1) * LANES)
            placing["fill"] = view.fill[lanes]
            shading = (*map(address, tables), self._shading.divisions)
            structs = level.surface(group), shading, placing, bins
            draw(self._shading.interpolant, view.supersample, structs, target[..., lanes])

    def _bins_for(self, view: View) -> tuple[Any, ...]:
        if view.tile_bits not in self._bins:
            bins = find_bins(self._level, self._extents, view)
            self._bins.setdefault(view.tile_bits, (bins.struct(), streams.Kept(_Arrays(bins.arrays()))))
        struct, kept = self._bins[view.tile_bits]
        visits.take(kept)
        return struct


def _winds_once(surface: Surface) -> bool:
    """True if no level line crosses the outline downwards twice, as for any convex one.

    Triangles that face forward outnumber those that face away by the outline's winding number. If that is
    at most 1, a sample can have two owners only where a triangle faces away.
    """
    faces, sides = np.divmod(np.flatnonzero(surface.twins < 0), 3)
    tops, bottoms = (surface.points[surface.triangles[faces, side], 1] for side in (sides, (sides + 1) % 3))
    falls = tops < bottoms
    return bool((np.sort(bottoms[falls])[:-1] <= np.sort(tops[falls])[1:]).all())


def prepare(surface: Surface, levels: int, shading: Shading) -> DeviceScene:
    return DeviceScene(surface, levels, shading)


class SceneCache:
    """The scenes last drawn, within a bound for each device. A scene goes when its owner does."""

    def __init__(self) -> None:
        self._scenes: dict[tuple[int, int, Hashable], tuple[Any, DeviceScene]] = {}  # from the oldest
        self._lock = threading.RLock()  # a weak reference may call back at any time

    def get(self, owner: object, purpose: Hashable, make: Callable[[], Scene]) -> Scene:
        """Call `trim` after drawing it, as a scene grows by its bins."""
        key = cupy.cuda.runtime.getDevice(), id(owner), purpose
        with self._lock:
            if entry := self._scenes.pop(key, None):
                self._scenes[key] = entry
                return entry[1]
        scene = make()
        assert isinstance(scene, DeviceScene)
        with self._lock:
            self._scenes[key] = weakref.ref(owner, lambda _: self._scenes.pop(key, None)), scene
        return scene

    def trim(self) -> None:
        device = cupy.cuda.runtime.getDevice()
        room, places = bound(device), _MOST_SCENES
        with self._lock:
            for key, (_, scene) in reversed(self._scenes.copy().items()):
                if scene.device != device:
                    continue
                if places and scene.nbytes <= room:
                    room, places = room - scene.nbytes, places - 1
                else:
                    self._scenes.pop(key, None)

    def clear(self) -> bool:
        """Whether it held anything."""
        with self._lock:
            held, self._scenes = self._scenes, {}
        return bool(held)


@cache
def bound(device: int) -> int:
    memory = cupy.cuda.runtime.getDeviceProperties(device)["totalGlobalMem"]
    return min(int(memory * _SHARE_OF_MEMORY), _MOST_BYTES)


CACHE = SceneCache()
