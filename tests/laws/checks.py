"""The laws that every run obeys under `per-user` and `elastic` service.

Each function takes a scenario's settings, and yields a sentence for each breach. A comparison is
paired on one seed, and allows 2% and three standard errors. A breach in a short run counts only if
a longer run shows it too.
"""

import tempfile
from functools import wraps
from pathlib import Path

import numpy as np

import hetnet_sim as hs
from tests.laws import relays, tiers
from tests.laws.advice import advice_works
from tests.laws.mix import LINKS, with_fast_fading
from tests.laws.observation import ARMS, WITH, WITHOUT, observe

TOLERANCE = 0.02
SHORT, LONG, SETTLED = 6, 32, 256  # slots
PERFECT = {"csi.error_db": None, "csi.delay_slots": 0}
CONSTANT_KEYS = ("traffic.hold_slots", "traffic.daily_profile", "traffic.files_per_s")


def confirmed(law, lengths=(SHORT, LONG)):
    @wraps(law)
    def check(settings):
        if all(list(law(settings, slots)) for slots in lengths[:-1]):
            yield from law(settings, lengths[-1])

    return check


def confirmed_when_settled(law):
    """Two runs that differ let their outer loops drift apart, for tens of slots at a time."""
    return confirmed(law, (SHORT, LONG, SETTLED))


def shortfall(less, more, negligible=1e-3):
    """By what share `more` lies below `less`, if beyond the tolerance; both are by slot."""
    differences = more - less
    error = differences.std(ddof=1) / np.sqrt(len(differences)) if len(less) > SHORT else 0.0
    lost = -differences.mean()
    return lost / less.mean() if lost > TOLERANCE * less.mean() + 3 * error + negligible else 0.0


def single_link_snr(run, slot, hop, channels=None):
    """(N,) with the array and its budget, or the SAP and its limit, to one link."""
    made = run.hops[hop]
    if hop == "access":
        serving = slot.outcome.serving
        gains = slot.access_gains[np.arange(len(serving)), serving]
        return gains * made.limits[serving] / made.noise
    channels = slot.true[hop] if channels is None else channels
    return (np.abs(channels) ** 2).sum(axis=1) * made.budget / made.noise


@confirmed
def light_load_is_served(settings, slots):
    """Law 1. Shannon's formula has no lowest MCS, so there a link must reach −10 dB."""
    tiny = {key: value for key, value in settings.items() if key not in CONSTANT_KEYS}
    run = observe(tiny | {"traffic.model": "constant", "traffic.rate_mbps": 1e-4}, slots)
    lowest = max(run.hops["macro"].table.least_sinr, 0.1)

    def reaches(slot, hop):
        snr = single_link_snr(run, slot, hop)
        if hop != "access":
            snr = np.minimum(snr, single_link_snr(run, slot, hop, slot.estimate[hop]))
        return snr >= lowest

    def through_sap(slot):
        fed = relays.on_whole_path(slot, reaches(slot, "backhaul")) & slot.outcome.alive
        reached = reaches(slot, "access") & fed[slot.outcome.serving]
        return np.where(tiers.on_sap(slot), reached, reaches(slot, "macro"))

    reachable = {
        WITH: np.array([through_sap(slot) for slot in run.slots]),
        WITHOUT: np.array([reaches(slot, "macro") for slot in run.slots]),
    }
    offered = np.array([slot.outcome.with_saps.offered for slot in run.slots])
    for arm, users in reachable.items():
        served = run.delivered(arm)[users].sum() / max(offered[users].sum(), 1e-300)
        if users.any() and served < 1 - TOLERANCE:
            yield f"{arm}, {served:.1%} of a tiny demand is served"


def seeks_fairness(scenario, arm):
    shares_fairly = arm == WITH and scenario.service.sharing != "max-throughput"
    return shares_fairly or scenario.run.policies == ["fair"]


def harm(before, after, arm):
    """The share of throughput lost. A fair scheduler may trade it for a better geometric mean."""
    less, more = before.delivered(arm), after.delivered(arm)
    lost = shortfall(less.sum(axis=1), more.sum(axis=1))
    if lost and seeks_fairness(before.scenario, arm):
        floor = 1e-3 * less.mean()
        ratios = (more.mean(axis=0) + floor) / (less.mean(axis=0) + floor)
        if np.log(ratios).mean() > -TOLERANCE:
            return 0.0
    return lost


def doubled_power(scenario, *sections):
    if "hub" in sections:
        sections += relays.arrays(scenario)
    return {f"{name}.power_dbm": getattr(scenario, name).power_dbm + 3.0103 for name in sections}


