"""Several hubs: interference, coordination, attachment and failure."""

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.engine.network.carriers import ArrayCarrier, SubbandCarrier
from hetnet_sim.policies.registry import BUILT_IN
from tests import reference
from tests.laws.observation import Observation
from tests.support import STATIC, FromRelease1, assert_same_data, drop, scenario, simulate, stepped

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
SEVEN = {"network.layout": "hex", "saps.count": 4, "run.slots": 10}
CONSTANT = {"traffic.model": "constant", "traffic.rate_mbps": 40}


def hubs_at(tmp_path, *places):
    rows = "".join(f"site {n},{x},{y}\n" for n, (x, y) in enumerate(places))
    (tmp_path / "hubs.csv").write_text("name,x_m,y_m\n" + rows)
    return {"hub.file": tmp_path / "hubs.csv"}


def scorings(monkeypatch, *settings):
    """For each hop from arrays in one slot: its model, the channels of all pairs, and the rest."""
    seen = []

    def spy_on(carrier):
        receive = carrier.receive

        def spy(self, transmissions):
            state = self.channel
            cross = state.cross_true[0].reshape(state.receivers, -1, state.antennas)
            heard = np.hstack([state.true[0][:, None], cross])
            by_sector = state.model.sector_paths.paths.argsort()
            channels = np.take_along_axis(heard, by_sector[..., None], 1)
            sent = getattr(transmissions[0], "blocks", transmissions[0])
            decided = (state.sectors, sent.beams[0], sent.powers[0], self.noise)
            receptions = receive(self, transmissions)
            in_band = getattr(sent, "occupancy", 1.0)
            score = receptions[0]
            score = score._replace(sinr=score.sinr * in_band, snr=score.snr * in_band)
            seen.append((state, channels, decided, score))
            return receptions

        monkeypatch.setattr(carrier, "receive", spy)

    spy_on(ArrayCarrier)
    spy_on(SubbandCarrier)
    drop(*settings, {"network.interferers": 60, "run.slots": 1}).advance(1)
    return seen


@pytest.mark.parametrize(
    "settings",
    [
        {"network.coordination": "none"},
        {"network.sectors": 3, "macro.fallback": True, "csi.error_db": -20},
        {
            "service": {"model": "elastic", "subbands": 1},
            "backhaul": {"fading": "rician", "rician_k_db": 8},
        },
    ],
)
def test_sinrs_are_those_of_all_pairs(settings, monkeypatch):
    seen = scorings(monkeypatch, SEVEN, settings)
    assert len(seen) == 2 + ("macro.fallback" in settings)
    for state, channels, decided, score in seen:
        sinr, snr = reference.network_sinr(channels, *decided)
        assert (snr > 1.5 * sinr).any()
        np.testing.assert_allclose([score.sinr[0], score.snr[0]], [sinr, snr], rtol=1e-9)
        power = np.abs(channels) ** 2 / state.model.all_gains[..., None]
        assert power.mean() == pytest.approx(1, abs=0.1)
        np.testing.assert_array_equal(state.sectors, state.model.all_gains.argmax(axis=1))


def test_counting_all_but_eight_interferers_by_their_mean_moves_sinr_little(monkeypatch):
    large = {"network": {"rings": 2, "sectors": 3, "coordination": "none"}, "saps.count": 12}
    state, channels, (sectors, beams, powers, noise), score = scorings(monkeypatch, SEVEN, large)[0]
    weak = np.argsort(np.argsort(-state.model.all_gains)) > 8
    means = (state.model.all_gains * weak) @ np.bincount(sectors, powers, 57)
    sinr = reference.network_sinr(
        channels * ~weak[..., None], sectors, beams, powers, noise + means
    )[0]
    errors_db = 10 * np.log10(sinr[powers > 0] / score.sinr[0, powers > 0])
    assert abs(errors_db.mean()) < 0.05 and errors_db.std() < 0.25


def test_weak_interferers_count_by_their_mean():
    made = drop(SEVEN, {"network.interferers": 0, "run.slots": 1})
    made.advance(1)
    sent, state = made.latest[0].hops["backhaul"], made.world.channels.backhaul
    others = state.model.all_gains * (np.arange(7) != state.sectors[:, None])
    outside = (
        others @ np.bincount(state.sectors, sent.powers[0], 7) / made.policy_runs[0].backhaul.noise
    )
    alone = (np.bincount(state.sectors, sent.served[0])[state.sectors] == 1) & sent.served[0]
    heard = sent.snr[0, sent.served[0]] / sent.sinr[0, sent.served[0]]
    assert (heard >= (1 + outside[sent.served[0]]) * (1 - 1e-9)).all() and alone.any()
    np.testing.assert_allclose(sent.snr[0, alone] / sent.sinr[0, alone], 1 + outside[alone])


