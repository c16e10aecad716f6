"""Draws the pictures of erd.md, and prints its tables. The last needs GPUMESH_TEST_DATA."""

import os
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageDraw

import gpumesh as gm
from gpumesh._mesh.wireframe import draw_wireframe
from gpumesh._studies.scenes import KINDS, draw_scene
from gpumesh.metrics import pee, psnr, shrink

PICTURES = Path(__file__).parents[2] / "docs" / "pictures"
SEEDS = range(1, 5)


def enlargements(small, factor):
    return {
        "bicubic": gm.resize(small, scale=factor, method="bicubic"),
        "paper preset": gm.fit_mesh(small, preset="paper").render(scale=factor),
        "default preset": gm.fit_mesh(small).render(scale=factor),
        'method="erd"': gm.resize(small, scale=factor, method="erd"),
    }


def save_sheet(name, truth, factor, window):
    small = shrink(truth, factor, "box")
    panels = {"truth": truth}
    for label, image in enlargements(small, factor).items():
        panels[f"{label}, {psnr(truth, image):.1f} dB"] = image
    panels["default mesh, subdivided once"] = draw_wireframe(gm.fit_mesh(small).subdivide(1), truth.shape[:2])
    height, width, _ = truth[window].shape
    sheet = Image.new("RGB", (3 * (width + 4) - 4, 2 * (height + 24)), "white")
    for index, (label, image) in enumerate(panels.items()):
        left, top = index % 3 * (width + 4), index // 3 * (height + 24)
        sheet.paste(Image.fromarray(image[window]), (left, top))
        ImageDraw.Draw(sheet).text((left + 2, top + height + 3), label, "black", font_size=14)
    sheet.save(PICTURES / name, quality=90, subsampling=0)


def scores(truths, factor):
    """(images, methods) arrays of PSNR and PEE."""
    rows = []
    for truth in truths:
        truth = truth[: truth.shape[0] // factor * factor, : truth.shape[1] // factor * factor]
        images = enlargements(shrink(truth, factor, "box"), factor).values()
        rows.append([(psnr(truth, image), pee(truth, image)) for image in images])
    return np.moveaxis(rows, 2, 0)


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def gains(psnrs):
    """Bicubic's mean, then each other method's mean and least gain over it."""
    over = (psnrs[:, 1:] - psnrs[:, :1]).T
    worst = " ({:+.1f})" if len(psnrs) > 1 else ""
    return [f"{psnrs[:, 0].mean():.1f}", *(f"{gain.mean():+.1f}" + worst.format(gain.min()) for gain in over)]


def print_scene_tables():
    for factor in (4, 8):
        pees = []
        for kind in KINDS:
            psnrs, kind_pees = scores([draw_scene(kind, (512, 512), seed) for seed in SEEDS], factor)
            print_row(f"{kind} ×{factor}", *gains(psnrs))
            pees.extend(kind_pees)
        columns = np.transpose(pees)
        print_row(f"PEE ×{factor}", *(f"{c.mean():.0f} ({c.min():.0f} to {c.max():.0f})" for c in columns))


def print_data_table(data):
    sets = {"Kodak": sorted((data / "kodak").glob("*.png"))}
    sets |= {path.stem: [path] for path in sorted((data / "graphics").glob("*.png"))}
    for name, paths in sets.items():
        psnrs, _ = scores((np.asarray(Image.open(path).convert("RGB")) for path in paths), 4)
        print_row(name, *gains(psnrs))


if __name__ == "__main__":
    save_sheet("erd-scene.jpg", draw_scene("mixed", (512, 512), 1), 8, np.s_[116:396, 116:396])
    save_sheet("erd-photo.jpg", skimage.data.coffee(), 4, np.s_[10:290, 150:430])
    print_scene_tables()
    if "GPUMESH_TEST_DATA" in os.environ:
        print_data_table(Path(os.environ["GPUMESH_TEST_DATA"]))
