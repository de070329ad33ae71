"""A placement's directory, and what it says.

placement.json     the answer
scenario.toml      ready to run, with hubs.csv and, if SAPs were random, sites.csv
hubs.geojson, sites.geojson, map.png, map.pdf
run/               the confirming run
"""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hetnet_sim.errors import InputError
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.loader import from_tree
from hetnet_sim.scenario.relays import has_relays
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.caveats import FILES_NOTE
from hetnet_sim.studies.diagnostics.findings import bearing_on
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.planning.hub_counts import HubCount
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sites import frame_of
from hetnet_sim.studies.statistics.comparisons import marks
from hetnet_sim.studies.statistics.metrics import METRICS, WITH
from hetnet_sim.traces.directory import RUN_CONTENTS, RunDirectory
from hetnet_sim.traces.files import read_json, write_text
from hetnet_sim.traces.output import REPORTS, Contents, OutputFolder

INDEX = "placement.json"
SITES_FILE = "sites.csv"
# `_are_drawn_sites` looks for this in stored placements, so it must not be reworded.
DRAWN_SITES_NOTE = "The SAPs are those of drop 0, which sites.csv now holds fixed."


class Rival(NamedTuple):
    """The hubs that the answer is compared with."""

    run: Run
    name: str
    remarks: tuple[str, ...] = ()  # further sentences of the answer


class Placement(NamedTuple):
    """The answer of `place`."""

    hubs: pd.DataFrame
    run: Run
    results: pd.DataFrame  # one row, of the run and of its difference from the k-means start
    answer: list[str]
    notes: list[str]
    hub_count: HubCount | None = None  # if there is a goal

    def facts(self) -> dict[str, Any]:
        """The content of placement.json."""
        (results,) = formats.records(self.results)
        words = {"answer": self.answer, "notes": self.notes}
        of_goals = self.hub_count.facts() if self.hub_count else {}
        hubs = formats.records(self.hubs)
        return {"complete": True, "hubs": hubs, **results, **of_goals, **words}

    def grid(self) -> Grid:
        """The hubs' positions as a table for people."""
        columns = [["Hub", *self.hubs["name"]]]
        for name, title, digits in (
            ("latitude", "Latitude", 6),
            ("longitude", "Longitude", 6),
            ("x_m", "East of centre (m)", 0),
            ("y_m", "North of centre (m)", 0),
            ("height_m", "Height (m)", 1),
            ("sites_in_sight", "Sites in sight", 0),
        ):
            if name in self.hubs:
                columns.append([title, *(f"{value:z.{digits}f}" for value in self.hubs[name])])
        return formats.across(columns)


def _read_index(folder: Path) -> dict[str, Any]:
    try:
        return read_json(folder / INDEX)
    except InputError:
        return {}


def is_finished(folder: Path) -> bool:
    """Whether the folder holds a placement, and not just a saved copy of what `--json` prints."""
    facts = _read_index(folder)
    has_answer = facts.get("complete") is True and facts.keys() >= {"hubs", "k_means"}
    return has_answer and (folder / "hubs.geojson").exists()


def _is_index(file: Path) -> bool:
    """Release 1.1 marked a placement that it had begun with {"complete": false}."""
    return is_finished(file.parent) or _read_index(file.parent) == {"complete": False}


def _are_drawn_sites(file: Path) -> bool:
    notes = _read_index(file.parent).get("notes")
    return isinstance(notes, list) and DRAWN_SITES_NOTE in notes


def placement_output(path: Path) -> OutputFolder:
    """A placement's directory as a place to write."""
    contents = Contents(
        files=(r"scenario\.toml", r"hubs\.csv", r"(hubs|sites)\.geojson", r"map\.(png|pdf)"),
        # Only a placement of random SAPs writes their sites. Any other sites.csv is the user's.
        signed={SITES_FILE: lambda file: file.parent != path or _are_drawn_sites(file), **REPORTS},
        folders={"run": RUN_CONTENTS},
        index=INDEX,
    )
    return OutputFolder(path, "placement", contents, _is_index)


def _relocated(scenario: Scenario, old: Path, new: Path) -> Scenario:
    """With the hub and site files that lie in the folder `old` named as in `new`."""
    sections = {
        name: section.model_copy(update={"file": str(new / Path(section.file).name)})
        for name, section in (("hub", scenario.hub), ("saps", scenario.saps))
        if section.file and Path(section.file).parent == old
    }
    return scenario.model_copy(update=sections)


