"""Relays: small trees beside a linear programme, the time of a slot, and the manual's plot."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import hetnet_sim as hs
from benchmarks.tiers import IMAGES
from benchmarks.timing import header, row
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.report.style import COLOURS, MARKERS, new_figure
from hetnet_sim.studies.planning.goals import parse_goal
from hetnet_sim.studies.planning.place_request import Request
from hetnet_sim.studies.planning.placement import place
from tests import trees

TREES = 60
MOST_TIME = 3.0  # of a slot with two hops, over that with one
HOPS = (1, 2, 3)
LOADS_MBPS = (20, 150)
GOAL = "served_share>=95%"


def against_linear_programme(folder: Path) -> None:
    header("Load of a user", "Trees", "Least share of the optimum", "Mean", "Most")
    for mbps in (2, 5, 15, 100_000):
        shares = []
        for seed in range(TREES):
            parents, users, snr_db = trees.random_tree(seed)
            load = {"traffic.model": "constant", "traffic.rate_mbps": mbps, "run.slots": 8}
            scenario = trees.tree_scenario(folder, parents, users, load)
            slots = hs.Simulation(scenario, models=trees.isolated_links(parents, snr_db)).step(8)
            most = trees.most_throughput(parents, trees.shannon_bps(snr_db), users * mbps * 1e6)
            shares.append(slots["throughput_with_saps_bps"].mean() / most)
        figures = (f"{100 * f(shares):.2f}%" for f in (min, np.mean, max))
        row(f"{mbps:,} Mbit/s", TREES, *figures)


def slot_times() -> None:
    """CPU time, with one hop and two taking turns on the same drops."""
    header("Service", "Load of a user", "Policy", "One hop", "Two hops", "Ratio", "Met")
    for service in ("elastic", "per-user"):
        for mbps in (5, 80):
            for policy in ("greedy", "alg2", "fair"):
                keys = {"service.model": service, "traffic.rate_mbps": mbps, "run.slots": 200}
                seconds = np.zeros(2)
                for drop in (0, 1, 0, 1):  # the first round compiles, wherever it needs to
                    seconds *= drop
                    scenarios = [
                        hs.load_scenario("street-relays", keys | {"relay.max_hops": hops})
                        for hops in (1, 2)
                    ]
                    both = [hs.Simulation(each, [policy], drop=drop) for each in scenarios]
                    for turn in range(3):
                        for index, simulation in enumerate(both):
                            start = time.process_time()
                            simulation.step(25)
                            seconds[index] += (time.process_time() - start) * (turn > 0)
                ratio = seconds[1] / seconds[0]
                times = (f"{each / 100 * 1e3:.2f} ms" for each in seconds)
                met = "yes" if ratio <= MOST_TIME else "**no**"
                row(service, f"{mbps} Mbit/s", policy, *times, f"{ratio:.2f}×", met)


def hubs_needed(hops: int, mbps: float) -> float:
    """By `place --hubs auto` on the roofs, with access links that never limit. NaN if none do.

    Links between SAPs have no shadowing, so that no relay is chosen for its luck.
    """
    keys = {"relay.max_hops": hops, "traffic.rate_mbps": mbps, "access.bandwidth_mhz": 2000}
    keys["relay.shadowing_db"] = 0
    scenario, parts = gather(hs.load_scenario("street-relays", keys), ["greedy"])
    request = Request(None, candidates="roofs", goals=(parse_goal(GOAL),), slots=2)
    with tempfile.TemporaryDirectory() as folder:
        count = place(scenario, parts, request, Path(folder, "plan")).hub_count
    assert count is not None
    row(mbps, hops, count.needed, count.placed.shown[0])
    return count.needed or np.nan


def draw(needed: dict[float, list[float]]) -> None:
    figure, (ax,) = new_figure()
    for number, (mbps, hubs) in enumerate(needed.items()):
        label = f"{mbps:g} Mbit/s a SAP"
        ax.plot(HOPS, hubs, color=COLOURS[number], marker=MARKERS[number], label=label)
    ax.set(xlabel="Hops allowed", ylabel="Hubs needed", xticks=HOPS, ylim=(0, None))
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    figure.savefig(IMAGES / "relays.png", dpi=110)


def plot() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    header("Mbit/s a SAP", "Hops allowed", "Hubs needed", "Served share")
    draw({mbps: [hubs_needed(hops, mbps) for hops in HOPS] for mbps in LOADS_MBPS})


def main() -> None:
    warnings.simplefilter("ignore", hs.ModelWarning)
    with tempfile.TemporaryDirectory() as folder:
        against_linear_programme(Path(folder))
    slot_times()
