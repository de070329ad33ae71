"""A placement's directory, and what it says.

placement.json     the answer
scenario.toml      ready to run, with hubs.csv and, if SAPs were random, sites.csv
hubs.geojson, sites.geojson, map.png, map.pdf
run/               the confirming run
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies import formats
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sites import frame_of
from hetnet_sim.studies.statistics.comparisons import marks
from hetnet_sim.studies.statistics.metrics import METRICS, WITH
from hetnet_sim.traces.files import is_blank, remove, sole_writer, write_json, write_text

INDEX = "placement.json"
OUTDATED = ("scenario.toml", "hubs.geojson", "sites.geojson", "map.png", "map.pdf")


class Placement(NamedTuple):
    hubs: pd.DataFrame
    run: Run
    figures: pd.DataFrame  # one row, of the run and of its difference from the k-means start
    answer: list[str]
    notes: list[str]

    def facts(self) -> dict[str, Any]:
        (figures,) = formats.records(self.figures)
        words = {"answer": self.answer, "notes": self.notes}
        return {"complete": True, "hubs": formats.records(self.hubs), **figures, **words}

    def grid(self) -> Grid:
        columns = [["Hub", *self.hubs["name"]]]
        for name, title, digits in (
            ("latitude", "Latitude", 6),
            ("longitude", "Longitude", 6),
            ("x_m", "East of centre (m)", 0),
            ("y_m", "North of centre (m)", 0),
        ):
            if name in self.hubs:
                columns.append([title, *(f"{value:z.{digits}f}" for value in self.hubs[name])])
        return formats.across(columns)


@contextmanager
def claim_plan(out: Path, overwrite: bool) -> Iterator[None]:
    if not is_blank(out):
        if not (out / INDEX).exists():
            raise InputError(f"{out} holds other files; choose an empty or new directory")
        if (out / "scenario.toml").exists() and not overwrite:
            raise InputError(
                f"{out} already holds a placement. Choose another, or pass --overwrite."
            )
    with sole_writer(out):
        write_json(out / INDEX, {"complete": False})
        for name in OUTDATED:
            remove(out / name)
        yield


def _portable(scenario: Scenario, out: Path) -> Scenario:
    """With the folder's own files named from inside it, so that it can move."""
    sections = {
        name: section.model_copy(update={"file": Path(section.file).name})
        for name, section in (("hub", scenario.hub), ("saps", scenario.saps))
        if section.file and Path(section.file).parent == out
    }
    return scenario.model_copy(update=sections)


def _judged(run: Run, start: Run, rival: str) -> tuple[pd.DataFrame, list[str], list[str]]:
    name = WITH if is_unbounded(run.scenario) else "served_share"
    metric, plan, readings = METRICS[name], run.scenario.run, run._readings[run.policies[0]]
    table, reading = run.compare(metrics=[name], against=start), readings[name][:3]
    gap = next(table.itertuples())
    figures = {"metric": name, "policy": gap.policy, "seed": plan.seed, "drops": plan.drops}
    figures |= dict(zip(("value", "low", "high"), reading, strict=True))
    figures |= {"k_means": gap.baseline_value, "difference": gap.difference}
    figures |= {"difference_low": gap.low, "difference_high": gap.high}
    answer = [
        f"{metric.heading} under {gap.policy}, on the fresh seed {plan.seed}: "
        f"{formats.marked(*reading, metric.scale)}.",
        f"Against {rival}, on the same drops: {formats.difference(gap, metric.scale)}"
        f"{' points' if metric.unit == '%' else ''}.",
    ]
    if gap.high < 0:
        answer.append("These hubs did worse than that start. Search again with more --drops.")
    return pd.DataFrame([figures]), answer, [*run.notes([name]), *marks(readings, table)]


def write_plan(
    out: Path,
    ready: Scenario,
    hubs: pd.DataFrame,
    run: Run,
    start: Run,
    rival: str,
    notes: list[str],
) -> Placement:
    """`rival` says what `start` is the run of."""
    frame = frame_of(run)
    if frame.on_earth:
        east, north = frame.on_map(hubs[["x_m", "y_m"]].to_numpy()).T
        hubs = hubs.assign(longitude=east, latitude=north)
    figures, answer, caveats = _judged(run, start, rival)
    plan = Placement(hubs, run, figures, answer, [*notes, *caveats, *formats.off_earth_note(frame)])
    write_text(out / "hubs.geojson", formats.to_geojson(hubs, frame))
    write_text(out / "sites.geojson", formats.to_geojson(run.sites(), frame))
    write_text(out / "scenario.toml", to_toml(_portable(ready, out)))
    write_text(out / INDEX, formats.to_json(plan.facts()) + "\n")
    return plan
