"""The simulator knows what a GPU would and would not have finished."""

import cupy
import cupyx
import numpy as np
import pytest


def fill(array, stream):
    array.data.memset_async(1, array.nbytes, stream)


@pytest.mark.parametrize(
    ("order", "is_ordered"),
    [
        (lambda first, second: None, False),
        (lambda first, second: first.wait_event(second.record()), False),
        (lambda first, second: second.wait_event(first.record()), True),
        (lambda first, second: first.synchronize(), True),
        (lambda first, second: cupy.cuda.Device().synchronize(), True),
    ],
)
def test_two_streams_on_one_array_need_an_order(order, is_ordered, simulator):
    first, second = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
    with first:
        array = cupy.empty(8, np.uint8)
    with simulator.record() as trace:
        fill(array, first)
        order(first, second)
        array.get(stream=second)
    write, read = trace.operations
    assert write.precedes(read) == is_ordered == (not trace.hazards)
    assert not read.precedes(write)


@pytest.mark.parametrize("non_blocking", [False, True])
def test_the_default_stream_orders_only_blocking_streams(non_blocking, simulator):
    array = cupy.empty(8, np.uint8)
    with simulator.record() as trace:
        fill(array[:4], cupy.cuda.Stream.null)
        fill(array[4:], cupy.cuda.Stream(non_blocking=non_blocking))
    cupy.cuda.Device().synchronize()
    assert trace.operations[0].may_overlap(trace.operations[1]) == non_blocking
    assert not trace.hazards


def test_a_download_to_pinned_memory_arrives_when_it_is_waited_for(simulator):
    pinned = cupyx.zeros_pinned(4, np.uint8)
    with simulator.record() as trace:
        cupy.asarray(np.uint8([1, 2, 3, 4])).get(out=pinned, blocking=False)
        assert not pinned.any() and not trace.syncs
        cupy.cuda.get_current_stream().synchronize()
    assert pinned.tolist() == [1, 2, 3, 4]
    assert [(copy.direction, copy.size, copy.pinned) for copy in trace.copies] == [
        ("upload", 4, True),
        ("download", 4, True),
    ]
    assert trace.syncs == ["cudaStreamSynchronize"]


def test_changing_the_source_of_an_unfinished_upload_is_a_hazard(simulator):
    pinned, array = cupyx.zeros_pinned(4, np.uint8), cupy.empty(4, np.uint8)
    with simulator.record() as trace:
        array.data.copy_from_host_async(pinned.ctypes.data, 4)
        pinned[0] = 1
        cupy.cuda.Device().synchronize()
    assert "before their upload was over" in trace.hazards[0]


def test_nothing_is_done_until_the_host_has_waited(simulator):
    stream, array, calls = cupy.cuda.Stream(), cupy.empty(8, np.uint8), []
    fill(array, stream)
    stream.launch_host_func(calls.append, "called")
    event = stream.record()
    assert not (event.done or stream.done or calls)
    event.synchronize()
    assert event.done and stream.done and calls == ["called"]


def test_polling_in_a_loop_ends_and_counts_as_a_wait(simulator):
    stream, array = cupy.cuda.Stream(), cupy.empty(8, np.uint8)
    with simulator.record() as trace:
        fill(array, stream)
        while not stream.done:
            pass
    assert trace.syncs == ["cudaStreamQuery in a loop"]


@pytest.mark.parametrize(
    "between",
    [
        lambda: [cupy.asarray(np.zeros(4)) for _ in range(3)],  # CuPy polls for pinned memory to reuse
        lambda: cupy.empty(4).data.copy_from_device(cupy.empty(4).data, 32),
        lambda: cupy.cuda.Stream.null.launch_host_func(bool, None),
    ],
    ids=["upload", "copy on the device", "callback"],
)
def test_what_waits_for_nothing_hides_no_race(between, simulator):
    array = cupy.empty(8, np.uint8)
    cupy.cuda.Device().synchronize()
    with simulator.record() as trace:
        fill(array, cupy.cuda.Stream.null)
        between()
        array.get(stream=cupy.cuda.Stream(non_blocking=True))
    assert trace.hazards


def test_a_graph_runs_when_it_is_launched_on_what_its_arrays_then_hold(simulator):
    stream, side, array = cupy.cuda.Stream(), cupy.cuda.Stream(), cupy.asarray(np.uint8([1, 2]))
    array += 1
    with stream:
        stream.begin_capture()
        side.wait_event(stream.record())
        with side:
            assert side.is_capturing()
            array += 1
        stream.wait_event(side.record())
        graph = stream.end_capture()
        assert array.get().tolist() == [2, 3]
        graph.launch()
        graph.launch()
        assert array.get().tolist() == [4, 5]


@pytest.mark.parametrize(
    "misstep",
    [
        lambda stream: stream.synchronize(),
        lambda stream: stream.record().synchronize(),
        lambda stream: cupy.cuda.Device().synchronize(),
        lambda stream: cupy.cuda.runtime.malloc(8),
        lambda stream: cupy.cuda.Stream.null.record(),
    ],
)
def test_a_wait_or_an_allocation_spoils_a_strict_capture(misstep, simulator):
    stream = cupy.cuda.Stream()
    stream.begin_capture(cupy.cuda.runtime.streamCaptureModeGlobal)
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="capturing"):
        misstep(stream)
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="spoilt"):
        stream.end_capture()
