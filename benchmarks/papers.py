"""Repeats the papers' experiments, and prints our figures beside the published ones.

    GPUMESH_TEST_DATA=FOLDER python benchmarks/papers.py [--write-docs] [TABLE ...]

FOLDER holds kodak/, set5/ and set14/. docs/quality.md says where the images and the protocols differ.
"""

import warnings
from functools import partial

import click
import numpy as np
from harness import quality
from harness.quality import images
from harness.tables import Tables
from PIL import Image

import gpumesh as gm
from gpumesh import metrics
from gpumesh._studies.clock import best_time, using_threads
from gpumesh._studies.compare.protocol import Protocol, contender
from gpumesh._studies.scenes import KINDS, draw_scene
from gpumesh._studies.significance import t_test

PEPPERS = 11  # its place in Set14


def scores(truths, protocol, methods, score):
    pairs = [protocol.make_pair(truth) for truth in truths]
    return quality.scores(pairs, [contender(method, protocol, "cpu") for method in methods], score)


def beside(ours, published, decimals):
    return f"{ours:.{decimals}f}" + ("" if published is None else f" ({published})")


def all_methods():
    """PSNR and SSIM of every method, in the super-resolution convention."""
    methods = ("nearest", "bilinear", "ddt", "bicubic", "ddt-cubic", "refined", "erd")
    rows = {method: {"Method": f"`{method}`"} for method in methods}
    for scale in (2, 4):
        for name in ("set5", "set14", "kodak"):
            protocol = Protocol(scale, crop=scale)

            def both(truth, image, protocol=protocol):
                return protocol.psnr(truth, image), protocol.ssim(truth, image)

            for method, values in scores(images(name), protocol, methods, both).items():
                rows[method][f"{name.title()} ×{scale}"] = "{:.2f} / {:.3f}".format(*values.mean(axis=0))
    return rows.values()


def straight_edge(degrees):
    """200×200, black on one side of a line through the middle and white on the other."""
    y, x = np.indices((200, 200)) - 99.5
    angle = np.radians(degrees)
    return (x * np.sin(angle) + y * np.cos(angle) > 1e-6).astype(np.uint8) * 255


def su_willis_edges():
    """Table 1: MSE on straight edges. The last two rows repeat it with a wider blur."""
    published = {
        "ddt": (28.8, 28.9, 28.8, 26.0),
        "bicubic": (29.7, 31.5, 29.3, 22.2),
        "bilinear": (34.0, 38.4, 34.0, 26.0),
        "nearest": (41.8, 45.4, 41.5, 9.2),
    }
    angles = (30, 45, 60, 0)
    edges = [straight_edge(angle) for angle in angles]
    for sigma, printed in ((0.5, published), (1, dict.fromkeys(("ddt", "bicubic"), (None,) * 4))):
        for method, errors in scores(edges, Protocol(2, "gaussian", sigma), printed, metrics.mse).items():
            cells = zip(angles, errors, printed[method], strict=True)
            yield {"Method": f"`{method}`", "σ": str(sigma)} | {f"{a}°": beside(*e, 1) for a, *e in cells}


def su_willis_photographs():
    """Table 2: MSE of each channel, with a paired test against bilinear."""
    published = {
        "bicubic": (109.4, 119.4, 123.8),
        "ddt:vote": (117.6, 127.8, 132.7),
        "bilinear": (118.2, 128.4, 133.1),
        "ddt:basic": (118.6, 128.8, 133.7),
        "nearest": (126.1, 134.8, 138.7),
    }

    def each_channel(truth, image):
        return [metrics.mse(truth[..., channel], image[..., channel]) for channel in range(3)]

    errors = scores(images("kodak"), Protocol(2, "gaussian", 0.5), published, each_channel)
    for method, values in errors.items():
        cells = zip("RGB", values.mean(axis=0), published[method], strict=True)
        row = {"Method": f"`{method}`"} | {channel: beside(*both, 1) for channel, *both in cells}
        differences = (values - errors["bilinear"]).mean(axis=1)
        if method != "bilinear":
            row["Beats bilinear on"] = f"{(differences < 0).sum()} of {len(differences)}"
            row["p"] = f"{t_test(differences).p:.1g}"
        yield row


def su_willis_speed():
    """Table 3: times on one thread, as multiples of bilinear's."""
    published = {
        2: {"bilinear": 0.359, "ddt:basic": 0.406, "ddt:vote": 0.412, "bicubic": 3.621},
        3.5: {"bilinear": 1.105, "ddt:basic": 1.162, "ddt:vote": 1.170, "bicubic": 10.914},
    }
    small = metrics.shrink(images("kodak")[0], 2, "gaussian")
    for scale, seconds in published.items():
        size = round(scale * small.shape[0]), round(scale * small.shape[1])
        calls = {method: contender(method, Protocol(scale), "cpu").prepare(small, size) for method in seconds}
        with using_threads(1):
            rounds = [[best_time(call, 0.02) for call in calls.values()] for _ in range(10)]
        ours = dict(zip(calls, np.min(rounds, axis=0), strict=True))
        yield {"Scale": f"×{scale}"} | {
            f"`{method}`": beside(
                ours[method] / ours["bilinear"], f"{seconds[method] / seconds['bilinear']:.2f}", 2
            )
            for method in list(seconds)[1:]
        }