@pytest.mark.parametrize("coordination", ["powers", "none"])
def test_hubs_far_apart_give_the_single_cell_figures(coordination, tmp_path):
    """Without shadowing, each of the far hubs has the same SAPs around it as the single one."""
    near = [(150 * k * np.cos(k), 150 * k * np.sin(k)) for k in range(1, 9)]
    for name, shifts in (("one", [0]), ("three", [0, 1e6, 2e6])):
        rows = "".join(f"{x + shift},{y}\n" for shift in shifts for x, y in near)
        (tmp_path / f"{name}.csv").write_text("x_m,y_m\n" + rows)
    plain = {f"{link}.shadowing_db": 0 for link in ("backhaul", "macro")} | CONSTANT
    plain |= {"cell.radius_m": 1300, "run.slots": 150, "network.coordination": coordination}
    far = hubs_at(tmp_path, (0, 0), (1e6, 0), (2e6, 0)) | {"saps.file": tmp_path / "three.csv"}
    one, three = (
        stepped(plain, places, policies=["alg2", "greedy"]).groupby("policy").mean()
        for places in ({"saps.file": tmp_path / "one.csv"}, far)
    )
    for column in ("admitted_saps", "served_saps", "hub_power_w"):
        np.testing.assert_allclose(
            three[column] / 3, one[column], rtol=0.1 if "power" in column else 0.03
        )


def test_under_wrap_around_the_edge_is_like_the_middle():
    def interference_db(wrap):
        settings = {
            "network": {"rings": 2, "wrap_around": wrap},
            "saps.count": 100,
            "hub.antennas": 1,
        }
        gains = drop(SEVEN, settings, {"backhaul.shadowing_db": 0}).world.channels.to_saps.all_gains
        return 10 * np.log10(gains.sum(axis=1) - gains.max(axis=1)).reshape(19, 100).mean(axis=1)

    assert np.ptp(interference_db(True)) < 1 < 3 < np.ptp(interference_db(False))


def test_coordinated_alg2_keeps_up_with_alg1_and_independent_hubs_need_a_target():
    size = (
        SEVEN | CONSTANT | {"hub.antennas": 32, "saps.count": 16, "control.baseline_policy": "alg2"}
    )
    sums = stepped(size, policies=["alg1", "alg2"], drops=3).groupby("policy").sum()
    assert sums.served_saps["alg2"] > max(
        0.98 * sums.admitted_saps["alg2"], 0.97 * sums.served_saps["alg1"]
    )
    alone = SEVEN | CONSTANT | {"network.coordination": "none", "run.slots": 700}
    for target, low, high in ((None, 0.1, 1), (0.05, 0.02, 0.05)):
        sums = stepped(alone, {"control.outage_target": target})[300:].sum(numeric_only=True)
        assert low < 1 - sums.served_saps / sums.admitted_saps < high


def test_a_change_plans_again_only_the_hubs_that_it_affects(tmp_path):
    hubs = hubs_at(tmp_path, (0, 0), (700, 0), (50_000, 0)) | {
        "saps.count": 3,
        "cell.radius_m": 300,
    }
    surge = {"events": [{"kind": "surge", "at_s": 0.005, "sap": 0, "factor": 12}], "run.slots": 10}
    run = simulate(
        STATIC, CONSTANT, hubs, surge, {"traffic.rate_mbps": 10, "backhaul.shadowing_db": 0}
    )
    solves = run.events().query("kind == 'solve' and hop == 'backhaul'")
    assert solves.groupby("slot").node.agg(list).to_dict() == {0: [0, 1, 2], 5: [0, 1]}
    assert run.layout().query("kind == 'hub'").name.tolist() == ["site 0", "site 1", "site 2"]


