"""Reads the files that a scenario names, and checks them against it."""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetnet_sim import limits
from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.scenario import span
from hetnet_sim.scenario.heights import height_warnings
from hetnet_sim.scenario.keys import file_sections
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.network import grid_sites
from hetnet_sim.scenario.rules import check_size, idle_position_keys, model_warnings
from hetnet_sim.scenario.schema import Backhaul, Scenario
from hetnet_sim.scenario.size import memory_bytes
from hetnet_sim.scenario.weather import gas_warnings

# The readers, and NumPy with them, load only when there is a file, so that `check` is quick.
if TYPE_CHECKING:
    from hetnet_sim.inputs.buildings.city import City
    from hetnet_sim.inputs.buildings.gather import Surroundings
    from hetnet_sim.inputs.channels import ChannelFile
    from hetnet_sim.inputs.series.matching import Matches
    from hetnet_sim.inputs.series.reader import Series
    from hetnet_sim.inputs.sites.frames import Frame
    from hetnet_sim.inputs.sites.parents import GivenParents
    from hetnet_sim.inputs.sites.reader import Sites
    from hetnet_sim.units import Complexes

FEWEST_SAMPLES = 5
FAR_OUTSIDE = 5  # radii
SAMPLED_ENTRIES = 2**12
LARGEST_REAL_GAIN_DB = -25.0
FADING_SPREAD_DB = 10.0
LISTED_SAPS = 12


@dataclass(frozen=True)
class Inputs:
    """What a scenario's files hold, and the counts that follow from them."""

    saps: int
    users: int
    sites: Sites | None
    series: Series | None
    notes: list[str]
    warnings: list[str]
    hubs: Sites | None = None  # from `hub.file`
    hub_count: int = 1
    matches: Matches | None = None  # of `series`
    saps_without_channel: list[int] = field(default_factory=list)  # in `backhaul.file`
    city: City | None = None  # the buildings
    frame: Frame | None = None  # ties positions to the coordinates of the files
    parents: GivenParents | None = None  # from `saps.parent_column`

    @property
    def centre(self) -> complex | None:
        """The centre of an area that is set apart from the hubs."""
        return self.sites.centre if self.sites else None


def of_sites(sites: Sites | None, role: str, default: float) -> Any:
    """The scenario's height, power or number of users; an array if a file gives each site's."""
    return sites.extra(role, default) if sites else default


def _heights_m(sites: Sites | None, default_m: float) -> list[float]:
    """Each site's if a file gives them, and else the one that all have."""
    if sites and "height" in sites.extras:
        return of_sites(sites, "height", default_m).tolist()
    return [default_m]


def open_channels(backhaul: Backhaul) -> ChannelFile:
    """Open `backhaul.file`. The caller closes it."""
    from hetnet_sim.inputs.channels import ChannelFile

    return ChannelFile(
        Path(str(backhaul.file)), backhaul.variable, backhaul.axes, backhaul.subcarrier
    )


