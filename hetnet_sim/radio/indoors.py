"""Users indoors: their floors, and the loss of their walls (3GPP TR 38.901, section 7.4.3).

This is V16.1. V19.2 has other infrared-reflecting glass, and so a lower loss in high-loss walls.
"""

import numpy as np

from hetnet_sim.scenario.schema import Users
from hetnet_sim.streams import Streams
from hetnet_sim.units import Floats, from_db, to_db

FLOOR_M = 3.0
DEEPEST_M = 25.0
DB_PER_M = 0.5
SHADOWING_DB = 7.0  # from outdoors to indoors, in UMa and UMi
DECORRELATION_M = 7.0  # of that shadowing


class IndoorUsers:
    """One draw for each user, which holds towards every transmitter. Arrays are (users, 1)."""

    def __init__(self, users: Users, count: int, stream: Streams) -> None:
        where, kind, size, floor, *depths = stream("buildings").random((count, 6)).T[..., None]
        self.users = users
        self.inside = where < (users.indoor_share or 0.0)
        self.high_loss = kind < users.high_loss_share
        self.floors = users.min_floors + np.floor(size * (users.max_floors - users.min_floors + 1))
        self.floor_draw = floor
        self.depth_draw = np.minimum(*depths)
        self.spread = stream("walls").standard_normal((count, 1))

    def move_into(self, roofs_m: Floats) -> None:
        """Put each user in a building of this height (users,), or outdoors where that is 0.

        The path-loss formulas hold only for the lower floors, so `users.max_floors` still applies.
        """
        self.inside = roofs_m[:, None] > 0
        self.floors = np.clip(roofs_m[:, None] // FLOOR_M, 1, self.users.max_floors)

    @property
    def height_m(self) -> Floats:
        return self.users.height_m + FLOOR_M * np.floor(self.floor_draw * self.floors) * self.inside

    @property
    def depth_m(self) -> Floats:
        """The length of the path indoors."""
        return DEEPEST_M * self.depth_draw * self.inside

    def loss_db(self, carrier_ghz: float) -> Floats:
        glass, coated, concrete = (
            from_db(-loss)
            for loss in (2 + 0.2 * carrier_ghz, 23 + 0.3 * carrier_ghz, 5 + 4 * carrier_ghz)
        )
        low = 5 - to_db(0.3 * glass + 0.7 * concrete) + 4.4 * self.spread
        high = 5 - to_db(0.7 * coated + 0.3 * concrete) + 6.5 * self.spread
        return (np.where(self.high_loss, high, low) + DB_PER_M * self.depth_m) * self.inside
