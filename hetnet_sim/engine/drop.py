"""One drop: a world, a lane for each policy and a recorder, on one SimPy clock.

Time moves in stretches. Until some process next acts, slots differ only in their fading, so all
of them go to the kernels at once. No result depends on where a stretch ends.
"""

from collections.abc import Callable, Collection

from hetnet_sim.engine.clock import At, Clock, Phase, Process
from hetnet_sim.engine.controls import Controls, start_process
from hetnet_sim.engine.lane import Lane
from hetnet_sim.engine.outcomes import Event, Outcome
from hetnet_sim.engine.parts import Parts
from hetnet_sim.engine.recorder import Recorder
from hetnet_sim.engine.world import World
from hetnet_sim.inputs.gather import Inputs
from hetnet_sim.policies.protocol import Slot
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import streams
from hetnet_sim.traces.schema import SCHEMAS

# Channel entries in a stretch. More would fall out of the processor's cache.
STRETCH_ENTRIES = 2**15


class Drop:
    state_fields = ("world", "lanes", "recorder")

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        parts: Parts,
        number: int,
        saved: tuple[int, Callable[["Drop"], None]] | None = None,
        datasets: Collection[str] = SCHEMAS,
    ) -> None:
        """Start at slot 0, or at the slot in `saved`, whose function restores the state."""
        self.number = number
        self.slot = saved[0] if saved else 0  # the next to be simulated
        self.env = Clock(self.slot, scenario.run.slots)
        self.events: list[Event] = []
        self.world = World(scenario, inputs, parts, streams(scenario.run.seed, number))
        self.world.listeners.append(self._log_change)
        self.lanes = [Lane(self.env, self.world, policy, self.events) for policy in parts.policies]
        self.recorder = Recorder(
            self.world, self.lanes, parts.metrics, number, self.events, datasets
        )
        self.latest: list[Outcome] = []  # each lane's last stretch
        self.paused = False
        hops = [hop for lane in self.lanes for hop in lane.hops]
        entries = inputs.users * max(
            scenario.hub.antennas * (1 + self.world.media.heard), inputs.saps
        )
        self.longest = (
            1 if any(hop.stepwise for hop in hops) else max(STRETCH_ENTRIES // entries, 1)
        )
        # A generator's place cannot be saved, so a drop with a user's process starts again.
        self.resumable = (
            not parts.processes
            and self.world.resumable
            and all(hop.resumable for hop in hops)
            and all(metric.resumable for metric in self.recorder.own)
        )
        if saved:
            saved[1](self)
            self.world.resume(self.slot - 1)
            for lane in self.lanes:
                lane.resume()
        else:
            self.recorder.add_layout(
                *(places.names if places else [] for places in (inputs.hubs, inputs.sites))
            )
            self.world.announce("start")
        for source in (self.world.processes(self.env), *(lane.processes() for lane in self.lanes)):
            for process in source:
                self.env.process(process)
        self.env.process(self._stretches())
        self.controls = Controls(self)
        for code in parts.processes:
            start_process(code, self.controls)

    def _log_change(self, cause: str, node: int | None) -> None:
        self.events.append(Event(int(self.env.now), "change", cause, node=node))

    def _stretches(self) -> Process:
        """Between its steps, the processes that a change has woken set targets and plan."""
        env, slots = self.env, 0
        while (first := self.slot) < env.end:
            yield At(env, Phase.FADING, slots)
            slots = min(self.longest, self.recorder.batch_end(first) - first)
            if slots > 1:
                slots = min(slots, env.quiet_until() - first)
            self.world.media.fade(first, slots)
            for phase in (Phase.TRANSMISSION, Phase.MACRO_TRANSMISSION):
                if env.acts_before(phase):
                    yield At(env, phase)
                for lane in self.lanes:
                    lane.transmit(phase, first)
            self.latest = [lane.settle(first, slots) for lane in self.lanes]
            self.slot = first + slots
            self.recorder.record(self.latest)

    def advance(self, slots: int) -> None:
        """Simulate this many slots, or up to the end, and tabulate them."""
        self.env.run(until=min(self.slot + slots, self.env.end))
        self.recorder.close_block()

    def pause(self) -> list[Slot]:
        """Go on until the hub is next about to transmit, and show what each policy then knows.

        Past the last slot there is no new channel, and the last one is shown.
        """
        ahead = int(self.paused)
        if self.slot + ahead < self.env.end:
            self.env.run(At(self.env, Phase.PAUSE, ahead))
        else:
            self.advance(1)
        self.paused = True
        return [lane.backhaul.slot() for lane in self.lanes]

    def close(self) -> None:
        self.world.media.close()