def improvements(scenario):
    """By name, the settings that give more of something."""
    wider = {f"{link}.bandwidth_mhz": 2 * getattr(scenario, link).bandwidth_mhz for link in LINKS}
    if scenario.service.rates != "shannon":  # a thinner power density would lose the lowest MCS
        wider |= doubled_power(scenario, "hub", "saps", "macro")
    if scenario.traffic.model == "random":  # whose rates are stated for each hertz
        wider["traffic.daily_profile"] = [scenario.traffic.daily_profile[0] / 2]
    changes = {
        "power at the arrays": doubled_power(scenario, "hub", "macro"),
        "power at the SAPs": doubled_power(scenario, "saps"),
        "antennas": {"hub.antennas": 2 * scenario.hub.antennas},
        "bandwidth": wider,
    }
    if scenario.macro.serves_users:
        changes["power at both tiers"] = doubled_power(scenario, "hub", "saps", "macro")
    if scenario.csi.error_db is not None or scenario.csi.delay_slots:
        changes["channel knowledge"] = PERFECT
    return changes


def holds_on_other_draws(settings, change, arm):
    """Whether a loss also shows in the mean over other seeds.

    Another number of antennas draws other channels. With slow fading, a run is one such draw.
    """
    runs = [settings | {"run.seed": settings["run.seed"] + 10**6 * n} for n in range(1, 9)]
    less, more = (
        np.array([observe(run | extra, SHORT).delivered(arm).sum() for run in runs])
        for extra in ({}, change)
    )
    return more.sum() < (1 - TOLERANCE) * less.sum()


@confirmed
def saps_added_never_hurt(settings, slots):
    run = observe(tiers.by_rate(settings), slots)
    if lost := shortfall(*(run.delivered(arm).sum(axis=1) for arm in (WITHOUT, WITH))):
        yield f"SAPs added to the macro station lose {lost:.1%}"


@confirmed
def another_hop_never_hurts(settings, slots):
    """Parents suit the mean over fading, which a short run of slow fading does not sample."""
    if slots > SHORT:
        settings = with_fast_fading(settings)
    for change in relays.fewer_hops(settings):
        if lost := harm(observe(settings | change, slots), observe(settings, slots), WITH):
            yield f"more hops than {change['relay.max_hops']} lose {lost:.1%}"


def more_never_hurts(settings):
    """Law 2."""
    yield from another_hop_never_hurts(settings)
    scenario = observe(settings, SHORT).scenario
    if scenario.macro.serves_users:
        yield from saps_added_never_hurt(settings)
    for name, change in improvements(scenario).items():

        def harms(settings, slots, name=name, change=change):
            is_one_draw = name == "antennas" and settings.get("macro.doppler_hz") and slots > SHORT
            for arm in (WITHOUT,) if name in tiers.may_hurt(scenario) else ARMS:
                lost = harm(observe(settings, slots), observe(settings | change, slots), arm)
                if lost and (not is_one_draw or holds_on_other_draws(settings, change, arm)):
                    yield f"{arm}, more {name} loses {lost:.1%}"

        yield from confirmed_when_settled(harms)(settings)


def sum_capacity_bound(run, slot, hop):
    """Each sector alone, with receivers that cooperate and the whole budget for each of them."""
    made = run.hops[hop]
    nats = 0.0
    for sector in np.unique(slot.sectors[hop]):
        channels = slot.true[hop][slot.sectors[hop] == sector]
        strengths = np.linalg.svd(channels, compute_uv=False) ** 2
        nats += np.log1p(strengths * made.budget / made.noise).sum()
    return made.bandwidth_hz * (1 - run.scenario.service.overhead) * nats / np.log(2)


def access_cuts(run, slot):
    """(S,) each SAP's capacity to its best user, without interference."""
    best = np.zeros(len(slot.outcome.alive))
    np.maximum.at(best, slot.outcome.serving, single_link_snr(run, slot, "access"))
    hertz = run.hops["access"].bandwidth_hz * (1 - run.scenario.service.overhead)
    return hertz * np.log2(1 + best) * slot.outcome.alive


