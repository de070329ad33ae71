"""Open one numeric array in a .npy, .npz or .mat file, lazily where the format allows."""

import math
import struct
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from hetnet_sim import limits
from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.inputs.tables.cells import listed
from hetnet_sim.text import file_size

Shape = tuple[int, ...]
Index = tuple[slice, ...]
Reader = Callable[[Index], NDArray[Any]]

_MATLAB_NUMBERS = {"double", "single"} | {f"{u}int{b}" for u in ("", "u") for b in (8, 16, 32, 64)}
# A mapped member bypasses the archive's checksum, so it is checked apart while that is quick.
_CHECKSUM_BYTES = 2**26


@dataclass(frozen=True)
class Request:
    """Which array of which file to open."""

    path: Path
    variable: str | None
    label: str  # opens every message
    variable_key: str  # the setting that picks a variable


@dataclass(frozen=True)
class Array:
    """`shape` comes from the file's header, so it can be refused before `load` allocates."""

    shape: Shape
    load: Callable[[], Reader]
    from_matlab: bool = False


def open_array(request: Request, resources: ExitStack) -> Array:
    """Find the array without loading it. Whatever must be closed later goes on `resources`."""
    file_size(request.path, request.label)
    with request.path.open("rb") as stream:
        head = stream.read(520)
    is_mat = head.startswith(b"MATLAB") or request.path.suffix.lower() == ".mat"
    if head.startswith(b"\x93NUMPY"):
        return _open_npy(request)
    if head.startswith(b"PK"):
        return _open_npz(request, resources)
    if is_mat and b"\x89HDF" in (head[:4], head[512:516]):
        return _open_hdf5(request, resources)
    if is_mat:
        return _open_mat(request)
    raise InputError(
        f"{request.label} is not a .npy, .npz or .mat file. Save the array with numpy.save, or "
        "with MATLAB's save."
    )


def _choose(request: Request, shapes: dict[str, Shape | None]) -> str:
    """The variable to read. `shapes` has None for those that are not numeric arrays."""
    numeric = {name: shape for name, shape in shapes.items() if shape is not None}
    contents = listed([f"{name!r} {shape}" for name, shape in numeric.items()], 20) or "none"
    plain = (
        "Save the channels as a plain array of numbers; objects, structs, cells and links are "
        "never loaded."
    )
    if request.variable is not None:
        setting = f"{request.label}: {request.variable_key} {request.variable!r}"
        if request.variable not in shapes:
            hint = suggestion(request.variable, numeric)
            raise InputError(f"{setting} is not in the file. Its arrays: {contents}.{hint}")
        if request.variable not in numeric:
            raise InputError(f"{setting} is not a numeric array. {plain}")
        return request.variable
    # Scalars and lists, such as a carrier frequency, are often saved beside the channels.
    matrices = [name for name, shape in numeric.items() if len(shape) > 1 and math.prod(shape) > 1]
    candidates = matrices or list(numeric)
    if not candidates:
        raise InputError(f"{request.label} holds no numeric array. {plain}")
    if len(candidates) > 1:
        raise InputError(
            f"{request.label} holds several arrays: {contents}. Choose with {request.variable_key}."
        )
    return candidates[0]


def _check_whole(request: Request, size: int, advice: str) -> None:
    if size > limits.WHOLE_ARRAY_BYTES:
        raise InputError(
            f"{request.label} needs up to {size:,} bytes to be loaded at once; the limit is "
            f"{limits.WHOLE_ARRAY_BYTES:,}. {advice}"
        )


@dataclass(frozen=True)
class _NpyHeader:
    shape: Shape
    fortran_order: bool
    dtype: np.dtype[Any]
    length: int

    @classmethod
    def read(cls, stream: IO[bytes]) -> "_NpyHeader":
        formats = np.lib.format
        first = formats.read_magic(stream) == (1, 0)
        read = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        return cls(*read(stream), stream.tell())

    @property
    def numeric_shape(self) -> Shape | None:
        return self.shape if _is_numeric(self.dtype) else None

    @property
    def total_bytes(self) -> int:
        return self.length + math.prod(self.shape) * self.dtype.itemsize

    def map(self, path: Path, start: int) -> Reader:
        order: Any = "F" if self.fortran_order else "C"
        return np.memmap(path, self.dtype, "r", start + self.length, self.shape, order).__getitem__


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    if dtype.names is None:
        return dtype.kind in "iufc"
    return set(dtype.names) == {"real", "imag"} and all(dtype[n].kind in "iuf" for n in dtype.names)


