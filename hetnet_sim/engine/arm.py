"""An arm is one case of the comparison: the network with SAPs, or the macro-only baseline."""

from hetnet_sim.engine.core.records import ArmOutcome
from hetnet_sim.engine.frame import Frame
from hetnet_sim.traffic.demand import Demand
from hetnet_sim.units import Floats


class Arm:
    """The users' queues, and the frame whose hops drain them."""

    state_fields = ("demand", "hops")

    def __init__(self, demand: Demand, frame: Frame) -> None:
        self.demand = demand
        self.frame = frame
        self.hops = frame.hops
        self.requesting_hops = [hop for hop in reversed(self.hops) if hop.requests_every_slot]
        self.last_hops = [hop for hop in self.hops if hop.ends_at_users]
        self.targeted_rates: Floats | None = None  # the demand behind the hops' SINR targets

    def set_targets(self) -> None:
        """Have every hop follow the present demand."""
        self.targeted_rates = self.demand.rates
        self.frame.follow_attachment()
        for hop in self.hops:
            hop.set_targets()

    def drain_queues(self, slot: int) -> None:
        """Take off what the users received in this slot, the last of its stretch."""
        delivered = self.last_hops[0].delivered_bps
        for hop in self.last_hops[1:]:
            delivered = delivered + hop.delivered_bps
        self.demand.deliver(slot, delivered)

    def outcome(self) -> ArmOutcome:
        demand = self.demand
        return ArmOutcome(demand.offered, demand.sendable, demand.backlog, demand.dropped_bits)
