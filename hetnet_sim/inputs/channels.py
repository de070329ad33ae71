"""Backhaul channels from a user's array file, by slot, SAP, sector and antenna."""

from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hetnet_sim import limits
from hetnet_sim.errors import InputError, reporting_damage, suggestion
from hetnet_sim.inputs.arrays import Array, Reader, Request, Shape, open_array
from hetnet_sim.units import Complexes

_AXES = ("slot", "sap", "sector", "antenna", "subcarrier")
_MAX_RANK = 12
_PIECE = 2**19  # entries
_LIMITS = {
    "slot": limits.SLOTS,
    "sap": limits.SAPS,
    "sector": 3 * limits.HUBS,
    "antenna": limits.ANTENNAS,
}


class ChannelFile:
    """An open file of channels. `axes` names the array's axes, as `backhaul.axes` does."""

    def __init__(self, path: Path, variable: str | None, axes: str, subcarrier: int = 0) -> None:
        self._label = f"backhaul.file {path}"
        names = _parse_axes(axes)
        request = Request(path, variable, self._label, "backhaul.variable")
        with ExitStack() as resources, reporting_damage(self._label):
            array = open_array(request, resources)
            self._axes = _fit_axes(names, array, self._label)
            sizes = dict(zip(self._axes, array.shape, strict=True))
            _check_sizes(sizes, array, self._label, "Check backhaul.axes.")
            if subcarrier >= sizes.get("subcarrier", 1):
                raise InputError(
                    f"backhaul.subcarrier = {subcarrier}: {self._label}, read with backhaul.axes = "
                    f"{axes!r}, has {sizes.get('subcarrier', 1)}, counted from 0."
                )
            self._read: Reader | None = array.load()
            self._resources = resources.pop_all()
        self._subcarrier = subcarrier
        self.slots = int(sizes.get("slot", 1))
        self.saps = int(sizes["sap"])
        self.sectors = int(sizes.get("sector", 1))
        self.antennas = int(sizes.get("antenna", 1))
        self.slot_entries = self.saps * self.sectors * self.antennas

    def read(self, start: int, stop: int) -> Complexes:
        """Slots `start` up to but not including `stop`, as a new array of the caller's own.

        It is (slots, SAPs, sectors · antennas), with one sector's antennas after another's.
        """
        if self._read is None:
            raise InputError(f"{self._label} has been closed.")
        if not 0 <= start <= stop <= self.slots:
            raise InputError(
                f"{self._label} has {self.slots:,} slots, so slots {start:,} to {stop:,} cannot "
                "be read."
            )
        shape = (stop - start, self.saps, self.sectors * self.antennas)
        if start == stop:
            return np.empty(shape, np.complex128)
        parts = {
            "slot": slice(start, stop),
            "subcarrier": slice(self._subcarrier, self._subcarrier + 1),
        }
        index = tuple(parts.get(axis, slice(None)) for axis in self._axes)
        order = [i for name in (*_AXES, "_") for i, axis in enumerate(self._axes) if axis == name]
        with reporting_damage(self._label):
            block = _as_complex(self._read(index).transpose(order)).reshape(shape)
        _check_finite(block, start, self._label, self.sectors)
        return block

    def saps_without_channel(self, slots: int) -> list[int]:
        """Those whose channel is zero in each of the first `slots`, as for a ray without a path."""
        blocked = np.ones(self.saps, bool)
        start = 0
        while start < slots and blocked.any():
            # One slot settles it for most files, so the pieces start small.
            stop = min(2 * start + 1, start + 1 + _PIECE // self.slot_entries, slots)
            blocked &= ~self.read(start, stop).any(axis=(0, 2))
            start = stop
        return np.flatnonzero(blocked).tolist()

    def close(self) -> None:
        """Release the file."""
        self._read = None  # the last reference to any memory map
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


def read_matrix(path: Path, variable: str | None, axes: str = "sap,antenna") -> Complexes:
    """One channel matrix, with a row for each SAP and a column for each antenna."""
    label = f"channel file {path}"
    names = _axis_names(axes)
    if sorted(names) != ["antenna", "sap"]:
        raise InputError(f"--axes {axes}: must be sap,antenna or antenna,sap")
    with ExitStack() as resources, reporting_damage(label):
        array = open_array(Request(path, variable, label, "--variable"), resources)
        padded = _with_spare_axes(names, array.shape)
        if len(padded) != len(array.shape):
            raise InputError(
                f"{label}: the array has shape {array.shape}, not (SAPs, antennas). Save one "
                "matrix, or choose another with --variable."
            )
        sizes = dict(zip(padded, array.shape, strict=True))
        _check_sizes(sizes, array, label, "Check --axes.")
        values = array.load()((slice(None),) * len(padded))
        matrix = values.reshape([sizes[name] for name in names])
        matrix = _as_complex(matrix if names[0] == "sap" else matrix.T)
    _check_finite(matrix, 0, label)
    return matrix


def _axis_names(axes: str) -> list[str]:
    names = (name.strip().lower() for name in axes.split(","))
    return ["sap" if name in ("user", "link") else name for name in names]


def _parse_axes(axes: str) -> list[str]:
    names = _axis_names(axes)
    for name in names:
        if name not in (*_AXES, "_"):
            raise InputError(
                f"backhaul.axes = {axes!r}: {name!r} is not {', '.join(_AXES)} or _."
                + suggestion(name, _AXES)
            )
    if "sap" not in names or any(names.count(axis) > 1 for axis in _AXES):
        raise InputError(
            f"backhaul.axes = {axes!r} must name sap once, and the others at most once."
        )
    return names


def _with_spare_axes(names: list[str], shape: Shape) -> list[str]:
    """The names, with _ for each surplus axis of length 1, if it is clear which those are."""
    surplus = len(shape) - len(names)
    if surplus <= 0 or len(shape) > _MAX_RANK:
        return names
    ones = [axis for axis, size in enumerate(shape) if size == 1]
    by_shape = {
        tuple(size for axis, size in enumerate(shape) if axis not in spare): spare
        for spare in combinations(ones, surplus)
    }
    if len(by_shape) != 1:
        return names
    (spare,) = by_shape.values()
    remaining = iter(names)
    return ["_" if axis in spare else next(remaining) for axis in range(len(shape))]


def _fit_axes(names: list[str], array: Array, label: str) -> list[str]:
    """One name for each axis that the array really has."""
    rank = len(array.shape)
    opening = f"{label}: the array has shape {array.shape}, but backhaul.axes = {','.join(names)!r}"
    # MATLAB drops trailing axes of length 1. Assuming a dropped antenna axis, though, would
    # silently read a SAP-by-antenna matrix as slots by SAPs.
    if array.from_matlab and set(names[rank:]) <= {"_", "slot", "subcarrier"}:
        names = names[:rank]
    names = _with_spare_axes(names, array.shape)
    if len(names) != rank:
        raise InputError(
            f"{opening} names {len(names)} axes. Name each axis in order, with _ for one of "
            "length 1; leave out slot or antenna if the array has no such axis."
        )
    for position, (name, size) in enumerate(zip(names, array.shape, strict=True), start=1):
        if name == "_" and size != 1:
            raise InputError(
                f"{opening} marks axis {position}, of length {size}, with _. Correct the order, "
                "name it sector or subcarrier, or reduce that axis to length 1 before saving."
            )
    return names


def _check_sizes(sizes: dict[str, int], array: Array, label: str, advice: str) -> None:
    if 0 in array.shape:
        raise InputError(f"{label}: the array is empty, with shape {array.shape}.")
    for axis, limit in _LIMITS.items():
        if sizes.get(axis, 1) > limit:
            raise InputError(
                f"{label}: the array has shape {array.shape}, so its {axis} axis has length "
                f"{sizes[axis]:,}; the limit is {limit:,}. {advice}"
            )


def _as_complex(values: NDArray[Any]) -> Complexes:
    if values.dtype.names is None:
        return np.array(values, dtype=np.complex128, order="C")
    result = np.empty(values.shape, np.complex128)
    result.real = values["real"]
    result.imag = values["imag"]
    return result


def _check_finite(values: Complexes, first_slot: int, label: str, sectors: int = 1) -> None:
    if np.isfinite(values).all():
        return
    index = np.argwhere(~np.isfinite(values))[0]
    slot = f"slot {first_slot + index[0]}, " if values.ndim == 3 else ""
    sector, antenna = divmod(index[-1], values.shape[-1] // sectors)
    place = f"{slot}SAP {index[-2]}, " + f"sector {sector}, " * (sectors > 1) + f"antenna {antenna}"
    raise InputError(
        f"{label}: the value at {place} (counted from 0) is {values[tuple(index)]}. Channels must "
        "be finite; write 0 for a link without a path."
    )
