"""The data of the page's timeline: as fine as fits in the room that it has.

Rates are rounded to whole steps, and a long drop is first averaged over windows of slots. The page
is told both, so that it can say how fine it is. With a span, the finest step is one of its windows.
"""

import itertools
import math
from typing import Any

import numpy as np

from hetnet_sim.report.html.scripts import packed
from hetnet_sim.report.plots.drops import lines_of, shown_slots
from hetnet_sim.report.time_scale import TICK_STEPS_S, time_scale, traffic_scale
from hetnet_sim.scenario.span import DIGITS
from hetnet_sim.studies import views
from hetnet_sim.studies.run import Run
from hetnet_sim.units import Floats, Ints

# Quantisation levels up to a series' peak.
FINE_LEVELS = 50_000
COARSE_LEVELS = 1_000
MOST_WINDOWS = 6_000_000  # of all policies together, which bounds the memory here and in a phone


def _step(peak: float, levels: int) -> float:
    """The least of 1, 2, 5, 10 and so on that reaches the peak within these levels."""
    if not peak > 0:
        return 0.0
    decade = 10.0 ** math.floor(math.log10(peak / levels))
    return next(n * decade for n in (1, 2, 5, 10) if n * decade >= peak / levels)


def _planes(counts: Ints) -> bytes:
    """All the low bytes, then all the next, and so on: apart, they deflate better."""
    width = max(-(-int(counts.max()).bit_length() // 8), 1)
    return counts.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()


class _Store:
    """Deflated series. One that several policies share, as they do the load, is kept once."""

    def __init__(self) -> None:
        self.places: dict[bytes, int] = {}
        self.texts: list[str] = []

    def add(self, values: Floats | Ints, step: float) -> dict[str, float]:
        raw = _planes(np.rint(values / (step or 1)).astype(np.int64))
        if raw not in self.places:
            self.places[raw] = len(self.texts)
            self.texts.append(packed(raw))
        return {"at": self.places[raw], "step": step}


def _encoded(
    courses: list[views.Timeline], names: list[str], merge: int, levels: int
) -> tuple[list[dict[str, Any]], list[str]]:
    """With each `merge` windows made one."""
    store = _Store()
    policies = []
    seconds = np.diff(courses[0].edges_s)
    starts = np.arange(0, len(seconds), merge)
    lengths_s = np.add.reduceat(seconds, starts)
    for course in courses:
        bits = (np.add.reduceat(course.means[name].to_numpy() * seconds, starts) for name in names)
        means = (each / lengths_s / 1e6 for each in bits)
        rates = [store.add(mbps, _step(mbps.max(), levels)) for mbps in means]
        solves = store.add(np.add.reduceat(course.solves, starts), 1)
        policies.append({"rates": rates, "solves": solves})
    return policies, store.texts


def _run_lengths(edges_s: Floats) -> list[tuple[float, int]]:
    """Each length between two edges, and how many times in a row it occurs."""
    lengths_s = np.diff(edges_s).round(DIGITS).tolist()
    return [(length_s, len(list(same))) for length_s, same in itertools.groupby(lengths_s)]


def _axes(run: Run, end_s: float) -> dict[str, Any]:
    """The time axis, and any second one for the traffic's own time."""
    scale = time_scale(run, end_s)
    traffic = traffic_scale(run, end_s)
    return {
        "label": scale.label,
        "unit": scale.unit,
        "unitSeconds": scale.unit_s,
        "startDate": scale.start and scale.start.isoformat(),
        "tickSteps": TICK_STEPS_S,
        "traffic": traffic and {"label": traffic.label, "unitSeconds": traffic.unit_s},
    }


def timeline_data(run: Run, time_s: views.TimeRange | None, room_bytes: int) -> dict[str, Any]:
    """One drop's rates over time under each policy, coarsened to fit in `room_bytes`."""
    drop = views.chosen_drop(run, None)
    lines = lines_of(run.scenario)
    plan = run.scenario.run
    slots = shown_slots(run, drop, time_s)
    finest = plan.slots if plan.span else 1
    window = finest * -(-len(slots) * len(run.policies) // (finest * MOST_WINDOWS))
    courses = [views.timeline(run, policy, drop, slots, window) for policy in run.policies]
    merge = 1
    levels = FINE_LEVELS
    while True:
        policies, texts = _encoded(courses, list(lines), merge, levels)
        excess = sum(map(len, texts)) / room_bytes
        if excess <= 1 or window * merge >= len(slots):
            break
        if levels == COARSE_LEVELS:
            merge = math.ceil(merge * excess)
        levels = COARSE_LEVELS
    edges_s = courses[0].edges_s
    stored_edges_s = np.append(edges_s[:-1:merge], edges_s[-1])
    return {
        "first": slots.start,
        "end": slots.stop,
        "window": window * merge,
        "slotSeconds": plan.slot_s,
        "warmup": 0 if plan.span else plan.warmup_slots,
        "span": plan.span and {"start": edges_s[0], "lengths": _run_lengths(stored_edges_s)},
        "axis": _axes(run, edges_s[-1]),
        "lines": list(lines.values()),
        "policies": [p | {"name": name} for p, name in zip(policies, run.policies, strict=True)],
        "series": texts,
    }