def _open_npy(request: Request) -> Array:
    if request.variable is not None:
        raise InputError(
            f"{request.label} holds one array without a name. Leave out {request.variable_key}."
        )
    with request.path.open("rb") as stream:
        header = _NpyHeader.read(stream)
    _choose(request, {"": header.numeric_shape})
    size = request.path.stat().st_size
    if size > header.total_bytes:
        raise InputError(
            f"{request.label} has data after its array, as repeated calls of numpy.save leave. "
            "Stack the pieces and save them as one array."
        )
    if size < header.total_bytes:
        raise EOFError("it is cut short")
    return Array(header.shape, lambda: header.map(request.path, 0))


def _open_npz(request: Request, resources: ExitStack) -> Array:
    archive = resources.enter_context(zipfile.ZipFile(request.path))
    headers = {}
    for filename in archive.namelist():
        if filename.endswith(".npy"):
            with archive.open(filename) as stream:
                headers[filename.removesuffix(".npy")] = _NpyHeader.read(stream)
    name = _choose(request, {name: header.numeric_shape for name, header in headers.items()})
    header = headers[name]
    member = archive.getinfo(f"{name}.npy")
    stored = member.compress_type == zipfile.ZIP_STORED
    if not stored:
        _check_whole(request, header.total_bytes, "Save it with numpy.save or numpy.savez.")
    if member.file_size != header.total_bytes:
        raise EOFError(f"{name!r} does not have the size that its header states")

    def load() -> Reader:
        with archive.open(member) as stream:
            if not stored:
                return np.lib.format.read_array(stream, allow_pickle=False).__getitem__
            while member.file_size <= _CHECKSUM_BYTES and stream.read(2**20):
                pass
        return header.map(request.path, _member_start(request.path, member))

    return Array(header.shape, load)


def _member_start(path: Path, member: zipfile.ZipInfo) -> int:
    """A member follows its local header: 30 bytes that end with two further lengths."""
    with path.open("rb") as stream:
        stream.seek(member.header_offset + 26)
        return member.header_offset + 30 + sum(struct.unpack("<HH", stream.read(4)))


def _open_mat(request: Request) -> Array:
    from scipy.io import loadmat, whosmat

    with request.path.open("rb") as stream:
        found = whosmat(stream)
    name = _choose(request, {n: s if kind in _MATLAB_NUMBERS else None for n, s, kind in found})
    shape, kind = next((s, kind) for n, s, kind in found if n == name)
    # The listing does not say whether an array is complex, so assume that it is.
    size = math.prod(shape) * (8 if kind == "single" else 16)
    _check_whole(request, size, "Save it with MATLAB's -v7.3 option.")

    def load() -> Reader:
        with request.path.open("rb") as stream:
            return loadmat(stream, variable_names=[name])[name].__getitem__

    return Array(shape, load, from_matlab=True)


def _open_hdf5(request: Request, resources: ExitStack) -> Array:
    import h5py

    # Through a plain file, HDF5 takes no lock: those fail on many cluster file systems, and clash
    # with any other reader's settings.
    file = resources.enter_context(h5py.File(resources.enter_context(request.path.open("rb")), "r"))

    def numeric_shape(name: str) -> Shape | None:
        # Links and outside storage would read files that the user never named.
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            return None
        item = file[name]
        if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
            return None
        kind = item.attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        numeric = kind in _MATLAB_NUMBERS and not item.attrs.get("MATLAB_empty", 0)
        return item.shape[::-1] if numeric and _is_numeric(item.dtype) else None

    dataset = file[_choose(request, {name: numeric_shape(name) for name in file})]
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    _check_whole(request, chunk_bytes, "Save it in smaller chunks.")
    # MATLAB stores columns first, so HDF5 sees its axes in reverse.
    return Array(dataset.shape[::-1], lambda: lambda at: dataset[at[::-1]].T, from_matlab=True)
