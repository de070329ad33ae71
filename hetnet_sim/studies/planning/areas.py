"""A fixed set of sites, the places that hubs may take, and the files that put hubs there."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans

from hetnet_sim import limits
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.forecast import Forecast, still
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.inputs.gather import Inputs, read_inputs
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.inputs.sites.reader import Sites, read_hubs
from hetnet_sim.radio.geometry import as_points, as_rows
from hetnet_sim.scenario.loader import load_scenario
from hetnet_sim.scenario.schema import Hub, Scenario, SiteTable
from hetnet_sim.studies.formats import to_csv
from hetnet_sim.traces.files import write_text
from hetnet_sim.units import Complexes, Floats, Ints

GRID_STEPS = 8  # in the sites' radius
SAME_PLACE_M = 1.0
RESTARTS = 50
_UNIT_NAMES = {1.0: "_m", 1000.0: "_km", 0.3048: "_ft", 1200 / 3937: "_ftus"}
_NO_HUB_FILE = {f"hub.{key}": None for key in (*SiteTable.model_fields, "within_m")}
_NO_ORIGIN = {f"hub.{key}": None for key in ("latitude", "longitude", "x_m", "y_m")}


class Candidates(NamedTuple):
    """The places where a hub may stand, with an entry for each in every array and in `names`."""

    places: Complexes  # from the area's centre
    names: list[str]
    heights_m: Floats
    powers_dbm: Floats
    notes: list[str]
    roofs: Ints | None = None  # the building that each stands on, if they are roof corners


def _in_own_terms(
    frame: Frame, positions: Floats, section: str
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns of a file of these positions, in the frame's coordinates, and its keys."""
    east, north = frame.coordinates(positions).round(8).T
    keys: dict[str, Any] = {f"{section}.crs": frame.crs}
    if frame.unit_m is None:
        return {"latitude": north, "longitude": east}, keys
    stated = frame.stated_m
    unit = _UNIT_NAMES[min(_UNIT_NAMES, key=lambda m: abs(m - stated))] if stated else ""
    keys |= {f"{section}.x_column": f"x{unit}", f"{section}.y_column": f"y{unit}"}
    return {f"x{unit}": east, f"y{unit}": north}, keys


def _drawn_once(scenario: Scenario, parts: Parts, file: Path) -> Scenario:
    plain, parts = still(scenario, parts)
    inputs = read_inputs(plain, ["alg2"], parts.models)
    saps = Forecast(plain, inputs, parts, 0).world.saps
    positions = as_rows(saps).round(2)
    columns: dict[str, Any] = {"x_m": positions[:, 0], "y_m": positions[:, 1]}
    area: dict[str, Any] = {"cell.x_m": 0.0, "cell.y_m": 0.0}
    if scenario.buildings.file and (frame := inputs.frame):  # they must keep their place on the map
        columns, area = _in_own_terms(frame, positions, "saps")
        east, north = ("longitude", "latitude") if frame.unit_m is None else ("x_m", "y_m")
        area |= {f"cell.{east}": frame.east, f"cell.{north}": frame.north}
    write_text(file, to_csv(pd.DataFrame(columns)))
    radius_m = max(scenario.cell.radius_m, float(np.ceil(np.abs(saps).max() + 0.01)))
    changes = {f"saps.{key}": None for key in (*SiteTable.model_fields, "users_column")}
    changes |= {f"network.{key}": None for key in ("layout", "rings", "spacing_m", "wrap_around")}
    area |= {"saps.file": file, "cell.radius_m": radius_m}
    return load_scenario(scenario, changes | _NO_HUB_FILE | _NO_ORIGIN | area)


def fixed_area(scenario: Scenario, parts: Parts, sites_file: Path) -> tuple[Scenario, Inputs]:
    """The scenario about an area of its own, with the origin at its centre and no hub file.

    Random SAPs are drawn once, as in drop 0, and written to `sites_file`.
    """
    if scenario.backhaul.file:
        raise InputError("backhaul.file holds the channels of one fixed hub, which cannot move")
    if not scenario.saps.file:
        scenario = _drawn_once(scenario, parts, sites_file)
    elif not scenario.cell.has_centre:
        if scenario.hub.file or scenario.network.layout == "hex":
            raise InputError(
                "the hubs now decide which sites count. Give the area a centre of its own, with "
                "cell.latitude and cell.longitude or cell.x_m and cell.y_m, and no hex grid."
            )
        sites = read_inputs(scenario, ["alg2"]).sites
        keys = ("latitude", "longitude") if sites and sites.in_degrees else ("x_m", "y_m")
        scenario = load_scenario(scenario, {f"cell.{k}": getattr(scenario.hub, k) for k in keys})
    origin = {key: getattr(scenario.cell, key.removeprefix("hub.")) for key in _NO_ORIGIN}
    scenario = load_scenario(scenario, _NO_HUB_FILE | origin)
    # Events may name hubs that are yet to be placed.
    return scenario, read_inputs(load_scenario(scenario, {"events": []}), ["alg2"])


