"""How long a run takes, from counts of its work and a moment's trial of this processor.

The prices are microseconds, fitted to runs of many shapes; `python -m benchmarks estimate` tests
them on others. They cannot know how overloaded a network is, which moves the solvers' work.
"""

import math
import time

from hetnet_sim.scenario.policies import built_in_controls
from hetnet_sim.scenario.schema import ArrayLink, Scenario
from hetnet_sim.scenario.service import is_unbounded, knows_channel
from hetnet_sim.scenario.size import links_every
from hetnet_sim.scenario.span import drop_slots, measured_step_s, profile_steps_s
from hetnet_sim.scenario.tiers import has_one_user_carrier

PRICES = {
    "drop": 3e4, "slot": 11.0, "stretch": 440.0, "flexible": 730.0, "sector": 97.0, "draw": 0.0071,
    "wave": 0.056, "pair": 0.0047, "row": 2.1, "node": 0.24, "send": 0.0011, "hear": 0.0092,
    "removal": 5.6, "relax": 0.045, "gains": 2.7, "inverse": 3e-4, "access": 0.018, "pack": 0.061,
    "crowd": 1.3,
    "alg1": 14.0, "hrua": 12.0, "greedy": 2.2, "sus": 0.47, "exact": 1.0, "wmmse": 130.0,
    "refit": 1.1, "climb": 0.025, "levels": 0.39, "free": 0.66,
    "subband": 200.0, "rays": 10.0, "path": 100.0,
    "colour": 5e-4, "sweeps": 0.012, "sight": 6.0,
}  # fmt: skip
START_S, PROBE_S = 3.0, 2.2e-3  # loading the program, and the trial, at those prices
CACHED = ("alg2", "alg2-static")


