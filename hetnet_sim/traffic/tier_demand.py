"""The demand of some of an arm's users, as the hops of one tier see it."""

from collections.abc import Callable

from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Bools, Floats


class TierDemand(Demand):
    """A view of the arm's demand, with zeros for the users of the other tier. It holds no state."""

    state_fields = ()

    def __init__(self, whole: Demand, members: Callable[[], Bools]) -> None:
        """`members` gives the tier's present users (U,)."""
        self.whole = whole
        self.members = members

    @property
    def rates(self) -> Floats:  # type: ignore[override]
        return self.whole.rates * self.members()

    @property
    def standing(self) -> Floats:
        return self.whole.standing * self.members()

    @property
    def wanted(self) -> Floats:
        return self.whole.wanted * self.members()

    @property
    def sendable(self) -> Floats:  # type: ignore[override]
        return self.whole.sendable * self.members()

    @property
    def backlog(self) -> Floats:  # type: ignore[override]
        return self.whole.backlog * self.members()

    @property
    def delivered(self) -> Floats:  # type: ignore[override]
        return self.whole.delivered * self.members()

    def note_room(self, rates: Floats) -> None:
        self.whole.note_room(rates)
