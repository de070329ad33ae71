"""What the report of a sweep says, in order."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.report import answer, busy_hour, sweep_answer
from hetnet_sim.report.html.layout import Section, Table, for_paper
from hetnet_sim.report.labels import in_sentence, key_label, name_and_unit, setting_labels
from hetnet_sim.report.plots import load
from hetnet_sim.report.plots.curves import plot_curves, plot_differences
from hetnet_sim.report.plots.drawing import Panel
from hetnet_sim.report.plots.families import default_key, families
from hetnet_sim.report.plots.figures import column_figures, compose, sentence_figure
from hetnet_sim.scenario.tiers import has_macro_with_saps
from hetnet_sim.studies import formats
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.statistics.metrics import METRICS, WITH, WITHOUT
from hetnet_sim.studies.sweeps import sweep_notes
from hetnet_sim.studies.sweeps.results import Sweep

SWEEP_METRICS = (
    WITH, WITHOUT, "served_share", "gain", "outage", "user_p5_bps", "upt_bps", "file_delay_s",
    "unfinished", "backhaul_cpu_s", "throughput_total_bps", "offload_share",
)  # fmt: skip
MOST_PANELS = 12
MOST_SIDE_PANELS = 6  # in the page, for a metric that is not the sweep's main one
MOST_NAMED_PANELS = 3
MOST_TABLE_CELLS = 10_000  # of a table in the page
_ONE_POINT = "has only one point, and so no curve"


def _why_no_curve(values: pd.DataFrame) -> str:
    """Empty if these values, which are indexed by point, make a curve."""
    known = values.dropna(how="all")
    if known.empty:
        return "has no value"
    if not known.any(axis=None):
        return "is 0 for every policy"
    return _ONE_POINT if known.index.nunique() == 1 else ""


def _panels(
    sweep: Sweep, plot: Callable[..., object], values: pd.DataFrame, subject: str, most: int
) -> tuple[list[Panel], str]:
    """One for each combination of the keys off the x axis, and words for those left out.

    `values` has a `point` and what is drawn there.
    """
    x = default_key(sweep.grid)
    drawn = values.set_index("point").astype(float)
    panels: list[Panel] = []
    blank: dict[str, list[str]] = defaultdict(list)
    groups = families(sweep, x, {})
    for rest, points in groups:
        values = drawn[drawn.index.isin(points)]
        if not (state := _why_no_curve(values)):
            panels.append(partial(plot, x=x, where=rest))
        else:
            blank[state].append(", ".join(map(in_sentence, setting_labels(sweep.grid, rest))))
    words = []
    for state, places in blank.items():
        if len(places) == len(groups):
            words.append(f"{subject} {state}{' throughout the sweep' * (state != _ONE_POINT)}.")
        elif len(places) > MOST_NAMED_PANELS:
            words.append(f"{subject} {state} in {len(places):,} panels, which are left out.")
        else:
            words.append(f"{subject} {state} at {'; and at '.join(places)}.")
    if len(panels) > most:
        words.append(f"The first {most} of {len(panels):,} panels are shown; the table has all.")
    return panels[:most], " ".join(words)


def _figures(panels: list[Panel], left_out: str) -> list[Callable[[], Figure]]:
    figures = column_figures(panels, share_y=True, title=left_out)
    return figures or [partial(sentence_figure, left_out)]


def _curves(sweep: Sweep, metric: str, most: int) -> tuple[list[Panel], str]:
    table = sweep.table()
    values = table.loc[table["metric"] == metric, ["point", "value", "low", "high"]]
    plot = partial(plot_curves, sweep, metric=metric)
    return _panels(sweep, plot, values, METRICS[metric].label, most)


def curves_figure(sweep: Sweep, metric: str) -> Figure:
    """The figure that a sweep saves as curves.png and curves.pdf."""
    panels, left_out = _curves(sweep, metric, MOST_PANELS)
    return compose(panels, share_y=True, title=left_out) if panels else sentence_figure(left_out)


def _table(sweep: Sweep, title: str, grid: Grid, text: str = "") -> Table:
    """`grid` starts with a column for each key of the sweep, and then the point and its drops."""
    headings = [*map(key_label, sweep.grid), "Point", "Drops"]
    grid = [[*headings, *grid[0][len(headings) :]], *grid[1:]]
    most = MOST_TABLE_CELLS // len(grid[0])
    if len(grid) - 1 > most:
        text += f" The first {most:,} of {len(grid) - 1:,} points; the command line prints all."
    return Table(title, grid[: most + 1], text.strip(), is_open=len(grid) == 2)


def file_stem(metric: str) -> str:
    """The name of a metric's section, and of its figure's files."""
    return re.sub(r"\W", "_", metric)


def metric_section(sweep: Sweep, metric: str) -> Section:
    """One metric's curves and table."""
    is_main = metric == sweep._index.metric
    table = sweep.table()
    panels, text = _curves(sweep, metric, MOST_PANELS if is_main else MOST_SIDE_PANELS)
    notes = {n: answer.interval_notes(run, [metric]) for n, run in sweep._finished().items()}
    return Section(
        file_stem(metric),
        METRICS[metric].heading,
        text,
        panels=panels,
        share_y=True,
        figures=_figures(*_curves(sweep, metric, MOST_PANELS)),
        tables=[_table(sweep, "Table", formats.sweep_grid(table, list(sweep.grid), metric))],
        notes=[note for note in sweep_notes.merged(notes) if note.startswith("*")],
    )


