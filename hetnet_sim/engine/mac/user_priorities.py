"""What each SAP's scheduler remembers of its users, to decide whose turn it is."""

import numpy as np

from hetnet_sim.kernels.access.per_user import count_turns
from hetnet_sim.policies.per_slot_rates import FLOOR_BPS
from hetnet_sim.units import Floats


class SchedulerState:
    """For U users. After each slot:    average += (rate − average) / window"""

    state_fields = ("average_bps", "waited_slots", "wasted_turn_bps")

    def __init__(self, users: int, window_slots: int) -> None:
        self.window_slots = window_slots
        self.average_bps: Floats = np.zeros(users)
        self.waited_slots: Floats = np.ones(users)  # since the user's last turn
        self.wasted_turn_bps: Floats = np.zeros(users)  # that a user had its turn for, in vain

    @property
    def fair_weights(self) -> Floats:
        """(U,) of proportional fairness: 1 / average throughput."""
        return 1 / np.maximum(self.average_bps, FLOOR_BPS)

    def update(self, delivered_bps: Floats) -> None:
        """Take in the slot before."""
        count_turns(
            delivered_bps, self.wasted_turn_bps, self.window_slots,
            self.average_bps, self.waited_slots,
        )  # fmt: skip
