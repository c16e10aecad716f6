"""Meshes for other programs: a PLY surface and an SVG wireframe."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpumesh._mesh import shades, topology
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.streams import File, writing

_RELIEF = 1 / 8  # the height of white in a PLY file, as a share of the image's longer side
_SVG_SIDE = 1024  # small images are shown at least this large
_LINES_PER_PATH = 2000  # XML parsers refuse very long attributes


def save_ply(mesh: MeshData, file: File) -> None:
    """One PLY vertex for each wedge, so that the surface opens along the tears."""
    used, faces = np.unique(mesh.wedges, return_inverse=True)
    vertex_of = np.zeros(len(mesh.values), np.int32)
    vertex_of[mesh.wedges] = mesh.triangles
    x, y = mesh.points[vertex_of[used]].T
    values = mesh.values.reshape(len(mesh.values), -1)[used]
    levels = shades.eight_bit_scale(mesh)
    height = shades.luminance(values) * (levels / 255 * _RELIEF * max(mesh.shape))

    columns = {"x": x, "y": mesh.shape[0] - 1 - y, "z": height}
    columns |= _display_colours(values * levels, mesh.alpha)
    columns |= {f"value{index}": channel for index, channel in enumerate(values.T)}
    is_byte = {name: column.dtype == np.uint8 for name, column in columns.items()}
    vertices = np.empty(len(used), [(name, "u1" if byte else "<f4") for name, byte in is_byte.items()])
    for name, column in columns.items():
        vertices[name] = column
    rows = np.empty(len(mesh.triangles), [("count", "u1"), ("indices", "<i4", 3)])
    rows["count"], rows["indices"] = 3, faces.reshape(-1, 3)[:, ::-1]  # y is flipped, so the winding is too

    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment gpumesh mesh of a {mesh.shape[1]}x{mesh.shape[0]} {mesh.dtype} image",
        f"element vertex {len(vertices)}",
        *(f"property {'uchar' if byte else 'float'} {name}" for name, byte in is_byte.items()),
        f"element face {len(rows)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    with writing(file) as stream:
        stream.write("\n".join(header).encode() + vertices.tobytes() + rows.tobytes())


def _display_colours(levels: NDArray[np.floating], alpha: bool) -> dict[str, NDArray[np.uint8]]:
    colour = levels[:, :-1] * (255 / np.maximum(levels[:, -1:], 1)) if alpha else levels
    channels = list(colour.T[:3]) if colour.shape[1] in (3, 4) else [shades.luminance(colour)] * 3
    names = ["red", "green", "blue"]
    if alpha:
        names, channels = [*names, "alpha"], [*channels, levels[:, -1]]
    return dict(zip(names, np.rint(np.clip(channels, 0, 255)).astype(np.uint8), strict=True))


def save_svg(mesh: MeshData, file: File) -> None:
    """Each edge once, in the source's coordinates, with the tears on top."""
    ends = mesh.points[np.stack([mesh.triangles.ravel(), topology.heads(mesh.triangles)], axis=1)]
    once = mesh._twins < np.arange(len(ends))
    height, width = mesh.shape
    zoom = max(1, _SVG_SIDE // max(mesh.shape))
    thin = min(max(mesh.shape) / _SVG_SIDE, float(np.median(np.hypot(*(ends[:, 1] - ends[:, 0]).T))) / 16)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width * zoom}" height="{height * zoom}" '
        f'viewBox="-0.5 -0.5 {width} {height}" fill="none" stroke-linecap="round">',
        f'<rect x="-0.5" y="-0.5" width="{width}" height="{height}" fill="white"/>',
        f'<g id="edges" stroke="#777" stroke-width="{thin:.3g}">',
        *_paths(ends[once & ~mesh._torn]),
        "</g>",
        f'<g id="tears" stroke="#c1121f" stroke-width="{4 * thin:.3g}">',
        *_paths(ends[once & mesh._torn]),
        "</g>",
        "</svg>\n",
    ]
    with writing(file) as stream:
        stream.write("\n".join(lines).encode())


def _paths(segments: NDArray[np.float64]) -> Iterator[str]:
    for start in range(0, len(segments), _LINES_PER_PATH):
        rows = segments[start : start + _LINES_PER_PATH].reshape(-1, 4).round(3).tolist()
        yield '<path d="' + "".join("M{:.10g} {:.10g}L{:.10g} {:.10g}".format(*row) for row in rows) + '"/>'
