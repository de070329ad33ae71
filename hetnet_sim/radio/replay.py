"""Backhaul channels replayed from a user's file."""

import numpy as np

from hetnet_sim.inputs.channels import ChannelFile
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.models import Fade
from hetnet_sim.radio.fading import Scattering
from hetnet_sim.scenario.schema import Backhaul
from hetnet_sim.units import Complexes, Floats, from_db

CHUNK_ENTRIES = 2**19


class ReplayedChannel:
    """The engine's `ChannelModel` for one hub whose channels are in a file.

    The large-scale gain is the mean of |h|² over the antennas and the slots of each window.
    """

    state_fields = ()
    scattered_shares = 1.0
    power_offsets = None

    def __init__(self, backhaul: Backhaul, file: ChannelFile) -> None:
        self.file = file
        self.window_slots = backhaul.window_slots
        self.amplitude = np.sqrt(from_db(backhaul.file_gain_db))
        self.chunk_slots = max(CHUNK_ENTRIES // (file.saps * file.antennas), 1)
        self.chunk_start = -1
        self.chunk: Complexes = np.empty((0, 0, 0), complex)
        self.gains: Floats = np.zeros(file.saps)
        only_sector = np.zeros((file.saps, 1), np.int64)
        self.sector_paths = SectorPaths(only_sector, np.zeros((file.saps, 1)))

    @property
    def all_gains(self) -> Floats:
        return self.gains[:, None]

    def next_window(self, slot: int) -> int:
        """The first slot from this one on where a window begins."""
        lap, position = divmod(slot, self.file.slots)
        ahead = -(-position // self.window_slots) * self.window_slots
        return lap * self.file.slots + min(ahead, self.file.slots)

    def estimate_gains(self, slot: int) -> None:
        start = slot % self.file.slots // self.window_slots * self.window_slots
        stop, power = min(start + self.window_slots, self.file.slots), np.zeros(self.file.saps)
        for first in range(start, stop, self.chunk_slots):
            channels = self.file.read(first, min(first + self.chunk_slots, stop))
            power += (np.abs(channels) ** 2).mean(axis=2).sum(axis=0)
        self.gains = power / (stop - start) * self.amplitude**2

    def close(self) -> None:
        self.file.close()

    def draw(self, slot: int, count: int) -> Complexes:
        return np.array([self._one(slot + step) for step in range(count)], order="C")

    def _one(self, slot: int) -> Complexes:
        position = slot % self.file.slots
        start = position - position % self.chunk_slots
        if start != self.chunk_start:
            stop = min(start + self.chunk_slots, self.file.slots)
            self.chunk_start, self.chunk = start, self.file.read(start, stop)
        return self.chunk[position - start] * self.amplitude


class ReplayedFading(Scattering):
    """A file of fading alone, under the model's gains."""

    state_fields = ()

    def __init__(self, replayed: ReplayedChannel) -> None:
        self.replayed = replayed

    def draw(self, fade: Fade) -> Complexes:
        return self.replayed.draw(fade.slot, fade.shape[0])
