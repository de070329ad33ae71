"""One drop: a world, a lane for each policy and a recorder, on one SimPy clock."""

from pathlib import Path
from typing import Any

from hetnet_sim.engine import checkpoint
from hetnet_sim.engine.clock import Clock, Phase, every_slot
from hetnet_sim.engine.lane import Lane
from hetnet_sim.engine.recorder import Recorder
from hetnet_sim.engine.world import World
from hetnet_sim.policies.registry import PolicySpec
from hetnet_sim.scenario.inputs import Inputs
from hetnet_sim.scenario.schema import Scenario
from hetnet_sim.streams import streams


class Drop:
    state_fields = ("world", "lanes", "recorder")

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        policies: list[PolicySpec],
        number: int,
        saved: tuple[int, Path] | None = None,
    ) -> None:
        """Start at slot 0, or at the slot and checkpoint file in `saved`."""
        self.number, self.env = number, Clock(saved[0] if saved else 0)
        self.events: list[Any] = []
        self.world = World(scenario, inputs, streams(scenario.run.seed, number))
        self.world.listeners.append(self._log_change)
        self.lanes = [Lane(self.env, self.world, spec, number, self.events) for spec in policies]
        self.recorder = Recorder(self.world, self.lanes, number, self.events)
        if saved:
            checkpoint.restore(self, saved[1])
            self.world.derive(self.slot - 1)
            for lane in self.lanes:
                lane.set_targets([])
        else:
            self.recorder.add_layout(inputs.sites.names if inputs.sites else [])
            self.world.announce("start")
        for process in self.world.processes(self.env):
            self.env.process(process)
        for lane in self.lanes:
            for process in lane.processes():
                self.env.process(process)
        self.env.process(every_slot(self.env, Phase.RECORDING, self.recorder.record))

    @property
    def slot(self) -> int:
        """The next slot to be simulated."""
        return int(self.env.now)

    def _log_change(self, cause: str, node: int | None) -> None:
        when = (None, self.number, self.env.now)
        self.events.append((*when, "change", None, cause, node, None, None, None))

    def advance(self, slots: int) -> None:
        """Simulate this many slots, or up to the end of the present batch."""
        start = self.slot
        stop = min(start + slots, self.recorder.batch_end(start))
        self.env.run(until=stop)
        self.recorder.close_block(start, stop)
