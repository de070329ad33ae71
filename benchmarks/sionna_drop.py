"""A drop of 21 sectors and 210 users on TR 38.901's UMa channels, beside Sionna SYS.

Sionna sends to all users with regularised zero-forcing, on one subcarrier and in single precision.
Our drop also schedules the users, writes its traces, and simulates the case with SAPs.
"""

import time
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

import hetnet_sim as hs
from benchmarks.timing import Work, ratio_header, ratio_row

SLOTS = 100
SECTORS = 21
USERS_OF_SECTOR = 10
ROWS, COLUMNS = 4, 8
CARRIER_HZ = 3.5e9
SLOTS_OF_A_DRAW = 4  # Sionna holds every ray of every link for each slot, which fills the memory
TARGET = 5

OURS = {
    "run.policies": "alg2",
    "run.slots": SLOTS,
    "run.drops": 1,
    "network.rings": 1,
    "hub.antennas": ROWS * COLUMNS,
    "hub.rows": ROWS,
    "hub.elements": 1,
    "saps.count": 3,
    "users.per_sap": USERS_OF_SECTOR,
    "users.uniform_share": 1.0,
    "macro.serves_users": False,
    "control.baseline_policy": "alg2",
}


class SionnaDrop:
    """Seven sites of three sectors, 500 m apart."""

    def __init__(self) -> None:
        import torch
        from sionna.phy.channel.tr38901 import PanelArray, UMa
        from sionna.phy.mimo import StreamManagement
        from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel

        torch.set_num_threads(1)
        at_site = PanelArray(ROWS, COLUMNS, "single", "V", "38.901", CARRIER_HZ)
        at_user = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
        self.model = UMa(CARRIER_HZ, "low", at_user, at_site, "downlink")
        attachment = np.eye(SECTORS, dtype=int).repeat(USERS_OF_SECTOR, axis=0)
        streams = StreamManagement(attachment, USERS_OF_SECTOR)
        # An OFDM symbol stands for a slot, so that Sionna can take several at once.
        grid = ResourceGrid(SLOTS_OF_A_DRAW, 1, 30e3, SECTORS, USERS_OF_SECTOR)
        self.precode = RZFPrecodedChannel(grid, streams)
        self.sinr = LMMSEPostEqualizationSINR(grid, streams)
        self.powers = torch.ones(1, SECTORS, USERS_OF_SECTOR, SLOTS_OF_A_DRAW, 1)
        self.frequencies = torch.zeros(1)
        self.channels: Any = None

    def place_users(self) -> None:
        from sionna.sys import gen_hexgrid_topology

        self.model.set_topology(*gen_hexgrid_topology(1, 1, USERS_OF_SECTOR, "uma", isd=500.0))

    def draw(self, slots: int = SLOTS_OF_A_DRAW) -> None:
        """Fewer `slots` are repeated."""
        from sionna.phy.channel import cir_to_ofdm_channel

        drawn = cir_to_ofdm_channel(self.frequencies, *self.model(slots, 1e3))
        self.channels = drawn.expand(*drawn.shape[:-2], SLOTS_OF_A_DRAW, 1)

    def send(self) -> None:
        noise = 1e-13
        sinr = self.sinr(self.precode(self.channels, self.powers, alpha=noise), no=noise)
        assert sinr.numel() == SLOTS_OF_A_DRAW * SECTORS * USERS_OF_SECTOR


def _cpu_seconds(work: Work) -> float:
    """The lesser of two turns, since the first may compile."""
    times = []
    for _ in range(2):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    if not find_spec("sionna"):
        print("Sionna is not installed; `pip install sionna-no-rt` adds it.")
        return
    warnings.simplefilter("ignore", hs.ModelWarning)
    scenario = hs.load_scenario("urban-network", OURS)
    ours = _cpu_seconds(lambda: hs.simulate(scenario))

    drop = SionnaDrop()
    placing = _cpu_seconds(drop.place_users)
    drawing_once = _cpu_seconds(lambda: drop.draw(1))
    batches = SLOTS / SLOTS_OF_A_DRAW  # one is timed, since all take the same
    drawing = _cpu_seconds(drop.draw) * batches
    sending = _cpu_seconds(drop.send) * batches
    ratio_header()
    work = f"A drop of {SLOTS} slots"
    ratio_row(work, ours, "Sionna, new fading in each slot", placing + drawing + sending, TARGET)
    ratio_row(work, ours, "Sionna, one draw for all slots", placing + drawing_once + sending, None)
