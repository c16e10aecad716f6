"""Launches plain.cu, the peer in cuda_counts.py, for each of the common kinds of work."""

from functools import cache
from pathlib import Path

import cupy
import numpy as np
from support.gpu_work import turns

_BATCH = np.dtype([("data", "u8"), ("strides", "i4", 4), ("size", "i4", 2)], align=True)
_TYPES = {
    "uint8": "unsigned char",
    "uint16": "unsigned short",
    "float16": "unsigned short",
    "float32": "float",
}
_BLOCK = (32, 8)


@cache
def _kernel(name, dtype, channels):
    macros = (f"-DSAMPLE={_TYPES[dtype]}", f"-DIS_HALF={int(dtype == 'float16')}", f"-DCHANNELS={channels}")
    return cupy.RawKernel(Path(__file__).with_name("plain.cu").read_text(encoding="utf-8"), name, macros)


def _launch(name, source, target, *arguments):
    """Both are (N, H, W, C). Without arguments, it passes the steps of a resize."""
    count, height, width, channels = target.shape
    batches = [
        np.array(
            (each.data.ptr, [stride // each.itemsize for stride in each.strides], each.shape[1:3]), _BATCH
        )
        for each in (source, target)
    ]
    arguments = arguments or np.float32([source.shape[2] / width, source.shape[1] / height])
    grid = (-(-width // _BLOCK[0]), -(-height // _BLOCK[1]), count)
    _kernel(name, source.dtype.name, channels)(grid, _BLOCK, (*batches, *arguments))


def _on_planes(name, images, size, *arguments):
    result = cupy.empty((*images.shape[:2], *size), images.dtype)
    _launch(name, images.transpose(0, 2, 3, 1), result.transpose(0, 2, 3, 1), *arguments)
    return result


def _double_packed(image):
    result = cupy.empty((2 * image.shape[0], 2 * image.shape[1], image.shape[2]), image.dtype)
    _launch("resize", image[None], result[None])
    return result


def _double_planes(images):
    return _on_planes("resize", images, (2 * images.shape[2], 2 * images.shape[3]))


def _double_frame(frame):
    result = cupy.empty((2 * frame.shape[0], 2 * frame.shape[1]), frame.dtype)
    luma, chroma = zip(*(cupy.split(each, [len(each) * 2 // 3]) for each in (frame, result)), strict=True)
    _launch("resize", *(plane[None, :, :, None] for plane in luma))
    _launch("resize", *(plane.reshape(1, len(plane), -1, 2) for plane in chroma))
    return result


def _turn(images):
    return _on_planes("affine", images, images.shape[2:], cupy.asarray(turns(len(images)), np.float32))


def _shrink(images):
    return [_on_planes("area", image[None], (224, 224))[0] for image in images]


def peer_for(name):
    """By the name of a work in `gpu_work.COMMON`."""
    peers = {"HWC": _double_packed, "NCHW": _double_planes, "affine": _turn, "area": _shrink}
    return next((peer for word, peer in peers.items() if word in name), _double_frame)
