"""What a reader of a sweep must know that no one point shows."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from hetnet_sim.studies.diagnostics.notes import Note, listed
from hetnet_sim.studies.statistics.samples import Samples
from hetnet_sim.units import Floats

# Keys that are expected to move the traffic offered.
DEMAND_KEYS = (
    "traffic.",
    "events",
    "run.",
    "users.per_sap",
    "saps.count",
    "saps.file",
    "hub.file",
    "hub.within_m",
    "network.layout",
    "network.rings",
    "model.traffic.",
    "model.arrivals.",
)
MOST_LISTED = 8
_NUMBER = re.compile(r"(?<!\w)\d+(?:[.,]\d+)*")  # but not the digit of a name such as alg2

PointSamples = dict[str, Samples]  # by policy


def _points(numbers: list[int]) -> str:
    first = ", ".join(map(str, numbers[:MOST_LISTED]))
    rest = f" and {len(numbers) - MOST_LISTED:,} more" if len(numbers) > MOST_LISTED else ""
    return f"point{'s' * (len(numbers) > 1)} {first}{rest}"


def merged(notes: dict[int, list[Note]]) -> Iterator[str]:
    """Each note once, saying at which points it applies.

    Notes are merged only if they differ in nothing but their numbers, so that no point is given
    another's diagnosis.
    """
    kinds: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for point, found in notes.items():
        for note in found:
            kinds[note.kind, _NUMBER.sub("", note.text)][point] = note.text
    for texts in kinds.values():
        (first, text), *others = texts.items()
        if len(set(texts.values())) > 1:
            yield f"{text} (At point {first}; likewise at {_points([p for p, _ in others])}.)"
        else:
            yield text if len(texts) == len(notes) else f"{text} (At {_points(list(texts))}.)"


def _by_drop(samples: Samples, name: str) -> Floats:
    return samples.sums[name] if samples.by_drop else samples.sums[name].sum(keepdims=True)


def _same(one: PointSamples, other: PointSamples, only: str | None = None) -> bool:
    """On the drops that both have. Points share their random numbers, so equal means equal."""
    for ours, theirs in zip(one.values(), other.values(), strict=True):
        for name in [only] if only else [n for n in ours.sums if not n.endswith("_cpu_s")]:
            first = _by_drop(ours, name)
            second = _by_drop(theirs, name)
            if not np.allclose(first[: len(second)], second[: len(first)], 1e-9, 0, equal_nan=True):
                return False
    return True


def key_effects(
    points: list[tuple[dict[str, Any], PointSamples]], keys: list[str]
) -> Iterator[str]:
    """Keys that changed nothing, and keys that changed the demand along with the network."""
    for key in keys:
        lines: dict[str, list[PointSamples]] = defaultdict(list)
        for settings, samples in points:
            lines[json.dumps([v for k, v in settings.items() if k != key])].append(samples)
        pairs = [(line[0], other) for line in lines.values() for other in line[1:]]
        if not pairs or key == "run.drops":
            continue
        if all(_same(*pair) for pair in pairs):
            values = list(dict.fromkeys(json.dumps(settings[key]) for settings, _ in points))
            which = listed(values) if len(values) <= MOST_LISTED else "all that were run"
            yield f"{key} has no effect here among the values tried: {which} gave the same results."
        elif not key.startswith(DEMAND_KEYS) and not all(_same(*p, "offered_bps") for p in pairs):
            scenario = next(iter(pairs[0][0].values())).scenario
            why = ""
            if key == "access.bandwidth_mhz" and scenario.traffic.model == "random":
                why = (
                    ' The "random" traffic model requests an SINR, whose rate grows with that band.'
                )
            yield f"{key} also moves the demand: offered traffic differs between its values.{why}"
