"""One policy's part of a drop: its two arms, and the processes that keep their targets current."""

from collections.abc import Iterator

from hetnet_sim.engine.arm import Arm
from hetnet_sim.engine.assembly import Assembler
from hetnet_sim.engine.core.clock import Alarm, Clock, Phase, Process
from hetnet_sim.engine.core.records import Event, Outcome
from hetnet_sim.engine.hops.hop import Hop
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.time_share import AutomaticTimeShare
from hetnet_sim.plugins.plugin import Plugin
from hetnet_sim.scenario.tiers import is_integrated
from hetnet_sim.traces.schema import HOPS
from hetnet_sim.traffic.demand import demand_of
from hetnet_sim.units import Ints


def _in_trace_order(arms: list[Arm]) -> list[Hop]:
    return sorted((hop for arm in arms for hop in arm.hops), key=lambda hop: HOPS.index(hop.name))


class PolicyRun:
    """Both arms see the same arrivals and channels, and each has queues of its own."""

    state_fields = ("with_saps", "without_saps", "time_share")

    def __init__(
        self,
        clock: Clock,
        world: World,
        policy: Plugin,
        events: list[Event],
        common_baseline: Arm | None = None,
    ) -> None:
        """A `common_baseline` is the arm without SAPs of another run, which simulates it."""
        self.clock = clock
        self.world = world
        self.name = policy.name

        assembler = Assembler(clock, world, policy, events)
        demand = demand_of(world.scenario, len(world.users))
        self.backhaul, frame = assembler.frame_with_saps(demand)
        self.with_saps = Arm(demand, frame)
        self.borrows_baseline = common_baseline is not None
        self.without_saps = common_baseline or self._new_baseline(assembler)
        # Those that this run simulates, and their hops.
        self.arms = [self.with_saps] if common_baseline else [self.without_saps, self.with_saps]
        self.hops = _in_trace_order(self.arms)
        self.recorded_hops = _in_trace_order([self.with_saps, self.without_saps])
        self.demands = {"with_saps": demand, "without_saps": self.without_saps.demand}

        self.time_share = self._share_band()
        self.demand_alarm = Alarm(clock)
        world.listeners.append(self.on_change)
        world.file_listeners.append(self.queue_files)

    def _new_baseline(self, assembler: Assembler) -> Arm:
        demand = demand_of(self.world.scenario, len(self.world.users))
        return Arm(demand, assembler.baseline_frame(demand))

    def _share_band(self) -> AutomaticTimeShare | None:
        backhaul = self.world.scenario.backhaul
        if backhaul.band == "separate" or is_integrated(self.world.scenario):
            return None
        if backhaul.time_share == "auto":
            return AutomaticTimeShare(self.clock, self.world, self.with_saps)
        self.with_saps.frame.split_half_duplex(backhaul.time_share)
        return None

    def resume(self) -> None:
        """Recompute all that follows from a restored state."""
        if self.time_share:
            self.with_saps.frame.split_half_duplex(self.time_share.share)
        self.set_targets([])

    def on_change(self, cause: str, node: int | None) -> None:
        """A change in the world moves either large-scale gains or the demand."""
        if cause in self.world.channels.gain_causes:
            for hop in self.hops:
                hop.on_change(cause, targets_moved=False)
        else:
            self.demand_alarm.ring(cause)

    def queue_files(self, slot: int, files: Ints) -> None:
        for arm in self.arms:
            if arm.demand.arrive(slot, files):
                self.demand_alarm.ring("backlog")

    def set_targets(self, causes: list[str]) -> None:
        """Turn the present demand into SINR targets, and wake the cached controllers."""
        if not self.world.queued:
            rates = self.world.rates * self.world.load
            for arm in self.arms:
                arm.demand.offer(rates)
        for arm in self.arms:
            # One arm's backlog often changes while the other's does not.
            if causes != ["backlog"] or arm.targeted_rates is not arm.demand.rates:
                arm.set_targets()
        for hop in self.hops:
            for cause in causes:
                hop.on_change(cause, targets_moved=True)

    def outcome(self, first: int, slots: int) -> Outcome:
        """The record of the stretch that has just been simulated."""
        topology = self.world.topology
        return Outcome(
            policy=self.name,
            first=first,
            slots=slots,
            users=self.world.users,
            serving=topology.serving,
            alive=topology.alive,
            time_share=self.with_saps.frame.backhaul_share,
            hops={hop.name: hop.outcome for hop in self.recorded_hops},
            with_saps=self.with_saps.outcome(),
            without_saps=self.without_saps.outcome(),
            on_sap=topology.on_sap,
        )

    def processes(self) -> Iterator[Process]:
        yield self.demand_alarm.wake(Phase.TARGETS, self.set_targets)
        if self.time_share:
            yield from self.time_share.processes()
        for hop in self.hops:
            yield from hop.processes()