def hou():
    """Hou's Table 1: PSNR on Peppers after decimation. Kodak and `vote` are added."""
    published = {
        ("Peppers", 2): ("29.9936", "30.0696", "30.0716"),
        ("Peppers", 4): ("24.5852", "24.6169", "24.6180"),
    }
    methods = ("bilinear", "ddt:basic", "ddt:overlap", "ddt:vote")
    for name, truths in (("Peppers", [images("set14")[PEPPERS]]), ("Kodak", images("kodak"))):
        for scale in (2, 4):
            values = scores(truths, Protocol(scale, "decimate"), methods, metrics.psnr)
            printed = dict(zip(methods, published.get((name, scale), ()), strict=False))
            yield {"Images": f"{name} ×{scale}"} | {
                f"`{method}`": beside(values[method].mean(), printed.get(method), 3) for method in methods
            }


def vysniauskas():
    """His Table 1: RMSE over RGB at ×2 to ×8, of which he prints the mean."""
    published = {"ddt:basic": 19.865, "bilinear": 19.803, "nearest": 24.099, "bicubic": 22.898}
    sweep = {
        scale: scores(images("kodak"), Protocol(scale, "decimate"), published, metrics.rmse)
        for scale in range(2, 9)
    }
    for scale, errors in sweep.items():
        yield {"Scale": f"×{scale}"} | {f"`{method}`": f"{errors[method].mean():.2f}" for method in published}
    yield {"Scale": "Mean"} | {
        f"`{method}`": beside(np.mean([errors[method] for errors in sweep.values()]), printed, 2)
        for method, printed in published.items()
    }


def _pure_mesh(small, size, **options):
    with warnings.catch_warnings(action="ignore"):  # that the edges alone may pass the budget
        return gm.fit_mesh(small, **options).render(size, backend="cpu")


def erd():
    """Mostafavian and Adams's Figures 3 to 5: PEE of grey images after pixel mixing. PSNR is added."""
    published = [
        ("backlight ×8, 2%", "55.17", "47.58", "0.95"),
        ("bowling ×4, 2%", "27.51", "18.44", "0.18"),
        ("frangipani ×4, 4%", "19.25", "11.22", "-0.42"),
    ]
    headings = ("Images", "`bilinear`", "`bicubic`", "Mesh, `paper`", "Mesh, `default`")
    for name, *figures in published:
        yield dict(zip(headings, [name, *(f"({figure})" for figure in figures), ""], strict=True))
    sets = {
        "Drawn scenes": [draw_scene(kind, (768, 768), seed=2017) for kind in KINDS],
        "Kodak": images("kodak"),
    }
    for name, colour in sets.items():
        greys = [np.asarray(Image.fromarray(image).convert("L")) for image in colour]
        for scale, density in ((8, 0.02), (4, 0.04)):
            enlargers = [
                partial(gm.resize, method=method, backend="cpu") for method in ("bilinear", "bicubic")
            ]
            enlargers += [
                partial(_pure_mesh, density=density, preset=preset) for preset in ("paper", "default")
            ]
            pairs = [Protocol(scale, "box").make_pair(grey) for grey in greys]
            cells = [_pee_and_psnr(pairs, enlarge) for enlarge in enlargers]
            yield dict(zip(headings, [f"{name} ×{scale}, {density:.0%}", *cells], strict=True))


def _pee_and_psnr(pairs, enlarge):
    enlarged = ((truth, enlarge(small, truth.shape)) for truth, small in pairs)
    means = np.mean([(metrics.pee(*pair), metrics.psnr(*pair)) for pair in enlarged], axis=0)
    return "{:.1f} at {:.1f} dB".format(*means)


STUDIES = {
    study.__name__.replace("_", "-"): study
    for study in (all_methods, su_willis_edges, su_willis_photographs, su_willis_speed, hou, vysniauskas, erd)
}


@click.command(help=__doc__)
@click.argument("names", metavar="[TABLE ...]", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option("--write-docs", is_flag=True, help="Put the tables into docs/quality.md.")
def main(names, write_docs):
    tables = Tables()
    for name in names or STUDIES:
        for row in STUDIES[name]():
            tables.add(f"papers-{name}", row)
        click.echo(f"{name}\n\n{tables.markdown(f'papers-{name}')}\n")
    if write_docs and (homeless := tables.write()):
        raise click.ClickException(f"no page of the docs has a place for {', '.join(homeless)}")


if __name__ == "__main__":
    main()
