"""Reads the files that a scenario names, and checks them against it."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import file_sections
from hetnet_sim.scenario.network import grid_sites, reach_m
from hetnet_sim.scenario.rules import check_size, idle_position_keys, model_warnings
from hetnet_sim.scenario.schema import Backhaul, Scenario
from hetnet_sim.scenario.size import memory_bytes

# The readers, and NumPy with them, load only when there is a file, so that `check` is quick.
if TYPE_CHECKING:
    from hetnet_sim.inputs.channels import ChannelFile
    from hetnet_sim.inputs.series import Series
    from hetnet_sim.inputs.sites import Sites

FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Inputs:
    saps: int
    users: int
    sites: Sites | None
    series: Series | None
    notes: list[str]
    warnings: list[str]
    hubs: Sites | None = None  # from `hub.file`
    hub_count: int = 1


def open_channels(backhaul: Backhaul) -> ChannelFile:
    from hetnet_sim.inputs.channels import ChannelFile

    return ChannelFile(Path(str(backhaul.file)), backhaul.variable, backhaul.axes)


def _check_channels(scenario: Scenario, saps: int) -> None:
    backhaul = scenario.backhaul
    with closing(open_channels(backhaul)) as file:
        seen = f"backhaul.file, read with backhaul.axes = {backhaul.axes!r},"
        if (file.saps, file.antennas) != (saps, scenario.hub.antennas):
            raise InputError(
                f"{seen} has {file.saps} SAPs and {file.antennas} antennas, but the scenario has "
                f"{saps} and {scenario.hub.antennas}. Set saps.count and hub.antennas to match."
            )
        if file.slots < scenario.run.slots and not backhaul.loop:
            raise InputError(
                f"{seen} has {file.slots:,} slots, but run.slots = {scenario.run.slots}. "
                "Shorten the run or set backhaul.loop = true."
            )
        file.read(0, 1)


def _check_series(scenario: Scenario, series: Series, saps: int) -> list[str]:
    traffic, run = scenario.traffic, scenario.run
    step_s = run.slot_s * traffic.speedup
    if (run.slots - 1) * step_s >= series.duration_s and not traffic.loop:
        raise InputError(
            f"traffic.file covers {series.duration_s:g} s, but run.slots = {run.slots} at "
            f"traffic.speedup = {traffic.speedup:g} needs {run.slots * step_s:g} s. "
            "Shorten the run or set traffic.loop = true."
        )
    warnings = []
    if step_s * len(series.times_s) > series.duration_s * (1 + 1e-9):
        warnings.append("A slot spans several rows of traffic.file; only its first is used.")
    reached = int((series.times_s <= (run.slots - 1) * step_s).sum())
    if reached < min(FEWEST_SAMPLES, len(series.times_s)):
        whole = series.duration_s / (run.slots * run.slot_s)
        warnings.append(
            f"The run replays only {reached} of the {len(series.times_s):,} samples in "
            f"traffic.file, so the load hardly moves. traffic.speedup = {whole:.6g} plays them all."
        )
    if len(series.names) > saps:
        warnings.append(f"traffic.file has {len(series.names)} series; the first {saps} are used.")
    return warnings


def _read_places(scenario: Scenario) -> tuple[Sites | None, Sites | None]:
    """The hubs and the SAPs that files give, about one origin."""
    if not (scenario.hub.file or scenario.saps.file):
        return None, None
    from hetnet_sim.inputs.sites import read_hubs, read_sites
    from hetnet_sim.scenario.layout import layout_of

    hubs, origin = read_hubs(scenario.hub) if scenario.hub.file else (None, scenario.hub)
    if not scenario.saps.file:
        return hubs, None
    layout = layout_of(scenario, hubs.positions if hubs else None)
    area = layout.covers if hubs or layout.hexagonal else None
    sites = read_sites(scenario.saps, origin, reach_m(scenario), area)
    if hubs and hubs.in_degrees != sites.in_degrees:
        raise InputError("hub.file and saps.file must both give degrees, or both metres")
    return hubs, sites


def read_inputs(scenario: Scenario, policies: list[str], own: Collection[str] = ()) -> Inputs:
    """`own` holds the roles of the user's own models."""
    series, warnings = None, list(model_warnings(scenario, policies, own))
    hubs, sites = _read_places(scenario)
    hub_count = len(hubs.positions) if hubs else grid_sites(scenario)
    saps = len(sites.positions) if sites else scenario.saps.count * hub_count
    notes = [note for places in (hubs, sites) if places for note in places.notes]
    check_size(scenario, saps, hub_count)
    placed = hubs or sites
    warnings += idle_position_keys(scenario, placed.in_degrees if placed else None)
    users = saps * scenario.users.per_sap
    memory = memory_bytes(scenario, saps, users, len(policies), hub_count)
    if memory > limits.DROP_MEMORY_BYTES:
        raise InputError(
            f"one drop would need about {memory / 2**30:.0f} GiB; the limit is "
            f"{limits.DROP_MEMORY_BYTES / 2**30:.0f}. Use fewer antennas, SAPs or users, "
            "fewer network.interferers, a shorter csi.delay_slots or traffic.buffer_files, or no "
            "Doppler."
        )
    if scenario.traffic.file:
        from hetnet_sim.inputs.series import read_series

        series = read_series(scenario.traffic)
        notes += series.notes
        warnings += _check_series(scenario, series, saps)
    if scenario.backhaul.file:
        _check_channels(scenario, saps)
    return Inputs(saps, users, sites, series, notes, warnings, hubs, hub_count)


def file_hashes(scenario: Scenario) -> dict[str, str]:
    hashes = {}
    for name in file_sections():
        if path := getattr(scenario, name).file:
            with Path(path).open("rb") as file:
                hashes[f"{name}.file"] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
