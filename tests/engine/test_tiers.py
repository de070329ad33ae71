"""Macro stations and SAPs together: cell selection, one carrier, and integrated backhaul."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.network.carriers import SubbandCarrier
from hetnet_sim.engine.network.user_carrier import UserCarrier
from hetnet_sim.errors import InputError
from hetnet_sim.report.plots.maps import site_map
from hetnet_sim.traces.schema import LOSSES
from tests import poisson_tiers
from tests.laws.observation import WITH, WITHOUT, Observation
from tests.support import drop, scenario, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")

TIERS = {
    "run.policies": ["greedy"],
    "cell.radius_m": 500,
    "hub.antennas": 8,
    "hub.power_dbm": 40,
    "saps.count": 6,
    "users.per_sap": 3,
    "macro.power_dbm": 40,
    "macro.serves_users": True,
    "service.model": "elastic",
    "traffic.model": "full-buffer",
}
BY_POWER = {"users.cell_selection": "power", "saps.bias_db": 6}
ONE_CARRIER = {"access.carrier": "macro"}
BLANKS = ONE_CARRIER | {"macro.blank_share": 0.3}
INTEGRATED = {"backhaul.band": "shared"}
SET_UPS = {"separate": {}, "one carrier": ONE_CARRIER, "integrated": INTEGRATED}
SHARING = {"one carrier": ONE_CARRIER, "blanks": BLANKS, "integrated": INTEGRATED | BLANKS}
PER_USER = {"service.model": "per-user", "service.rates": "nr-64qam", "traffic.cap_mbps": 8}
SECTORS = {"network.sectors": 3}


def constant(mbps):
    return {"traffic.model": "constant", "traffic.rate_mbps": mbps}


@pytest.mark.parametrize("bias_db", [0, 6, 12])
def test_selection_by_power_gives_the_closed_form_of_poisson_tiers(bias_db, tmp_path):
    shares = [poisson_tiers.share_on_saps(tmp_path, seed, bias_db, 3) for seed in range(6)]
    assert np.mean(shares) == pytest.approx(poisson_tiers.closed_form(bias_db), abs=0.02)


def channel_from(state, receiver, sector):
    place = state.model.sector_paths.paths[receiver].tolist().index(sector)
    others = state.sector_count - 1
    return state.cross_true[0, receiver * others + place - 1] if place else state.true[0, receiver]


def array_sinr(blocks, channel_of, sectors, disturbance):
    """From the definition, link by link. `channel_of(i, sector)` is receiver i's channel."""
    sinr = np.zeros(len(sectors))
    for i in np.flatnonzero(blocks.carries_data.any(axis=0)):
        used = np.flatnonzero(blocks.carries_data[:, i])
        nats = []
        for k in used:
            watts = [
                blocks.powers[k, j] * abs(channel_of(i, sectors[j]) @ blocks.beams[k, j]) ** 2
                for j in range(len(sectors))
            ]
            nats.append(np.log1p(watts[i] / (disturbance[i] + sum(watts) - watts[i])))
        sinr[i] = np.expm1(np.average(nats, weights=blocks.shares[used])) / blocks.occupancy[i]
    return sinr


def access_sinr(sent, gains, serving, disturbance):
    sinr = np.zeros(len(serving))
    for u in np.flatnonzero(sent.powers[0]):
        others = sum(
            gains[u, s] * sent.powers[0, v] for v, s in enumerate(serving) if s != serving[u]
        )
        signal = gains[u, serving[u]] * sent.powers[0, u]
        sinr[u] = signal / (sent.shares[u] * (disturbance[u] + others))
    return sinr


def spy_on(monkeypatch, carrier):
    """The list that gains each call of `receive`, as its transmissions and their receptions."""
    calls = []
    receive = carrier.receive

    def recorded(self, transmissions):
        calls.append((transmissions, receive(self, transmissions)))
        return calls[-1][1]

    monkeypatch.setattr(carrier, "receive", recorded)
    return calls


@pytest.mark.parametrize("load", [{}, PER_USER | SECTORS | {"csi.error_db": -20}])
@pytest.mark.parametrize("set_up", SHARING)
def test_both_tiers_have_the_sinr_of_a_sum_over_all_pairs(set_up, load, monkeypatch):
    calls = spy_on(monkeypatch, UserCarrier)
    made = drop(TIERS, BY_POWER, SHARING[set_up], load, policies=["greedy"])
    made.advance(2)
    (of_macro, of_saps), (at_macro_users, at_sap_users) = calls[-1]
    macro = made.world.channels.macro
    gains = made.world.channels.access_gains[0]
    serving = made.world.topology.serving
    users = range(len(serving))
    noise = np.full(len(serving), made.policy_runs[0].backhaul.access.noise)
    beside_macro = getattr(of_saps, "beside_macro", of_saps)
    blocks = of_macro.blocks

    from_saps = gains[:, serving] @ beside_macro.powers[0]
    expected = array_sinr(
        blocks, lambda i, b: channel_from(macro, i, b), macro.sectors, noise + from_saps
    )
    assert at_macro_users.sinr[0] == pytest.approx(expected, rel=1e-6)

    from_macro = np.zeros(len(serving))
    for u in users:
        for k, j in zip(*np.nonzero(blocks.powers), strict=True):
            amplitude = channel_from(macro, u, macro.sectors[j]) @ blocks.beams[k, j]
            from_macro[u] += blocks.shares[k] * blocks.powers[k, j] * abs(amplitude) ** 2
    expected = access_sinr(beside_macro, gains, serving, noise + from_macro)
    if beside_macro is not of_saps:
        in_blank = access_sinr(of_saps.blank, gains, serving, noise)
        weights = np.array([0.3 * of_saps.blank.shares, 0.7 * beside_macro.shares]) + 1e-300
        expected = np.expm1(np.average(np.log1p([in_blank, expected]), axis=0, weights=weights))
    assert at_sap_users.sinr[0] == pytest.approx(expected, rel=1e-6)
    assert expected.any() and at_macro_users.sinr.any() and from_macro.max() > noise[0]


