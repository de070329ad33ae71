"""Who feeds whom. Every SAP is fed by a hub sector, and every user by one SAP.

Where the macro station serves users, `cell_selection.py` says who is on it instead.
"""

import numpy as np

from hetnet_sim.radio.geometry import associate
from hetnet_sim.units import Bools, Floats, Ints


class Topology:
    """For S SAPs and U users. The sector that feeds a SAP follows from its channel's gains."""

    state_fields = ("serving",)

    def __init__(self, serving: Ints, saps: int) -> None:
        self.serving = serving  # (U,) each user's present SAP
        self.alive: Bools = np.ones(saps, bool)  # (S,) False while a SAP has failed
        # (U,) False for a user on the macro station, whose `serving` is the SAP that it would
        # join. None where the macro station has no users of its own.
        self.on_sap: Bools | None = None

    def attachment(self) -> Ints:
        """(U,) each user's SAP, or −1 for the macro station."""
        return self.serving if self.on_sap is None else np.where(self.on_sap, self.serving, -1)

    def sum_by_sap(self, by_user: Floats) -> Floats:
        """From (U,) to (S,): the sum over each SAP's present users."""
        return np.bincount(self.serving, by_user, len(self.alive)).astype(float, copy=False)

    def of_live_saps(self, by_user: Floats) -> Floats:
        """(U,) with 0 for the users of a failed SAP."""
        if np.count_nonzero(self.alive) == len(self.alive):
            return by_user
        return by_user * self.alive[self.serving]

    def hand_over(self, gains: Floats, hysteresis: float) -> Ints:
        """Move users to a live SAP that is stronger than their own by the factor `hysteresis`.

        `gains` (U, S) are large-scale. Returns the users who moved.
        """
        before = self.serving
        self.serving = associate(gains, before, self.alive, hysteresis)
        return np.flatnonzero(self.serving != before)
