"""Backhaul channels replayed from a user's file."""

import numpy as np

from hetnet_sim.inputs.channels import ChannelFile
from hetnet_sim.models import Fade
from hetnet_sim.radio.array_channel import FAILED, strongest_sectors
from hetnet_sim.radio.fading import Scattering
from hetnet_sim.scenario.schema import Backhaul
from hetnet_sim.units import Bools, Complexes, Floats, Ints, from_db

CHUNK_ENTRIES = 2**19


class ReplayedChannel:
    """The engine's `ChannelModel` for sectors whose channels are in a file.

    A large-scale gain is the mean of |h|² over the antennas and the slots of a window. In each
    window a SAP attaches to its best sector, and hears the `interferers` next best through the
    file's channels.
    """

    state_fields = ()
    scattered_shares = 1.0
    statistics = None

    def __init__(
        self,
        backhaul: Backhaul,
        file: ChannelFile,
        offsets: Complexes,
        interferers: int,
        site_power_offsets: Floats | float,
    ) -> None:
        """`offsets` (SAPs, sites) are from each site. The last argument is `ArrayChannel`'s."""
        self.file = file
        self.offsets = offsets
        self.interferers = interferers
        self.site_power_offsets = site_power_offsets
        self.window_slots = backhaul.window_slots
        self.amplitude = np.sqrt(from_db(backhaul.file_gain_db))
        self.chunk_slots = max(CHUNK_ENTRIES // file.slot_entries, 1)
        self.chunk_start = -1
        self.chunk: Complexes = np.empty((0, 0, 0, 0), complex)
        self.window_gains: Floats = np.zeros((file.saps, file.sectors))  # as the file has them
        self.alive: Bools = np.ones(offsets.shape[1], bool)  # by site
        self.attach()

    def attach(self) -> None:
        """Follow the window's gains and the live sites."""
        saps = np.arange(self.file.saps)
        sites = np.arange(self.file.sectors) // (self.file.sectors // len(self.alive))
        factors = np.where(self.alive, self.site_power_offsets, FAILED)[sites]
        self.amplitudes: Floats = self.amplitude * np.sqrt(factors)  # by sector
        self.all_gains: Floats = self.window_gains * factors
        self.sector_paths = strongest_sectors(self.all_gains, self.interferers)
        paths = self.sector_paths.paths
        self.gains: Floats = self.all_gains[saps, paths[:, 0]]
        self.cross_gains: Floats = self.all_gains[saps[:, None], paths[:, 1:]].ravel()
        own_sites = sites[paths[:, 0]]
        self.site_offsets: Complexes = self.offsets[saps, own_sites]
        self.power_offsets: Floats | None = None
        if not isinstance(self.site_power_offsets, float):
            self.power_offsets = self.site_power_offsets[own_sites]

    def next_window(self, slot: int) -> int:
        """The first slot from this one on where a window begins."""
        lap, position = divmod(slot, self.file.slots)
        ahead = -(-position // self.window_slots) * self.window_slots
        return lap * self.file.slots + min(ahead, self.file.slots)

    def _read_chunk(self, start: int, stop: int) -> Complexes:
        """(slots, SAPs, sectors, M) from `start`, up to `stop` or a chunk's length."""
        file = self.file
        channels = file.read(start, min(start + self.chunk_slots, stop))
        return channels.reshape(-1, file.saps, file.sectors, file.antennas)

    def estimate_gains(self, slot: int) -> None:
        start = slot % self.file.slots // self.window_slots * self.window_slots
        stop = min(start + self.window_slots, self.file.slots)
        power = np.zeros_like(self.window_gains)
        for first in range(start, stop, self.chunk_slots):
            power += (np.abs(self._read_chunk(first, stop)) ** 2).mean(axis=3).sum(axis=0)
        self.window_gains = power / (stop - start) * self.amplitude**2
        self.attach()

    def close(self) -> None:
        self.file.close()

    def _one(self, slot: int) -> Complexes:
        """(SAPs, sectors, M)."""
        position = slot % self.file.slots
        start = position - position % self.chunk_slots
        if start != self.chunk_start:
            self.chunk = self._read_chunk(start, self.file.slots)
            self.chunk_start = start
        return self.chunk[position - start]

    def _from_sectors(self, slot: int, count: int, sectors: Ints) -> Complexes:
        """(count, SAPs · K, M) from each SAP's K `sectors` in turn."""
        saps = np.arange(self.file.saps).repeat(sectors.shape[1])
        sectors = sectors.ravel()
        channels = np.array([self._one(slot + step)[saps, sectors] for step in range(count)])
        return channels * self.amplitudes[sectors, None]

    def draw(self, slot: int, count: int) -> Complexes:
        return self._from_sectors(slot, count, self.sector_paths.paths[:, :1])

    def draw_cross(self, slot: int, count: int) -> Complexes:
        return self._from_sectors(slot, count, self.sector_paths.paths[:, 1:])


class ReplayedFading(Scattering):
    """A file of fading alone, under the model's gains."""

    state_fields = ()

    def __init__(self, replayed: ReplayedChannel) -> None:
        self.replayed = replayed

    def draw(self, fade: Fade) -> Complexes:
        return self.replayed.draw(fade.slot, fade.shape[0])