def test_an_integrated_array_serves_saps_and_users_at_once_within_one_budget(monkeypatch):
    calls = spy_on(monkeypatch, SubbandCarrier)
    made = drop(TIERS, BY_POWER, INTEGRATED, SECTORS, {"hub.power_dbm": 70}, policies=["greedy"])
    made.advance(1)
    (sent,), (received,) = calls[0]
    channels = made.world.channels
    hops = {hop.name: hop for hop in made.policy_runs[0].hops}
    sectors = np.r_[channels.backhaul.sectors, channels.macro.sectors]
    noise = np.repeat([hops["backhaul"].noise, hops["macro"].noise], [6, 18])

    def channel_of(i, sector):
        if i < 6:
            return channel_from(channels.backhaul, i, sector)
        return channel_from(channels.macro, i - 6, sector)

    assert received.sinr[0] == pytest.approx(array_sinr(sent.blocks, channel_of, sectors, noise))
    assert received.served[0, :6].any() and received.served[0, 6:].any()
    radiated = np.r_[hops["backhaul"].outcome.powers[0], hops["fallback"].outcome.powers[0]]
    assert 5 < np.bincount(sectors, radiated).max() <= 10 * (1 + 1e-6)


@pytest.mark.parametrize("load", [{}, PER_USER, constant(3) | SECTORS])
@pytest.mark.parametrize("set_up", SHARING)
def test_with_perfect_knowledge_no_tier_loses_a_block_to_the_other(set_up, load):
    run = Observation(TIERS | BY_POWER | SHARING[set_up] | load | {"run.policies": ["alg2"]}, 6)
    for name in ("backhaul", "access", "fallback"):
        outcomes = [slot.outcome.hops[name] for slot in run.slots]
        assert all((hop.served[0] == (hop.rates > 0)).all() for hop in outcomes)
        assert run.by_hop(name).any()


@pytest.mark.parametrize("service", ["elastic", "per-user"])
@pytest.mark.parametrize("set_up", SHARING)
def test_a_light_load_is_served_on_one_carrier_with_little_power(set_up, service):
    light = constant(0.01) | {"service.model": service, "users.penetration_loss_db": 0}
    run = Observation(TIERS | BY_POWER | SHARING[set_up] | light, 5)
    assert run.delivered(WITH) == pytest.approx(1e4)
    assert run.powers("access").max() < 1e-3 and run.powers("fallback").max() < 1e-3


@pytest.mark.parametrize("set_up", SET_UPS)
def test_mute_saps_leave_the_macro_station_as_it_is_alone(set_up):
    run = Observation(TIERS | SET_UPS[set_up] | {"saps.power_dbm": -100}, 4)
    assert run.delivered(WITH) == pytest.approx(run.delivered(WITHOUT))


def test_blank_subframes_cost_the_macro_their_share_and_help_the_saps():
    mute = Observation(TIERS | BLANKS | {"saps.power_dbm": -100}, 4)
    assert mute.delivered(WITH) == pytest.approx(0.7 * mute.delivered(WITHOUT))
    expanded = TIERS | BY_POWER | {"saps.bias_db": 15, "hub.power_dbm": 60}
    without, with_blanks = (Observation(expanded | each, 8) for each in (ONE_CARRIER, BLANKS))
    assert with_blanks.by_hop("access").sum() > 1.2 * without.by_hop("access").sum()


@pytest.mark.parametrize("set_up", SET_UPS)
def test_saps_chosen_by_rate_never_cost_throughput_and_strong_ones_add_some(set_up):
    gains = []
    for dbm in (-10, 10, 35):
        settings = TIERS | SET_UPS[set_up] | {"saps.power_dbm": dbm, "run.policies": ["fair"]}
        settings["cell.radius_m"] = 1500  # so that the macro station leaves room to gain
        runs = [Observation(settings | {"run.seed": seed}, 20) for seed in range(3)]
        with_saps, alone = (
            sum(run.delivered(arm).sum() for run in runs) for arm in (WITH, WITHOUT)
        )
        gains.append(with_saps / alone)
    assert min(gains) >= 0.99 and gains[-1] > 1.1


