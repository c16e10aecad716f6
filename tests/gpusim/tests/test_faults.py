"""The simulator fails loudly. Each kernel here has one bug, and runs cleanly when given an argument of 0."""

import cupy
import numpy as np
import pytest

SOURCE = r"""
#define KERNEL(name) extern "C" __global__ void name(int* data, int bug)
KERNEL(reads_past_the_end) { data[0] = ((volatile char*)data)[255 + bug]; }
KERNEL(writes_before_the_start) { data[-bug] = 0; }
KERNEL(misaligned) { *(int2*)(data + bug) = make_int2(1, 2); }
KERNEL(overruns_shared) { __shared__ volatile int tile[64]; tile[threadIdx.x + bug] = 1; }
KERNEL(overruns_local) { volatile int own[4]; own[3 + bug * 9] = 1; }
KERNEL(reads_too_early) {
  __shared__ volatile int tile[64];
  tile[threadIdx.x] = data[threadIdx.x];
  if (!bug) __syncthreads();
  data[threadIdx.x] = tile[threadIdx.x % 32];
}
KERNEL(overwrites_too_early) {
  __shared__ int tile[64];
  tile[threadIdx.x] = data[threadIdx.x];
  __syncthreads();
  data[threadIdx.x] = tile[threadIdx.x | 32];
  if (!bug) __syncthreads();
  tile[threadIdx.x] = 1;
  __syncthreads();
  data[threadIdx.x] += tile[0];
}
KERNEL(trusts_lockstep) {
  __shared__ int tile[64];
  tile[threadIdx.x] = data[threadIdx.x];
  if (!bug) __syncwarp();
  data[threadIdx.x] = tile[threadIdx.x ^ 1];
}
KERNEL(writes_together) {
  __shared__ int one;
  one = bug * threadIdx.x;
  __syncthreads();
  data[0] = one;
}
KERNEL(reads_a_count_too_early) {
  __shared__ int count;
  atomicAdd(&count, 1);
  if (!bug) __syncthreads();
  data[0] = count;
}
KERNEL(waits_for_absent_lanes) {
  if (threadIdx.x % 32 >= bug) __syncwarp();
  __syncthreads();
}
KERNEL(shows_new_shared) {
  __shared__ volatile int tile[32];
  data[32 * blockIdx.x + threadIdx.x] = tile[threadIdx.x];
}
KERNEL(shows_order) {
  if (threadIdx.x % 32 == 0) data[1 + atomicAdd(data, 1)] = 4 * blockIdx.x + threadIdx.x / 32;
}
KERNEL(traps) { if (bug) __trap(); }
KERNEL(unknown_instruction) { asm volatile("pmevent 1;"); }
KERNEL(unknown_modifier) { asm volatile("add.sat.s32 %0, %1, 1;" : "=r"(data[0]) : "r"(bug)); }
KERNEL(unknown_register) { data[0] = clock(); }
struct Pair { char a; int b; };
extern "C" __global__ void __launch_bounds__(64) typed(float* data, float scale, int count, Pair pair) {}
"""
PAIR = [("a", "i1"), ("b", "i4")]


@pytest.fixture
def run(simulator):
    def launch(name, *arguments, block=64, **options):
        cupy.RawKernel(SOURCE, name)((1,), (block,), (cupy.zeros(64, np.int32), *arguments), **options)

    return launch


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("reads_past_the_end", "out-of-bounds access: 1 bytes at offset 256 of 256 allocated"),
        ("writes_before_the_start", "out-of-bounds access"),
        ("misaligned", "misaligned access: 8 bytes"),
        ("overruns_shared", "out-of-bounds .* 256 bytes of shared memory, in thread 63"),
        ("overruns_local", "out-of-bounds .* local memory"),
        (
            "reads_too_early",
            "race: (reads|writes) byte 0, which thread (0 wrote|32 read) .* in thread (32|0)",
        ),
        (
            "overwrites_too_early",
            "race: (writes byte 128, which other threads read|reads byte 128, which thread 32 wrote)",
        ),
        ("trusts_lockstep", "race: reads byte (4, which thread 1|132, which thread 33) wrote"),
        ("writes_together", "race: writes byte 0, which thread (0|32) wrote"),
        ("reads_a_count_too_early", "race: reads byte 0, which other threads wrote"),
        ("waits_for_absent_lanes", "deadlock"),
        ("traps", "trapped"),
    ],
)
def test_a_bug_is_reported_with_its_place(name, message, run):
    run(name, np.int32(0))
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=f"{message}.* of {name}: "):
        run(name, np.int32(1))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("unknown_instruction", "pmevent 1"),
        ("unknown_modifier", "add.sat.s32"),
        ("unknown_register", "%clock"),
    ],
)
def test_what_is_not_understood_is_refused(name, text, run):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=f"unknown instruction in {name}.*{text}"):
        run(name, np.int32(0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({0: 0.5}, "argument 1 must be a float of 4 bytes, got a float of 8"),
        ({0: np.int32(1)}, "argument 1 must be a float of 4 bytes, got an integer of 4"),
        ({1: 3}, "argument 2 must be an integer of 4 bytes, got an integer of 8"),
        ({2: np.zeros((), PAIR)[()]}, "argument 3 must be a struct of 8 bytes, got a struct of 5"),
        ({3: np.int32(1)}, "it takes 4, got 5"),
    ],
)
def test_arguments_must_fit_the_signature(changes, message, run):
    arguments = dict(enumerate([np.float32(1), np.int32(3), np.zeros((), np.dtype(PAIR, align=True))[()]]))
    run("typed", *arguments.values())
    with pytest.raises(
        cupy.cuda.driver.CUDADriverError, match=f"do not fit the signature of typed: {message}"
    ):
        run("typed", *(arguments | changes).values())


