"""Instructions mean what the PTX manual says, and are counted as the docs say."""

import cupy
import numpy as np
import pytest

NAN, MINUS_ONE = 0x7FFFFFFF, 0xFFFFFFFF
# Each is PTX that leaves its result in %0, with the bits that it must give.
EXAMPLES = {
    "mul.hi.s32 %0, -2, 0x40000000;": MINUS_ONE,
    "mul.hi.u32 %0, 0xffffffff, 0xffffffff;": 0xFFFFFFFE,
    "div.s32 %0, -7, 2;": -3,
    "rem.s32 %0, -7, 2;": -1,
    "shr.s32 %0, -8, 40;": -1,
    "shl.b32 %0, 1, 32;": 0,
    "bfe.s32 %0, 0x00000f00, 8, 4;": -1,
    "bfe.u32 %0, 0xf0000000, 30, 8;": 3,
    "bfi.b32 %0, 0xff, 0x1111, 4, 4;": 0x11F1,
    "bfind.u32 %0, 0x100;": 8,
    "clz.b32 %0, 0;": 32,
    "brev.b32 %0, 6;": 0x60000000,
    "prmt.b32 %0, 0x33221180, 0x77665544, 0x7158;": 0x771155FF,
    "lop3.b32 %0, 0xf0, 0xcc, 0xaa, 0xe8;": 0xE8,
    "shf.l.wrap.b32 %0, 0x80000000, 1, 33;": 3,
    "shf.r.clamp.b32 %0, 1, 2, 33;": 2,
    "sad.s32 %0, -3, 4, 1;": 8,
    "dp4a.u32.s32 %0, 0x010203ff, 0x010101ff, 1;": -248,
    "dp2a.hi.u32.u32 %0, 0x01000002, 0x03040506, 1;": 777,
    "{.reg .b32 t; add.cc.u32 t, 0xffffffff, 1; addc.u32 %0, 5, 0;}": 6,
    "{.reg .b32 t; sub.cc.u32 t, 0, 1; subc.u32 %0, 5, 0;}": 4,
    "{.reg .b32 t; mov.b32 t, 1; {.reg .b32 t; mov.b32 t, 2;} mov.b32 %0, t;}": 1,
    "cvt.sat.u8.s32 %0, 300;": 255,
    "cvt.s32.s8 %0, 0x80;": -128,
    "cvt.rni.s32.f32 %0, 0f40200000;": 2,
    "cvt.rmi.s32.f32 %0, 0fBF000000;": -1,
    "cvt.rzi.u32.f32 %0, 0fBF800000;": 0,
    "cvt.rzi.s32.f32 %0, 0f7F800000;": 0x7FFFFFFF,
    "cvt.rzi.s32.f32 %0, 0f7FC00000;": 0,
    "cvt.rz.f32.u32 %0, 0xffffffff;": 0x4F7FFFFF,
    "add.rp.f32 %0, 0f3F800000, 0f00800000;": 0x3F800001,
    "add.f32 %0, 0f00000001, 0f00000001;": 2,
    "add.ftz.f32 %0, 0f80000001, 0f80000001;": 0x80000000,
    "mul.ftz.f32 %0, 0f00800000, 0f3F000000;": 0,
    "add.f32 %0, 0fFFC00123, 0f3F800000;": NAN,
    "min.f32 %0, 0f7FC00000, 0f3F800000;": 0x3F800000,
    "max.f32 %0, 0f80000000, 0f00000000;": 0,
    "fma.rn.f32 %0, 0f3F800001, 0f3F7FFFFE, 0fBF800000;": 0xA8800000,
    "set.ne.u32.f32 %0, 0f7FC00000, 0f00000000;": 0,
    "set.gtu.u32.f32 %0, 0f7FC00000, 0f00000000;": MINUS_ONE,
}
SOURCE = r"""
#define KERNEL(name) extern "C" __global__ void name(int* data)
KERNEL(exchanges) {
  const int lane = threadIdx.x % 32;
  int* own = data + 8 * threadIdx.x;
  own[0] = __shfl_sync(~0u, lane, 3, 8);
  own[1] = __shfl_up_sync(~0u, lane, 2, 16);
  own[2] = __shfl_down_sync(~0u, lane, 5);
  own[3] = __shfl_xor_sync(~0u, lane, 9);
  own[4] = lane < 20 ? __ballot_sync(0xfffff, lane % 3 == 0) : -1;
  own[5] = __match_any_sync(~0u, lane / 4);
  own[6] = __syncthreads_count(threadIdx.x % 5 == 0);
  own[7] = atomicAdd(data + 8 * 64, 1);
}
__device__ __noinline__ int collatz(int n) { return n % 2 ? 3 * n + 1 : n / 2; }
KERNEL(diverges) {
  int steps = 0;
  for (int n = threadIdx.x + 1; n != 1; ++steps) n = collatz(n);
  data[2 * threadIdx.x] = steps;
  data[2 * threadIdx.x + 1] = __activemask();
}
KERNEL(packed) { ((int4*)data)[threadIdx.x] = make_int4(data[0], 0, 0, 0); }
KERNEL(scattered) {
  __shared__ int tile[32 * 32];
  tile[32 * threadIdx.x] = 1;
  __syncthreads();
  data[16 * threadIdx.x] = tile[threadIdx.x] * 0.1;
}
"""
COUNTED = """.version 8.0 .target sm_86 .address_size 64
.visible .entry counted() {
  .reg .b32 %r<2>; .reg .pred %p<2>;
  mov.u32 %r1, %tid.x; setp.lt.u32 %p1, %r1, 8; @%p1 bra few;
joined:
  ret;
few:
  cvt.sat.u8.s32 %r1, %r1; bra joined;
}""".replace(" .target", "\n.target").replace(" .address", "\n.address")


