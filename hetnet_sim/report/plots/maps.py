"""Who is served: the sites on a map, as a plot and as the data of the page's chart."""

import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hetnet_sim.errors import InputError
from hetnet_sim.report.plots.buildings import Townscape, draw_townscape, townscape
from hetnet_sim.report.plots.drawing import axes_or_new, chosen_policy, require, wrapped
from hetnet_sim.report.plots.hubs import Backdrop, backdrop, draw_backdrop
from hetnet_sim.report.plots.spacing import number_points
from hetnet_sim.report.style import COLOURS, GREY
from hetnet_sim.scenario.network import is_network
from hetnet_sim.scenario.service import is_unbounded
from hetnet_sim.studies import sites, views
from hetnet_sim.studies.run import Run
from hetnet_sim.units import Floats

MOST_NUMBERED_SAPS = 64
MACRO_USER = "User on the macro, at the start"
HOVER_LINE = 32  # letters


class SiteMap(NamedTuple):
    """What a map of the sites shows."""

    rows: pd.DataFrame  # of `Run.sites`, for all policies, with the colour's value as `shade`
    scope: str  # the drops that they cover
    shade: str  # what the colour means
    top: float  # of its scale
    users: Floats  # none if the map is over several drops, as each has its own
    macro_users: Floats  # those attached to the macro station, who are not among `users`
    user_label: str
    shapes: Backdrop
    attachment: str  # the legend's name for those lines
    axes: tuple[str, str]
    town: Townscape


def _rows_of_drop(run: Run, drop: int, nodes: pd.DataFrame) -> pd.DataFrame:
    if not sites.has_fixed_sites(run) and drop in views.summary_drops(run):
        return run.sites().query("drop == @drop").drop(columns="drop")
    if not len(sums := sites.drop_sums(run, [drop], nodes)):
        raise InputError(f"drop {drop} has no batch of slots after its warm-up yet; resume the run")
    places = sites.site_places(run, nodes[nodes["kind"] == "sap"])
    return places.merge(sites.site_results(run, sums).reset_index()).drop(columns="drop")


def site_map(run: Run, drop: int | None = None) -> SiteMap:
    """By default over all drops if the sites are the same in each, and else of the first."""
    whole = drop is None and sites.has_fixed_sites(run)
    shown = views.chosen_drop(run, drop)
    nodes = run.layout(drop=shown)
    drops = len(views.summary_drops(run)) if whole else 1
    rows = run.sites() if whole else _rows_of_drop(run, shown, nodes)
    shade = "Demand served (%)"
    values = 100 * rows["served_share"]
    top = 100.0
    if is_unbounded(run.scenario):
        shade = "Throughput (Mbit/s)"
        values = rows["throughput_bps"] / 1e6
        top = float(values.max()) if values.max() > 0 else 1.0
    users = nodes[(nodes["kind"] == "user") & (drops == 1)]
    has_tiers = run.scenario.macro.serves_users
    on_macro = (users["serving"] == -1) & has_tiers
    if has_tiers:  # a site's results are of its home users, wherever they are attached
        shade = f"Home users, on either tier: {shade[0].lower()}{shade[1:]}"
    origin = "" if is_network(run.scenario) else " of the hub"
    shapes = backdrop(run.scenario, nodes, run._manifest.centre_m)
    town = townscape(run, nodes, "" if drops == 1 else f" in drop {shown}")
    return SiteMap(
        rows.assign(shade=values),
        f"drop {shown}" if drops == 1 else f"over {drops:,} drops",
        shade,
        top,
        users.loc[~on_macro, ["x_m", "y_m"]].to_numpy(),
        users.loc[on_macro, ["x_m", "y_m"]].to_numpy(),
        "User on a SAP, at the start" if has_tiers else "User, at the start",
        shapes._replace(attachments=[]) if town.links else shapes,
        "Attachment, at the start" if drops == 1 else f"Attachment in drop {shown}",
        (f"East{origin} (m)", f"North{origin} (m)"),
        town,
    )


