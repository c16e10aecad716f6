"""The code that times a GPU checks its results, gives peers the same work, and trusts only a real clock."""

from dataclasses import replace

import cupy
import pytest

import gpumesh as gm
from gpumesh._studies.bench import gpu
from gpumesh._studies.bench.workloads import WORKLOADS
from gpumesh.backends.cuda import timing

ONE_OF_EACH_KIND = {type(work).__name__: work.small() for work in reversed(WORKLOADS.values())}
each_kind = pytest.mark.parametrize("work", ONE_OF_EACH_KIND.values(), ids=ONE_OF_EACH_KIND)


@each_kind
def test_cupyx_is_given_the_same_work(work):
    assert gpu.prepared(work).peer("cupyx")()


def test_a_peer_that_does_other_work_is_not_timed(monkeypatch):
    work = ONE_OF_EACH_KIND["Augment"]
    monkeypatch.setattr(type(work), "with_cupyx", lambda self, ndimage, batch: batch)
    with pytest.raises(RuntimeError, match="its picture is not gpumesh's"):
        gpu.prepared(work).peer("cupyx")


@pytest.mark.parametrize("name", WORKLOADS)
def test_torch_is_given_the_same_work(name):
    torch = pytest.importorskip("torch")
    work = replace(WORKLOADS[name].small(), method="bilinear")
    source = work.source()
    ours = work.batches(work.with_gpumesh(source, "cpu")())
    for batch, expected in zip(work.batches(source), ours, strict=True):
        found = gpu.in_torch(work, torch, torch.from_numpy(batch)).numpy()
        is_chroma = batch.shape[1] == 2  # torch takes it to be centred, and it is sited left
        assert gm.metrics.psnr(expected, found, layout="NCHW") > (33 if is_chroma else 35)


def test_the_times_of_kernels_and_of_whole_calls_are_kept_apart(monkeypatch):
    contest = gpu.prepared(ONE_OF_EACH_KIND["Enlarge"])
    monkeypatch.setattr(timing, "kernel_seconds", lambda call, repeats: 0.002)
    monkeypatch.setattr(gpu, "best_time", lambda call, budget: 0.003 if isinstance(call(), tuple) else 0.005)
    assert contest.our_times(0) == {"kernel_ms": 2, "call_ms": 3, "host_to_host_ms": 5}
    assert contest.peer_times("cupyx", 0) == {"cupyx_kernel_ms": 2, "cupyx_call_ms": 3}


def test_the_simulator_gives_no_time(simulator):
    contest = gpu.prepared(ONE_OF_EACH_KIND["Enlarge"])
    assert not timing.is_real()
    with pytest.raises(RuntimeError, match="clock stood still"):
        contest.our_times(0)


def test_times_are_medians_in_seconds_and_skip_runs_that_the_host_held_up(monkeypatch):
    runs = iter([(9.0, False), (9.0, False), (0.3, True), (0.1, True), (0.2, True)])
    with monkeypatch.context() as patch:
        patch.setattr(timing, "_between_events", lambda call: next(runs))
        assert timing.kernel_seconds(lambda: None, repeats=3) == 0.2
    monkeypatch.setattr(cupy.cuda, "get_elapsed_time", lambda start, stop: 250.0)
    assert timing.kernel_seconds(lambda: None, 1) == 0.25


def test_a_stream_is_kept_busy_while_the_host_goes_on():
    with cupy.cuda.Stream() as stream:
        timing.keep_busy(0.5)
        assert not stream.done
    stream.synchronize()
