"""What the hops from the hubs and from the macro stations have in common."""

from collections.abc import Iterator

from hetnet_sim.engine.core.clock import Phase, Process
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.hop import Hop, HopContext
from hetnet_sim.engine.mac.array_scheduler import ArrayScheduler, CustomPolicyScheduler
from hetnet_sim.engine.mac.requests import RateRequest
from hetnet_sim.engine.mac.sectors import AdmissionControl
from hetnet_sim.engine.network.carriers import ArrayTransmission, Reception
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.schema import Link
from hetnet_sim.units import Bools, Complexes, Floats, dbm_to_watts


class ArrayHop(Hop):
    """From one array in each sector to N single-antenna receivers, under an admission policy."""

    state_fields: tuple[str, ...] = ("scheduler",)
    planning_phase = Phase.ADMISSION

    def __init__(
        self,
        context: HopContext,
        policy: Plugin,
        channel: ChannelState,
        link: Link,
        power_dbm: float,
    ) -> None:
        super().__init__(context, link)
        self.channel = channel
        self.budget = dbm_to_watts(power_dbm)
        admission = AdmissionControl(policy, self.world.scenario, channel, self.log)
        # Without the arguments, so that two settings of one policy share their random numbers.
        rng = self.world.stream(f"policy-{policy.call.target}-{self.name}")
        kind = CustomPolicyScheduler if admission.policy.custom else ArrayScheduler
        self.scheduler = kind(self, admission, rng)

        has_outer_loop = self.scheduler.link_adaptation.has_outer_loop
        self.requests_every_slot = self.service.model != "whole-sap" or has_outer_loop
        self.slot_by_slot |= self.requests_every_slot or admission.policy.stepwise
        self.resumable = admission.policy.resumable

    def receiver_places(self) -> Complexes:
        """(N,) from the origin."""
        raise NotImplementedError

    def by_receiver(self, by_user: Floats) -> Floats:
        """From (U,) to (N,): the sum over the users that each receiver stands for."""
        raise NotImplementedError

    def slot_request(self) -> RateRequest:
        """What the receivers request in this slot."""
        return self.scheduler.standing

    def positions(self) -> Complexes:
        """(N,) in a network, each from its own site."""
        if self.channel.interferers:
            return self.channel.interferers.model.site_offsets
        return self.receiver_places()

    def backlog_bits(self) -> Floats:
        return self.by_receiver(self.demand.backlog)

    def last_delivered_bps(self) -> Floats:
        return self.by_receiver(self.demand.delivered)

    def request(self) -> None:
        self.scheduler.update_margin()
        self.scheduler.set_request(self.slot_request())

    def schedule(self) -> ArrayTransmission:
        return self.scheduler.schedule()

    def _record(
        self,
        sent: ArrayTransmission,
        received: Reception,
        rates: Floats,
        targets: Floats,
        limited: Bools | None = None,
    ) -> None:
        """Set `outcome`, with powers as means over the slot and in each site's own watts."""
        gains = self.channel.model.gains
        powers = received.powers
        if self.time_share < 1:
            powers = powers * self.time_share
        power_offsets = self.channel.model.power_offsets
        if power_offsets is not None:
            gains = gains / power_offsets
            powers = powers * power_offsets
        self.outcome = HopOutcome(
            targets,
            gains,
            rates,
            sent.admitted,
            powers,
            received.sinr,
            received.snr,
            received.served,
            sent.cpu_s,
            self.channel.sectors,
            limited,
        )

    def on_change(self, cause: str, targets_moved: bool) -> None:
        if targets_moved or cause in self.channel.gain_causes:
            self.scheduler.on_change(cause)

    def processes(self) -> Iterator[Process]:
        yield self.scheduler.alarm.wake(self.planning_phase, self.scheduler.replan)