def test_selection_by_rate_counts_the_backhaul_and_the_load():
    def offload(changes):
        return Observation(TIERS | changes, 1).world.topology.on_sap.mean()

    assert offload({}) > 0.2
    assert offload({"hub.power_dbm": -40}) == 0
    assert offload(constant(0.001)) == 0 < offload(constant(20))


@pytest.mark.parametrize("rule", [{}, BY_POWER])
def test_users_leave_a_failed_sap_and_return_to_it(rule):
    start = drop(TIERS, rule, policies=["greedy"]).world.topology.attachment()
    sap = int(start.max())
    failure = {"events": [{"kind": "sap-fails", "sap": sap, "at_s": 0.002, "duration_s": 0.002}]}
    made = drop(TIERS, rule, failure, {"users.hysteresis_db": 0}, policies=["greedy"])
    made.advance(3)
    assert sap not in made.controls.result().serving
    made.advance(2)
    assert (made.controls.result().serving == start).all()


@pytest.mark.parametrize("rule", [{}, BY_POWER])
def test_hysteresis_saves_handovers(rule):
    drifting = {"shadowing.update_slots": 1, "run.slots": 30, "users.association": "home"}
    eager, calm = (
        simulate(TIERS, rule, drifting, {"users.hysteresis_db": db}).events() for db in (0, 6)
    )
    assert (calm.cause == "handover").sum() < 0.6 * (eager.cause == "handover").sum()


def test_traces_sites_and_the_map_agree_on_who_is_attached_where():
    run = simulate(TIERS, BY_POWER, constant(20), {"run.slots": 10}, policies=["greedy"])
    users = run.layout().query("kind == 'user'")
    on_sap = users.serving.to_numpy() >= 0
    links = run.links()
    served = links[links.rate_bps > 0]
    assert (served.query("hop == 'access'").sap >= 0).all()
    assert (served.query("hop == 'fallback'").sap == -1).all()
    assert 0 < run.summary(["offload_share"]).offload_share[0] == pytest.approx(on_sap.mean())
    by_home = users.assign(on_sap=on_sap).groupby("sap").on_sap.mean()
    assert run.sites().sort_values("sap").offload_share.tolist() == pytest.approx(by_home.tolist())
    assert len(site_map(run).macro_users) == (~on_sap).sum() > 0

    slots = run.slots()
    of_saps = slots.throughput_with_saps_bps + slots[list(LOSSES)].sum(axis=1)
    assert of_saps.tolist() == pytest.approx([20e6 * on_sap.sum()] * 10)
    of_macro = slots.throughput_fallback_bps + slots.unserved_macro_bps
    assert of_macro.tolist() == pytest.approx([20e6 * (~on_sap).sum()] * 10)


def test_notes_do_not_blame_saps_for_the_macro_stations_users():
    run = simulate(TIERS, BY_POWER, constant(30), {"saps.bias_db": -100, "run.slots": 5})
    assert "main limit is the macro station's links" in " ".join(run.notes())
    assert set(run.sites().cause) <= {"macro link", ""}


@pytest.mark.parametrize(
    ("set_up", "mhz"), [("separate", 30), ("one carrier", 20), ("integrated", 10)]
)
def test_a_gain_comes_with_each_cases_spectrum_and_power(set_up, mhz):
    run = simulate(TIERS, SET_UPS[set_up], {"run.slots": 2})
    (note,) = (text for text in run.notes(["gain"]) if "MHz" in text)
    assert f"has {mhz} MHz in all, with 40 dBm at the macro" in note
    assert "baseline has 10 MHz, with 40 dBm" in note
    row = run.summary(["gain", "gain_per_hz"]).iloc[0]
    assert row.gain_per_hz == pytest.approx(row.gain * 10 / mhz)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"service.model": "whole-sap"}, "macro.serves_users = True: needs service.model"),
        (ONE_CARRIER | {"macro.serves_users": False}, "needs macro.serves_users"),
        (ONE_CARRIER | {"macro.fallback": True}, "macro.fallback = True: needs a macro carrier"),
        (INTEGRATED | {"macro.fallback": True}, "macro.fallback = True: needs a macro carrier"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        scenario(TIERS, settings)


@pytest.mark.parametrize("key", ["saps.bias_db", "macro.blank_share"])
def test_a_key_that_does_nothing_is_named(key):
    with pytest.warns(hs.ModelWarning, match=f"{key} has no effect"):
        simulate(TIERS, {key: 0.5, "run.slots": 1})


def test_nobody_joins_a_sap_that_would_bring_nothing():
    mute = {"saps.power_dbm": -100, "cell.radius_m": 4000, "service.rates": "nr-64qam"}
    for seed in range(4):
        run = Observation(TIERS | INTEGRATED | mute | {"run.seed": seed}, 1)
        assert not run.world.topology.on_sap.any()


def test_sites_name_a_failed_hub_for_the_macro_stations_users_too():
    failure = {"events": [{"kind": "hub-fails", "hub": 0, "at_s": 0.002}], "run.slots": 8}
    assert set(simulate(TIERS, constant(0.01), failure).sites().cause) == {"hub down"}
