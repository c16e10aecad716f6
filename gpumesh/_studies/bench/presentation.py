"""A speed study's results as text, as Markdown and as a page."""

from collections.abc import Callable, Iterator, Sequence
from operator import itemgetter
from xml.etree.ElementTree import Element

from gpumesh._studies.bench import summary
from gpumesh._studies.bench.plan import BATCHED_SIZE, SCALE, Plan
from gpumesh._studies.bench.summary import Results
from gpumesh._studies.machine import host_in_words
from gpumesh._studies.report.markup import bullets, page, tag
from gpumesh._studies.report.plots import Series, plot
from gpumesh._studies.report.tables import Column, Row, Table, three_figures
from gpumesh.backends import BACKENDS
from gpumesh.backends.methods import METHODS

# The peers' method that each of ours would replace.
_COUNTERPARTS = {name: method.counterpart for name, method in METHODS.items() if method.counterpart}
_RATE = "Megapixels of output a second"
_METHOD, _RUNNER = Column("method", "Method"), Column("runner", "On")
_WORK = [Column("size", "Input", str), Column("batch", "Batch", str)]
_SPEEDS = [
    Column("ms", "Time ms", three_figures),
    Column("megapixels_per_s", "Mpixel/s", three_figures),
    Column("gb_per_s", "GB/s", three_figures),
    Column("share_of_copy", "Of a copy", "{:.0%}".format),
]
_GPU_PARTS = [
    *(
        Column(f"{part}_ms", f"{part.title()} ms", three_figures)
        for part in ("compile", "upload", "kernel", "download")
    ),
    Column("kernel_gb_per_s", "Kernel GB/s", three_figures),
]
WORKLOAD_COLUMNS = [
    Column("work", "Work"),
    Column("floor_ms", "Writing alone", three_figures),
    Column("kernel_ms", "gpumesh, kernels", three_figures),
    Column("call_ms", "gpumesh, whole call", three_figures),
    *(
        Column(f"{peer}_{key}_ms", f"{peer}, {part}", three_figures)
        for peer in ("torch", "cupyx")
        for key, part in (("kernel", "kernels"), ("call", "whole call"))
    ),
    Column("host_to_host_ms", "gpumesh, host to host", three_figures),
]
_WORKLOADS_TITLE = "GPU workloads, in milliseconds"
_ABOUT_WORKLOADS = (
    "Arrays start and end on the device, but for the last column. Kernels are timed by CUDA events, from a "
    "cold cache; a whole call includes Python. The peers interpolate bilinearly. Writing alone is the time "
    "to fill as many bytes as the source and the result hold."
)
_ABOUT_SPEEDS = (
    "The best of repeated calls, each of which allocates its result. Pixels are the output's. GB/s counts "
    "the input and the output once, and the last column sets that against a plain copy in the same memory."
)
_ABOUT_GPU_PARTS = (
    "Compiling happens once and is then kept on disk; a kernel that methods share counts for the first. "
    "Transfers are from and to pinned memory. Kernels are timed by CUDA events, from a cold cache."
)


def _runner(row: Row) -> str:
    name = "gpumesh " * (row["backend"] in BACKENDS) + row["backend"]
    if row["backend"] == "cuda":
        return f"{name}, {row['memory']} arrays"
    return f"{name}, {row['threads']} thread{'s' * (row['threads'] > 1)}"


def _labelled(results: Results) -> list[Row]:
    return [
        row | {"runner": _runner(row), "size": f"{row['width']}x{row['height']}"}
        for row in results["summary"]
    ]