def upper_bounds(run):
    shared = run.scenario.backhaul.band == "shared"
    carried = {name: run.by_hop(name) for name in run.hops}
    for index, slot in enumerate(run.slots):
        share = slot.outcome.time_share
        by_sap = np.bincount(slot.outcome.serving, carried["access"][index], len(run.world.saps))
        cuts = {
            "the backhaul's capacity": share * sum_capacity_bound(run, slot, "backhaul"),
            "a SAP's backhaul": carried["backhaul"][index],
            "a SAP's access capacity": access_cuts(run, slot) * (1 - share if shared else 1),
        }
        for name, bound in cuts.items():
            if np.any((by_sap if np.ndim(bound) else by_sap.sum()) > bound * (1 + 1e-6)):
                yield f"slot {index} passes {name}"
        for hop in carried.keys() & {"macro", "fallback"}:
            if carried[hop][index].sum() > sum_capacity_bound(run, slot, "macro") * (1 + 1e-6):
                yield f"slot {index} passes the capacity of the {hop}"


def conservation(run):
    slot_s = run.scenario.run.slot_s
    for arm, field in zip(ARMS, ("with_saps", "without_saps"), strict=True):
        flows = [getattr(slot.outcome, field) for slot in run.slots]
        offered = np.array([flow.offered for flow in flows])
        delivered = run.delivered(arm)
        if run.scenario.traffic.model == "ftp3":
            kept = flows[-1].backlog.sum() + sum(flow.dropped_bits for flow in flows)
            if not np.isclose(delivered.sum() * slot_s + kept, offered.sum() * slot_s, rtol=1e-8):
                yield f"{arm}, bits are not conserved"
        elif (delivered > offered * (1 + 1e-9)).any():
            yield f"{arm}, a user gets more than it offered"


def plain_tdma(wanted, rates, divisible, fair):
    """The bit/s of one link at a time in the whole network: the fastest first, or equal turns."""
    usable = (wanted > 0) & (rates > 0)
    times = wanted[usable] / rates[usable]
    if fair:
        turn = 1 / max(len(times), 1)
        return float(rates[usable] @ np.where(times <= turn, times, turn * divisible))
    left = 1.0
    carried = 0.0
    for user in np.argsort(-rates[usable]):
        time = times[user] if times[user] <= left else left * divisible
        carried += time * rates[usable][user]
        left -= time
    return carried


def tdma_bps(run, slot, arm):
    margin = 10 ** (run.scenario.control.margin_db / 10)

    def rates(hop, share=1.0):
        table = run.hops[hop].table
        snr = single_link_snr(run, slot, hop) / (1 if hop == "access" else margin)
        return table.rates_at(snr) * (snr >= table.least_sinr) * share / run.hops[hop].time_share

    outcome = slot.outcome
    if arm == WITH:
        shared = run.scenario.backhaul.band == "shared"
        to_saps = relays.in_turns(slot, rates("backhaul", outcome.time_share)) * outcome.alive
        to_users = rates("access", 1 - outcome.time_share if shared else 1)
        through_saps = np.minimum(to_saps[outcome.serving], to_users)
        by_macro = rates("macro", tiers.macro_time(run.scenario, slot))
        link_rates = np.where(tiers.on_sap(slot), through_saps, by_macro)
    else:
        link_rates = rates("macro")
    divisible = run.scenario.service.model == "elastic"
    wanted = (outcome.with_saps if arm == WITH else outcome.without_saps).sendable
    if divisible and run.scenario.traffic.model == "full-buffer":
        wanted = np.full(len(wanted), 1e18)
    return plain_tdma(wanted, link_rates, divisible, seeks_fairness(run.scenario, arm))


@confirmed
def near_tdma(settings, slots):
    """TDMA is worked out for a known channel, so it is compared with one."""
    run = observe(settings | PERFECT, slots)
    for arm in ARMS:
        reference = np.mean([tdma_bps(run, slot, arm) for slot in run.slots])
        carried = run.delivered(arm).sum(axis=1).mean()
        if carried < 0.8 * reference:
            yield f"{arm}, throughput is {carried / reference:.0%} of plain TDMA's"


def bounds_hold(settings):
    """Law 3."""
    run = observe(settings, SHORT)
    yield from upper_bounds(run)
    yield from conservation(run)
    yield from relays.unconserved_flows(run)
    yield from near_tdma(settings)


def difference(one, other):
    return max(shortfall(one, other), shortfall(other, one))


@confirmed_when_settled
def tiny_error_is_none(settings, slots):
    perfect = observe(settings | PERFECT, slots)
    nearly = observe(settings | PERFECT | {"csi.error_db": -100.0}, slots)
    for arm in ARMS:
        if gap := difference(*(run.delivered(arm).sum(axis=1) for run in (perfect, nearly))):
            yield f"{arm}, a CSI error of −100 dB moves throughput by {gap:.1%}"


