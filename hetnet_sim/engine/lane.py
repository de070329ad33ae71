"""An arm is a list of hops over one demand. A lane is one policy's two arms."""

from collections.abc import Callable, Iterator
from functools import partial

from hetnet_sim.engine.access import Access, Elastic, PerUser, Scheduled
from hetnet_sim.engine.backhaul import Backhaul, FlexibleBackhaul
from hetnet_sim.engine.clock import Alarm, Clock, Phase, Process, every_slot, scheduled
from hetnet_sim.engine.hops import Hop, Post
from hetnet_sim.engine.macro import Direct, Fallback, Unread
from hetnet_sim.engine.outcomes import ArmOutcome, Event, HopOutcome, Outcome
from hetnet_sim.engine.time_share import AutoShare, Path, split
from hetnet_sim.engine.world import World
from hetnet_sim.plugins.plugin import Plugin as Code
from hetnet_sim.policies.base import SolveReport
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.traces.schema import HOPS
from hetnet_sim.traffic.demand import Demand, demand_of
from hetnet_sim.units import Bools, Floats

ACCESS = {"whole-sap": Access, "per-user": PerUser, "elastic": Elastic}


def _path(post: Callable[[str], Post], policy: Code) -> Path:
    """The two hops through the SAPs."""
    world = post("access").world
    scenario = world.scenario
    access = ACCESS[scenario.service.model](post("access"), scenario.access)
    hub = (
        post("backhaul"),
        policy,
        world.media.backhaul,
        scenario.backhaul,
        scenario.hub.power_dbm,
    )
    return FlexibleBackhaul(*hub, access) if isinstance(access, Scheduled) else Backhaul(
        *hub
    ), access


class Arm:
    """Data passes from hop to hop until one ends at the users. Later hops serve the rest."""

    state_fields = ("demand", "hops")

    def __init__(self, demand: Demand, hops: list[Hop]) -> None:
        self.demand, self.hops = demand, hops
        self.reached: Bools | None = None  # (slots, U): whose data is at the next transmitters
        self.delivered: Floats | None = None  # (U,) in the last slot of the stretch
        self.aimed_at: Floats | None = None  # the rates behind the hops' targets

    def transmit(self, hop: Hop, first: int) -> HopOutcome:
        outcome, through = hop.transmit(first, self.reached)
        self.reached = None if hop.ends_at_users else through
        if hop.ends_at_users:
            rates = outcome.rates * through[-1]
            self.delivered = rates if self.delivered is None else self.delivered + rates
            if hop is not self.hops[-1]:
                self.hops[self.hops.index(hop) + 1].take_over(self.delivered == 0)
        return outcome

    def settle(self, last: int) -> ArmOutcome:
        """Drain the queues by what was served."""
        demand, delivered, self.delivered = self.demand, self.delivered, None
        assert delivered is not None
        demand.deliver(last, delivered)
        return ArmOutcome(demand.offered, demand.sendable, demand.backlog, demand.dropped_bits)


