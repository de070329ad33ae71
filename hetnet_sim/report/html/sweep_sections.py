"""What the report of a sweep says, in order."""

import re
from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from hetnet_sim.report import answer, sweep_answer
from hetnet_sim.report.html.layout import Section, Table
from hetnet_sim.report.labels import in_sentence, setting_labels
from hetnet_sim.report.plots.curves import plot_curves, plot_differences
from hetnet_sim.report.plots.drawing import Panel, compose, sentence_figure, wrapped
from hetnet_sim.report.plots.families import default_key, families
from hetnet_sim.studies import formats
from hetnet_sim.studies.display import Grid
from hetnet_sim.studies.statistics.metrics import METRICS, WITH, WITHOUT
from hetnet_sim.studies.sweeps import sweep_notes
from hetnet_sim.studies.sweeps.results import Sweep

SWEEP_METRICS = (
    WITH, WITHOUT, "served_share", "gain", "outage", "user_p5_bps", "upt_bps", "file_delay_s",
    "unfinished", "backhaul_cpu_s",
)  # fmt: skip
MOST_PANELS = 12
MOST_SIDE_PANELS = 6  # in the page, for a metric that is not the sweep's main one
MOST_NAMED_PANELS = 3
MOST_TABLE_CELLS = 10_000  # of a table in the page


def _panels(
    sweep: Sweep, plot: Callable[..., object], values: pd.DataFrame, subject: str, most: int
) -> tuple[list[Panel], str]:
    """One for each combination of the keys off the x axis, and words for those left out.

    `values` has a `point` and what is drawn there.
    """
    x = default_key(sweep.grid)
    drawn = values.set_index("point").astype(float)
    panels: list[Panel] = []
    blank: dict[str, list[str]] = {"is 0 for every policy": [], "has no value": []}
    groups = families(sweep, x, {})
    for rest, points in groups:
        values = drawn[drawn.index.isin(points)]
        if values.any(axis=None):
            panels.append(partial(plot, x=x, where=rest))
        else:
            state = "is 0 for every policy" if values.notna().any(axis=None) else "has no value"
            blank[state].append(", ".join(map(in_sentence, setting_labels(sweep.grid, rest))))
    words = []
    for state, places in blank.items():
        if len(places) == len(groups):
            words.append(f"{subject} {state} throughout the sweep.")
        elif len(places) > MOST_NAMED_PANELS:
            words.append(f"{subject} {state} in {len(places):,} panels, which are left out.")
        elif places:
            words.append(f"{subject} {state} at {'; and at '.join(places)}.")
    if len(panels) > most:
        words.append(f"The first {most} of {len(panels):,} panels are shown; the table has all.")
    return panels[:most], " ".join(words)


def _figure(panels: list[Panel], left_out: str) -> Figure:
    if not panels:
        return sentence_figure(left_out)
    columns, size = (2, (5.0, 3.6)) if len(panels) in (1, 2, 4) else (3, (4.0, 3.4))
    figure = compose(panels, columns, size, share_y=True)
    if left_out:
        figure.suptitle(wrapped(left_out, 70), fontsize="medium")
    return figure


def _curves(sweep: Sweep, metric: str, most: int) -> tuple[list[Panel], str]:
    table = sweep.table()
    values = table.loc[table["metric"] == metric, ["point", "value", "low", "high"]]
    plot = partial(plot_curves, sweep, metric=metric)
    return _panels(sweep, plot, values, METRICS[metric].label, most)


def curves_figure(sweep: Sweep, metric: str) -> Figure:
    """The figure that a sweep saves as curves.png and curves.pdf."""
    return _figure(*_curves(sweep, metric, MOST_PANELS))


def _table(title: str, grid: Grid, text: str = "") -> Table:
    most = MOST_TABLE_CELLS // len(grid[0])
    if len(grid) - 1 > most:
        text += f" The first {most:,} of {len(grid) - 1:,} points; the command line prints all."
    return Table(title, grid[: most + 1], text.strip())


def _metric(sweep: Sweep, metric: str) -> Section:
    is_main = metric == sweep._index.metric
    table = sweep.table()
    panels, text = _curves(sweep, metric, MOST_PANELS if is_main else MOST_SIDE_PANELS)
    notes = {n: answer.interval_notes(run, [metric]) for n, run in sweep._finished().items()}
    return Section(
        re.sub(r"\W", "_", metric),
        METRICS[metric].heading,
        text,
        panels=panels,
        share_y=True,
        figure=partial(curves_figure, sweep, metric),
        tables=[_table("Table", formats.sweep_grid(table, list(sweep.grid), metric))],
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
    paired = _table("Paired comparison", grid, f"{METRICS[metric].heading}.")
    return Section(
        "paired-differences",
        "",
        text,
        panels=panels,
        share_y=True,
        caption=caption,
        figure=partial(_figure, panels, text),
        tables=[paired._replace(notes=list(dict.fromkeys(marks)))],
    )


def sweep_sections(sweep: Sweep) -> list[Section]:
    """The sections of a sweep's page."""
    table = sweep.table()
    points = len(sweep._index.points)
    metric = sweep._index.metric
    wanted = dict.fromkeys([metric, *sweep._index.own.metrics, *SWEEP_METRICS])
    names = [name for name in wanted if (table["metric"] == name).any()]
    sections = [_metric(sweep, name) for name in names]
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
    notes = [note for note in sweep.notes(names) if note not in lead.warnings]
    return [lead, *sections, Section("notes", "Notes", text, notes=notes, wide=True)]