@confirmed
def mute_saps_are_none(settings, slots):
    beside = settings | {"macro.fallback": True}
    if settings.get("macro.serves_users"):
        beside = settings | tiers.NO_BLANKS
    run = observe(beside | {"saps.power_dbm": -100.0}, slots)
    if gap := difference(*(run.delivered(arm).sum(axis=1) for arm in ARMS)):
        yield f"SAPs at −100 dBm move throughput by {gap:.1%}"


@confirmed_when_settled
def distant_hubs_are_single_cells(settings, slots):
    """The first hub's users get the same whether or not a second hub, 1,000 km away, is on."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "hubs.csv")
        file.write_text("x_m,y_m\n0,0\n1000000,0\n")
        pair = settings | {"network.layout": "single", "hub.file": str(file), "events": []}
        if settings.get("backhaul.time_share", "auto") == "auto":  # one split serves all hubs
            pair["backhaul.time_share"] = 0.5
        both = observe(pair, slots)
        one = observe(pair | {"events": [{"kind": "hub-fails", "at_s": 0.0, "hub": 1}]}, slots)
    near = both.world.users.real < 5e5
    for arm in ARMS:
        if gap := difference(*(run.delivered(arm)[:, near].sum(axis=1) for run in (both, one))):
            yield f"{arm}, a distant hub moves throughput by {gap:.1%}"


def limits_are_continuous(settings):
    """Law 4."""
    yield from tiny_error_is_none(settings)
    yield from mute_saps_are_none(settings)
    yield from distant_hubs_are_single_cells(settings)


@confirmed_when_settled
def unused_budget_is_not_spent(settings, slots):
    """Law 5. No throughput is added if no user's rate moves by a thousandth in any slot.

    A margin that saves rare losses takes a long run to show. There a rate may also move by chance,
    so the total must rise.
    """
    before = observe(settings, slots)
    at_arrays = observe(settings | doubled_power(before.scenario, "hub", "macro"), slots)
    at_saps = observe(settings | doubled_power(before.scenario, "saps"), slots)
    doubled = {"backhaul": at_arrays, "macro": at_arrays, "access": at_saps}
    if before.scenario.macro.serves_users:
        doubled["fallback"] = at_arrays
    for hop, after in doubled.items():
        # On one carrier, a tier that sends more lets the other do so too.
        hops = tiers.on_one_carrier_with(before.scenario, hop)
        less, more = (np.hstack([run.by_hop(each) for each in hops]) for run in (before, after))
        same = np.allclose(more, less, rtol=1e-3, atol=0)
        if slots == SETTLED:
            same = more.sum() <= less.sum() * (1 + 1e-6)
        saved = shortfall(after.powers(hop), before.powers(hop), negligible=1e-15)
        if same and saved:
            ratio = 1 / (1 - saved)
            yield f"twice the budget adds nothing on the {hop}, but takes {ratio:.2f}× the power"


def _standard_error(by_slot):
    """From four batches, since queues and averages tie slots to each other."""
    return by_slot.reshape(4, -1).mean(axis=1).std(ddof=1) / 2


def clock_is_not_the_model(settings):
    """Law 6. What changes by the second is held still, as the runs cover different times."""
    still = {"events": [], "mobility.speed_mps": 0.0, "shadowing.update_slots": 0}
    still |= {f"{link}.doppler_hz": None for link in LINKS} | {"csi.delay_slots": 0}
    if settings["traffic.model"] == "on-off":
        still |= {"traffic.on_s": 1e6, "traffic.off_s": 1e6}
    for slots in (4, 32):
        short = observe(settings | still, slots)
        long = observe(settings | still | {"run.slot_ms": 2.0}, 2 * slots)
        moved = []
        for arm in ARMS:
            one, other = (run.delivered(arm).sum(axis=1) for run in (short, long))
            error = np.hypot(_standard_error(one), _standard_error(other))
            if abs(one.mean() - other.mean()) > TOLERANCE * other.mean() + 4 * error:
                moved.append(
                    f"{arm}, the clock moves throughput by {one.mean() / other.mean() - 1:.1%}"
                )
        if not moved:
            return
    notes = hs.simulate(short.scenario).notes()
    if not any(key in note for note in notes for key in ("run.slot_ms", "run.warmup_slots")):
        yield from moved


LAWS = {
    "a light load is served": light_load_is_served,
    "more never hurts": more_never_hurts,
    "bounds hold": bounds_hold,
    "limits are continuous": limits_are_continuous,
    "an unused budget is not spent": unused_budget_is_not_spent,
    "the clock is not the model": clock_is_not_the_model,
    "advice works": advice_works,
}