class Lane:
    state_fields = ("with_saps", "without_saps", "auto_share")

    def __init__(self, env: Clock, world: World, policy: Code, events: list[Event]) -> None:
        self.env, self.world, self.name, self.events = env, world, policy.name, events
        self.path, self.with_saps, self.without_saps = self._arms(policy)
        self.backhaul, self.auto_share = self.path[0], self._share_band()
        self.arms = {"with_saps": self.with_saps, "without_saps": self.without_saps}
        steps = ((arm, hop) for arm in self.arms.values() for hop in arm.hops)
        self.steps = sorted(steps, key=lambda step: HOPS.index(step[1].name))
        self.hops = [hop for _, hop in self.steps]
        # The access hop is prepared before the backhaul, which asks for what it offers.
        self.preparing = [hop for hop in reversed(self.hops) if hop.prepares]
        self.sent: dict[str, HopOutcome] = {}
        self.alarm = Alarm(env)
        world.listeners.append(self.hear)

    def _post(self, demand: Demand, name: str) -> Post:
        return Post(name, self.env, self.world, demand, partial(self._log_solve, name))

    def _arms(self, policy: Code) -> tuple[Path, Arm, Arm]:
        scenario, named = self.world.scenario, self.world.scenario.control.baseline_policy
        ours, theirs = (demand_of(scenario, len(self.world.homes)) for _ in range(2))
        macro = (self.world.media.macro, scenario.macro, scenario.macro.power_dbm)
        path = _path(partial(self._post, ours), policy)
        hops: list[Hop] = [*path]
        if scenario.macro.fallback:
            hops.append(Fallback(self._post(ours, "fallback"), policy, *macro))
        post = self._post(theirs, "macro")
        baseline = (
            Direct(post, resolve_policy(named) if named else policy, *macro)
            if self.world.media.parts.baseline
            else Unread(post, scenario.macro)
        )
        return path, Arm(ours, hops), Arm(theirs, [baseline])

    def _share_band(self) -> AutoShare | None:
        backhaul = self.world.scenario.backhaul
        if backhaul.band == "separate":
            return None
        if backhaul.time_share != "auto":
            split(self.path, backhaul.time_share)
            return None

        def unlogged(name: str) -> Post:
            return self._post(self.with_saps.demand, name)._replace(log=lambda *solve: None)

        auto = AutoShare(self.path, _path(unlogged, resolve_policy("greedy")), self._move_share)
        split(self.path, auto.share)
        return auto

    def _move_share(self) -> None:
        for hop in self.path:
            hop.aim()
            hop.hear("time-share", moved_targets=True)

    def resume(self) -> None:
        """Recompute all that follows from a restored state."""
        if self.auto_share:
            split(self.path, self.auto_share.share)
        self.set_targets([])

    def _log_solve(self, hop: str, slot: int, cause: str, solve: SolveReport) -> None:
        self.events.append(
            Event(
                slot,
                "solve",
                cause,
                policy=self.name,
                hop=hop,
                node=solve.sector,
                iterations=solve.iterations,
                converged=solve.converged,
                margin_db=solve.margin_db,
            )
        )

    def hear(self, cause: str, node: int | None) -> None:
        """A change moves either large-scale gains, or targets."""
        if cause in self.world.media.causes:
            for hop in self.hops:
                hop.hear(cause, moved_targets=False)
        else:
            self.alarm.ring(cause)

    def queue_files(self, slot: int) -> None:
        for arm in self.arms.values():
            if arm.demand.arrive(slot, self.world.arrivals):
                self.alarm.ring("backlog")

    def set_targets(self, causes: list[str]) -> None:
        if not self.world.queued:
            rates = self.world.rates * self.world.load
            for arm in self.arms.values():
                arm.demand.offer(rates)
        for arm in self.arms.values():
            if causes != ["backlog"] or arm.aimed_at is not arm.demand.rates:
                arm.aimed_at = arm.demand.rates
                for hop in arm.hops:
                    hop.aim()
        for hop in self.hops:
            for cause in causes:
                hop.hear(cause, moved_targets=True)

    def prepare(self, slot: int) -> None:
        for hop in self.preparing:
            hop.prepare()

    def transmit(self, phase: Phase, first: int) -> None:
        for arm, hop in self.steps:
            if hop.phase is phase:
                self.sent[hop.name] = arm.transmit(hop, first)

    def settle(self, first: int, slots: int) -> Outcome:
        world, hops, self.sent = self.world, self.sent, {}
        return Outcome(
            policy=self.name,
            first=first,
            slots=slots,
            users=world.users,
            serving=world.serving,
            alive=world.alive,
            time_share=self.backhaul.time_share,
            hops=hops,
            with_saps=self.with_saps.settle(first + slots - 1),
            without_saps=self.without_saps.settle(first + slots - 1),
        )

    def processes(self) -> Iterator[Process]:
        if self.world.queued:
            yield scheduled(self.env, Phase.QUEUEING, every_slot, self.queue_files)
        yield self.alarm.wake(Phase.TARGETS, self.set_targets)
        if self.auto_share:
            yield from self.auto_share.processes()
        if self.preparing:
            yield scheduled(self.env, Phase.REQUEST, every_slot, self.prepare)
        for hop in self.hops:
            yield from hop.processes()
