"""What the report of `size` says: the goal, the answer, and the values that were tried."""

import math
from functools import partial
from typing import Any, Self

from matplotlib.axes import Axes
from pydantic import BaseModel

from hetnet_sim.errors import InputError
from hetnet_sim.report import answer
from hetnet_sim.report.answer import Claim
from hetnet_sim.report.html.layout import Section, Table, for_paper
from hetnet_sim.report.html.sweep_sections import file_stem, metric_section, shown_metrics
from hetnet_sim.report.labels import (
    goal_in_words,
    in_sentence,
    key_label,
    name_and_unit,
    setting_labels,
    value_label,
)
from hetnet_sim.report.plots.curves import plot_curves
from hetnet_sim.report.plots.drawing import legend
from hetnet_sim.report.style import GREY
from hetnet_sim.studies import formats
from hetnet_sim.studies.diagnostics.findings import bearing_on
from hetnet_sim.studies.planning.goals import Goal, parse_goal
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.sweeps.results import SIZING_FILE, Sweep, is_sizing
from hetnet_sim.traces.files import read_json

Row = dict[str, Any]
# Release 1.1 said this of values that it had not tried.
_UNFOUNDED = "Values below "


class StoredSizing(BaseModel):
    """What a page needs of size.json."""

    key: str
    goal: str
    value: int | float | None
    low: int | float | None
    tried: list[Row]  # rising
    answer: list[str]
    notes: list[str]
    remedies: list[Row] = []

    @classmethod
    def of(cls, sweep: Sweep) -> Self | None:
        """None unless the sweep holds just what a `size` that finished has tried."""
        file = sweep.path / SIZING_FILE
        if not is_sizing(file):
            return None
        try:
            sizing = cls.model_validate(read_json(file))
            metric = parse_goal(sizing.goal).metric
            tried = [(row[sizing.key], row["drops"]) for row in sizing.tried]
        except (ValueError, KeyError):
            raise InputError(f"{file} is damaged; repeat the size command") from None
        if sweep.failures or list(sweep.grid) != [sizing.key] or metric != sweep._index.metric:
            return None
        drops = (run.scenario.run.drops for run in sweep._finished().values())
        return sizing if tried == list(zip(sweep.grid[sizing.key], drops, strict=True)) else None

    @property
    def decisive(self) -> int:
        """The place in `tried` of the answer, or without one of the highest value."""
        settings = [row[self.key] for row in self.tried]
        return len(settings) - 1 if self.value is None else settings.index(self.value)


def _estimate(row: Row, name: str = "value") -> tuple[float, float, float]:
    """This entry and the ends of its confidence interval, with NaN for null."""
    value, low, high = (math.nan if row[key] is None else row[key] for key in (name, "low", "high"))
    return value, low, high


def _claims(sweep: Sweep, sizing: StoredSizing, goal: Goal) -> list[Claim]:
    row = sizing.tried[sizing.decisive]
    setting = in_sentence(*setting_labels(sweep.grid, {sizing.key: row[sizing.key]}))
    result = f"{goal.shown(*_estimate(row))} under {row['policy']}"
    sought = (
        f"The search was for the least value of “{in_sentence(name_and_unit(sizing.key)[0])}” "
        "whose whole 95% confidence interval, given in brackets, meets this"
        f"{' under every policy' * (len(sweep.policies) > 1)}."
    )
    head = f"Answer: {setting}."
    first = f"That gives {result}."
    if sizing.value is None:
        meets = "meets" if sizing.low is None else "is shown to meet"
        head = f"Answer: none of the values tried {meets} the goal."
        first = f"The highest, {setting}, gives {result}."
        if row["meets_goal"] == "unsure" and row["low"] is None:
            first += " That result has no confidence interval, for a reason that the notes give."
    rest = [text for text in sizing.answer[1:] if not text.startswith(_UNFOUNDED)]
    return [Claim(f"Goal: {goal_in_words(goal)}.", sought), Claim(head, " ".join([first, *rest]))]


def _plot_search(sweep: Sweep, goal: Goal, value: float | None, ax: Axes) -> None:
    plot_curves(sweep, ax)
    level = goal.level * METRICS[goal.metric].scale
    ax.axhline(level, color="black", linestyle="--", linewidth=1, label="Goal")
    if value is not None:
        ax.axvline(value, color=GREY, linestyle=":", linewidth=1.2, label="Answer")
    ax.autoscale_view()
    legend(ax)


def _tables(sizing: StoredSizing, goal: Goal) -> list[Table]:
    metric = METRICS[goal.metric]
    tried = [[key_label(sizing.key), metric.heading, "Meets the goal", "Worst policy", "Drops"]]
    tried[0].append("Point")  # by which the notes name a value
    for point, row in enumerate(sizing.tried):
        result = formats.marked(*_estimate(row), metric.scale)
        setting = value_label({}, sizing.key, row[sizing.key])
        cells = (setting, result, row["meets_goal"], row["policy"], row["drops"], point)
        tried.append(list(map(str, cells)))
    tables = [Table("Values tried", tried, is_open=True)]
    remedies = [["Remedy", metric.heading, "Change", "Helps"]]
    for row in sizing.remedies:
        change = formats.with_interval(*_estimate(row, "change"), metric.scale, "+")
        after = formats.with_interval(_estimate(row)[0], math.nan, math.nan, metric.scale)
        remedy = f"No {row['part']}"  # of the scripted events
        if row["key"] != "events":
            (remedy,) = setting_labels({}, {row["key"]: row["setting"]})
        remedies.append([remedy, after, change, row["helps"]])
    return tables + [Table("Remedies tried", remedies, is_open=True)] * bool(sizing.remedies)


def sizing_sections(sweep: Sweep, sizing: StoredSizing) -> list[Section]:
    """The sections of the page. It warns only of what bears on the answer."""
    goal = parse_goal(sizing.goal)
    point = sizing.decisive
    warnings = bearing_on(goal.metric, answer.warnings(sweep.run(point)))
    lead = Section(
        "answer",
        "Answer",
        claims=_claims(sweep, sizing, goal),
        warnings=sweep._with_sweep_notes({point: warnings}),
    )
    if sum(row["value"] is not None for row in sizing.tried) > 1:
        panels = [partial(_plot_search, sweep, goal, sizing.value)]
        caption = "Markers are the values tried. Bands and bars are 95% confidence intervals."
        lead = for_paper(lead._replace(panels=panels, caption=caption, stem=file_stem(goal.metric)))
    search = Section("search", "The search", tables=_tables(sizing, goal), wide=True)
    notes = [note for note in sizing.notes if note not in lead.warnings]
    names = shown_metrics(sweep) if lead.panels else []
    metrics = [metric_section(sweep, name) for name in names if name != goal.metric]
    return [lead, search, *metrics, Section("notes", "Notes", notes=notes, wide=True)]