def _having(rows: Sequence[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]


def _headline(results: Results, plan: Plan) -> tuple[str, list[Row]]:
    height, width = plan.headline
    title = f"{width}x{height} to {SCALE * width}x{SCALE * height}, 8-bit RGB"
    return title, _having(_labelled(results), height=height, width=width, batch=1)


def _gpu_parts(rows: Sequence[Row]) -> list[Row]:
    """The two rows of each measurement as one."""
    host, device = (_having(rows, backend="cuda", memory=memory) for memory in ("host", "device"))
    return [first | second for first, second in zip(host, device, strict=True)]


def _findings(results: Results) -> Iterator[str]:
    machine, gpu = results["machine"], results["gpu"]
    yield f"CPU: {host_in_words(machine)}."
    if reason := results["why_no_cpu_backend"]:
        yield f"The cpu backend was not run: {reason}."
    if machine["copy"]:
        one, every = machine["copy"][0], machine["copy"][-1]
        on_all = f" and {every['gb_per_s']:.1f} on {every['threads']} threads" * (every is not one)
        yield f"Its memory copies at {one['gb_per_s']:.1f} GB/s on one thread{on_all}."
    if gpu:
        hardware = f"compute capability {gpu['compute_capability']}, {gpu['memory_gb']:.0f} GB"
        software = f"driver for CUDA {gpu['driver_cuda']}, NVRTC {gpu['nvrtc']}, CuPy {gpu['cupy']}"
        yield f"GPU: {gpu['name']} ({hardware}); {software}."
    if reason := results["why_no_gpu_times"]:
        yield f"No GPU was timed: {reason}."
    else:
        copy, up, down = (gpu[f"{name}_gb_per_s"] for name in ("copy", "upload", "download"))
        yield f"Its memory copies at {copy:.0f} GB/s; the bus carries {up:.1f} GB/s up and {down:.1f} down."
    for title in ("packages", "peers"):
        yield f"{title.title()}: {', '.join(map(' '.join, results[title].items())) or 'none'}."
    yield summary.verdict(results)


def _crossovers(results: Results) -> Table:
    rows: dict[str, Row] = {}
    for each in results["crossovers"]:
        size = f"{each['width']}x{each['height']}" if each["width"] else "at no size tried"
        rows.setdefault(each["method"], {"method": each["method"]})[each["memory"]] = size
    return Table(
        [_METHOD, Column("host", "Host arrays"), Column("device", "Device arrays")], [*rows.values()]
    )


def _gpu_tables(results: Results) -> dict[str, Table]:
    tables = {
        _WORKLOADS_TITLE: Table(WORKLOAD_COLUMNS, results["workloads"]),
        "The input size from which the GPU beats the CPU": _crossovers(results),
    }
    return {title: table for title, table in tables.items() if table.rows}


def as_text(results: Results, plan: Plan) -> str:
    title, rows = _headline(results, plan)
    tables = {
        title: Table([_METHOD, _RUNNER, *_SPEEDS], rows),
        "Where the GPU's time goes": Table([_METHOD, *_GPU_PARTS], _gpu_parts(rows)),
        **_gpu_tables(results),
    }
    parts = [
        "\n".join(_findings(results)),
        *(f"{title}:\n{table.as_text()}" for title, table in tables.items() if table.rows),
        summary.tallies(results).as_text(),
        "\n".join(summary.problems(results)),
    ]
    return "\n\n".join(filter(None, parts))


def as_markdown(results: Results) -> str:
    return summary.as_markdown(results, list(_findings(results)), _gpu_tables(results))


def as_page(results: Results, plan: Plan) -> str:
    contents = [
        tag("div", bullets(_findings(results)), class_="finding"),
        summary.tallies(results).as_html(),
        bullets(summary.problems(results)),
    ]
    if results["workloads"]:
        table = Table(WORKLOAD_COLUMNS, results["workloads"]).as_html()
        contents += [tag("h2", _WORKLOADS_TITLE), table, tag("p", _ABOUT_WORKLOADS)]
    if rows := _labelled(results):
        title, headline = _headline(results, plan)
        every_row = Table([_METHOD, _RUNNER, *_WORK, *_SPEEDS], rows).as_html()
        contents += [
            tag("h2", title),
            Table([_METHOD, _RUNNER, *_SPEEDS], headline).as_html(),
            tag("p", _ABOUT_SPEEDS),
            *_gpu_sections(results, rows),
            *_plots(rows, headline, plan),
            tag("h2", "Each measurement"),
            tag("details", tag("summary", "All rows"), every_row),
        ]
    return page("Whether gpumesh is right here, and how fast", contents)


def _gpu_sections(results: Results, rows: Sequence[Row]) -> Iterator[Element]:
    if gpu_rows := _gpu_parts(rows):
        yield tag("h2", "Where the GPU starts to win")
        yield tag("p", "The least input size from which it beats the CPU's best time, at all sizes tried.")
        yield _crossovers(results).as_html()
        yield tag("h2", "Where the GPU's time goes")
        yield tag("p", _ABOUT_GPU_PARTS)
        yield Table([_METHOD, *_WORK, *_GPU_PARTS], gpu_rows).as_html()


def _plots(rows: Sequence[Row], headline: Sequence[Row], plan: Plan) -> Iterator[Element]:
    rows = [row for row in rows if row["backend"] != "numpy"]  # so slow that it would squash the others
    methods = [method for method in plan.methods if method in _COUNTERPARTS] or plan.methods
    for method in methods:
        singles = _with_rivals(_having(rows, batch=1), method)
        yield from _plot(
            f"{method}, by size",
            singles,
            _line_name,
            lambda row: row["width"] * row["height"] / 1e6,
            "Megapixels of input",
        )
    if plan.batches:
        height, width = BATCHED_SIZE
        title = f"{methods[0]}, by the number of {width}x{height} images in a call"
        batches = _with_rivals(_having(rows, height=height, width=width), methods[0])
        yield from _plot(title, batches, _line_name, itemgetter("batch"), "Images")
    on_cpu = _having(headline, backend="cpu")
    yield from _plot(
        "The cpu backend, by threads", on_cpu, itemgetter("method"), itemgetter("threads"), "Threads"
    )


def _with_rivals(rows: Sequence[Row], method: str) -> list[Row]:
    """Our backends with `method`, and the peers with its counterpart; each on the most threads it has."""
    wanted = {True: method, False: _COUNTERPARTS.get(method, method)}
    rows = [row for row in rows if row["method"] == wanted[row["backend"] in BACKENDS]]
    most_threads = {row["backend"]: row["threads"] for row in rows}  # counts come in rising order
    return [row for row in rows if row["threads"] == most_threads[row["backend"]]]


def _line_name(row: Row) -> str:
    return str(row["runner"]) if row["backend"] in BACKENDS else f"{row['backend']} {row['method']}"


def _plot(
    title: str, rows: Sequence[Row], name: Callable[[Row], str], x: Callable[[Row], float], x_title: str
) -> list[Element]:
    """Nothing, if every measurement for it failed or was skipped."""
    lines: dict[tuple[str, bool], list[tuple[float, float]]] = {}
    for row in rows:
        lines.setdefault((name(row), row["backend"] not in BACKENDS), []).append(
            (x(row), row["megapixels_per_s"])
        )
    series = [Series(label, sorted(points), is_peer) for (label, is_peer), points in lines.items()]
    return [tag("h2", title), plot(series, x_title, _RATE, logarithmic_y=True)] if series else []