def run(name, threads, size):
    data = cupy.zeros(size, np.int32)
    cupy.RawKernel(SOURCE, name)((1,), (threads,), (data,))
    return data.get()


def test_examples_from_the_manuals_rules():
    """On a real GPU this checks the examples themselves."""
    lines = [f'asm volatile("{text}" : "=r"(data[{index}]));' for index, text in enumerate(EXAMPLES)]
    data = cupy.zeros(len(EXAMPLES), np.uint32)
    cupy.RawKernel(f'extern "C" __global__ void all(unsigned* data) {{ {" ".join(lines)} }}', "all")(
        (1,), (1,), (data,)
    )
    assert dict(zip(EXAMPLES, data.get().tolist(), strict=True)) == {
        text: bits % 2**32 for text, bits in EXAMPLES.items()
    }


def test_lanes_exchange_values():
    results, lane = run("exchanges", 64, 8 * 64 + 1), np.arange(64) % 32
    columns = results[:-1].reshape(64, 8).T
    assert (columns[0] == lane // 8 * 8 + 3).all()
    assert (columns[1] == np.where(lane % 16 < 2, lane, lane - 2)).all()
    assert (columns[2] == np.where(lane < 27, lane + 5, lane)).all()
    assert (columns[3] == lane ^ 9).all()
    assert (columns[4] == np.where(lane < 20, 0o1111111, -1)).all()
    assert (columns[5].view(np.uint32) == 15 << (lane // 4 * 4)).all()
    assert (columns[6] == 13).all()
    assert sorted(columns[7]) == list(range(64)) and results[-1] == 64


def test_lanes_part_in_loops_and_calls_and_meet_again(simulator):
    steps, masks = run("diverges", 10, 20).reshape(10, 2).T
    assert steps.tolist() == [0, 1, 7, 2, 5, 8, 16, 3, 19, 6]
    assert (masks == 2**10 - 1).all()


def test_instructions_are_counted_for_warps_and_for_threads(simulator, tmp_path):
    (tmp_path / "counted.ptx").write_text(COUNTED)
    with simulator.record() as trace:
        cupy.RawModule(path=str(tmp_path / "counted.ptx")).get_function("counted")((2,), (40,), ())
    counts = trace.counts
    assert (counts.warps, counts.warp_instructions) == (4, 2 * (6 + 4))
    assert counts.thread_instructions == 2 * (40 * 4 + 8 * 2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("packed", {"load_bytes": 128, "load_sectors": 1, "store_bytes": 512, "store_sectors": 16}),
        ("scattered", {"store_efficiency": 1 / 8, "shared_passes": 32 + 1, "float64_instructions": 3 * 32}),
    ],
)
def test_traffic_is_counted_in_sectors_and_bank_passes(name, expected, simulator):
    with simulator.record() as trace:
        run(name, 32, 512)
    assert {key: getattr(trace.counts, key) for key in expected} == expected
