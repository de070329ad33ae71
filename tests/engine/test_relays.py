"""Backhaul over several hops, against closed forms, a linear programme and plain SINRs."""

import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.core.parts import gather
from hetnet_sim.engine.drop import Drop
from hetnet_sim.engine.network.carriers import SubbandCarrier
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs
from tests import trees
from tests.support import timeless

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")


def constant(mbps):
    return {"traffic.model": "constant", "traffic.rate_mbps": mbps}


def carried_bps(folder, parents, users, snr_db, more=(), policy="greedy"):
    """In each slot, over links that do not interfere."""
    scenario = trees.tree_scenario(folder, parents, users, more)
    simulation = hs.Simulation(scenario, [policy], models=trees.isolated_links(parents, snr_db))
    return simulation.step(scenario.run.slots)["throughput_with_saps_bps"].to_numpy()


@pytest.mark.parametrize("policy", ["greedy", "alg2", "alg2-static", "fair"])
@pytest.mark.parametrize("snr_db", [(20, 8), (-5, 30)])
def test_a_chain_of_two_carries_the_harmonic_sum(tmp_path, snr_db, policy):
    carried = carried_bps(tmp_path, [-1, 0], [0, 1], snr_db, {"run.slots": 32}, policy)
    if policy == "alg2-static":  # it finds its shares by trials, in every other slot
        carried = carried[-2:].max()
    assert carried == pytest.approx(1 / (1 / trees.shannon_bps(snr_db)).sum(), rel=1e-3)


def test_a_chain_serves_a_whole_rate_just_under_that_sum_and_none_above(tmp_path):
    most = 1 / (1 / trees.shannon_bps([25, 3])).sum()
    for load, served in ((0.99, 0.99), (1.01, 0.0)):
        more = constant(load * most / 1e6) | {"service.model": "per-user"}
        assert carried_bps(tmp_path, [-1, 0], [0, 1], [25, 3], more) == pytest.approx(served * most)


def test_a_fixed_share_leaves_the_slower_hop_to_decide(tmp_path):
    first, second = trees.shannon_bps([20, 8])
    for share in (0.2, 0.7):
        carried = carried_bps(tmp_path, [-1, 0], [0, 1], [20, 8], {"relay.time_share": share})
        assert carried == pytest.approx(min(share * first, (1 - share) * second), rel=1e-3)


