"""The channels to the SAPs from all that send on the backhaul: B hub sectors, and then R relays.

To a scheduler, a relay is one more sector. The smaller kind of array is padded with antennas whose
channels are 0, and a relay's power is folded into its gains, so that all sectors have one budget.
Each SAP has fading channels from the hub sectors that it hears without relays, which are the very
same draws, and from as many relays. The other senders count by their mean gains.
"""

from typing import Any, NamedTuple

import numpy as np

from hetnet_sim.engine.network.channel_state import ChannelState, Interferers
from hetnet_sim.engine.relays.tree import HUB, Trees
from hetnet_sim.kernels.slot.network import SectorPaths
from hetnet_sim.radio.array_channel import ArrayChannel, strongest_sectors
from hetnet_sim.radio.estimate import Estimator
from hetnet_sim.units import Complexes, Floats, Ints


class RelayLinks(NamedTuple):
    """What the channels of any trees are made from."""

    from_hubs: ChannelState
    to_saps: ArrayChannel  # its model
    # From every SAP to every other, with an isotropic receiver. Its fader has K rows for each SAP.
    between_saps: ArrayChannel
    estimator: Estimator  # of those rows
    power_offset: float  # a relay's budget over a hub's
    staleness: float  # see `ChannelState`

    @property
    def hub_sites(self) -> Ints:
        """(B,) the site of each hub sector."""
        return np.arange(self.from_hubs.sector_count) // self.to_saps.arrays.sectors

    def antenna_gains(self, relays: Ints, aims: Ints) -> tuple[Floats, Floats]:
        """Of the SAPs' antennas, when each points at `aims` (S,): a place in `relays`, or `HUB`.

        Returns the factor (S, B) on the hubs' present gains, and the gain (S, R) from each relay.
        """
        antenna = self.to_saps.receive_antenna
        if antenna is None:
            return np.ones(self.to_saps.all_gains.shape), np.ones((len(aims), len(relays)))
        hubs = self.to_saps.large_scale
        saps = self.between_saps.large_scale
        site_count = hubs.offsets.shape[1]
        own_sites = self.hub_sites[self.from_hubs.sectors]
        gains = antenna.gains(
            np.hstack([hubs.offsets, saps.offsets[:, relays]]),
            np.hstack([hubs.slopes, saps.slopes[:, relays]]),
            np.where(aims == HUB, own_sites, site_count + aims),
        )
        turned = gains[:, :site_count] / antenna.gains(hubs.offsets, hubs.slopes, own_sites)
        return turned[:, self.hub_sites], gains[:, site_count:]


class TreeModel:
    """The large-scale statistics of the trees, as they are at one moment. See `ChannelModel`."""

    statistics = None  # Algorithm 2 plans from the gains alone

    def __init__(self, links: RelayLinks, trees: Trees) -> None:
        to_saps = links.to_saps
        between_saps = links.between_saps
        self.made_from = (to_saps.gains, between_saps.gains)
        saps = np.arange(len(trees.parents))
        relays = trees.relays
        is_relayed = trees.parents != HUB
        aims = np.where(is_relayed, np.searchsorted(relays, trees.parents), HUB)

        hub_factors, relay_factors = links.antenna_gains(relays, aims)
        relay_factors = relay_factors * links.power_offset * (saps[:, None] != relays)
        from_relays = between_saps.all_gains[:, relays] * relay_factors
        self.all_gains: Floats = np.hstack([to_saps.all_gains * hub_factors, from_relays])

        rows_each = between_saps.fader.shape[0] // len(saps)
        hub_paths = to_saps.sector_paths.paths
        relay_paths = strongest_sectors(from_relays, rows_each - 1, aims).paths
        # With fewer relays than the fader has rows for, the spare rows repeat the last.
        padded = relay_paths[:, np.minimum(np.arange(rows_each), relay_paths.shape[1] - 1)]
        self.relay_links = between_saps.link_statistics(relays[padded])
        self.hub_amplitudes = np.sqrt(np.take_along_axis(hub_factors, hub_paths, 1))[..., None]
        self.relay_amplitudes = np.sqrt(np.take_along_axis(relay_factors, relay_paths, 1))[
            ..., None
        ]

        # A relayed SAP's first path among the relays changes places with its first among the hubs.
        self.relayed: Ints = np.flatnonzero(is_relayed)
        self.first_relay_path = hub_paths.shape[1]
        paths = np.hstack([hub_paths, links.from_hubs.sector_count + relay_paths])
        self.put_parents_first(paths)
        distant_gains = self.all_gains.copy()
        np.put_along_axis(distant_gains, paths, 0.0, axis=1)
        self.sector_paths = SectorPaths(paths, distant_gains)
        self.gains: Floats = self.all_gains[saps, paths[:, 0]]

        self.scattered_shares: Floats = np.where(
            is_relayed, self.relay_links.scattered_shares[::rows_each], to_saps.scattered_shares
        )
        hub_offsets = 1.0 if to_saps.power_offsets is None else to_saps.power_offsets
        self.power_offsets: Floats = np.where(is_relayed, links.power_offset, hub_offsets)
        from_parents = between_saps.large_scale.offsets[saps, trees.parents]
        self.site_offsets: Complexes = np.where(is_relayed, from_parents, to_saps.site_offsets)

    def put_parents_first(self, by_path: Any) -> None:
        """Reorder an array (S, paths, …) that has the hubs' paths and then the relays'."""
        of_hubs = by_path[self.relayed, 0]
        by_path[self.relayed, 0] = by_path[self.relayed, self.first_relay_path]
        by_path[self.relayed, self.first_relay_path] = of_hubs