def _differences(sweep: Sweep) -> Section:
    metric = sweep._index.metric
    base = sweep.policies[0]
    table = sweep._compared(None, [metric])
    values = table[["point", "difference", "low", "high"]]
    plot = partial(plot_differences, sweep)
    panels, text = _panels(sweep, plot, values, f"The difference from {base}", MOST_PANELS)
    caption = (
        f"Each policy minus {base} on the same realisations, with paired 95% confidence intervals."
    )
    points = table.groupby("point")
    marks = (mark for n, rows in points for mark in sweep.run(n)._comparison_marks(rows))
    grid = formats.sweep_comparison_grid(table, list(sweep.grid), metric)
    paired = _table(sweep, "Paired comparison", grid, f"{METRICS[metric].heading}.")
    return Section(
        "paired-differences",
        "",
        text,
        panels=panels,
        share_y=True,
        caption=caption,
        figures=_figures(panels, text),
        tables=[paired._replace(notes=list(dict.fromkeys(marks)))],
    )


def _load(sweep: Sweep) -> list[Section]:
    """Throughput against offered load, if the sweep varies the load."""
    if not (key := load.load_key(sweep)):
        return []
    panels = [
        partial(load.plot_load, sweep, x=key, where=rest)
        for rest, points in families(sweep, key, {})
        if len(set(load.offered_mbps(load.loaded_runs(sweep, points)))) > 1
    ]
    text = (
        f"Each point is one value of “{in_sentence(name_and_unit(key)[0])}”. A curve leaves the "
        "dotted line where the network no longer carries all that is offered."
    )
    if any(has_macro_with_saps(run.scenario) for run in sweep._finished().values()):
        text += " With SAPs, it includes what the macro station delivers beside them."
    if len(panels) > MOST_PANELS:
        text += f" The first {MOST_PANELS} of {len(panels):,} panels are shown."
    section = Section("load", "Throughput against offered load", text, panels=panels[:MOST_PANELS])
    return [for_paper(section._replace(share_y=True))] if panels else []


def shown_metrics(sweep: Sweep) -> list[str]:
    """Those that get a section, with the sweep's own first if any point has it."""
    busy = [busy_hour.SHARE] * any(map(busy_hour.is_shown, sweep._finished().values()))
    wanted = dict.fromkeys([sweep._index.metric, *sweep._index.own.metrics, *busy, *SWEEP_METRICS])
    known = set(sweep.table()["metric"])
    return [name for name in wanted if name in known]


def sweep_sections(sweep: Sweep) -> list[Section]:
    """The sections of a sweep's page."""
    points = len(sweep._index.points)
    metric = sweep._index.metric
    names = shown_metrics(sweep)
    sections = [metric_section(sweep, name) for name in names]
    if metric not in names:
        lead = Section("", "")
    elif len(sweep.policies) > 1:
        lead = _differences(sweep)
    else:
        lead = sections.pop(0)._replace(caption="Bands and bars are 95% confidence intervals.")
    basis = {n: answer.interval_notes(run, [metric]) for n, run in sweep._finished().items()}
    lead = lead._replace(
        name="answer",
        title="Answer",
        stem=lead.name,
        claims=sweep_answer.claims(sweep),
        warnings=sweep_answer.warnings(sweep),
        notes=list(sweep_notes.merged(basis)),
    )
    text = f"{points - len(sweep.failures):,} of {points:,} points are finished."
    text += (
        " Points share their random numbers. Bands, bars and brackets are 95% confidence intervals."
    )
    # Each metric's section has the notes on its own intervals.
    notes = [n for n in sweep.notes(names) if n not in lead.warnings and not n.startswith("*")]
    closing = Section("notes", "Notes", text, notes=notes, wide=True)
    return [lead, *_load(sweep), *sections, closing]