def test_in_a_shared_band_both_hops_fit_in_the_backhauls_part(tmp_path):
    more = {"backhaul.band": "shared", "backhaul.time_share": 0.3}
    carried = carried_bps(tmp_path, [-1, 0], [0, 1], [20, 8], more)
    assert carried == pytest.approx(0.3 / (1 / trees.shannon_bps([20, 8])).sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_reach_the_linear_programme_and_never_pass_it(tmp_path, seed):
    parents, users, snr_db = trees.random_tree(seed)
    for mbps in (1e5, 10, 3):
        most = trees.most_throughput(parents, trees.shannon_bps(snr_db), users * mbps * 1e6)
        carried = carried_bps(tmp_path, parents, users, snr_db, constant(mbps))
        assert carried.mean() >= 0.95 * most
        assert carried.max() <= most * (1 + 1e-4)  # a Rician factor of 100 dB still fades a little


def test_a_fair_policy_is_fair_from_end_to_end(tmp_path):
    """Proportional fairness gives the relay's own users and its child half of its time each."""
    more = {"run.slots": 200, "control.fair_window_slots": 20}
    first, second = trees.shannon_bps([20, 8])
    carried = carried_bps(tmp_path, [-1, 0], [1, 1], [20, 8], more, "fair")
    assert carried[50:].mean() == pytest.approx(
        (first + 1 / (1 / first + 1 / second)) / 2, rel=0.02
    )


HUBS = np.array([0, 700 + 0j])
SAPS = np.array([120 + 40j, 230 + 150j, 330 + 180j, -60 + 90j, 600 + 90j, 480 + 60j, 210 - 70j])
PARENTS = np.array([-1, 0, 1, -1, -1, 4, 0])


def plain_channel(sender, receiver, aim, antennas):
    """The direct ray from a row of antennas along the x axis, to an antenna of 120° at `aim`."""
    offset = receiver - sender
    off_axis = np.degrees(abs(np.angle((sender - receiver) / (aim - receiver))))
    gain_db = -128 - 37.6 * np.log10(abs(offset) / 1e3) - min(12 * (off_axis / 120) ** 2, 30)
    return 10 ** (gain_db / 20) * np.exp(
        1j * np.pi * np.arange(antennas) * offset.real / abs(offset)
    )


def plain_sinr(blocks, relay_antennas):
    """Every beam of every sender, to every SAP, in each part of the slot."""
    senders = np.where(PARENTS < 0, HUBS[(SAPS.real > 350) * 1], SAPS[PARENTS])
    antennas = np.where(PARENTS < 0, 4, relay_antennas)
    to_watts = np.where(PARENTS < 0, 1.0, 0.1)  # the relays have 20 dBm, and the hubs 30
    nats = np.zeros(len(SAPS))
    for share, powers, beams in zip(blocks.shares, blocks.powers, blocks.beams, strict=True):
        for i in np.flatnonzero(powers):
            heard = [
                abs(
                    plain_channel(senders[j], SAPS[i], senders[i], antennas[j])
                    @ beams[j, : antennas[j]]
                )
                ** 2
                * powers[j]
                * to_watts[j]
                if powers[j]
                else 0.0
                for j in range(len(SAPS))
            ]
            noise = 10 ** (trees.NOISE_DBM / 10 - 3)
            nats[i] += share * np.log1p(heard[i] / (noise + sum(heard) - heard[i]))
    return np.expm1(nats / np.maximum(blocks.shares @ blocks.carries_data, 1e-300))


@pytest.mark.parametrize("relay_antennas", [2, 8])
def test_sinrs_match_all_pairs_and_no_sap_sends_while_it_listens(
    tmp_path, monkeypatch, relay_antennas
):
    rows = [
        f"s{i},{at.real},{at.imag},{f's{parent}' * int(parent >= 0)},1"
        for i, (at, parent) in enumerate(zip(SAPS, PARENTS, strict=True))
    ]
    (tmp_path / "two.csv").write_text("\n".join(["name,x_m,y_m,parent,users", *rows]))
    (tmp_path / "hubs.csv").write_text("x_m,y_m\n0,0\n700,0\n")
    more = constant(6) | {
        "hub": {"file": str(tmp_path / "hubs.csv"), "antennas": 4, "height_m": 10},
        "saps": {"file": str(tmp_path / "two.csv"), "beamwidth_deg": 120},
        "relay": {"antennas": relay_antennas, "power_dbm": 20, "path_loss": "paper"},
    }
    scenario, parts = gather(trees.tree_scenario(tmp_path, [-1], [1], more))
    drop = Drop(scenario, read_inputs(scenario, ["greedy"]), parts, 0)
    sent = []
    score = SubbandCarrier.score
    monkeypatch.setattr(
        SubbandCarrier, "score", lambda self, it, noise: sent.append(it) or score(self, it, noise)
    )
    for _ in range(3):
        drop.advance(1)
        blocks = [each for each in sent if each.sender.hop == "backhaul"][-1].blocks
        outcome = drop.latest[0].hops["backhaul"]
        assert outcome.served.all()
        assert (outcome.sinr < 0.99 * outcome.snr).any()  # ten times the tolerance below
        assert outcome.sinr[0] == pytest.approx(plain_sinr(blocks, relay_antennas), rel=1e-3)
        assert blocks.shares.sum() <= 1 + 1e-9
        on_air = blocks.powers > 0
        assert not (on_air & on_air[:, PARENTS] & (PARENTS >= 0)).any()
        assert (on_air[:, 5] & on_air[:, [1, 6]].any(axis=1)).any()  # the two trees send together


def test_relays_that_are_not_used_change_nothing():
    near = {"service.model": "per-user", "cell.radius_m": 100, "csi.error_db": -20} | constant(1)
    one, three = (
        hs.Simulation(hs.load_scenario("quickstart", near | {"relay.max_hops": hops}), ["alg2"])
        .step(10)
        .pipe(timeless)
        for hops in (1, 3)
    )
    assert one.equals(three)


SQUARE = {
    "saps.parent_column": None,
    "run.slots": 9,
    "events": [{"kind": "sap-fails", "sap": 0, "at_s": 0.003, "duration_s": 0.003}],
} | constant(5)


def square_models():
    """The hub reaches SAPs 0 and 1. Both reach SAP 2, the first better. Only that reaches SAP 3."""
    from_hub = 30 - trees.NOISE_DBM - np.array([[30.0], [30.0], [-40.0], [-40.0]])
    between = np.full((4, 4), 400.0)
    between[[2, 2, 3], [0, 1, 2]] = 30 - trees.NOISE_DBM - np.array([30.0, 15.0, 30.0])
    return {"backhaul.path_loss": lambda _: from_hub, "relay.path_loss": lambda _: between}


@pytest.mark.parametrize("column", [None, "parent"])
def test_a_subtree_finds_new_parents_while_its_relay_is_down(tmp_path, column):
    more = SQUARE | {"saps.parent_column": column}
    scenario = trees.tree_scenario(tmp_path, [-1, -1, 0, 2], [0, 0, 1, 1], more)
    run = hs.simulate(scenario, models=square_models())
    links = run.links().query("hop == 'backhaul'")
    parents = links.pivot(index="slot", columns="node", values="parent")
    assert parents.loc[[0, 4, 8]].to_numpy().tolist() == [
        [-1, -1, 0, 2],
        [-1, -1, 1, 2],
        [-1, -1, 0, 2],
    ]
    assert run.slots()["throughput_with_saps_bps"].to_numpy() == pytest.approx(10e6)
    assert links.query("slot == 0")["rate_bps"].tolist() == pytest.approx([10e6, 0, 10e6, 5e6])
    assert run.events().query("cause == 'new-parent'")[["slot", "node"]].to_numpy().tolist() == [
        [3, 2],
        [6, 2],
    ]
    saps = run.layout().query("kind == 'sap'")
    assert saps["parent"].tolist() == [-1, -1, 0, 2]
    assert saps["hops"].tolist() == [1, 1, 2, 3]
    assert run.slots()["mean_hops"].tolist() == pytest.approx([1.75] * 3 + [2] * 3 + [1.75] * 3)
    from_relays = links[links["parent"] >= 0]["power_w"].sum()
    assert run.slots()["hub_power_w"].sum() == pytest.approx(links["power_w"].sum() - from_relays)


def test_no_path_is_longer_than_max_hops(tmp_path):
    more = SQUARE | {"relay.max_hops": 2, "events": []}
    scenario = trees.tree_scenario(tmp_path, [-1] * 4, [0, 0, 1, 1], more)
    run = hs.simulate(scenario, models=square_models())
    assert run.layout().query("kind == 'sap'")["parent"].tolist() == [-1, -1, 0, -1]


def test_rain_moves_a_long_link_onto_a_relay(tmp_path):
    """At 60 GHz, 100 mm/h costs over 30 dB a kilometre, so two links lose half of what one does."""
    (tmp_path / "line.csv").write_text("name,x_m,y_m,users\na,500,0,0\nb,1000,0,1\n")
    clear = {"path_loss": "tr38901-umi", "los": "always", "antenna_gain_db": 10}
    more = constant(5) | {
        "saps": {"file": str(tmp_path / "line.csv"), "parent_column": None},
        "backhaul": clear | {"carrier_ghz": 60},
        "relay": clear,
        "run.slots": 9,
        "events": [{"kind": "rain", "at_s": 0.003, "duration_s": 0.003, "rain_mm_h": 100}],
    }
    slots = hs.Simulation(trees.tree_scenario(tmp_path, [-1], [1], more)).step(9)
    assert slots["mean_hops"].tolist() == [1] * 3 + [1.5] * 3 + [1] * 3
    assert slots["throughput_with_saps_bps"][4] > 2e6


@pytest.mark.parametrize(
    ("parents", "more", "message"),
    [
        ([-1, 2, 3, 1], {}, "loop, 's1' → 's2' → 's3' → 's1'"),
        ([0], {}, "loop, 's0' → 's0'"),
        ([-1, 7], {}, "'s7', the parent of 's1', is no hub and no SAP"),
        ([-1, 0, 1], {"relay.max_hops": 2}, "3 hops, the hub → 's0' → 's1' → 's2'.*max_hops = 2"),
        ([-1, 0], {"service.model": "whole-sap"}, "relay.max_hops = 8: needs service.model"),
        ([-1, 0], {"macro.serves_users": True, "backhaul.band": "shared"}, "relay.max_hops"),
    ],
)
def test_what_cannot_work_is_refused_by_name(tmp_path, parents, more, message):
    with pytest.raises(InputError, match=message):
        hs.Simulation(trees.tree_scenario(tmp_path, parents, [1] * len(parents), more))


def test_a_file_may_name_the_farther_hub(tmp_path):
    (tmp_path / "hubs.csv").write_text("name,x_m,y_m\nWest,0,0\nEast,1000,0\n")
    (tmp_path / "named.csv").write_text("name,x_m,y_m,parent,users\na,100,0,east,1\nb,200,0,,1\n")
    more = {"hub.file": str(tmp_path / "hubs.csv"), "saps.file": str(tmp_path / "named.csv")}
    run = hs.simulate(trees.tree_scenario(tmp_path, [-1], [1], more))
    assert run.layout().query("kind == 'sap'")["sector"].tolist() == [1, 0]
