"""One launch for a list of batches of mixed sizes. kernels/cuda/tasks.h is the other half."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpumesh.backends.cuda.arrays import upload
from gpumesh.backends.cuda.launch import IMAGES, Defines, Kernel, Pointer, describe, launch
from gpumesh.backends.jobs import Array, Job, Sampler
from gpumesh.backends.recording import current

THREADS = 128
UNKNOWN = -1  # a macro whose setting the kernel reads at run time
# Below this many samples a launch costs more than its kernel, so a build for its settings would gain nothing.
SPECIALISE_FROM = 1 << 18
ANY_READER: Defines = {"CHANNELS": UNKNOWN, "INTERLEAVED": False, "ALPHA": UNKNOWN}
RGBA_READER: Defines = {"CHANNELS": 4, "INTERLEAVED": True, "ALPHA": True}

_GEOMETRY_WORDS = 9
_TASK = np.dtype(
    [
        ("source", IMAGES),
        ("target", IMAGES),
        ("bits", "u8"),
        ("maps", "u8"),
        ("map_stride", "i8"),
        ("geometry", "i8", _GEOMETRY_WORDS),
        ("first_block", "u4"),
        ("tiles_across", "u4"),
        ("tiles_down", "u4"),
        ("tile_width", "i4"),
        ("tile_height", "i4"),
    ],
    align=True,
)
_SHORT_LIST = np.dtype([("of", _TASK, 3)], align=True)
_TASK_LAYOUT = struct.Struct(
    f"={'Q5q3i4x' * 2}2Q{1 + _GEOMETRY_WORDS}q3I2i4x"
)  # the same, and quicker to fill
_GEOMETRY_OFFSET = _TASK.fields["geometry"][1]  # type: ignore[index]
ALPHA = np.dtype([("opaque", "f4"), ("inverse_opaque", "f4")], align=True)


class Task(NamedTuple):
    source: Array
    target: Array
    tile: tuple[int, int]  # the (height, width) of target that a block takes
    geometry: Sequence[int] | Array = ()  # a matrix as a view of the job's, by which a plan finds it
    bits: Array = None  # C-contiguous, as are the maps
    maps: Array = None  # one for all the images, or one for each


def tiled_kernel(
    file: str, name: str, *parameters: Any, variants: Sequence[Defines] = ({},), short_lists: bool = False
) -> Kernel:
    """A kernel whose first parameters are those of `find_tile`: with a Task, or with a ShortList."""
    first = _SHORT_LIST if short_lists else _TASK
    return Kernel(file, name, (first, Pointer(np.uint8), np.int32, *parameters), variants)


def launch_tasks(
    kernel: Kernel,
    tasks: Sequence[Task],
    *arguments: Any,
    defines: Defines | None = None,
    shared_bytes: int = 0,
) -> None:
    (
        describe(tasks[0].source),
        describe(tasks[0].target),
    )  # checks their kind and device, which the others share
    packed, matrices, block_count = bytearray(), [], 0
    for source, target, (tile_height, tile_width), geometry, bits, maps in tasks:
        if type(geometry) is np.ndarray:
            matrices.append((len(packed) + _GEOMETRY_OFFSET, geometry))
            geometry = geometry.tolist()
        count, height, width, _ = shape = target.shape
        across, down = -(-width // tile_width), -(-height // tile_height)
        packed += _TASK_LAYOUT.pack(
            *(source.data.ptr, *source.strides, *source.shape),
            *(target.data.ptr, *target.strides, *shape),
            0 if bits is None else bits.data.ptr,
            0 if maps is None else maps.data.ptr,
            0 if maps is None or len(maps) == 1 else maps.nbytes // len(maps),
            *geometry,
            *(0,) * (_GEOMETRY_WORDS - len(geometry)),
            *(block_count, across, down, tile_width, tile_height),
        )
        block_count += count * across * down
    by_value = kernel.parameters[0]
    needs_table = len(packed) > by_value.itemsize
    packed = packed.ljust(by_value.itemsize, b"\0")
    rows = np.frombuffer(packed, _TASK)
    if matrices and (recording := current.recording):
        start = rows.ctypes.data
        recording.note_copies([(start + offset, words) for offset, words in matrices])
    table = upload(rows) if needs_table else None
    arguments = (np.frombuffer(packed, by_value, 1), table, len(tasks), *arguments)
    launch(kernel, block_count, THREADS, *arguments, defines=defines, shared_bytes=shared_bytes)


def alpha(sampler: Sampler) -> tuple[float, np.float32]:
    """The fields of ALPHA."""
    return sampler.opaque, np.float32(1) / np.float32(sampler.opaque or np.inf)


def is_interleaved(images: Array) -> bool:
    """Whether each row is packed pixels."""
    _, _, width, channels = images.shape
    _, _, pixel_stride, channel_stride = images.strides
    size = images.itemsize
    return bool((channels == 1 or channel_stride == size) and (width == 1 or pixel_stride == channels * size))


def all_interleaved(batches: Sequence[Array]) -> bool:
    """Of batches of one dtype and channel count. It tests one of each layout, as a list may be long."""
    return all(
        map(is_interleaved, {(each.strides[2:], each.shape[2] == 1): each for each in batches}.values())
    )


def all_planar(batches: Sequence[Array]) -> bool:
    return all(map(is_planar, {(each.strides[2], each.shape[2] == 1): each for each in batches}.values()))


def is_planar(images: Array) -> bool:
    """Whether each row of each channel is packed samples."""
    return bool(images.shape[2] == 1 or images.strides[2] == images.itemsize)


def is_large(tasks: Sequence[Task] | Sequence[Job]) -> bool:
    return bool(sum([max(task.source.size, task.target.size) for task in tasks]) >= SPECIALISE_FROM)


def reader_defines(tasks: Sequence[Task], sampler: Sampler) -> Defines:
    """The macros that fix how the source is read, for work that is large enough to gain by it."""
    if not is_large(tasks):
        return ANY_READER
    return {
        "CHANNELS": tasks[0].source.shape[3],
        "INTERLEAVED": all_interleaved([task.source for task in tasks]),
        "ALPHA": bool(sampler.opaque),
    }
