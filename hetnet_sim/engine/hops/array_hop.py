"""What the hops from the hubs and from the macro stations have in common."""

from collections.abc import Iterator

from hetnet_sim.engine.core.clock import Phase, Process
from hetnet_sim.engine.core.records import HopOutcome
from hetnet_sim.engine.hops.hop import Hop, HopContext
from hetnet_sim.engine.mac.adaptive_scheduler import AdaptiveScheduler
from hetnet_sim.engine.mac.fixed_rate_scheduler import FixedRateScheduler
from hetnet_sim.engine.mac.policy_driver import CustomPolicyDriver, PolicyDriver
from hetnet_sim.engine.mac.requests import RateRequest
from hetnet_sim.engine.mac.sectors import AdmissionControl
from hetnet_sim.engine.mac.static_scheduler import StaticScheduler
from hetnet_sim.engine.mac.subband_scheduler import SubbandScheduler
from hetnet_sim.engine.network.carriers import ArrayCarrier, Reception, SubbandCarrier, Transmission
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.schema import Link, Scenario, Service
from hetnet_sim.units import Complexes, Floats, dbm_to_watts


def scheduler_for(driver: PolicyDriver, service: Service) -> FixedRateScheduler | SubbandScheduler:
    """The one that suits the service model and the policy. A new scheduler is added here."""
    if service.model == "whole-sap":
        return FixedRateScheduler(driver)
    fixed_count = None if service.subbands == "auto" else service.subbands
    if driver.policy.custom:
        return SubbandScheduler(driver, fixed_count if driver.policy.per_subband else 1)
    if driver.policy.follows_channel:
        return AdaptiveScheduler(driver, fixed_count)
    return StaticScheduler(driver, fixed_count)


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
        self.driver = self._new_driver(policy, self.world.scenario, channel)
        self.scheduler = scheduler_for(self.driver, self.service)

        has_outer_loop = self.driver.link_adaptation.has_outer_loop
        self.requests_every_slot = self.service.model != "whole-sap" or has_outer_loop
        self.slot_by_slot |= self.requests_every_slot or self.driver.policy.stepwise
        self.resumable = self.driver.policy.resumable

    def _new_driver(
        self, policy: Plugin, scenario: Scenario, channel: ChannelState
    ) -> PolicyDriver:
        admission = AdmissionControl(policy, scenario, channel, self.log)
        # Without the arguments, so that two settings of one policy share their random numbers.
        rng = self.world.stream(f"policy-{policy.call.target}-{self.name}")
        kind = CustomPolicyDriver if admission.policy.custom else PolicyDriver
        return kind(self, admission, rng)

    def links_share_band(self) -> bool:
        return self.service.model != "whole-sap" and self.service.subbands != 1

    def make_carrier(self) -> ArrayCarrier:
        """One that scores this hop's kind of transmission."""
        kind = ArrayCarrier if self.service.model == "whole-sap" else SubbandCarrier
        return kind(self.channel, self.noise)

    def receiver_places(self) -> Complexes:
        """(N,) from the origin."""
        raise NotImplementedError

    def by_receiver(self, by_user: Floats) -> Floats:
        """From (U,) to (N,): the sum over the users that each receiver stands for."""
        raise NotImplementedError

    def slot_request(self) -> RateRequest:
        """What the receivers request in this slot."""
        return self.driver.standing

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
        self.driver.update_margin()
        self.driver.set_request(self.slot_request())

    def schedule(self) -> Transmission:
        return self.scheduler.schedule()

    def _record(
        self,
        sent: Transmission,
        received: Reception,
        rates: Floats,
        targets: Floats,
    ) -> None:
        """Tell the scheduler, and set `outcome`, with powers as means over the slot."""
        self.scheduler.feedback(sent, received)  # type: ignore[arg-type]
        gains = self.channel.model.gains
        powers = received.powers
        if self.time_share < 1:
            powers = powers * self.time_share
        power_offsets = self.channel.model.power_offsets
        if power_offsets is not None:  # back to each site's own watts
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
        )

    def on_change(self, cause: str, targets_moved: bool) -> None:
        if targets_moved or cause in self.channel.gain_causes:
            self.driver.on_change(cause)

    def processes(self) -> Iterator[Process]:
        yield self.driver.alarm.wake(self.planning_phase, self.scheduler.replan)