def relocate_run(output: OutputFolder) -> None:
    """Have the staged confirming run name its files where they will be once it is published."""
    directory = RunDirectory(output.staging / "run")
    manifest = directory.read_manifest()
    scenario = _relocated(from_tree(manifest.scenario), output.staging, output.path)
    write_text(directory.scenario_file, to_toml(scenario))
    directory.write_manifest(manifest.model_copy(update={"scenario": scenario.model_dump()}))


def _relay_count(run: Run) -> str:
    saps = run.layout().query("kind == 'sap'")
    drops = saps["drop"].nunique()
    relayed = saps[saps["parent"] >= 0]
    relays = len(relayed[["drop", "parent"]].drop_duplicates())
    return (
        f"In the mean drop, {relays / drops:.1f} SAPs relay for {len(relayed) / drops:.1f} of the "
        f"{len(saps) // drops:,} sites, with relay.max_hops = {run.scenario.relay.max_hops}."
    )


def _judged(
    run: Run, rival: Rival, count: HubCount | None
) -> tuple[pd.DataFrame, list[str], list[str]]:
    carried = "throughput_total_bps" if run.scenario.macro.serves_users else WITH
    name = carried if is_unbounded(run.scenario) else "served_share"
    metric = METRICS[name]
    plan = run.scenario.run
    readings = run._readings[run.policies[0]]
    table = run.compare(metrics=[name], against=rival.run)
    reading = readings[name][:3]
    gap = next(table.itertuples())
    results = {"metric": name, "policy": gap.policy, "seed": plan.seed, "drops": plan.drops}
    results |= dict(zip(("value", "low", "high"), reading, strict=True))
    results |= {"k_means": gap.baseline_value, "difference": gap.difference}
    results |= {"difference_low": gap.low, "difference_high": gap.high}
    answer = [
        f"{metric.heading} under {gap.policy}, on new drops with seed {plan.seed}: "
        f"{formats.marked(*reading, metric.scale)}.",
        f"The search started from {rival.name}, and changed the result by "
        f"{formats.difference(gap, metric.scale)} "
        f"{'percentage points' if metric.unit == '%' else metric.unit}.",
        *rival.remarks,
    ]
    if has_relays(run.scenario):
        answer.append(_relay_count(run))
    if gap.high < 0 and not count:  # a goal may be worth some traffic
        answer.append("These hubs did worse than that start. Search again with more --drops.")
    names = [name, *(goal.metric for goal in count.placed.goals)] if count else [name]
    notes = [note.text for each in names for note in bearing_on(each, run._notes([each]))]
    answer = [*(count.sentences() if count else ()), *answer]
    return pd.DataFrame([results]), answer, [*dict.fromkeys(notes), *marks(readings, table)]


def write_plan(
    out: Path,
    ready: Scenario,
    hubs: pd.DataFrame,
    run: Run,
    rival: Rival,
    notes: list[str],
    count: HubCount | None,
) -> Placement:
    """`ready` is the scenario with the `hubs`, and `run` is their confirming run."""
    frame = frame_of(run)
    if frame.on_earth:
        east, north = frame.on_map(hubs[["x_m", "y_m"]].to_numpy()).T
        hubs = hubs.assign(longitude=east, latitude=north)
    results, answer, caveats = _judged(run, rival, count)
    has_site_file = DRAWN_SITES_NOTE not in notes
    if not (has_site_file or ready.buildings.file or ready.traffic.file):
        caveats = [note for note in caveats if note != FILES_NOTE]  # the plan wrote them all
    notes = [*notes, *caveats, *formats.off_earth_note(frame, has_site_file)]
    plan = Placement(hubs, run, results, answer, notes, count)
    write_text(out / "hubs.geojson", formats.to_geojson(hubs, frame))
    write_text(out / "sites.geojson", formats.to_geojson(run.sites(), frame))
    # The scenario names its files from inside the folder, so that the folder can move.
    write_text(out / "scenario.toml", to_toml(_relocated(ready, out, Path())))
    write_text(out / INDEX, formats.to_json(plan.facts()) + "\n")
    return plan
