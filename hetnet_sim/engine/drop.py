"""One drop: a world, a run of each policy and a recorder, on one SimPy clock.

Time moves in stretches. Until some process next acts, slots differ only in their fading, so all
of them go to the kernels at once. No result depends on where a stretch ends.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

from hetnet_sim.engine.controls import Controls, start_process
from hetnet_sim.engine.core.clock import At, Clock, Phase, Process
from hetnet_sim.engine.core.parts import Parts
from hetnet_sim.engine.core.records import Event, Outcome
from hetnet_sim.engine.mac.policy_driver import CustomPolicyDriver
from hetnet_sim.engine.network.world import World
from hetnet_sim.engine.policy_run import PolicyRun
from hetnet_sim.engine.recording.recorder import Recorder
from hetnet_sim.engine.slot import simulate_slot
from hetnet_sim.inputs.gather import Inputs
from hetnet_sim.policies.protocol import Slot
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import streams
from hetnet_sim.traces.schema import SCHEMAS

# Channel entries in a stretch. More would fall out of the processor's cache.
STRETCH_ENTRIES = 2**15


class Checkpoint(NamedTuple):
    """Where a drop resumes."""

    slot: int
    restore: Callable[["Drop"], None]  # sets the `state_fields` of a new drop


class Drop:
    """One random layout, simulated under every policy side by side."""

    state_fields = ("world", "policy_runs", "recorder")

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        parts: Parts,
        number: int,
        checkpoint: Checkpoint | None = None,
        datasets: Collection[str] = SCHEMAS,
    ) -> None:
        """Start at slot 0, or at the checkpoint. Only the named `datasets` are tabulated."""
        self.number = number
        self.slot = checkpoint.slot if checkpoint else 0  # the next to be simulated
        self.events: list[Event] = []
        self.world = World(scenario, inputs, parts, streams(scenario.run.seed, number))
        self.env = Clock(self.slot, self.world.axis)
        self.world.listeners.append(self._log_change)
        self.policy_runs = self._policy_runs()
        self.recorder = Recorder(
            self.world, self.policy_runs, parts.metrics, number, self.events, datasets
        )
        self.latest: list[Outcome] = []  # each policy's last stretch
        self.paused = False
        self.longest_stretch = self._longest_stretch()
        self.resumable = self._is_resumable()

        if checkpoint:
            checkpoint.restore(self)
            self.world.resume(self.slot - 1)
            for run in self.policy_runs:
                run.resume()
        else:
            self.recorder.add_layout(
                hub_names=inputs.hubs.names if inputs.hubs else [],
                sap_names=inputs.sites.names if inputs.sites else [],
            )
            self.world.announce("start")
        self.controls = Controls(self)
        self._start_processes()

    def _policy_runs(self) -> list[PolicyRun]:
        """Under `control.baseline_policy` all have one baseline, which the first simulates."""
        world = self.world
        policy, *others = world.parts.policies
        first = PolicyRun(self.env, world, policy, self.events)
        common = first.without_saps if world.scenario.control.baseline_policy else None
        return [first, *(PolicyRun(self.env, world, each, self.events, common) for each in others)]

    def _longest_stretch(self) -> int:
        world = self.world
        if any(hop.slot_by_slot for run in self.policy_runs for hop in run.hops):
            return 1
        from_arrays = world.scenario.hub.antennas * (1 + world.channels.interferers)
        entries = len(world.users) * max(from_arrays, len(world.saps))
        return max(STRETCH_ENTRIES // entries, 1)

    def _is_resumable(self) -> bool:
        """A generator's place cannot be saved, so a drop with a user's process starts again."""
        return (
            not self.world.parts.processes
            and self.world.resumable
            and all(hop.resumable for run in self.policy_runs for hop in run.hops)
            and all(metric.resumable for metric in self.recorder.custom_metrics)
        )

    def _start_processes(self) -> None:
        for process in self.world.processes(self.env):
            self.env.process(process)
        for run in self.policy_runs:
            for process in run.processes():
                self.env.process(process)
        self.env.process(self._stretches())
        for plugin in self.world.parts.processes:
            start_process(plugin, self.controls)

    def _log_change(self, cause: str, node: int | None) -> None:
        self.events.append(Event(int(self.env.now), "change", cause, node=node))

    def _stretches(self) -> Process:
        """Simulate and record one stretch after another."""
        clock = self.env
        arms = [arm for run in self.policy_runs for arm in run.arms]
        count = 0
        while self.slot < clock.end:
            first = self.slot
            yield At(clock, Phase.FADING, delay=count)
            count = self.longest_stretch
            if count > 1:
                count = min(count, clock.next_event_slot() - first)
            yield from simulate_slot(clock, self.world.channels, arms, first, count)
            self.latest = [run.outcome(first, count) for run in self.policy_runs]
            self.slot = first + count
            if self.world.queued and self.slot % clock.axis.window_slots == 0:
                self._end_window()
            self.recorder.record(self.latest)

    def _end_window(self) -> None:
        """Record what is still queued. Each window of a span starts with empty queues.

        A sample's backlog is not that of its whole window, so passing it on would misplace it.
        """
        self.recorder.add_unfinished()
        for run in self.policy_runs:
            for demand in run.demands.values():
                demand.clear()

    def advance(self, slots: int) -> None:
        """Simulate this many slots, or up to the end, and tabulate them."""
        self.env.run(until=min(self.slot + slots, self.env.end))
        self.recorder.close_block()

    def pause(self) -> list[Slot]:
        """Go on until the hub is next about to transmit, and show what users' policies know.

        Past the last slot there is no new channel, and the last one is shown.
        """
        ahead = int(self.paused)
        if self.slot + ahead < self.env.end:
            self.env.run(At(self.env, Phase.PAUSE, ahead))
        else:
            self.advance(1)
        self.paused = True
        drivers = [run.backhaul.driver for run in self.policy_runs]
        return [
            driver.public_slot() for driver in drivers if isinstance(driver, CustomPolicyDriver)
        ]

    def close(self) -> None:
        self.world.channels.close()
