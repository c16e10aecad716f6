"""Meshes as versioned .npz files. docs/mesh-format.md describes the layout."""

import io
import math
import os
import struct
import tokenize
import zipfile
import zlib
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gpumesh._base import checks
from gpumesh._images import samples
from gpumesh._mesh.data import MeshData
from gpumesh._mesh.streams import File, reading, writing

FORMAT = "gpumesh.mesh"
VERSION = 1
MAX_BYTES = 1 << 30
_MAX_HEADER = 1024

Loaded = TypeVar("Loaded", bound=MeshData)


class _Member(NamedTuple):
    kinds: str  # NumPy's codes for the kinds of type that it may have
    ranks: tuple[int, ...]


_IDENTITY = {"format": _Member("U", (0,)), "version": _Member("iu", (0,))}
_FIELDS = {
    "shape": _Member("iu", (1,)),
    "points": _Member("f", (2,)),
    "triangles": _Member("iu", (2,)),
    "values": _Member("f", (1, 2)),
    "wedges": _Member("iu", (2,)),
    "tears": _Member("iu", (2,)),
    "corners": _Member("b", (1,)),
    "dtype": _Member("U", (0,)),
    "subdivisions": _Member("iu", (0,)),
    "alpha": _Member("b", (0,)),
}
# What zipfile and NumPy's header parser raise on damaged bytes. OSError: a seek to a negative offset.
_DAMAGE = (
    ValueError, TypeError, EOFError, OSError, OverflowError, RuntimeError, SyntaxError, LookupError, Warning,
    struct.error, tokenize.TokenError, zipfile.BadZipFile, zlib.error,
)  # fmt: skip


def save_mesh(mesh: MeshData, file: File) -> None:
    fields = {name: getattr(mesh, name) for name in _FIELDS} | {"dtype": mesh.dtype.name}
    with writing(file) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in ({"format": FORMAT, "version": VERSION} | fields).items():
            array = np.asarray(value)
            content = io.BytesIO()
            npy.write_array(content, array.astype(array.dtype.newbyteorder("<")), (1, 0), allow_pickle=False)
            # A bare ZipInfo carries no clock time, so equal meshes give equal files.
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getbuffer(), zipfile.ZIP_DEFLATED)


def load(kind: type[Loaded], path: File, max_bytes: int) -> Loaded:
    max_bytes = checks.integer("max_bytes", max_bytes, 1, 1 << 62)
    with reading(path) as stream:
        try:
            return kind(**_read_fields(stream, max_bytes))
        except _DAMAGE as error:
            name = repr(os.fspath(path)) if isinstance(path, str | os.PathLike) else "the file"
            raise ValueError(f"cannot load {name} as a mesh: {str(error) or 'it ends too soon'}") from error


def _read_fields(stream: IO[bytes], max_bytes: int) -> dict[str, Any]:
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise ValueError("it is not an .npz archive, or it is cut short") from None
    with archive:
        size = sum(entry.file_size for entry in archive.infolist())
        if size > max_bytes:
            raise ValueError(f"it unpacks to {size:,} bytes, more than max_bytes={max_bytes:,}")
        kind, version = (_read_member(archive, name, member) for name, member in _IDENTITY.items())
        if kind != FORMAT:
            raise ValueError(f"format must be {FORMAT!r}, got {checks.describe(kind)}")
        if version != VERSION:
            advice = "; upgrade gpumesh" if version > VERSION else ""
            raise ValueError(f"it has version {version}, and this release reads version {VERSION}{advice}")
        fields = {name: _read_member(archive, name, member) for name, member in _FIELDS.items()}
    checks.choice("dtype", fields["dtype"], samples.NAMES)  # np.dtype would parse any text
    return fields


def _read_member(archive: zipfile.ZipFile, name: str, member: _Member) -> Any:
    """An array, or the Python value of one of rank 0."""
    try:
        entry = archive.getinfo(f"{name}.npy")
    except KeyError:
        raise ValueError(f"it has no array called {name!r}") from None
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} must be stored or deflated, got zip method {entry.compress_type}")
    with archive.open(entry) as content:
        shape, fortran_order, dtype = _read_header(content, name)
        if dtype.kind not in member.kinds or len(shape) not in member.ranks or min(shape, default=0) < 0:
            raise ValueError(f"{name} cannot be an array of dtype {dtype} and shape {shape}")
        # The header is believed only if it agrees with the size that `max_bytes` was checked against.
        size, left = math.prod(shape) * dtype.itemsize, entry.file_size - content.tell()
        if size != left:
            raise ValueError(f"{name} of shape {shape} needs {size:,} bytes, but has {left:,}")
        data = content.read(size)
    if dtype.kind == "U":
        return data.decode("utf-32-be" if dtype.str[0] == ">" else "utf-32-le").rstrip("\0")
    array: NDArray[Any] = np.frombuffer(data, np.uint8 if dtype.kind == "b" else dtype)
    array = array.astype(dtype, copy=False).reshape(shape, order="F" if fortran_order else "C")
    return array if shape else array.item()


def _read_header(content: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy.read_magic(content) != (1, 0):
        raise ValueError(f"{name} must be in version 1.0 of the .npy format")
    return npy.read_array_header_1_0(content, max_header_size=_MAX_HEADER)
