"""Which series of a traffic file goes to which SAP."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.reader import Series
from hetnet_sim.inputs.sites.reader import SHOWN, Sites
from hetnet_sim.inputs.tables.cells import counted, is_value, listed, name_key, quoted
from hetnet_sim.inputs.tables.column_names import without_unit
from hetnet_sim.inputs.tables.table import warn
from hetnet_sim.units import Floats, Ints


class Matches(NamedTuple):
    """SAP `saps[i]` takes the share `shares[i]` of series `series[i]`."""

    series: Ints
    saps: Ints
    shares: Floats

    def loads(self, by_series: Floats, count: int) -> Floats:
        """The load of each of `count` SAPs, from that of each series."""
        return np.bincount(self.saps, by_series[self.series] * self.shares, count).astype(float)


def _by_name(names: list[str], labels: list[list[str]]) -> Matches:
    """SAPs of one name share its series, and a merged site sums those of its rows."""
    owners = defaultdict(set)
    for sap, own in enumerate(labels):
        for label in filter(None, own):
            owners[name_key(label)].add(sap)
    found = [owners.get(name_key(n)) or owners.get(name_key(without_unit(n)), ()) for n in names]
    pairs = np.array([(k, sap) for k, saps in enumerate(found) for sap in sorted(saps)], np.int64)
    series, saps = pairs.reshape(-1, 2).T
    return Matches(series, saps, 1 / np.bincount(series)[series])


def _fitted(matches: Matches) -> int:
    """The number of series that found a SAP."""
    return len(set(matches.series.tolist()))


def _best_by_name(names: list[str], sites: Sites) -> tuple[str, Matches] | None:
    """By the sites' own names. Another column must fit more series than those, and half of all."""
    half = min(len(names), len(sites.names)) / 2
    best = None
    most = 0
    for place, (title, labels) in enumerate(sites.labels.items()):
        matches = _by_name(names, labels)
        if _fitted(matches) > most and (not place or _fitted(matches) >= half):
            best = (title, matches)
            most = _fitted(matches)
    return _best_attribute(names, sites, max(most + 1, half)) or best


def _best_attribute(names: list[str], sites: Sites, fewest: float) -> tuple[str, Matches] | None:
    """The column that fits most series, and at least `fewest`, though it is not called a name."""
    numbered = all(is_value(name) for name in names)
    found = {}
    for title, labels in sites.attributes.items():
        matches = _by_name(names, labels)
        # Numbers, or a single word, may fit a count or a category by chance.
        is_shared = len(matches.series) > _fitted(matches)
        if _fitted(matches) >= fewest and not (is_shared and (numbered or _fitted(matches) == 1)):
            found[title] = matches
    if not found:
        return None
    title = max(found, key=lambda title: _fitted(found[title]))
    best = found[title]
    rivals = [
        other
        for other, matches in found.items()
        if _fitted(matches) == _fitted(best) and not np.array_equal(matches, best)
    ]
    if rivals:
        raise InputError(
            f"the series of traffic.file fit columns {listed([title, *rivals])} of saps.file in "
            'different ways. Set saps.name_column to one of them, or traffic.match = "position".'
        )
    if numbered:
        warn(
            "traffic.file",
            f"its series go to SAPs by the numbers in column {title} of saps.file, which may fit "
            "by chance. Set saps.name_column to confirm it, or see traffic.match.",
        )
    return title, best


def _report(names: list[str], sites: Sites, title: str, matches: Matches) -> str:
    idle = [quoted(n) if n else str(s) for s, n in enumerate(sites.names) if s not in matches.saps]
    used = set(matches.series.tolist())
    unused = [quoted(name) for k, name in enumerate(names) if k not in used]
    if idle:
        warn(
            "traffic.file",
            f"no series has the name of {counted(len(idle), 'SAP')}, so these get no load: "
            f"{listed(idle)}.",
        )
    if unused:
        warn(
            "traffic.file",
            f"{len(unused):,} series fit no SAP in the area, and are left out: {listed(unused)}.",
        )
    fitted = f"{len(sites.names) - len(idle):,} of {counted(len(sites.names), 'SAP')}"
    taken = f"{len(used):,} of {len(names):,} series"
    return f"Series go to SAPs by name, in column {title}: {taken}, to {fitted}."


def match(series: Series, sites: Sites | None, saps: int, how: str) -> tuple[Matches, list[str]]:
    """Give series to SAPs as `traffic.match` says. Also returns notes, with a few SAPs' loads."""
    names = series.names
    named = _best_by_name(names, sites) if sites and how != "position" else None
    if sites and named:
        title, matches = named
        notes = [_report(names, sites, title, matches)]
    elif how == "name" or (how == "auto" and sites and sites.has_elsewhere(names)):
        raise InputError(
            f"no series of traffic.file ({listed([quoted(n) for n in names], 4)}) has the name of "
            "a SAP in the area. Check saps.name_column and the area, or set traffic.match = "
            '"position".'
        )
    else:
        matches = Matches(np.arange(saps) % len(names), np.arange(saps), np.ones(saps))
        notes = ["Series go to SAPs by position, in the order of the files and round again."]
        if sites and how == "auto" and len(names) > 1:
            warn(
                "traffic.file",
                "no series has the name of a site, so they go to SAPs by position. See "
                "traffic.match.",
            )
        if len(names) > saps:
            warn("traffic.file", f"it has {len(names)} series; the first {saps} are used.")
    first, peaks = (
        matches.loads(rates, saps) / 1e6 for rates in (series.rates_at(0), series.peaks_bps)
    )
    for sap in range(min(saps, SHOWN)):
        own = (
            listed([quoted(names[k]) for k in matches.series[matches.saps == sap]], 3) or "nothing"
        )
        notes.append(
            f"  SAP {sap} takes {own}: {first[sap]:,.6g} Mbit/s at first, and up to "
            f"{peaks[sap]:,.6g}."
        )
    return matches, notes
