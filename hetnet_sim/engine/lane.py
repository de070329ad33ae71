"""An arm is a list of hops over one demand. A lane is one policy's two arms."""

from collections.abc import Iterator
from functools import partial

from hetnet_sim.engine.clock import Alarm, Clock, Phase, Process, every_slot, scheduled
from hetnet_sim.engine.hops import Access, Backhaul, Direct, Fallback, Hop, Post
from hetnet_sim.engine.outcomes import ArmOutcome, Event, HopOutcome, Outcome
from hetnet_sim.engine.world import World
from hetnet_sim.named import Code
from hetnet_sim.policies.base import Solve
from hetnet_sim.policies.registry import resolve_policy
from hetnet_sim.traces.schema import HOPS
from hetnet_sim.traffic.demand import Demand, Queues
from hetnet_sim.units import Bools


class Arm:
    """Data passes from hop to hop until one ends at the users. Later hops serve the rest."""

    state_fields = ("demand", "hops")

    def __init__(self, demand: Demand, hops: list[Hop]) -> None:
        self.demand, self.hops = demand, hops
        self.reached: Bools | None = None  # (slots, U): whose data is at the next transmitters
        self.served: Bools | None = None  # (slots, U)

    def transmit(self, hop: Hop, first: int) -> HopOutcome:
        outcome, through = hop.transmit(first, self.reached)
        self.reached = None if hop.ends_at_users else through
        if hop.ends_at_users:
            self.served = through if self.served is None else self.served | through
            if hop is not self.hops[-1]:
                self.hops[self.hops.index(hop) + 1].take_over(~self.served[0])
        return outcome

    def settle(self, last: int) -> ArmOutcome:
        """Drain the queues by what was served."""
        demand, served, self.served = self.demand, self.served, None
        assert served is not None
        demand.deliver(last, served[-1])
        return ArmOutcome(
            demand.offered, demand.sendable, served, demand.backlog, demand.dropped_bits
        )


class Lane:
    state_fields = ("with_saps", "without_saps")

    def __init__(self, env: Clock, world: World, policy: Code, events: list[Event]) -> None:
        self.env, self.world, self.name, self.events = env, world, policy.name, events
        self.backhaul, self.with_saps, self.without_saps = self._arms(policy)
        self.arms = {"with_saps": self.with_saps, "without_saps": self.without_saps}
        steps = ((arm, hop) for arm in self.arms.values() for hop in arm.hops)
        self.steps = sorted(steps, key=lambda step: HOPS.index(step[1].name))
        self.hops = [hop for _, hop in self.steps]
        self.sent: dict[str, HopOutcome] = {}
        self.alarm = Alarm(env)
        world.listeners.append(self.hear)

    def _arms(self, policy: Code) -> tuple[Backhaul, Arm, Arm]:
        world, scenario, media = self.world, self.world.scenario, self.world.media
        users, named = len(world.homes), scenario.control.baseline_policy
        ours, theirs = (
            Queues(users, scenario.traffic, world.slot_s) if world.queued else Demand(users)
            for _ in range(2)
        )

        def post(name: str, demand: Demand) -> Post:
            return Post(name, self.env, world, demand, partial(self._log_solve, name))

        hub = (media.backhaul, scenario.backhaul, scenario.hub.power_dbm)
        macro = (media.macro, scenario.macro, scenario.macro.power_dbm)
        backhaul = Backhaul(post("backhaul", ours), policy, *hub)
        hops: list[Hop] = [
            backhaul,
            Access(post("access", ours), scenario.access, scenario.saps.power_dbm),
        ]
        if scenario.macro.fallback:
            hops.append(Fallback(post("fallback", ours), policy, *macro))
        baseline = resolve_policy(named) if named else policy
        return (
            backhaul,
            Arm(ours, hops),
            Arm(theirs, [Direct(post("macro", theirs), baseline, *macro)]),
        )

    def _log_solve(self, hop: str, slot: int, cause: str, solve: Solve) -> None:
        self.events.append(
            Event(
                slot,
                "solve",
                cause,
                policy=self.name,
                hop=hop,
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
        for hop in self.hops:
            hop.aim()
            for cause in causes:
                hop.hear(cause, moved_targets=True)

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
            hops=hops,
            with_saps=self.with_saps.settle(first + slots - 1),
            without_saps=self.without_saps.settle(first + slots - 1),
        )

    def processes(self) -> Iterator[Process]:
        if self.world.queued:
            yield scheduled(self.env, Phase.QUEUEING, every_slot, self.queue_files)
        yield self.alarm.wake(Phase.TARGETS, self.set_targets)
        for hop in self.hops:
            yield from hop.processes()
