"""Draws the pictures of interpolants.md, and prints its table."""

from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageDraw

import gpumesh as gm

PICTURES = Path(__file__).parents[2] / "docs" / "pictures"
INTERPOLANTS = ("linear", "zienkiewicz", "bezier", "coons", "hybrid")
SIDE = 280


def crop(left, top, zoom):
    """The arguments that show the source from (left, top) on, enlarged."""
    return {"shape": (SIDE, SIDE), "inverse_map": [[1 / zoom, 0, left], [0, 1 / zoom, top]]}


def save_sheet(name, panels, columns):
    sheet = Image.new("RGB", (columns * (SIDE + 4) - 4, -(-len(panels) // columns) * (SIDE + 24)), "white")
    for index, (label, pixels) in enumerate(panels.items()):
        x, y = index % columns * (SIDE + 4), index // columns * (SIDE + 24)
        sheet.paste(Image.fromarray(pixels), (x, y + 22))
        ImageDraw.Draw(sheet).text((x + 2, y + 3), label, fill="black", font_size=15)
    sheet.save(PICTURES / name, quality=88, subsampling=0)


def smoothness(mesh, view):
    return (gm.normal_map(mesh, **view)[..., 2] * 255).round().astype(np.uint8)


def thin_line_and_edge():
    """A grey field with a line two pixels wide, and a dark disc."""
    y, x = (np.mgrid[:560, :560] + 0.5) / 8
    scene = np.where(np.hypot(x - 58, y - 52) < 26, 40.0, 130 + x / 2)
    scene[np.abs(y + 0.8 * x - 36) < 1.2] = 250
    return gm.resize(scene.astype(np.uint8), scale=1 / 8)


def print_table(photo, mesh):
    def waves(x, y):
        return 0.5 + 0.5 * np.sin(x / 40) * np.cos(y / 50)

    points = np.random.default_rng(0).random((1000, 2)) * 399
    surface = gm.Mesh.from_points(points, waves(*points.T), (400, 400))
    truth = waves(*np.mgrid[:400, :400][::-1])
    for name in INTERPOLANTS:
        error = np.nanmean((surface.render(interpolant=name, supersample=1, fill=np.nan) - truth) ** 2)
        psnr = gm.metrics.psnr(photo, mesh.render(interpolant=name))
        print(f"| `{name}` | {psnr:.2f} dB | {-10 * np.log10(error):.1f} dB |")


def main():
    photo, view = skimage.data.coffee(), crop(300, 195, 2.5)
    mesh = gm.fit_mesh(photo, density=0.02, edges=False)
    panels = {"source": gm.warp(photo, **view)} | {
        name: mesh.render(interpolant=name, **view) for name in INTERPOLANTS
    }
    save_sheet("interpolants.jpg", panels, 3)
    print_table(photo, mesh)

    maps = {
        "Delaunay mesh": smoothness(mesh, view),
        "mesh with tears": smoothness(gm.fit_mesh(photo, density=0.02), view),
    }
    save_sheet("normal-map.jpg", {"source": panels["source"]} | maps, 3)

    hard = gm.fit_mesh(thin_line_and_edge(), vertices=260, edges=False)
    panels = {
        name: hard.render((SIDE, SIDE), interpolant=name) for name in ("zienkiewicz", "bezier", "coons")
    }
    save_sheet("patch-failures.jpg", panels, 3)


if __name__ == "__main__":
    main()