def slowness() -> float:
    """This processor's time over that behind the prices."""
    laps = []
    for _ in range(15):
        start = time.perf_counter()
        sorted({str(number * 7919 % 10007): number for number in range(4000)})
        laps.append(time.perf_counter() - start)
    return sorted(laps)[len(laps) // 2] / PROBE_S


def _changes(scenario: Scenario, users: float) -> float:
    """How often in a slot the demand of any of these users changes, or the gains."""
    traffic = scenario.traffic
    slot_s = scenario.run.slot_s
    stands_for_s = measured_step_s(scenario)
    each = {
        "random": 1 / traffic.hold_slots if traffic.hold_slots else 0.0,
        "on-off": 2 * slot_s / (traffic.on_s + traffic.off_s),
        "ftp3": min(3 * traffic.files_per_s * slot_s, 0.1),
        "replay": traffic.speedup * stands_for_s / 600 / max(users, 1),
    }.get(traffic.model, 0.0)
    moves = bool(scenario.mobility.speed_mps) / scenario.mobility.update_slots
    drifts = 1 / (scenario.shadowing.update_slots or scenario.run.slots)
    steps = sum(stands_for_s / step_s for step_s in profile_steps_s(scenario))
    return min(each * users + moves + drifts + steps + 1 / scenario.run.slots, 1.0)


def _user_mbps(scenario: Scenario) -> float:
    traffic = scenario.traffic
    if traffic.model == "random":
        mean_db = (traffic.min_sinr_db + traffic.max_sinr_db) / 2
        band_mhz = scenario.access.bandwidth_mhz / scenario.users.per_sap
        return band_mhz * math.log2(1 + 10 ** (mean_db / 10))
    return traffic.cap_mbps if traffic.model in ("ftp3", "full-buffer") else traffic.rate_mbps


def _sector(
    scenario: Scenario, policy: str, asking: float, efficiency: float, plans: float, refits: bool
) -> float:
    """One array's decisions in a slot, among links that each request this many bit/s/Hz."""
    antennas = scenario.hub.antennas
    service = scenario.service.model
    price = PRICES
    load = 1.0 if service == "elastic" else max(1 - 2**-efficiency, 1e-3)  # of an antenna
    served = 0.8 * min(asking, antennas / load)
    removed = asking - served
    rank = min(asking, antennas)
    among_all = price["gains"] + price["inverse"] * asking * rank * (asking + rank) / 2
    among_few = price["gains"] + price["inverse"] * served**2 * (asking + served)
    degrees = {"whole-sap": 1.0, "per-user": price["levels"], "elastic": price["free"]}[service]
    cost = price["send"] * served * antennas * (served + 8)
    if policy in CACHED:
        steps = 1 if service == "whole-sap" else 4
        cost += plans * steps * removed * (price["removal"] + price["relax"] * asking)
        return cost + refits * price["refit"] * degrees * served**0.5 * among_few * (
            1 + price["climb"] * plans * served * (service != "elastic")
        )
    work = {
        "alg1": removed * among_all,
        "hrua": removed * among_all,
        "sus": among_few * served**0.5,
        "wmmse": among_all,
        "exact": among_few * min(2 ** (min(asking, 40) / 3), scenario.control.work_limit / 30),
    }.get(policy, served * among_few)
    return cost + degrees * work * price.get(policy, price["greedy"])


def _subbands(scenario: Scenario, requesting: float, efficiency: float) -> float:
    """The sub-bands that an array fills in a slot, if its links carry about 4 bit/s/Hz each."""
    service = scenario.service
    streams = math.ceil(scenario.hub.antennas / 2)
    is_light = requesting * (1 - 2**-efficiency) < streams
    if service.model == "whole-sap" or is_unbounded(scenario) or is_light:
        return 1.0
    turns = min(requesting / streams, 4 / max(efficiency, 1e-9), 64)
    return max(turns if service.subbands == "auto" else min(turns, service.subbands), 1.0)


def _policy_slot(scenario: Scenario, text: str, saps: int, users: int, sites: int) -> float:
    """One policy's slot. The first also has any baseline that is common to all."""
    traffic = scenario.traffic
    price = PRICES
    control = scenario.control
    (policy, own), (baseline, _) = built_in_controls(
        [text, control.baseline_policy or text], control
    )
    sectors = sites * scenario.network.sectors
    antennas = scenario.hub.antennas
    busy = {"on-off": traffic.on_s / (traffic.on_s + traffic.off_s), "ftp3": 0.3}.get(
        traffic.model, 1
    )
    flexible = scenario.service.model != "whole-sap"
    backhaul = scenario.backhaul
    plain = knows_channel(scenario) and backhaul.fading == "rayleigh" and not own.outage_target
    refits = flexible or not plain or bool(backhaul.antenna_correlation or backhaul.file)
    stepwise = flexible or traffic.model == "ftp3" or scenario.macro.fallback or policy == "fair"
    stretches = max(_changes(scenario, users), users * antennas / 2**15)
    stretches = 1.0 if stepwise or own.outage_target else min(stretches, 1.0)
    cost = price["slot"] + stretches * price["stretch"] + flexible * price["flexible"]
    plans = _changes(scenario, users / sectors)
    fed = saps * min(busy * users / saps, 1)
    mbps = _user_mbps(scenario)
    to_users = (baseline, busy * users, mbps / scenario.macro.bandwidth_mhz)
    # Beside the SAPs the macro is scheduled too, and about twice if it shares their carrier.
    has_baseline = not control.baseline_policy or text == scenario.run.policies[0]
    macro_schedules = has_baseline + scenario.macro.serves_users + has_one_user_carrier(scenario)
    for name, asking, efficiency in (
        (policy, fed, mbps * max(busy * users / saps, 1) / backhaul.bandwidth_mhz),
        *[to_users] * macro_schedules,
    ):
        work = (asking / sectors, efficiency, plans, refits and name == "alg2")
        cost += sectors * _sector(scenario, name, *work)
        cost += sectors * price["sector"] * (refits or name not in CACHED)
        further_subbands = _subbands(scenario, asking / sectors, efficiency) - 1
        cost += further_subbands * (price["subband"] + sectors * price["sector"])
        heard = min(scenario.network.interferers, sectors - 1)
        cost += price["hear"] * asking * heard * antennas * min(asking / sectors, antennas)
    if flexible:
        cost += price["pack"] * users * saps
    else:  # SAPs with many users are seldom admitted, and many sites' users go in bulk
        in_play = min(fed * min(2 * saps / (busy * users), 1), 0.8 * antennas * sectors)
        solve = price["access"] * in_play**2 * min(in_play, 100 if sites > 1 else in_play) / 10
        # One site's users are removed one at a time, and the closer they crowd, the more must go.
        crowding = in_play * min(scenario.saps.radius_m / scenario.cell.radius_m, 1) * (sites == 1)
        cost += solve * (1 + price["crowd"] * crowding)
    rows = (saps + 2 * users) / every if (every := links_every(scenario)) else 0
    return cost + price["row"] * rows + price["node"] * (saps + users)


def _directions(scenario: Scenario, link: ArrayLink, receivers: int, sites: int) -> float:
    """What clusters, and `alg2`'s plans with covariances or direct rays, add to a slot."""
    price = PRICES
    antennas = scenario.hub.antennas
    sectors = sites * scenario.network.sectors
    each = receivers / sectors
    size = antennas if link.fading == "tr38901" else min(each, antennas)
    planners = sum(policy.partition("(")[0].strip() == "alg2" for policy in scenario.run.policies)
    plans = planners * sectors * _changes(scenario, each) * (link.fading != "rayleigh")
    cost = plans * price["sweeps"] * size**2 * (size + each)
    if link.fading == "tr38901":
        paths = min(1 + scenario.network.interferers, sectors)
        summing = price["rays"] * sectors + price["path"] * paths * max(antennas / 32, 0.5)
        cost += receivers * (_changes(scenario, 0) * summing + price["colour"] * paths * size**2)
    return cost


def _sight_lines(scenario: Scenario, saps: int, users: int, sites: int) -> float:
    """The links that a drop tests against buildings: those to users again after every move."""
    if not scenario.buildings.exist:
        return 0.0
    mobility = scenario.mobility
    moves = drop_slots(scenario) / mobility.update_slots * bool(mobility.speed_mps)
    return saps * sites + (1 + moves) * users * (saps + sites)


def work_s(scenario: Scenario, saps: int, users: int, sites: int = 1) -> float:
    """At the prices, on one core."""
    run = scenario.run
    price = PRICES
    width = scenario.hub.antennas * min(
        1 + scenario.network.interferers, sites * scenario.network.sectors
    )
    slot = price["pair"] * users * saps
    for link, count in ((scenario.backhaul, saps), (scenario.macro, users)):
        each = price["draw"] if link.doppler_hz is None else price["wave"]
        slot += count * width * (each + price["draw"] * (scenario.csi.error_db is not None))
        slot += _directions(scenario, link, count, sites)
    slot += sum(_policy_slot(scenario, policy, saps, users, sites) for policy in run.policies)
    drop = price["drop"] + price["sight"] * _sight_lines(scenario, saps, users, sites)
    return run.drops * (drop + drop_slots(scenario) * slot) / 1e6


def run_s(scenario: Scenario, saps: int, users: int, sites: int = 1) -> float:
    """On one core of this machine, once the kernels are compiled."""
    return slowness() * (START_S + work_s(scenario, saps, users, sites))
