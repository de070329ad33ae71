"""What the report of a run or sweep says, in order."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hetnet_sim.report.curves import curves_figure
from hetnet_sim.report.distributions import plot_file_delay, plot_sinr, plot_user_throughput
from hetnet_sim.report.drawing import compose
from hetnet_sim.report.drops import plot_map, plot_throughput
from hetnet_sim.report.policies import plot_cost, plot_unserved
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.scenario.size import links_every
from hetnet_sim.studies import formats, views
from hetnet_sim.studies.formats import Grid
from hetnet_sim.studies.metrics import METRICS, WITH, WITHOUT
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.sweeps import Sweep

SWEEP_METRICS = (
    WITH, WITHOUT, "served_share", "gain", "outage", "user_p5_bps", "upt_bps", "file_delay_s",
    "unfinished", "backhaul_cpu_s",
)  # fmt: skip
_SINGLE = (7.5, 3.8)


class Section(NamedTuple):
    name: str  # the anchor in the page, and the stem of the figure's files
    title: str
    text: str = ""
    figure: Figure | None = None
    table: Grid | None = None
    notes: Sequence[str] = ()
    folded: tuple[str, Grid] | None = None  # a table that opens on a click, and its title


def _tables(run: Run) -> Iterator[Section]:
    shown = run._headlines()
    others = [name for name in run._chosen(None) if name not in shown]
    yield Section(
        "summary",
        "Summary",
        "Each figure is followed by its 95% interval, or by * where none would hold.",
        table=formats.summary_grid(run.summary(shown)),
        notes=run.notes(),
        folded=("More metrics", formats.summary_grid(run.summary(others))),
    )
    if len(run.policies) > 1:
        text = (
            f"Each policy minus {run.policies[0]}. All policies saw the same layouts, channels "
            "and arrivals, so these paired intervals, and not an overlap of those above, tell "
            "whether two policies differ. Differences of percentages are in points."
        )
        table = run.compare(metrics=shown)
        notes = run._comparison_marks(table)
        grid = formats.comparison_grid(table)
        yield Section("comparison", "Paired comparison", text, table=grid, notes=notes)


def _site_grid(run: Run, drop: int) -> Grid:
    layout, shares = run.layout(drop=drop), views.served_shares(run, drop)
    grid = [["SAP", "East (m)", "North (m)", *(f"{p} served (%)" for p in run.policies)]]
    for site in layout[layout["kind"] == "sap"].itertuples():
        served = [
            formats.UNDEFINED if np.isnan(s) else f"{100 * s:.1f}" for s in shares.loc[site.node]
        ]
        grid.append([f"{site.node} {site.name}", f"{site.x_m:.0f}", f"{site.y_m:.0f}", *served])
    return grid


def _one_drop(run: Run) -> Iterator[Section]:
    drop, drops = views.chosen_drop(run, None), run.scenario.run.drops
    which = f" This is drop {drop} alone, one of {drops:,}." if drops > 1 else ""
    text = "The share of its slots with demand in which each SAP's backhaul met its target."
    if run.scenario.network.layout == "hex" and run.scenario.network.wrap_around:
        text += " A short line that leads outwards wraps around to a hub on the far side."
    maps = [partial(plot_map, run, policy=policy) for policy in run.policies]
    figure = compose(maps, 2, (5.3, 4.1))
    sites = ("Each SAP", _site_grid(run, drop))
    yield Section("map", "Who is served", text + which, figure, folded=sites)
    text = "Ticks mark the slots in which the SAP admission solver ran; close ones merge."
    if run.scenario.macro.fallback:
        text += " What the macro fallback delivers comes on top of the throughput with SAPs."
    courses = [partial(plot_throughput, run, policy=policy) for policy in run.policies]
    figure = compose(courses, 1, (10.0, 3.4), share_y=True)
    yield Section("throughput", "Throughput over time", text + which, figure)


def _sinr(run: Run) -> Section:
    every = links_every(run.scenario)
    if not every:
        return Section("sinr", "SINR", "Links were not recorded: traces.links_every is 0.")
    text = (
        "Power control puts a served link on its target, so a curve departs from the targets' "
        "where links are left out or miss. It starts at the share of links that were sent "
        "nothing. The second panel has admitted SAPs only: its height just left of 0 dB is the "
        "backhaul outage, and anything to the right is SINR to spare."
    )
    if run.scenario.service.model == "elastic":
        text = (
            "Rates follow the SINR that the transmitter predicts. A curve starts at the share of "
            "links that were sent nothing. The second panel has only SAPs that were sent a block: "
            "its height just left of 0 dB is the backhaul's block error."
        )
    if every > 1:
        text += f" Links were recorded in one slot of {every:,}, so these curves are a sample."
    panels = [partial(plot_sinr, run, hop=hop) for hop in ("backhaul", "access", "macro")]
    panels.insert(1, partial(plot_sinr, run, relative=True))
    return Section("sinr", "SINR", text, compose(panels, 2, (5.0, 3.4)))


def _all_drops(run: Run) -> Iterator[Section]:
    queued, fallback = run.scenario.traffic.model == "ftp3", run.scenario.macro.fallback
    yield _sinr(run)
    text = "Each user's mean over its drop: solid with SAPs, dashed without them."
    text += " With SAPs, it includes what the macro fallback delivers." * fallback
    figure = compose([partial(plot_user_throughput, run)], 1, _SINGLE)
    yield Section("user-throughput", "User throughput", text, figure)
    if queued:
        text = (
            "From a file's arrival to its last bit. Files that were dropped or are still queued "
            "lie beyond the curve's end, so it stops short of 100% by their share."
        )
        text += " With SAPs, the macro fallback helps to empty the queues." * fallback
        figure = compose([partial(plot_file_delay, run)], 1, _SINGLE)
        yield Section("file-delay", "File delay", text, figure)
    text = "Demand is counted in bits, under the first cause that it met on its way to the user."
    text += " Queued bits count again in each slot in which they ask to be sent." * queued
    if run.scenario.service.model != "whole-sap":
        text += " What a SAP was not sent counts against the backhaul if it had room for more."
    text += " With full buffers, demand is what the access links have room for." * is_unbounded(
        run.scenario
    )
    text += " The macro fallback may have delivered some of it." * fallback
    figure = compose([partial(plot_unserved, run)], 1, (8.5, 1.0 + 0.4 * len(run.policies)))
    yield Section("unserved", "Why demand went unserved", text, figure)
    text = (
        "Compute is the CPU time of SAP admission, beamformers and powers on the machine that "
        "ran the study. Bars are 95% intervals, and are not paired."
    )
    figure = compose([partial(plot_cost, run)], 1, _SINGLE)
    yield Section("cost", "Throughput against compute", text, figure)


def run_sections(run: Run) -> Iterator[Section]:
    if not run._has_figures():
        yield Section("summary", "Summary", "No slot has been measured yet; resume the run.")
        return
    yield from _tables(run)
    yield from _one_drop(run)
    yield from _all_drops(run)


def sweep_sections(sweep: Sweep) -> Iterator[Section]:
    table, points = sweep.table(), len(sweep._index.points)
    text = f"{points - len(sweep.failures):,} of {points:,} points are finished."
    text += " Points share their random numbers. Bands, bars and brackets are 95% intervals."
    wanted = dict.fromkeys([sweep._index.metric, *sweep._index.own.metrics, *SWEEP_METRICS])
    names = [name for name in wanted if (table["metric"] == name).any()]
    yield Section("notes", "Points", text, notes=sweep.notes(names))
    for name in names:
        grid = formats.sweep_grid(table, list(sweep.grid), name)
        section = Section(
            re.sub(r"\W", "_", name), METRICS[name].heading, figure=curves_figure(sweep, name)
        )
        if name == sweep._index.metric:
            yield section._replace(table=grid)
        else:
            yield section._replace(folded=("Table", grid))
