import os
import time
from contextlib import ExitStack

import numpy as np
import pytest
from support.command import run
from support.reports import Report

import gpumesh as gm
from gpumesh import backends
from gpumesh._studies import peers
from gpumesh._studies.bench import agreement, gpu, host, plan, workloads
from gpumesh._studies.bench.study import crossovers
from gpumesh._studies.clock import using_threads
from gpumesh.backends.cuda import timing

TINY = plan.QUICK._replace(
    methods=("ddt",), sizes=((8, 8), (16, 24)), batches=(), headline=(16, 24), seconds_each=0
)


CHECKS = agreement.checks(every_build=False)
FEW = ["resize by 2, ddt", "resize by 2, bicubic", "rotate by 27 degrees"]


@pytest.fixture(autouse=True)
def small_study(monkeypatch):
    monkeypatch.setattr(agreement, "checks", lambda every_build: {name: CHECKS[name] for name in FEW})
    monkeypatch.setattr(workloads, "WORKLOADS", {"a work": workloads.Enlarge(1, (24, 32))})
    monkeypatch.setattr("gpumesh._studies.bench.streams.CASES", {})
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
        return 1e-6 * call.args[-1] if "async" in getattr(call, "func", call).__name__ else 1e-3

    monkeypatch.setattr(timing, "kernel_seconds", made_up_seconds)
    result, report = bench(tmp_path)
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
    [work] = report.results["workloads"]
    assert [work[f"{part}_ms"] for part in ("floor", "kernel", "cupyx_kernel")] == pytest.approx(
        [11.52, 1, 1]
    )
    summary = (tmp_path / "summary.md").read_text(encoding="utf-8")
    assert "| a work | 11.5 | 1.00 |" in summary and "SKIPPED GPU workloads by torch: a work." in summary


def test_compile_time_is_what_the_first_call_adds(monkeypatch):
    clock, cached_in_memory = iter([0, 3.5, 10, 10.5]), []
    monkeypatch.setattr(
        gpu, "resize", lambda *_, **__: cached_in_memory.append(os.environ["CUPY_CACHE_IN_MEMORY"])
    )
    monkeypatch.setattr(time, "perf_counter", lambda: next(clock))
    assert (gpu._compile_seconds("ddt"), cached_in_memory) == (3, ["1", "1"])


def outcomes(folder, status):
    return {
        (each["group"], each["name"]) for each in Report(folder).results["checks"] if each["status"] == status
    }


def spoil(monkeypatch, name, fault):
    """Pass the result of one check through `fault(result, backend)`."""
    check = CHECKS[name]

    def function(*arrays, backend):
        return fault(check.function(*arrays, backend=backend), backend)

    monkeypatch.setitem(CHECKS, name, check._replace(function=function))


def test_every_failure_is_listed_and_the_rest_still_runs(tmp_path, monkeypatch):
    def one_wrong_byte(result, backend):
        result[0, 0, 0, 0] ^= backend == "cpu"
        return result

    def refusal(result, backend):
        if backend == "cuda":
            raise OSError("two\nlines ```\n```")
        return result

    spoil(monkeypatch, FEW[0], one_wrong_byte)
    spoil(monkeypatch, FEW[1], refusal)
    result = run("bench", "--quick", "--no-times", "--out", tmp_path)
    assert result.exit_code == 1 and "3 of the checks failed" in result.stderr
    on_gpu = {(f"Equal bytes on cuda, {place} arrays", FEW[1]) for place in ("host", "device")}
    assert outcomes(tmp_path, "failed") == {("Equal bytes on cpu", FEW[0]), *on_gpu}
    assert ("Equal bytes on cuda, device arrays", FEW[2]) in outcomes(tmp_path, "passed")
    summary = (tmp_path / "summary.md").read_text(encoding="utf-8")
    for text in (result.stdout, summary, " ".join(Report(tmp_path).texts)):
        assert "cpu differs from numpy in 1 of" in text and "OSError: two lines" in text
        assert f"numpy {np.__version__}" in text and "NVRTC" in text
    assert [line for line in summary.splitlines() if line.startswith("`")] == ["```text", "```"]
    assert len(summary.splitlines()) < 40


def test_a_wrong_result_is_not_timed(no_gpu, tmp_path, monkeypatch):
    monkeypatch.setattr(host, "resize", lambda *arguments, **options: ~gm.resize(*arguments, **options))
    assert run("bench", "--quick", "--out", tmp_path).exit_code == 1
    assert len(outcomes(tmp_path, "failed")) == 2 and not Report(tmp_path).rows


def test_a_fault_that_ends_the_context_is_named_once_and_can_be_skipped(simulator, tmp_path, monkeypatch):
    with ExitStack() as lost:

        def fault(result, backend):
            if backend == "cuda":
                lost.enter_context(simulator.no_context(700))
            return result

        spoil(monkeypatch, FEW[1], fault)
        result = run("bench", "--quick", "--no-times", "--out", tmp_path)
    assert result.exit_code == 1 and f"add --skip '{FEW[1]}'" in result.stdout
    assert outcomes(tmp_path, "failed") == {("Equal bytes on cuda, host arrays", FEW[1])}
    assert ("Equal bytes on cpu", FEW[2]) in outcomes(tmp_path, "passed")
    bench(tmp_path, "--no-times", "--skip", FEW[1])
    assert ("Equal bytes on cuda, device arrays", FEW[2]) in outcomes(tmp_path, "passed")


def test_a_card_that_is_taken_is_still_described(simulator, tmp_path):
    with simulator.no_context(46):
        result = run("bench", "--quick", "--no-times", "--out", tmp_path)
    assert result.exit_code == 1 and "compute capability" in result.stdout
    assert outcomes(tmp_path, "failed") == {("The GPU", "start a context")}


def test_without_the_native_module_the_gpu_is_still_checked(simulator, tmp_path, monkeypatch):
    monkeypatch.setattr(backends.cpu, "unavailable_reason", lambda: "it was not built")
    result, report = bench(tmp_path)
    assert "The cpu backend was not run: it was not built." in result.stdout and not report.rows
    assert ("Equal bytes on cuda, device arrays", FEW[0]) in outcomes(tmp_path, "passed")


def test_a_run_that_checks_nothing_does_not_pass():
    result = run("bench", "--quick", "--no-times", "--skip", "")
    assert result.exit_code == 1 and "nothing was checked" in result.stderr


def test_threads_double_in_the_full_study():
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