class TreeChannelState(ChannelState):
    """For one set of trees, one slot at a time. The hubs' fading must be drawn first."""

    state_fields = ("errors",)  # type: ignore[assignment]

    def __init__(self, links: RelayLinks, trees: Trees) -> None:
        self.links = links
        self.trees = trees
        from_hubs = links.from_hubs
        self._model = TreeModel(links, trees)
        interferers = Interferers(self.model, links.estimator)
        super().__init__(
            self.model, from_hubs.estimator, interferers, from_hubs.gain_causes, False, 0.0
        )
        relay_antennas = links.between_saps.fader.shape[1]
        self.antennas = max(from_hubs.antennas, relay_antennas)
        self.sector_antennas: Ints = np.repeat(
            [from_hubs.antennas, relay_antennas], [from_hubs.sector_count, len(trees.relays)]
        )
        # Link adaptation starts from these, so they must be the same after a checkpoint.
        self.staleness = max(from_hubs.staleness, links.staleness)
        stale = np.where(trees.parents == HUB, from_hubs.staleness, links.staleness)
        self.errors = self.error_shares_at(stale * self.model.scattered_shares)

    @property
    def model(self) -> Any:
        """Made again whenever the gains from the hubs or between the SAPs have been replaced."""
        of_hubs, of_relays = self._model.made_from
        links = self.links
        if of_hubs is not links.to_saps.gains or of_relays is not links.between_saps.gains:
            self._model = TreeModel(links, self.trees)
            self.interferers = Interferers(self._model, links.estimator)  # type: ignore[arg-type]
        return self._model

    @model.setter
    def model(self, model: Any) -> None:
        self._model = model

    def error_shares(self, with_delay: bool) -> Floats | float:
        return self.errors if with_delay else super().error_shares(with_delay)

    def _joined(
        self, own: Complexes, cross: Complexes, from_relays: Complexes
    ) -> tuple[Complexes, Complexes]:
        """From the hubs' channels and the relays', the own and the cross channels of the trees."""
        model = self._model
        saps = self.receivers
        hub_paths = model.first_relay_path
        hub_antennas = own.shape[2]
        relay_antennas = from_relays.shape[2]
        by_path = np.zeros((saps, model.sector_paths.paths.shape[1], self.antennas), complex)
        by_path[:, 0, :hub_antennas] = own[0]
        if hub_paths > 1:
            by_path[:, 1:hub_paths, :hub_antennas] = cross.reshape(saps, -1, hub_antennas)
        if self.links.to_saps.receive_antenna:
            by_path[:, :hub_paths] *= model.hub_amplitudes
        used = from_relays.reshape(saps, -1, relay_antennas)[:, : by_path.shape[1] - hub_paths]
        by_path[:, hub_paths:, :relay_antennas] = used * model.relay_amplitudes
        model.put_parents_first(by_path)
        others = np.ascontiguousarray(by_path[:, 1:])
        return by_path[None, :, 0].copy(), others.reshape(1, -1, self.antennas)

    def draw_fading(self, first: int, count: int) -> None:
        from_hubs = self.links.from_hubs
        between_saps = self.links.between_saps
        statistics = self.model.relay_links
        from_relays = between_saps.faded(between_saps.fader, statistics, first, count)
        self.first_slot = first
        self.true, self.cross_true = self._joined(from_hubs.true, from_hubs.cross_true, from_relays)
        self.estimate = self.true
        self.cross_estimate = self.cross_true
        if not self.is_known_exactly:
            known = self.links.estimator.observe(first, from_relays, statistics.gains)
            self.estimate, self.cross_estimate = self._joined(
                from_hubs.estimate, from_hubs.cross_estimate, known
            )
