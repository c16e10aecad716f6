"""Draws the pictures of erd.md, and writes its tables. Those of real images need GPUMESH_TEST_DATA."""

import io
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import skimage.data
from PIL import Image, ImageDraw

import gpumesh as gm
from gpumesh._mesh.wireframe import draw_wireframe
from gpumesh._studies.scenes import KINDS, draw_scene
from gpumesh.metrics import pee, psnr, shrink

sys.path.insert(0, str(Path(__file__).parents[1]))

from harness.tables import Tables

COLUMNS = ("Bicubic", "`paper`", "`default`", "`refined`", "`erd`")
PICTURES = Path(__file__).parents[2] / "docs" / "pictures"
SEEDS = range(1, 5)


def enlargements(small, factor):
    return {
        "bicubic": gm.resize(small, scale=factor, method="bicubic"),
        "paper preset": gm.fit_mesh(small, preset="paper").render(scale=factor),
        "default preset": gm.fit_mesh(small).render(scale=factor),
        'method="refined"': gm.resize(small, scale=factor, method="refined"),
        'method="erd"': gm.resize(small, scale=factor, method="erd"),
    }


def save_sheet(name, truth, factor, window):
    small = shrink(truth, factor, "box")
    panels = {"truth": truth}
    for label, image in enlargements(small, factor).items():
        if "refined" not in label:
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


def gains(psnrs):
    """Bicubic's mean, then each other method's mean and least gain over it."""
    over = (psnrs[:, 1:] - psnrs[:, :1]).T
    return dict(zip(COLUMNS, [f"{psnrs[:, 0].mean():.1f}", *map(mean_and_least, over)], strict=True))


def mean_and_least(gain, digits=1):
    return f"{gain.mean():+.{digits}f}" + (f" ({gain.min():+.{digits}f})" if len(gain) > 1 else "")


def add_scenes(tables):
    for factor in (4, 8):
        pees = []
        for kind in KINDS:
            psnrs, kind_pees = scores([draw_scene(kind, (512, 512), seed) for seed in SEEDS], factor)
            tables.add("erd-scenes", {"Scenes": f"{kind} ×{factor}", **gains(psnrs)})
            pees.extend(kind_pees)
        ranges = (f"{c.mean():.0f} ({c.min():.0f} to {c.max():.0f})" for c in np.transpose(pees))
        tables.add("erd-pee", {"PEE": f"×{factor}", **dict(zip(COLUMNS, ranges, strict=True))})


def add_real_images(tables, data):
    sets = {"Kodak": sorted((data / "kodak").glob("*.png"))}
    sets |= {f"`{path.stem}`": [path] for path in sorted((data / "graphics").glob("*.png"))}
    for name, paths in sets.items():
        psnrs, _ = scores((np.asarray(Image.open(path).convert("RGB")) for path in paths), 4)
        over_refined = mean_and_least(psnrs[:, -1] - psnrs[:, -2], 2)
        tables.add("erd-images", {"Images": name, **gains(psnrs), "`erd` over `refined`": over_refined})


def draw_logo(path):
    """On white, 1,000 pixels along its longer side, with a margin."""
    import pyvips

    logo = pyvips.Image.thumbnail(str(path), 960, height=960).flatten(background=255).numpy()[..., :3]
    margins = [(20, 20 + -side % 8) for side in logo.shape[:2]]
    return np.pad(logo.astype(np.uint8), [*margins, (0, 0)], constant_values=255)


def through_jpeg(picture):
    picture.save(stored := io.BytesIO(), "JPEG", quality=85, subsampling="4:2:0")
    return Image.open(stored)


SHRINKS = {
    "a box filter": lambda picture: picture.reduce(8),
    "Lanczos": lambda picture: picture.resize(
        (picture.width // 8, picture.height // 8), Image.Resampling.LANCZOS
    ),
    "a box filter, then JPEG at quality 85 with 4:2:0": lambda picture: through_jpeg(picture.reduce(8)),
}


def add_logos(tables, data):
    # The constants were chosen on the other half.
    truths = [draw_logo(path) for path in sorted((data / "logos").glob("*.svg"))[1::2]]
    for name, shrunk in SHRINKS.items():
        smalls = (np.asarray(shrunk(Image.fromarray(truth))) for truth in truths)
        bicubic, refined, erd = np.transpose(
            [
                [
                    psnr(truth, gm.resize(small, scale=8, method=method))
                    for method in ("bicubic", "refined", "erd")
                ]
                for truth, small in zip(truths, smalls, strict=True)
            ]
        )
        row = {"`refined`": mean_and_least(refined - bicubic), "`erd`": mean_and_least(erd - bicubic)}
        row["`erd` over `refined`"] = mean_and_least(erd - refined)
        tables.add("erd-logos", {"The small image came from": name, **row})


def add_pictures(_):
    save_sheet("erd-scene.jpg", draw_scene("mixed", (512, 512), 1), 8, np.s_[116:396, 116:396])
    save_sheet("erd-photo.jpg", skimage.data.coffee(), 4, np.s_[10:290, 150:430])


if __name__ == "__main__":
    parts = {"pictures": add_pictures, "scenes": add_scenes}
    if folder := os.environ.get("GPUMESH_TEST_DATA"):
        parts["images"] = partial(add_real_images, data=Path(folder))
        parts["logos"] = partial(add_logos, data=Path(folder))
    tables = Tables()
    for part in sys.argv[1:] or parts:
        parts[part](tables)
    print(*map(tables.markdown, tables.rows), sep="\n\n")
    tables.write()