def _check_channels(scenario: Scenario, saps: int, sites: int) -> tuple[list[int], list[str]]:
    """The SAPs that have no channel, and the warnings."""
    backhaul = scenario.backhaul
    with closing(open_channels(backhaul)) as file:
        seen = f"backhaul.file, read with backhaul.axes = {backhaul.axes!r},"
        sectors = sites * scenario.network.sectors
        if file.sectors != sectors:
            raise InputError(
                f"{seen} has the channels of {file.sectors} sector(s), but the scenario has "
                f"{sectors}. Name a sector axis, and set hub.file and network.sectors to match."
            )
        if (file.saps, file.antennas) != (saps, scenario.hub.antennas):
            raise InputError(
                f"{seen} has {file.saps} SAPs and {file.antennas} antennas, but the scenario has "
                f"{saps} and {scenario.hub.antennas}. Set saps.count and hub.antennas to match."
            )
        slots = span.drop_slots(scenario)
        if file.slots < slots and not backhaul.loop:
            windows = f" in each of {span.window_count(scenario):,} windows" * bool(
                scenario.run.span
            )
            raise InputError(
                f"{seen} has {file.slots:,} slots, but run.slots = {scenario.run.slots}{windows}. "
                "Shorten the run or set backhaul.loop = true."
            )
        sample = file.read(0, min(file.slots, 1 + SAMPLED_ENTRIES // file.slot_entries))
        blocked = file.saps_without_channel(min(file.slots, slots))
    return blocked, _blocked_warnings(blocked) + _gain_warnings(backhaul, sample)


def _blocked_warnings(saps: list[int]) -> list[str]:
    if not saps:
        return []
    from hetnet_sim.inputs.tables.cells import listed

    if len(saps) == 1:
        subject = f"SAP {saps[0]} has"
    elif len(saps) <= LISTED_SAPS:
        subject = f"SAPs {listed(saps[:-1], LISTED_SAPS)} and {saps[-1]} have"
    else:
        subject = f"SAPs {listed(saps, LISTED_SAPS)} have"
    return [
        f"{subject} no channel: backhaul.file holds only zeros there (SAPs count from 0). No "
        "power, bandwidth or antennas can serve such a SAP."
    ]


def _gain_warnings(backhaul: Backhaul, sample: Complexes) -> list[str]:
    gain_db = 10 * math.log10(max((abs(sample) ** 2).mean(), 1e-300)) + backhaul.file_gain_db
    found = f"With backhaul.file_gain_db, the channels have a mean gain of {round(gain_db)} dB"
    if backhaul.apply_path_loss and abs(gain_db) > FADING_SPREAD_DB:
        return [f"{found}, but backhaul.apply_path_loss takes them for fading of about 0 dB."]
    if not backhaul.apply_path_loss and gain_db > LARGEST_REAL_GAIN_DB:
        return [
            f"{found}, so they look normalised. Set backhaul.apply_path_loss = true to put the "
            "model's path loss on them, or give one in backhaul.file_gain_db."
        ]
    return []


def with_replayed_span(scenario: Scenario) -> Scenario:
    """The scenario, with the length of `traffic.file` as its span if it asks for that."""
    if scenario.run.span != span.OF_FILE:
        return scenario
    from hetnet_sim.inputs.series.reader import read_series

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # `read_inputs` gives them
        _, sites = _read_places(scenario)
        series = read_series(scenario.traffic, sites.keys if sites else ())
    length_s = series.duration_s / scenario.traffic.speedup
    return load_scenario(scenario, {"run.span": span.length_text(length_s)})


def _check_sampled_series(scenario: Scenario, series: Series) -> list[str]:
    traffic = scenario.traffic
    covered_s = series.duration_s / traffic.speedup
    if span.span_s(scenario) > round(covered_s, span.DIGITS) and not traffic.loop:
        raise InputError(
            f"traffic.file covers {span.length_text(covered_s)}, but run.span = "
            f'{scenario.run.span!r}. Set run.span = "{span.OF_FILE}" or traffic.loop = true.'
        )
    import numpy as np

    rows_s = np.diff(series.sample_times_s, append=series.duration_s)
    row_s = float(np.median(rows_s)) / traffic.speedup  # a gap in the file leaves it alone
    return list(span.blending_warnings(scenario, row_s, "rows of traffic.file"))


def _check_series(scenario: Scenario, series: Series) -> list[str]:
    traffic = scenario.traffic
    run = scenario.run
    samples = len(series.sample_times_s)
    step_s = run.slot_s * traffic.speedup
    if (run.slots - 1) * step_s >= series.duration_s and not traffic.loop:
        raise InputError(
            f"traffic.file covers {series.duration_s:g} s, but run.slots = {run.slots} at "
            f"traffic.speedup = {traffic.speedup:g} needs {run.slots * step_s:g} s. "
            "Shorten the run or set traffic.loop = true."
        )
    found = []
    if step_s * samples > series.duration_s * (1 + 1e-9):
        found.append("A slot spans several rows of traffic.file; only its first is used.")
    reached = int((series.sample_times_s <= (run.slots - 1) * step_s).sum())
    if reached < min(FEWEST_SAMPLES, samples):
        whole = series.duration_s / (run.slots * run.slot_s)
        found.append(
            f"The run replays only {reached} of the {samples:,} samples in "
            f"traffic.file, so the load hardly moves. traffic.speedup = {whole:.6g} plays them "
            f'all, and run.span = "{span.OF_FILE}" samples them in real time.'
        )
    return found


def _read_places(scenario: Scenario) -> tuple[Sites | None, Sites | None]:
    """The hubs and the SAPs that files give, about one origin."""
    if not (scenario.hub.file or scenario.saps.file):
        return None, None
    from hetnet_sim.inputs.sites.reader import read_area, read_hubs, read_sites
    from hetnet_sim.scenario.layout import layout_of

    hub = scenario.hub
    cell = scenario.cell
    if cell.latitude is not None and hub.latitude is None and hub.longitude is None:
        hub = hub.model_copy(update={"latitude": cell.latitude, "longitude": cell.longitude})
    hubs, origin = read_hubs(hub, saps=scenario.saps) if hub.file else (None, hub)
    if not scenario.saps.file:
        return hubs, None
    layout = layout_of(scenario, hubs.positions if hubs else None)
    if cell.has_centre:
        sites = read_area(scenario.saps, origin, cell)
        assert sites.centre is not None
        if (away_m := abs(layout.sites - sites.centre).min()) > FAR_OUTSIDE * cell.radius_m:
            message = f"The nearest hub is {away_m:,.0f} m from the area's centre. Check its place."
            warnings.warn(message, ModelWarning, stacklevel=2)
    else:
        area = layout.covers if hubs or layout.hexagonal else None
        sites = read_sites(scenario.saps, origin, abs(layout.sites).max() + layout.radius_m, area)
    if hubs and hubs.in_degrees != sites.in_degrees:
        raise InputError("hub.file and saps.file must share a grid, or each have degrees or a crs")
    return hubs, sites


def _farthest_sap_m(scenario: Scenario, hubs: Sites | None, sites: Sites | None) -> float:
    """The longest distance from a SAP to its nearest hub, or the most that a random one has."""
    if sites is None:
        is_grid = scenario.network.layout == "hex"
        return scenario.network.spacing_m / math.sqrt(3) if is_grid else scenario.cell.radius_m
    from hetnet_sim.scenario.layout import layout_of

    layout = layout_of(scenario, hubs.positions if hubs else None)
    saps = sites.positions[:, 0] + 1j * sites.positions[:, 1]
    return float(abs(layout.offsets(saps, layout.sites)).min(axis=1).max())


def _read_buildings(
    scenario: Scenario, hubs: Sites | None, sites: Sites | None, frame: Frame | None
) -> Surroundings:
    """Also warns of the sites that lie inside the buildings, or beyond them."""
    from hetnet_sim.inputs.buildings import gather as buildings
    from hetnet_sim.scenario.layout import layout_of

    layout = layout_of(scenario, hubs.positions if hubs else None, sites.centre if sites else None)
    found = buildings.gather_buildings(scenario, layout, frame)
    heights_m = of_sites(hubs, "height", scenario.hub.height_m)
    names = hubs.names if hubs else []
    buildings.check_masts(found.city, buildings.Masts("hub", "hub", layout.sites, heights_m, names))
    if sites:
        places = sites.positions[:, 0] + 1j * sites.positions[:, 1]
        heights_m = sites.extra("height", scenario.saps.height_m)
        saps = buildings.Masts("SAP", "saps", places, heights_m, sites.names)
        buildings.check_masts(found.city, saps)
    else:
        buildings.check_coverage(found.city, layout)
    return found


def _given_parents(
    scenario: Scenario, hubs: Sites | None, sites: Sites | None
) -> GivenParents | None:
    if not (sites and sites.parent_names):
        return None
    from hetnet_sim.inputs.sites.parents import given_parents

    hub_names = hubs.names if hubs else [""] * grid_sites(scenario)
    return given_parents(sites, hub_names, scenario.relay.max_hops)


def _read_files(scenario: Scenario, policies: int) -> Inputs:
    series = matches = None
    hubs, sites = _read_places(scenario)
    hub_count = len(hubs.positions) if hubs else grid_sites(scenario)
    saps = len(sites.positions) if sites else scenario.saps.count * hub_count
    users = saps * scenario.users.per_sap
    if sites and "users" in sites.extras:
        users = int(of_sites(sites, "users", scenario.users.per_sap).sum())
        if not 0 < users <= limits.USERS:
            raise InputError(
                f"saps.file gives {users:,} users; a run takes 1 to {limits.USERS:,}. Check "
                "saps.users_column."
            )
    notes = [note for places in (hubs, sites) if places for note in places.notes]
    check_size(scenario, saps, users, hub_count)
    placed = hubs or sites
    frame = placed.frame if placed else None
    city = None
    if scenario.buildings.exist:
        city, frame, of_buildings = _read_buildings(scenario, hubs, sites, frame)
        notes += of_buildings
    found = list(idle_position_keys(scenario, frame.unit_m is None if frame else None))
    found += gas_warnings(scenario, _farthest_sap_m(scenario, hubs, sites))
    memory = memory_bytes(scenario, saps, users, policies, hub_count)
    if memory > limits.DROP_MEMORY_BYTES:
        raise InputError(
            f"one drop would need about {memory / 2**30:.0f} GiB; the limit is "
            f"{limits.DROP_MEMORY_BYTES / 2**30:.0f}. Use fewer antennas, SAPs, users or "
            "network.interferers, a shorter csi.delay_slots or traffic.buffer_files, or no Doppler."
        )
    if scenario.traffic.file:
        from hetnet_sim.inputs.series.matching import match
        from hetnet_sim.inputs.series.reader import read_series

        series = read_series(scenario.traffic, sites.keys if sites else ())
        matches, matched = match(series, sites, saps, scenario.traffic.match)
        notes += series.notes + matched
        check = _check_sampled_series if scenario.run.span else _check_series
        found += check(scenario, series)
    blocked, of_channels = (
        _check_channels(scenario, saps, hub_count) if scenario.backhaul.file else ([], [])
    )
    found += of_channels
    hubs, sites = (places and replace(places, file=None, attributes={}) for places in (hubs, sites))
    return Inputs(
        saps, users, sites, series, notes, found, hubs, hub_count, matches, blocked, city, frame,
        _given_parents(scenario, hubs, sites),
    )  # fmt: skip


def read_inputs(scenario: Scenario, policies: list[str], own: Collection[str] = ()) -> Inputs:
    """Read and check every file that the scenario names, and collect all warnings.

    `own` holds the roles of the user's own models.
    """
    inputs = None
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            inputs = _read_files(scenario, len(policies))
    finally:
        for each in caught:
            if inputs is None or each.category is not ModelWarning:  # they may explain the error
                warnings.warn(each.message, stacklevel=2)
    from_readers = [str(each.message) for each in caught if each.category is ModelWarning]
    hubs_m = _heights_m(inputs.hubs, scenario.hub.height_m)
    saps_m = _heights_m(inputs.sites, scenario.saps.height_m)
    of_heights = height_warnings(scenario, own, hubs_m, saps_m)
    of_models = model_warnings(scenario, policies, own)
    return replace(inputs, warnings=[*of_heights, *of_models, *from_readers, *inputs.warnings])


def file_hashes(scenario: Scenario) -> dict[str, str]:
    """The SHA-256 of every file that the scenario reads, by its key."""
    hashes = {}
    for name in file_sections():
        if path := getattr(scenario, name).file:
            from hetnet_sim.inputs.tables.gis import sidecars

            for part in (Path(path), *sidecars(Path(path))):
                with part.open("rb") as file:
                    key = f"{name}.file" + part.suffix * (part != Path(path))
                    hashes[key] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
