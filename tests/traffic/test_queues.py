import numpy as np
import pytest

from hetnet_sim.scenario.schema import Traffic
from hetnet_sim.traffic.demand import Queues
from tests.support import simulate

FTP = {"traffic.model": "ftp3", "traffic.hold_slots": None, "run.slots": 300}


@pytest.mark.parametrize("seed", range(6))
def test_bits_are_conserved_in_every_slot_of_both_arms(seed):
    rng = np.random.default_rng(seed)
    traffic = {
        "files_per_s": rng.uniform(20, 400),
        "file_size_mb": rng.uniform(0.005, 0.05),
        "buffer_files": int(rng.integers(1, 6)),
        "drain_s": rng.uniform(0.001, 0.02),
    }
    settings = {"traffic": traffic, "run.seed": seed, "macro.fallback": seed % 2 == 1}
    run = simulate(FTP, settings, {"users.per_sap": 2}, policies=["greedy", "alg2-static"])
    everything = run.slots()
    arrivals = everything.pivot(index="slot", columns="policy", values="offered_bps")
    assert arrivals["greedy"].equals(arrivals["alg2-static"])
    for policy, slots in everything.groupby("policy"):
        with_saps = slots.throughput_with_saps_bps + slots.throughput_fallback_bps
        for tag, delivered in (
            ("", with_saps),
            ("_without_saps", slots.throughput_without_saps_bps),
        ):
            gone = (delivered * 1e-3 + slots[f"dropped{tag}_bits"]).cumsum()
            arrived = slots.offered_bps.cumsum() * 1e-3
            np.testing.assert_allclose(arrived, gone + slots[f"backlog{tag}_bits"], rtol=1e-9)
        files = run.files(policy=policy).query("arm == 'with_saps'")
        unfinished = with_saps.sum() * 1e-3 / (traffic["file_size_mb"] * 8e6) - len(files)
        assert len(files) > 0
        assert -1e-6 <= unfinished < 12


def test_a_single_queue_has_the_delay_of_an_m_d_1_queue():
    # A file takes 10 slots at the cap. Arrivals at the start of a slot wait as in continuous time.
    traffic = Traffic(file_size_mb=0.05, step_mbps=40, cap_mbps=40, buffer_files=1000)
    queues, rng = Queues(200, traffic, 1e-3), np.random.default_rng(0)
    for slot in range(8000):
        queues.arrive(slot, rng.poisson(0.06, 200))
        queues.deliver(slot, queues.sendable)
    _, first, last, *_ = np.array(queues.finished).T
    pollaczek_khinchine = 10 + 0.6 * 10 / (2 * (1 - 0.6))
    assert np.mean((last - first + 1)[first > 500]) == pytest.approx(pollaczek_khinchine, rel=0.03)


def test_demand_is_the_backlog_in_steps_up_to_the_cap():
    traffic = Traffic(file_size_mb=0.125, drain_s=0.1, step_mbps=15, cap_mbps=40, buffer_files=5)
    queues = Queues(4, traffic, 1e-3)
    assert queues.arrive(0, np.array([0, 1, 2, 7]))
    assert (queues.rates / 1e6).tolist() == [0, 15, 30, 40]
    assert queues.dropped_bits == 2e6
    assert not queues.arrive(1, np.zeros(4, int))


def test_files_arrive_as_a_poisson_process_and_an_unloaded_link_delivers_at_the_cap():
    traffic = {"files_per_s": 50, "file_size_mb": 0.001, "step_mbps": 4, "cap_mbps": 4}
    near = {"cell.radius_m": 40, "saps.count": 1, "users.penetration_loss_db": 0}
    run = simulate(FTP, near, {"traffic": traffic, "run.slots": 8000})
    counts = run.slots().offered_bps * 1e-3 / 8000
    assert (counts.mean(), counts.var()) == pytest.approx((0.05, 0.05), rel=0.15)
    files = run.files()
    assert (files.delay_s.median(), files.throughput_bps.max()) == pytest.approx((2e-3, 4e6))
    with_saps = files.query("arm == 'with_saps'")
    assert run.summary().file_delay_s[0] == pytest.approx(with_saps.delay_s.mean())
