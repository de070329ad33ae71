"""A `backhaul.file` with several sectors and subcarriers, in ray tracers' orders of axes."""

import numpy as np
import pytest

from tests.support import drop, simulate

pytestmark = pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")

SLOTS, SAPS, SECTORS, ANTENNAS, SUBCARRIERS = 8, 6, 3, 8, 4
SIONNA = "sap,_,sector,antenna,slot,subcarrier"
FIRST_BEST = np.arange(SAPS) % SECTORS
LATER_BEST = (FIRST_BEST + (np.arange(SAPS) == 0)) % SECTORS


def exported(tmp_path):
    """The channels by slot, SAP, sector and antenna, and the settings that replay them."""
    shape = (SLOTS, SAPS, SECTORS, ANTENNAS, 2 * SUBCARRIERS)
    channels = 1e-6 * np.random.default_rng(0).normal(size=shape).view(complex)
    channels[:4, np.arange(SAPS), FIRST_BEST] *= 10
    channels[4:, np.arange(SAPS), LATER_BEST] *= 10
    np.save(tmp_path / "h.npy", channels.transpose(1, 2, 3, 0, 4)[:, None])
    settings = {
        "backhaul": {"file": tmp_path / "h.npy", "axes": SIONNA, "subcarrier": 2},
        "backhaul.window_slots": 4,
        "network.sectors": 3,
        "saps.count": SAPS,
        "run.slots": SLOTS,
    }
    return channels[..., 2], settings


def test_saps_attach_to_the_files_best_sector_and_hear_the_others(tmp_path):
    channels, settings = exported(tmp_path)
    made = drop(settings)
    state = made.world.channels.backhaul
    for slot in range(SLOTS):
        made.advance(1)
        np.testing.assert_array_equal(state.sectors, FIRST_BEST if slot < 4 else LATER_BEST)
        paths = state.model.sector_paths.paths
        expected = np.take_along_axis(channels[slot], paths[..., None], axis=1)
        np.testing.assert_array_equal(state.true[-1], expected[:, 0])
        np.testing.assert_array_equal(state.cross_true[-1], expected[:, 1:].reshape(-1, ANTENNAS))
    links = simulate(settings).links().query("hop == 'backhaul' and power_w > 0")
    assert len(links) > SLOTS
    assert (links.sinr < 0.99 * links.snr).mean() > 0.9


def test_a_failed_site_loses_its_saps_to_another(tmp_path):
    channels, settings = exported(tmp_path)
    np.save(tmp_path / "h.npy", channels[0].swapaxes(0, 1)[:, :, None, :, None])
    (tmp_path / "hubs.csv").write_text("x_m,y_m\n0,0\n300,0\n0,300\n")
    settings |= {
        "backhaul": {"file": tmp_path / "h.npy", "axes": "sector,sap,_,antenna,subcarrier"},
        "backhaul.loop": True,
        "network.sectors": 1,
        "hub.file": tmp_path / "hubs.csv",
        "saps.count": 2,
        "events": [{"kind": "hub-fails", "at_s": 0.002, "hub": 1, "duration_s": 0.002}],
    }
    made = drop(settings)
    for slot in range(6):
        made.advance(1)
        assert (1 in made.world.channels.backhaul.sectors) == (slot not in (2, 3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"network.sectors": 1}, r"3 sector\(s\), but the scenario has 1"),
        ({"backhaul.subcarrier": 4}, "backhaul.subcarrier = 4: .* has 4, counted from 0"),
        ({"backhaul.axes": "sap,_,sector,antenna,slot,_"}, "name it sector or subcarrier"),
    ],
)
def test_a_file_that_does_not_fit_the_scenario_is_refused(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        simulate(exported(tmp_path)[1], change)


def test_a_bad_value_is_found_by_its_sector(tmp_path):
    _, settings = exported(tmp_path)
    array = np.load(tmp_path / "h.npy")
    array[4, 0, 1, 5, 3, 2] = np.nan
    np.save(tmp_path / "h.npy", array)
    with pytest.raises(ValueError, match="slot 3, SAP 4, sector 1, antenna 5"):
        simulate(settings)