def test_a_modules_kernels_are_checked_too(simulator):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="do not fit the signature"):
        cupy.RawModule(code=SOURCE).get_function("traps")((1,), (1,), (None,))


def test_a_launch_must_be_within_the_devices_limits(run):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="cannot run as grid"):
        run("traps", np.int32(0), block=1025)
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="too much shared memory"):
        run("traps", np.int32(0), shared_mem=49 << 10)


def test_another_devices_memory_is_out_of_bounds(simulator):
    with cupy.cuda.Device(1):
        theirs = cupy.zeros(64, np.int32)
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match="out-of-bounds"):
        cupy.RawKernel(SOURCE, "misaligned")((1,), (1,), (np.uint64(theirs.data.ptr), np.int32(0)))


def test_a_copy_must_stay_within_its_array(simulator):
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="out-of-bounds copy"):
        cupy.empty(10, np.uint8).data.copy_from_host(np.zeros(11, np.uint8).ctypes.data, 11)


def test_reused_memory_does_not_keep_an_old_result(simulator):
    address = cupy.zeros(100, np.uint8).data.ptr
    again = cupy.empty(100, np.uint8)
    assert again.data.ptr == address
    assert (again.get() == 0xCD).all()


def test_a_call_that_is_not_simulated_is_refused(simulator):
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError, match="cudaDeviceGetLimit is not simulated"):
        cupy.cuda.runtime.deviceGetLimit(0)
    with pytest.raises(NotImplementedError, match="random generators"):
        cupy.random.default_rng(0)


def test_new_shared_memory_holds_other_noise_in_each_block_and_launch(simulator):
    seen = cupy.zeros((2, 64), np.int32)
    for row in seen:
        cupy.RawKernel(SOURCE, "shows_new_shared")((2,), (32,), (row, np.int32(0)))
    assert len(np.unique(seen.get())) > 120


def test_blocks_and_warps_run_once_each_in_no_fixed_order(simulator):
    seen = cupy.zeros((12, 25), np.int32)
    for row in seen:
        cupy.RawKernel(SOURCE, "shows_order")((6,), (128,), (row, np.int32(0)))
    orders = seen.get()[:, 1:]
    assert (np.sort(orders) == np.arange(24)).all()
    assert len(np.unique(orders // 4, axis=0)) > 2 and len(np.unique(orders % 4, axis=0)) > 2


def test_a_card_without_a_context_only_describes_itself(simulator):
    with simulator.no_context():
        assert cupy.cuda.runtime.getDeviceProperties(0)["warpSize"] == 32
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError) as failure:
            cupy.cuda.runtime.streamCreate()
    assert failure.value.status == 2 and cupy.cuda.Stream().done


@pytest.mark.parametrize(
    ("target", "device", "message"),
    [(60, 60, "needs sm_61, and the target is sm_60"), (75, 70, "too old for PTX for sm_75")],
)
def test_an_old_card_refuses_what_it_lacks(target, device, message, simulator, monkeypatch):
    monkeypatch.setitem(simulator.hardware.ARCHITECTURES, 0, device)
    text = f""".target sm_{target}
    .visible .entry dot() {{ .reg .b32 %r<2>; dp4a.u32.u32 %r1, 1, 2, 3; ret; }}"""
    module = cupy.cuda.function.Module()
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=message):
        module.load(text.encode())
        module.get_function("dot")
