"""The sentences that open a sweep's report: paired differences, the metric's range, and limits."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from hetnet_sim.report import answer
from hetnet_sim.report.answer import Claim
from hetnet_sim.report.labels import in_sentence, metric_in_words, setting_labels
from hetnet_sim.report.verdicts import (
    Verdict,
    quoted,
    scaled_differences,
    verdict,
    with_unit,
)
from hetnet_sim.studies.diagnostics.notes import listed
from hetnet_sim.studies.statistics.metrics import METRICS
from hetnet_sim.studies.statistics.readings import drops_needed
from hetnet_sim.studies.sweeps.results import Sweep

MOST_NAMED = 2  # points; more are counted


def place(sweep: Sweep, point: int) -> str:
    """A point's settings, for a sentence."""
    settings = sweep._index.points[point].settings
    varied = {k: v for k, v in settings.items() if len(sweep.grid[k]) > 1} or settings
    return ", ".join(map(in_sentence, setting_labels(sweep.grid, varied)))


def _count(some: int, total: int) -> str:
    if some < total:
        return f"at {some:,} of {total:,} points"
    return {1: "at the one point", 2: "at both points"}.get(total, f"at all {total:,} points")


def _by(rows: list[Any], unit: str) -> str:
    sizes = sorted(abs(row.value) for row in rows)
    ends = dict.fromkeys(f"{float(f'{size:.2g}'):g}" for size in (sizes[0], sizes[-1]))
    return "by " + with_unit(" to ".join(ends), unit)


def _sides(rows: list[Any], total: int, unit: str) -> str:
    """As in "lower at 2 of 5 points, by 0.3 to 0.8%"."""
    below = [r for r in rows if r.value < 0]
    above = [r for r in rows if r.value > 0]
    return ", and ".join(
        f"{word} {_count(len(side), total)}, {_by(side, unit)}"
        for word, side in (("lower", below), ("higher", above))
        if side
    )


def _paired(sweep: Sweep, rows: list[Any], subject: str, unit: str) -> Claim:
    """`rows` are one policy's."""
    groups = {kind: [row for row in rows if verdict(row) is kind] for kind in Verdict}
    total = len(rows)
    detail = []
    start = f"Against {rows[0].baseline}, {subject} under {rows[0].policy}"
    shown = groups[Verdict.SHOWN]
    rough = groups[Verdict.ROUGH]
    if len(groups[Verdict.SAME]) == total:
        return Claim(f"{start} is the same {_count(total, total)}.")
    if shown:
        head = f"{start} is {_sides(shown, total, unit)}."
        detail += [f"It seems {_sides(rough, total, unit)}."] if rough else []
    elif rough:
        head = f"{start} seems {_sides(rough, total, unit)}, but that is not established."
    else:
        head = f"{start} is not shown to differ."
    top = max(shown or rough or rows, key=lambda row: abs(row.value))
    gap = quoted(top.value, top.low, top.high, 1, unit, "+")
    paired = ", with its paired 95% confidence interval," * (verdict(top) is not Verdict.WITHHELD)
    which = "such gap" if (shown or rough) and len(shown or rough) < total else "gap"
    which = "gap that is shown" if shown and rough else which
    detail.append(f"The largest {which}{paired} is {gap}, at {place(sweep, top.point)}.")
    for kind, words in (
        (Verdict.SAME, "The two are the same"),
        (Verdict.OPEN, "Zero is within the interval"),
        (Verdict.WITHHELD, "No interval holds"),
    ):
        detail += [f"{words} {_count(len(groups[kind]), total)}."] if groups[kind] else []
    if loose := [row for row in rows if row.rough and verdict(row) is not Verdict.WITHHELD]:
        samples = [next(iter(sweep.run(row.point)._samples.values())) for row in loose]
        needed = max(drops_needed(each, paired=True) for each in samples)
        cure = f"use {needed} drops or more" if loose[0].drops < needed else "add drops"
        detail.append(
            f"The interval is rough {_count(len(loose), total)} and may be too narrow; {cure}."
        )
    if shown and groups[Verdict.OPEN]:
        detail.append("Where nothing differs, one interval in 20 still excludes zero.")
    if shown and any(row.drops == 1 for row in shown):
        detail.append("With one drop, this holds for that layout only.")
    return Claim(head, " ".join(detail))


def _differences(sweep: Sweep, metric: str) -> Iterator[Claim]:
    table, relative = scaled_differences(sweep, metric)
    metric_unit = METRICS[metric].unit
    unit = "%" if relative else "points" if metric_unit == "%" else metric_unit
    # The per cent of a percentage would be read as points.
    unit = "per cent of the baseline" if relative and metric_unit == "%" else unit
    for _, rows in table[table["value"].notna()].groupby("policy", sort=False):
        yield _paired(sweep, list(rows.itertuples()), metric_in_words(metric), unit)


def _span(sweep: Sweep, metric: str) -> Iterator[Claim]:
    table = sweep.table()
    about = METRICS[metric]
    table = table[(table["metric"] == metric) & table["value"].notna()]
    if table.empty:
        yield Claim(f"No finished point has a value for {metric_in_words(metric)}.")
        return
    policy = next(p for p in sweep.policies if (table["policy"] == p).any())
    rows = list(table[table["policy"] == policy].sort_values("value").itertuples())
    least = rows[0]
    most = rows[-1]
    low, high = (quoted(r.value, r.low, r.high, about.scale, about.unit) for r in (least, most))
    start = f"Under {policy}, {metric_in_words(metric)}"
    if most.value - least.value <= 1e-9 * abs(most.value):
        yield Claim(f"{start} is {low} {_count(len(rows), len(sweep._finished()))}.")
        return
    detail = f"It is lowest at {place(sweep, least.point)}, and highest at "
    detail += f"{place(sweep, most.point)}."
    if not least.high < most.low:
        detail += " The intervals of the two do not tell them apart."
    yield Claim(f"{start} ranges from {low} to {high}.", detail)


def _limits(sweep: Sweep) -> Iterator[Claim]:
    runs = sweep._finished()
    points = defaultdict(list)
    for point, run in runs.items():
        if cause := answer.limit(run, run.policies[0]):
            points["the load" if cause == answer.LOAD else cause].append(point)
    if not points:
        return
    causes = sorted(points, key=lambda cause: -len(points[cause]))
    parts = (f"{cause} {_count(len(points[cause]), len(runs))}" for cause in causes)
    detail = [
        f"It is {cause} at {'; and at '.join(place(sweep, p) for p in points[cause])}."
        for cause in causes[1:]
        if len(points[cause]) <= MOST_NAMED
    ]
    if "the load" in points:
        detail.append("Where the load is the limit, all or nearly all of it was carried.")
    yield Claim(f"Under {sweep.policies[0]}, the main limit is {listed(parts)}.", " ".join(detail))


def claims(sweep: Sweep) -> list[Claim]:
    """The statements that open the report, in order."""
    if not sweep._finished():
        return [Claim("No point is finished.")]
    metric = sweep._index.metric
    paired = _differences(sweep, metric) if len(sweep.policies) > 1 else ()
    return [*paired, *_span(sweep, metric), *_limits(sweep)]


def warnings(sweep: Sweep) -> list[str]:
    """The notes of the sweep and its points that the answer does not already give."""
    return sweep._with_sweep_notes(
        {n: answer.warnings(run) for n, run in sweep._finished().items()}
    )