def plot_map(
    run: Run, ax: Axes | None = None, *, policy: str | None = None, drop: int | None = None
) -> Axes:
    """Sites, coloured by the share of their users' bits that was delivered after the warm-up.

    With full buffers the colour is their throughput. By default, the first policy: over all drops
    if the sites come from a file, and else in the summary's first drop.
    """
    require(run, Run)
    policy = chosen_policy(run, policy)
    found = site_map(run, drop)
    ax = axes_or_new(ax)
    rows = found.rows[found.rows["policy"] == policy]
    hubs = found.shapes.hubs
    known = rows.dropna(subset="shade").sort_values("sap")
    idle = rows[rows["shade"].isna()]
    few = len(rows) <= MOST_NUMBERED_SAPS
    size = 55 if few else 16
    dots = ax.scatter(known["x_m"], known["y_m"], size, known["shade"], vmin=0, vmax=found.top)
    dots.set(cmap="viridis", edgecolor="black", linewidth=0.5, zorder=3)
    if len(idle):
        ax.scatter(idle["x_m"], idle["y_m"], size, "white", ec=GREY, label="SAP without demand")
    if len(found.users):
        ax.scatter(
            found.users[:, 0], found.users[:, 1], 3, GREY, linewidths=0, label=found.user_label
        )
    if len(found.macro_users):
        east, north = found.macro_users.T
        ax.scatter(east, north, 9, COLOURS[1], marker="x", linewidths=0.6, label=MACRO_USER)
    draw_townscape(ax, found.town)
    draw_backdrop(ax, found.shapes, found.attachment)
    hubs = hubs[: len(hubs) * (len(hubs) > 1)]
    named = rows[: len(rows) * few]
    number_points(
        ax,
        np.vstack([hubs, named[["x_m", "y_m"]].to_numpy()]),
        [str(node) for node in (*range(len(hubs)), *named["sap"])],
        [COLOURS[1]] * len(hubs) + ["black"] * len(named),
    )
    ax.set(xlabel=found.axes[0], ylabel=found.axes[1], aspect="equal")
    ax.locator_params(nbins=5)
    ax.set_title(wrapped(f"{policy}, {found.scope}"), fontsize="medium")
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=found.shade)
    ax.legend(loc="upper left", bbox_to_anchor=(1.3, 1), frameon=False, fontsize="small")
    return ax


def _cards(rows: pd.DataFrame) -> list[list[str]]:
    """Each site's row of the table, as lines of text."""
    (_, *titles), *body = sites.site_grid(rows)
    return [
        [
            *textwrap.wrap(f"SAP {name}", HOVER_LINE, max_lines=4),
            *(f"{title}: {cell}" for title, cell in zip(titles, cells, strict=True) if cell),
        ]
        for name, *cells in body
    ]


def _metres(points: Any) -> list[list[float]]:
    return np.round(np.asarray(points, float), 1).tolist()


def map_data(run: Run) -> dict[str, Any]:
    """The data of the page's interactive map, as plain values for JSON."""
    found = site_map(run)
    policies = []
    for policy in run.policies:
        rows = found.rows[found.rows["policy"] == policy][::-1]  # the worst are drawn on top
        shades = [None if np.isnan(shade) else round(shade, 3) for shade in rows["shade"]]
        places = _metres(rows[["x_m", "y_m"]])
        policies.append({"name": policy, "places": places, "shades": shades, "cards": _cards(rows)})
    return {
        "policies": policies,
        "users": _metres(found.users),
        "macroUsers": _metres(found.macro_users),
        "userLabels": [found.user_label, MACRO_USER],
        "buildings": [
            each._asdict() | {"outlines": list(map(_metres, each.outlines))}
            for each in found.town.buildings
        ],
        "links": [each._asdict() | {"lines": _metres(each.lines)} for each in found.town.links],
        "colours": {"hub": COLOURS[1], "grey": GREY},
        **{name: list(map(_metres, shapes)) for name, shapes in found.shapes._asdict().items()},
        **{name: getattr(found, name) for name in ("shade", "top", "attachment", "axes")},
    }
