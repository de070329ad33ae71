"""Cumulative distributions, with a curve for each policy."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hetnet_sim.errors import InputError
from hetnet_sim.report.plots.drawing import (
    axes_or_new,
    explain_blank,
    legend,
    log_x,
    look,
    require,
    wrapped,
)
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.studies import views
from hetnet_sim.studies.run import Run
from hetnet_sim.studies.views import Cdf
from hetnet_sim.traces.schema import HOPS

_HOP_TITLES = {
    "backhaul": "Backhaul: hub to SAPs",
    "access": "Access: SAPs to users",
    "macro": "Without SAPs: macro station to users",
    "fallback": "Macro station to users, beside SAPs",
}
_DASHED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0, "marker": ""}
_FULL_POWER_LINES = {
    "backhaul": {"color": COLOURS[0], "linestyle": "-"},
    "access": {"color": COLOURS[2], "linestyle": "-."},
    "macro": {"color": COLOURS[1], "linestyle": "--"},
}
NO_GEOMETRY = "The release that made this run did not record it."


def _span(cdfs: list[Cdf]) -> tuple[float, float]:
    values = np.concatenate([cdf.values[np.isfinite(cdf.values)] for cdf in cdfs])
    return (values.min(), values.max()) if len(values) else (0.0, 0.0)


def _padded_span(cdfs: list[Cdf]) -> tuple[float, float]:
    """Of values in dB, with room at both ends."""
    low, high = _span(cdfs)
    room = max(0.04 * (high - low), 1.0)
    return low - room, high + room


def _draw(ax: Axes, cdf: Cdf, span: tuple[float, float], scale: float = 1, **style: Any) -> None:
    """Steps from one end of the span to the other. What lies at -inf lifts the start."""
    finite = np.isfinite(cdf.values)
    x = np.concatenate([[span[0]], cdf.values[finite], [span[1]]])
    y = np.concatenate([[cdf.shares[~finite].sum()], cdf.shares[finite], cdf.shares[-1:]])
    ax.step(x * scale, 100 * y, where="post", **style)
    ax.set_ylim(-2, 102)
    ax.locator_params(axis="x", nbins=6)


def _solid(run: Run, policy: str) -> dict[str, Any]:
    """Later curves are thinner and markers are staggered, so that curves that coincide all show."""
    place = run.policies.index(policy)
    depth = (place + 0.5) / len(run.policies)
    sizes = {"linewidth": 3.0 - 2.2 * depth, "markersize": 7.5 - 4 * depth}
    return look(place) | sizes | {"markevery": (0.25 * depth, 0.25), "label": wrapped(policy)}


def _draw_arms(
    ax: Axes, run: Run, cdfs: dict[tuple[str, str], Cdf], span: tuple[float, float], scale: float
) -> None:
    for place, policy in enumerate(run.policies):
        styles = {"with_saps": _solid(run, policy), "without_saps": look(place) | _DASHED}
        for arm, style in styles.items():
            if (policy, arm) in cdfs:
                _draw(ax, cdfs[policy, arm], span, scale, **style)
    ax.plot([], [], color=GREY, label="Without SAPs", **_DASHED)


def _draw_targets(ax: Axes, run: Run, targets: dict[str, Cdf], span: tuple[float, float]) -> None:
    """One curve if the policies share their targets; queues give each its own."""
    first = next(iter(targets.values()))
    if all(np.array_equal(first, other) for other in targets.values()):
        _draw(ax, first, span, color=GREY, label="Target", **_DASHED)
        return
    for policy, cdf in targets.items():
        _draw(ax, cdf, span, **look(run.policies.index(policy)) | _DASHED)
    ax.plot([], [], color=GREY, label="Target", **_DASHED)


def plot_sinr(
    run: Run, ax: Axes | None = None, *, hop: str = "backhaul", relative: bool = False
) -> Axes:
    """The CDF of SINR over all links with demand, beside that of their targets.

    Power control puts a served link on its target, so the news is in the links that were sent
    nothing: a curve starts at their share. With `relative`, the CDF is of SINR over target among
    admitted links, and its height just left of 0 dB is the outage.
    """
    require(run, Run)
    if hop not in HOPS:
        raise InputError(f"hop = {hop!r}: must be one of {', '.join(HOPS)}")
    cdfs = views.sinr_cdfs(run)
    ax = axes_or_new(ax)
    achieved, targets = (
        {p: cdfs[p, hop, quantity] for p in run.policies if (p, hop, quantity) in cdfs}
        for quantity in ("excess" if relative else "sinr", "target")
    )
    links = "admitted links" if relative else "links with demand"
    ax.set(xlabel="SINR over target (dB)" if relative else "SINR (dB)")
    ax.set_ylabel(f"CDF (% of {links})")
    ax.set_title(_HOP_TITLES[hop], fontsize="medium")
    if not achieved:
        return explain_blank(ax, f"No {links} were recorded.")
    # An elastic link that is sent nothing may request any rate at all.
    with_targets = not relative and run.scenario.service.model != "elastic"
    span = _padded_span([*achieved.values(), *(targets.values() if with_targets else ())])
    for policy, cdf in achieved.items():
        _draw(ax, cdf, span, **_solid(run, policy))
    if with_targets:
        _draw_targets(ax, run, targets, span)
    ax.set_xlim(span)
    return legend(ax)


def plot_full_power_sinr(run: Run, ax: Axes | None = None) -> Axes:
    """The CDF of each hop's SINR with all its transmitters at full power: 3GPP's geometry.

    It is from the large-scale gains of one antenna at the start of each drop, without fast fading
    or beamforming, and so is the same under every policy.
    """
    require(run, Run)
    cdfs = views.geometry_cdfs(run)
    ax = axes_or_new(ax)
    ax.set(xlabel="Full-power SINR (dB)", ylabel="CDF (% of links)")
    if not cdfs:
        return explain_blank(ax, NO_GEOMETRY)
    span = _padded_span(list(cdfs.values()))
    for hop, line in _FULL_POWER_LINES.items():
        if hop in cdfs:  # no user may be on a SAP
            _draw(ax, cdfs[hop], span, 1, linewidth=1.4, label=_HOP_TITLES[hop], **line)
    ax.set_xlim(span)
    return legend(ax)


def plot_user_throughput(run: Run, ax: Axes | None = None) -> Axes:
    """The CDF of each user's mean throughput over its drop, with SAPs and (dashed) without."""
    require(run, Run)
    cdfs = views.user_cdfs(run)
    ax = axes_or_new(ax)
    ax.set(xlabel="Mean throughput of a user (Mbit/s)", ylabel="CDF (% of users)")
    if not cdfs:
        return explain_blank(ax, "No batch of slots has finished yet.")
    _draw_arms(ax, run, cdfs, (0.0, 1.03 * _span(list(cdfs.values()))[1] or 1e6), 1e-6)
    return legend(ax)


def plot_file_delay(run: Run, ax: Axes | None = None) -> Axes:
    """The CDF of file delay, with SAPs and (dashed) without.

    A curve stops short of 100% by the share of files that were dropped or never finished.
    """
    require(run, Run)
    cdfs = views.delay_cdfs(run)
    ax = axes_or_new(ax)
    ax.set(xlabel="File delay (ms)", ylabel="CDF (% of files that arrived)")
    if not cdfs:
        return explain_blank(ax, "No file was finished.")
    low, high = _span(list(cdfs.values()))
    _draw_arms(ax, run, cdfs, (low / 1.2, high * 1.2), 1e3)
    ax.set_xlim(1e3 * low / 1.2, 1e3 * high * 1.2)
    log_x(ax)
    return legend(ax)