def test_a_failed_hubs_saps_and_users_attach_elsewhere_and_come_back():
    failure = [{"kind": "hub-fails", "at_s": 0.003, "hub": 2, "duration_s": 0.004}]
    run = simulate(STATIC, SEVEN, {"events": failure, "network.sectors": 3})
    for hop in ("backhaul", "macro"):
        links = run.links().query(f"hop == '{hop}'")
        sites = links.sector.to_numpy().reshape(10, -1) // 3
        assert ((sites == 2).any(axis=1) == [1, 1, 1, 0, 0, 0, 0, 1, 1, 1]).all()
        assert (sites[4] == sites[0])[sites[0] != 2].all() and (sites[9] == sites[0]).all()
        assert (links.query("slot == 4").reason[sites[0] == 2] == "served").any()
    assert any("interference limits the backhaul" in note for note in run.notes())
    alone = stepped({"events": [failure[0] | {"hub": 0}], "run.slots": 10})
    assert (alone.served_saps > 0).tolist() == [1, 1, 1, 0, 0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("coordination", ["powers", "none"])
@pytest.mark.parametrize("model", ["whole-sap", "per-user", "elastic"])
def test_every_policy_runs_under_every_service_model(model, coordination):
    files = {
        "traffic": {"model": "ftp3", "files_per_s": 200, "file_size_mb": 0.02},
        "saps.count": 2,
    }
    settings = {"service.model": model, "network.coordination": coordination, "users.per_sap": 2}
    slots = stepped(SEVEN, files, settings, policies=[*BUILT_IN, FromRelease1])
    for policy, rows in slots.groupby("policy"):
        gone = rows.throughput_with_saps_bps.sum() * 1e-3
        assert 0 < gone == pytest.approx(rows.offered_bps.sum() * 1e-3 - rows.backlog_bits.iloc[-1])
        if coordination == "powers" and policy != "alg2-static":
            assert (rows.served_saps == rows.admitted_saps - rows.shed_saps).all()


def test_workers_give_the_same_data():
    runs = [simulate(SEVEN, {"run.drops": 2}, workers=count) for count in (1, 2)]
    assert_same_data(*(run.path for run in runs))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hub.rows": 3}, "must divide"),
        ({"network.sectors": 2}, "network.sectors"),
        (SEVEN | {"saps.count": 400}, "2,800 SAPs at 7 sites"),
        (SEVEN | {"events": [{"kind": "hub-fails", "at_s": 0, "hub": 7}]}, "numbered 0 to 6"),
        ({"events": [{"kind": "hub-fails", "at_s": 0}]}, "hub is required"),
        (SEVEN | {"hub.file": __file__}, "choose one"),
        (SEVEN | {"backhaul": {"file": __file__, "apply_path_loss": True}}, "for one sector"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        scenario(settings)


def test_real_hub_sites_in_degrees_share_their_origin_with_the_saps(tmp_path):
    (tmp_path / "hubs.csv").write_text("site,lat,lon\nA,40.75,-73.99\nB,40.76,-73.99\n")
    (tmp_path / "saps.csv").write_text("lat,lon\n40.751,-73.99\n40.761,-73.99\n40.9,-73.99\n")
    files = {"hub.file": tmp_path / "hubs.csv", "saps.file": tmp_path / "saps.csv", "run.slots": 1}
    layout = simulate(files).layout().query("kind != 'user'")
    assert layout.y_m.tolist() == pytest.approx([0, 1110.5, 111, 1221.5], abs=0.2)
    assert layout.sector.tolist() == [-1, -1, 0, 1]
    (tmp_path / "hubs.csv").write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"Set hub\.latitude_column and hub\.longitude_column"):
        simulate(files)


def test_calibration_lies_near_the_companies_mean_and_its_cases_are_ordinary_scenarios(call):
    from hetnet_sim.calibration.companies import RESULTS, SPREADS

    assert "no reference" in call("calibrate", "--out", "cal")
    table = pd.read_csv("cal/calibration.csv").set_index("scenario")
    assert len(table) == 42
    for name, theirs in RESULTS.items():
        for quantity, (_, mean, _) in theirs.items():
            np.testing.assert_allclose(table.loc[name, quantity], mean, atol=1.3)
    spreads = pd.read_csv("cal/spreads.csv").set_index("scenario")
    assert spreads.cdf_percent.tolist() == [10, 25, 50, 75, 90] * 6
    for name, theirs in SPREADS.items():
        for spread, curve in theirs.items():
            np.testing.assert_allclose(spreads.loc[name, spread], curve, rtol=0.15)
    case = hs.load_scenario("cal/UMi-6GHz.toml", {"users.per_sap": 20, "run.drops": 3})
    gains = hs.simulate(case).links().query("hop == 'macro'").gain_db
    assert gains.median() == pytest.approx(table.loc["UMi-6GHz"].coupling_gain_db.iloc[3], abs=2.5)


def test_only_several_sites_remove_users_in_bulk_unless_the_key_says_otherwise():
    def in_bulk(*settings):
        return drop({"saps.count": 120}, *settings).policy_runs[0].backhaul.access.removes_in_bulk

    grid, on, off = {"network.layout": "hex"}, *({"access.bulk_removal": b} for b in (True, False))
    assert in_bulk(grid) and in_bulk(on) and not in_bulk() and not in_bulk(grid, off)


def test_after_a_handover_a_delayed_estimate_is_of_the_new_sector():
    """Without a Doppler shift to speak of, an old estimate is wrong only in its strength."""
    settings = {"network.layout": "hex", "network.spacing_m": 400, "saps.count": 2}
    settings |= {"backhaul.doppler_hz": 1e-6, "macro.doppler_hz": 1e-6, "csi.delay_slots": 2}
    run = Observation(settings | {"shadowing.update_slots": 1, "run.policies": ["greedy"]}, 12)
    assert (run.slots[0].sectors["backhaul"] != run.slots[-1].sectors["backhaul"]).any()
    for slot in run.slots:
        true, estimate = (
            each["backhaul"] / np.linalg.norm(each["backhaul"], axis=1, keepdims=True)
            for each in (slot.true, slot.estimate)
        )
        assert np.abs((true * estimate.conj()).sum(axis=1)) == pytest.approx(1, abs=1e-3)
