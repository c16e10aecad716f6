import os
import time

import numpy as np
import pytest
from support.command import run
from support.reports import Report

import gpumesh as gm
from gpumesh import backends
from gpumesh._studies import peers
from gpumesh._studies.bench import agreement, gpu, host, plan
from gpumesh._studies.bench.study import crossovers
from gpumesh._studies.clock import using_threads
from gpumesh.backends.cpu import stages as cpu_stages
from gpumesh.backends.cuda import stages as cuda_stages
from gpumesh.backends.cuda import timing
from gpumesh.backends.methods import METHODS

TINY = plan.QUICK._replace(
    methods=("ddt",), sizes=((8, 8), (16, 24)), batches=(), headline=(16, 24), seconds_each=0
)


@pytest.fixture(autouse=True)
def small_study(monkeypatch):
    monkeypatch.setattr(plan, "QUICK", TINY)
    monkeypatch.setattr(peers, "PEERS", {"pillow": peers.Pillow})
    for module in (host, gpu):
        monkeypatch.setattr(module, "COPY_BYTES", 1 << 20)
    with using_threads(2):
        yield


@pytest.fixture
def no_gpu(monkeypatch):
    monkeypatch.setattr(backends.cuda, "unavailable_reason", lambda: "there is no CUDA device")


def bench(folder, *arguments):
    result = run("bench", "--quick", "--out", folder, *arguments)
    assert result.exit_code == 0, result.stderr
    return result, Report(folder)


def test_without_a_gpu_it_says_so_and_sweeps_the_rest(no_gpu, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "QUICK", TINY._replace(batches=(2,)))
    result, report = bench(tmp_path, "--methods", "ddt,bilinear")
    sentence = "No GPU was timed: there is no CUDA device."
    assert sentence in result.stdout and sentence in report.texts
    rows = report.results["summary"]
    ours = {(method, *on) for method in ("ddt", "bilinear") for on in [("cpu", 1), ("cpu", 2), ("numpy", 1)]}
    assert {(row["method"], row["backend"], row["threads"]) for row in rows} == ours | {
        ("bilinear", "pillow", 1)
    }
    assert {(row["width"], row["batch"]) for row in rows} == {(8, 1), (24, 1), (256, 2)}
    copies = {each["threads"]: each["gb_per_s"] for each in report.results["machine"]["copy"]}
    for row, line in zip(rows, report.rows, strict=True):
        pixels = row["batch"] * row["width"] * row["height"]
        assert row["megapixels_per_s"] == pytest.approx(4 * pixels / row["ms"] / 1e3)
        assert row["gb_per_s"] == pytest.approx(15 * pixels / row["ms"] / 1e6)
        assert row["share_of_copy"] == pytest.approx(row["gb_per_s"] / copies[row["threads"]])
        assert float(line["ms"]) == row["ms"]
    assert report.results["machine"]["cpu"] in result.stdout
    assert (report.results["gpu"], report.results["crossovers"]) == (None, [])
    assert report.is_self_contained() and report.count("svg") == 3
    assert gm.get_num_threads() == 2


def test_a_simulated_gpu_is_checked_and_never_timed(simulator, tmp_path):
    with simulator.record() as trace:
        result, report = bench(tmp_path)
    assert trace.launches and report.results["equal_bytes"]["backends"] == ["numpy", "cpu", "cuda"]
    assert "No GPU was timed: the device is simulated" in result.stdout
    assert "cuda" not in {row["backend"] for row in report.results["summary"]}


def test_a_gpu_with_a_clock_gets_its_times_apart(simulator, tmp_path, monkeypatch):
    """The clock is made up: a microsecond for each byte copied, and a millisecond for any kernels."""

    def made_up_seconds(call, repeats):
        call()
        return 1e-3 if call.func is gm.resize else 1e-6 * call.args[-1]

    monkeypatch.setattr(timing, "kernel_seconds", made_up_seconds)
    result, report = bench(tmp_path, "--no-peers")
    from_host, resident = (
        r for r in report.results["summary"] if r["backend"] == "cuda" and r["width"] == 24
    )
    assert (from_host["memory"], resident["memory"]) == ("host", "device")
    times = [from_host[f"{part}_ms"] for part in ("upload", "kernel", "download")]
    assert times == pytest.approx([16 * 24 * 3e-3, 1, 32 * 48 * 3e-3])
    assert resident["kernel_gb_per_s"] == pytest.approx(16 * 24 * 15 / 1e6)
    assert report.results["gpu"]["copy_gb_per_s"] == pytest.approx(2e-3)
    assert "Compile ms" in result.stdout and report.results["gpu"]["name"] in result.stdout
    assert "Where the GPU starts to win" in report.texts and len(report.results["crossovers"]) == 2
    assert "CUPY_CACHE_IN_MEMORY" not in os.environ


def test_compile_time_is_what_the_first_call_adds(monkeypatch):
    clock, cached_in_memory = iter([0, 3.5, 10, 10.5]), []
    monkeypatch.setattr(
        gpu, "resize", lambda *_, **__: cached_in_memory.append(os.environ["CUPY_CACHE_IN_MEMORY"])
    )
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    assert (gpu._compile_seconds("ddt"), cached_in_memory) == (3, ["1", "1"])


@pytest.mark.parametrize(("name", "stages"), [("cpu", cpu_stages), ("cuda", cuda_stages)])
def test_one_wrong_byte_stops_it(tmp_path, monkeypatch, name, stages):
    def faulty(jobs, sampler, resize=stages.resize):
        resize(jobs, sampler)
        jobs[0].target[0, 0, 0, 0] ^= 1

    monkeypatch.setattr(stages, "resize", faulty)
    result = run("bench", "--quick", "--out", tmp_path)
    assert result.exit_code == 1 and f"{name} differs from numpy in 1 of" in result.stderr
    assert not result.stdout and not list(tmp_path.iterdir())


def test_the_full_study_checks_every_method_and_dtype():
    checks = dict(agreement.checks(plan.FULL))
    assert len(checks) == len(METHODS) * 3 * 3
    assert checks["ddt, uint16, resize by 2"](backend="cpu").dtype == np.uint16
    assert (plan.FULL.thread_counts(12), TINY.thread_counts(12)) == ([1, 2, 4, 8, 12], [1, 12])
    assert plan.FULL.thread_counts(1) == TINY.thread_counts(1) == [1]


@pytest.mark.parametrize(
    ("gpu_times", "side"), [((1, 1, 1), 10), ((9, 1, 1), 20), ((1, 3, 1), 30), ((1, 1, 9), None)]
)
def test_the_gpu_wins_from_where_it_beats_the_best_cpu_for_good(gpu_times, side):
    rows = [
        {"method": "ddt", "backend": backend, "memory": "host", "width": n, "height": n, "batch": 1, "ms": ms}
        for n, on_gpu in zip((10, 20, 30), gpu_times, strict=True)
        for backend, ms in [("cpu", 4), ("cpu", 2), ("numpy", 0.1), ("cuda", on_gpu)]
    ]
    assert crossovers(rows) == [{"method": "ddt", "memory": "host", "width": side, "height": side}]


def test_an_unknown_method_is_refused():
    result = run("bench", "--methods", "ddt,lanczos")
    assert result.exit_code == 2 and "'lanczos' is not one of" in result.stderr
