"""The protocols behind which your own models replace the built-in ones.

A model is a class with the protocol's method, or a function in that method's place. It is given
one of the records below. Draw random numbers from its `rng`, and runs repeat. A class that names
its changing attributes in `state_fields` lets a run resume inside a drop.

Positions are metres east and north of the hub, with the shape (nodes, 2).
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hetnet_sim.units import Bools, Complexes, Floats, Ints

__all__ = [
    "Arrivals",
    "Directions",
    "Fade",
    "Fading",
    "HopResult",
    "Metric",
    "Mobility",
    "Moment",
    "PathLoss",
    "Paths",
    "SlotResult",
    "Traffic",
    "Walk",
]


@dataclass(slots=True)
class Paths:
    """From T transmitters to R receivers."""

    distance_m: Floats  #: (R, T) along the ground; at least the link's `min_distance_m`
    los: Bools  #: (R, T) in line of sight
    chance: Floats  #: (R, T) uniform in [0, 1) and fixed for the drop, for a model's random part
    carrier_ghz: float
    transmitter_height_m: Any  #: a float, or (T,) if a file gives each site's
    receiver_height_m: Any  #: a float, or (R, 1) from a file or with `users.indoor_share`
    transmitters_m: Floats  #: (T, 2), without the images that wrap around
    receivers_m: Floats  #: (R, 2)


class PathLoss(Protocol):
    """Optional members are `los_probability(paths)`, and the pairs (in line of sight, out of it)
    `shadowing_db` and `decorrelation_m`. Those that it lacks come from the scenario's model."""

    def loss_db(self, paths: Paths) -> Floats:
        """(R, T), without antenna gains, penetration loss and shadowing."""


@dataclass(slots=True)
class Fade:
    slot: int
    slot_s: float
    shape: tuple[int, ...]  #: (receivers, antennas); on the access link, (users, SAPs)
    rng: np.random.Generator


@dataclass(slots=True)
class Directions:
    """L links, each from a sector's array of M antennas to a receiver."""

    receivers: Ints  #: (L,)
    sectors: Ints  #: (L,)
    azimuth_deg: Floats  #: (L,) of the straight line, to the right of the array's broadside
    elevation_deg: Floats  #: (L,) above the broadside
    distance_m: Floats  #: (L,) along the ground
    los: Bools  #: (L,) in line of sight
    antennas: Floats  #: (M, 2) each one's place to the right and up, in wavelengths


class Fading(Protocol):
    """For the backhaul and the macro links, a class may also or instead have `covariances`.

    That takes `Directions` and returns each link's E[h hᴴ] (L, M, M), at any scale. The engine
    gives it to the independent entries from `draw`, or to its own, and `alg2` plans with it.
    """

    def draw(self, fade: Fade) -> Complexes:
        """The scattered part of one slot's channel: of that shape, with a mean square of 1."""


@dataclass(slots=True)
class Walk:
    time_s: float  #: at the end of this step
    step_s: float  #: `mobility.update_slots` slots, or many times that between a span's windows
    positions_m: Floats  #: (U, 2) before the step
    homes_m: Floats  #: (U, 2) each user's home SAP
    rng: np.random.Generator


class Mobility(Protocol):
    def move(self, walk: Walk) -> Floats:
        """The users' positions (U, 2) after the step."""


@dataclass(slots=True)
class Moment:
    slot: int
    slot_s: float
    homes: Ints  #: (U,) each user's home SAP
    positions_m: Floats  #: (U, 2)
    load: Floats  #: (U,) the factor from the profiles, surges and `set_load`
    rng: np.random.Generator
    time_s: float = 0.0  #: from the start of the drop; with a span, in real time


class Traffic(Protocol):
    """Called in every slot, unless it has `next_change(slot)`. That returns the first slot from
    this one on in which it must be called, or None for never. Each window of a span calls it."""

    def demand(self, now: Moment) -> Floats:
        """Each user's bit/s (U,). The engine applies `load`."""


class Arrivals(Protocol):
    """Feeds the queues of the `ftp3` model."""

    def arrivals(self, now: Moment) -> Ints:
        """The files (U,) that reach each user in this slot. The model applies `load`."""


@dataclass(slots=True)
class HopResult:
    """One hop in one slot, with an entry for each receiver."""

    targets: Floats  #: linear SINR, without margin; 0 for no demand
    admitted: Bools
    powers: Floats  #: watts
    sinr: Floats  #: over the true channel
    served: Bools


@dataclass(slots=True)
class SlotResult:
    """What one policy achieved in one slot. Arrays have an entry for each user."""

    slot: int
    policy: str
    positions_m: Floats
    serving: Ints  #: each user's SAP, or −1 if it is attached to the macro station
    offered_bps: Floats
    delivered_bps: Floats  #: in the case with SAPs, the macro station's bits included
    delivered_without_saps_bps: Floats
    backlog_bits: Floats  #: after the slot
    backlog_without_saps_bits: Floats
    hops: dict[str, HopResult]  #: "backhaul", "access", "macro" and any "fallback"


class Metric(Protocol):
    def measure(self, result: SlotResult) -> float:
        """A number whose mean over slots is the metric. NaN leaves the slot out."""
