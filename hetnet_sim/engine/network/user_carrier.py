"""One carrier for the macro stations' users and the SAPs' users, who hear the other tier.

The tiers spread their sub-bands and their users' shares over the band independently. So each hears
the other as a mean over the band: a SAP by its total power, and a macro sector by its real beams.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hetnet_sim.engine.network.carriers import (
    AccessCarrier,
    AccessTransmission,
    Reception,
    SubbandCarrier,
)
from hetnet_sim.engine.network.channel_state import ChannelState
from hetnet_sim.engine.network.channels import Channels
from hetnet_sim.engine.network.topology import Topology
from hetnet_sim.units import Bools, Complexes, Floats


class BlankedTransmission(NamedTuple):
    """What the SAPs send to U users in one slot: a block each, over both kinds of subframe."""

    rates: Floats  # (U,) bit/s
    targets: Floats  # (U,) the effective SINRs that the blocks need
    admitted: Bools  # (1, U)
    cpu_s: list[float]
    blank_share: float
    blank: AccessTransmission  # while the macro stations are silent
    beside_macro: AccessTransmission


def effective_sinr(sinr: Sequence[Floats], shares: Sequence[Floats]) -> Floats:
    """For blocks that span several resources: the one SINR that has the same capacity.

        log(1 + effective) = Σ_k share_k log(1 + sinr_k) / Σ_k share_k

    Both arguments hold an array for each resource. A share is 0 where the block does not use it.
    """
    nats = sum(share * np.log1p(each) for each, share in zip(sinr, shares, strict=True))
    return np.expm1(nats / np.maximum(sum(shares), np.finfo(float).tiny))


def over_subframes(blank_share: float, sinr: list[Floats], band_shares: list[Floats]) -> Floats:
    """Each block's effective SINR. Both lists hold the blank subframes, and then the rest."""
    in_blank, beside_macro = band_shares
    return effective_sinr(sinr, [blank_share * in_blank, (1 - blank_share) * beside_macro])


class Radiation(Protocol):
    """What the macro sectors radiate to U users in K sub-bands."""

    @property
    def shares(self) -> Floats:
        """(K,) of the band."""

    @property
    def powers(self) -> Floats:
        """(K, U) watts, as if each sub-band were the whole band."""

    @property
    def beams(self) -> Complexes:
        """(K, U, M) of unit norm."""


def interference_from(channel: ChannelState, radiation: Radiation) -> Floats:
    """(U,) the watts that each user gets from all the macro sectors' beams, on the true channel.

        I_u = Σ_k share_k Σ_j p_kj |h_u^b(j) u_kj|²

    A sector that the user does not hear through fading counts by its mean gain.
    """
    subbands, links = np.nonzero(radiation.powers)
    watts = radiation.shares[subbands] * radiation.powers[subbands, links]
    sent = radiation.beams[subbands, links]
    if not channel.interferers:
        return np.square(np.abs(channel.true[0] @ sent.T)) @ watts

    paths, distant_gains = channel.model.sector_paths
    senders = channel.sectors[links]
    heard = distant_gains @ np.bincount(senders, watts, channel.sector_count)
    cross = channel.cross_true[0].reshape(len(paths), paths.shape[1] - 1, channel.antennas)
    for sector in np.unique(senders):
        of_sector = senders == sector
        own_users = np.flatnonzero(paths[:, 0] == sector)
        other_users, places = np.nonzero(paths[:, 1:] == sector)
        rows = np.concatenate([channel.true[0, own_users], cross[other_users, places]])
        received = np.square(np.abs(rows @ sent[of_sector].T)) @ watts[of_sector]
        heard[np.concatenate([own_users, other_users])] += received
    return heard


class UserCarrier:
    """Scores a macro station's transmission and the SAPs', in that order.

    A macro user counts Σ_s g_us P_s as noise, and a SAP's user `interference_from`. `snr` stays
    the signal over the thermal noise alone.
    """

    def __init__(
        self, channels: Channels, topology: Topology, macro_noise: float, access_noise: float
    ) -> None:
        self.channels = channels
        self.topology = topology
        self.access_noise = access_noise
        self.of_macro = SubbandCarrier(channels.macro, macro_noise)
        self.of_saps = AccessCarrier(channels, topology, access_noise)

    def _receive_access(self, sent: AccessTransmission, from_macro: Floats) -> Reception:
        self.of_saps.noises = self.access_noise + from_macro
        (received,) = self.of_saps.receive([sent])
        return received._replace(snr=received.snr * self.of_saps.noises / self.access_noise)

    def _receive_blanked(self, sent: BlankedTransmission, from_macro: Floats) -> Reception:
        """A block gets through if each of its parts does."""
        blank = self._receive_access(sent.blank, np.zeros_like(from_macro))
        rest = self._receive_access(sent.beside_macro, from_macro)
        share = sent.blank_share
        band_shares = [sent.blank.shares, sent.beside_macro.shares]
        served = sent.admitted & (blank.served | (band_shares[0] == 0))
        served &= rest.served | (band_shares[1] == 0)
        return Reception(
            share * blank.powers + (1 - share) * rest.powers,
            over_subframes(share, [blank.sinr, rest.sinr], band_shares),
            over_subframes(share, [blank.snr, rest.snr], band_shares),
            served,
        )

    def receive(self, transmissions: Sequence[Any]) -> list[Reception]:
        of_macro, of_saps = transmissions
        from_macro = interference_from(self.channels.macro, of_macro.blocks)
        if isinstance(of_saps, BlankedTransmission):
            at_sap_users = self._receive_blanked(of_saps, from_macro)
            of_saps = of_saps.beside_macro
        else:
            at_sap_users = self._receive_access(of_saps, from_macro)
        from_saps = self.channels.access_gains[0] @ self.topology.sum_by_sap(of_saps.powers[0])
        return [self.of_macro.score(of_macro, self.of_macro.noises + from_saps), at_sap_users]