def k_means(sites: Complexes, count: int) -> Complexes:
    """The centres of `count` clusters of the sites. Positions are x + iy, in metres."""
    rows = as_rows(sites)
    return as_points(kmeans(rows, min(count, len(rows)), RESTARTS, seed=0)[0])


def from_file(file: Path, columns: Hub, area: Scenario, sites: Sites) -> Candidates:
    """The file is read as `hub.file` would be, under the keys of `columns`."""
    if not file.is_file():
        raise InputError(f"--candidates {file}: no such file")
    origin = {key: getattr(area.hub, key) for key in ("latitude", "longitude", "x_m", "y_m")}
    hub = columns.model_copy(update=origin | {"file": str(file)})
    found, _ = read_hubs(hub, limits.HUB_CANDIDATES)
    if found.in_degrees != sites.in_degrees:
        raise InputError(
            "--candidates and saps.file must share a grid, or each have degrees or a crs"
        )
    ones = np.ones(len(found.names))
    heights = found.extra("height", hub.height_m)
    powers = found.extra("power", hub.power_dbm)
    notes = [f"{len(ones):,} candidates come from {file.name}."]
    return Candidates(as_points(found.positions), found.names, heights * ones, powers * ones, notes)


def from_grid(hub: Hub, sites: Complexes, centres: Complexes, step_m: float | None) -> Candidates:
    """A square grid over the circle that holds the sites, and the `centres` too."""
    reach_m = max(float(np.abs(sites).max()), GRID_STEPS * SAME_PLACE_M)
    step_m = reach_m / GRID_STEPS if step_m is None else step_m
    if not step_m >= SAME_PLACE_M or np.pi * (reach_m / step_m) ** 2 > limits.HUB_CANDIDATES:
        fewest_m = max(reach_m * np.sqrt(np.pi / limits.HUB_CANDIDATES), SAME_PLACE_M)
        raise InputError(f"--grid-m {step_m:g}: this area needs {np.ceil(fewest_m):,.0f} or more")
    ticks = np.arange(-(steps := int(reach_m / step_m)), steps + 1) * min(step_m, reach_m)
    grid = (ticks + 1j * ticks[:, None]).ravel()
    apart = np.abs(grid[:, None] - centres).min(axis=1) > SAME_PLACE_M
    places = np.concatenate([centres, grid[apart & (np.abs(grid) <= reach_m)]])
    ones = np.ones(len(places))
    notes = [f"{len(ones):,} candidates: a grid of {step_m:,.0f} m, and the k-means centres."]
    return Candidates(places, [""] * len(ones), hub.height_m * ones, hub.power_dbm * ones, notes)


def under_open_sky(candidates: Candidates, city: City) -> Candidates:
    """Without those that lie inside a building, and with a note of them."""
    kept = np.flatnonzero(candidates.heights_m >= city.roofs_m(candidates.places))
    inside = len(candidates.places) - len(kept)
    note = f"Candidates inside buildings were left out: {inside:,}. Heights count from the ground."
    return Candidates(
        candidates.places[kept],
        [candidates.names[row] for row in kept],
        candidates.heights_m[kept],
        candidates.powers_dbm[kept],
        candidates.notes + [note] * (inside > 0),
    )


def hub_table(candidates: Candidates, choice: tuple[int, ...]) -> pd.DataFrame:
    """A row for each of the chosen candidates."""
    rows = list(choice)
    names = [candidates.names[row] or f"Hub {number}" for number, row in enumerate(rows)]
    places = candidates.places[rows]
    return pd.DataFrame(
        {
            "hub": range(len(rows)),
            "name": names,
            "x_m": places.real,
            "y_m": places.imag,
            "height_m": candidates.heights_m[rows],
            "power_dbm": candidates.powers_dbm[rows],
        }
    )


def with_hubs(area: Scenario, frame: Frame, hubs: pd.DataFrame, file: Path) -> Scenario:
    """Write a `hub_table` in the sites' own coordinates, and name it in the scenario."""
    coordinates, keys = _in_own_terms(frame, hubs[["x_m", "y_m"]].to_numpy(), "hub")
    columns: dict[str, Any] = {"name": hubs["name"], **coordinates}
    keys["hub.file"] = file
    for role, column in (("height", "height_m"), ("power", "power_dbm")):
        if (hubs[column] != getattr(area.hub, column)).any():
            columns[column] = hubs[column]
            keys[f"hub.{role}_column"] = column
    write_text(file, to_csv(pd.DataFrame(columns)))
    return load_scenario(area, keys)
