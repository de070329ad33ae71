"""Sums over the rays of a clustered channel, each weighted by the antenna's gain towards it.

With ray powers p, antenna gains E and array responses a, a link's scattered part has

    gain = Σ_r p_r E_r,        covariance = Σ_r p_r E_r a_r a_rᴴ

The plain twins are `Clusters.rays` in `radio.clusters`, and `Arrays` in `radio.antennas`.
"""

import math
from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import kernel, step
from hetnet_sim.units import Complexes, Floats, Ints

# Where a cluster's 20 rays lie, in units of its own spread (TR 38.901, table 7.5-3).
_ONE_SIDE = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)
RAY_OFFSETS = np.array([sign * offset for offset in _ONE_SIDE for sign in (1, -1)])
RAYS = len(RAY_OFFSETS)
NEPERS_PER_DB = math.log(10) / 10


class ClusterAngles(NamedTuple):
    """The C clusters that leave the transmitters of L links. Angles are radians."""

    powers: Floats  # (L, C) summing to 1; 0 where a link has fewer clusters
    azimuths: Floats  # (L, C) clockwise from north
    elevations: Floats  # (L, C) above the horizon
    azimuth_spreads: Floats  # (L,) of the rays within a cluster
    elevation_spreads: Floats  # (L,)
    pairings: Ints  # (L, C) each cluster's row of `permutations`
    permutations: Ints  # (any, RAYS) ray r has azimuth offset r, and this elevation offset


class Antenna(NamedTuple):
    """One antenna of an array: a column of elements with a fixed beam. Angles are radians."""

    attenuation_db: float  # an element loses this times the squared angle; 0 if it is isotropic
    floor_db: float  # the most that it loses
    elements: int
    tilt_sine: float  # of the column's electrical downtilt
    mechanical_tilt: float


class _Ray(NamedTuple):
    """A ray as an array sees it."""

    right: float  # the parts of its unit vector along a row
    up: float  # and up a column
    power: float  # p E


@step
def _column_gain(antenna: Antenna, up: float) -> float:
    """(sin n x / sin x)² / n, by Chebyshev's recurrence, which has no 0 / 0 on the beam."""
    if antenna.elements == 1:
        return 1.0
    twice_cosine = 2.0 * math.cos(0.5 * math.pi * (up + antenna.tilt_sine))
    before = 0.0
    ratio = 1.0
    for _ in range(antenna.elements - 1):
        before, ratio = ratio, twice_cosine * ratio - before
    return ratio * ratio / antenna.elements


@step
def _element_gain(antenna: Antenna, azimuth: float, elevation: float) -> float:
    """TR 38.901, table 7.3-1, over its peak. The angles are in the array's own frame."""
    loss_db = antenna.attenuation_db * (azimuth * azimuth + elevation * elevation)
    return math.exp(-NEPERS_PER_DB * min(loss_db, antenna.floor_db))


@step
def _wrapped(angle: float) -> float:
    """From −π to π."""
    return angle - 2.0 * math.pi * np.floor(angle / (2.0 * math.pi) + 0.5)


@step
def _ray_angles(clusters: ClusterAngles, link: int, cluster: int, ray: int) -> tuple[float, float]:
    """Its azimuth and its elevation. One that passes the zenith or the nadir is folded back."""
    azimuth = clusters.azimuths[link, cluster] + clusters.azimuth_spreads[link] * RAY_OFFSETS[ray]
    offset = RAY_OFFSETS[clusters.permutations[clusters.pairings[link, cluster], ray]]
    elevation = clusters.elevations[link, cluster] + clusters.elevation_spreads[link] * offset
    elevation = _wrapped(elevation)
    if abs(elevation) > 0.5 * math.pi:
        elevation = math.copysign(math.pi, elevation) - elevation
    return azimuth, elevation


@step
def _seen_by_array(antenna: Antenna, turn: float, elevation: float, power: float) -> _Ray:
    """For a ray that leaves `turn` clockwise from the array's broadside."""
    right = math.cos(elevation) * math.sin(turn)
    up = math.sin(elevation)
    if antenna.mechanical_tilt:
        level = math.cos(elevation) * math.cos(turn)
        cosine = math.cos(antenna.mechanical_tilt)
        sine = math.sin(antenna.mechanical_tilt)
        turn = math.atan2(right, level * cosine - up * sine)
        up = level * sine + up * cosine
        elevation = math.asin(min(max(up, -1.0), 1.0))
    gain = _element_gain(antenna, _wrapped(turn), elevation) * _column_gain(antenna, up)
    return _Ray(right, up, power * gain)


@kernel
def scattered_gains(clusters: ClusterAngles, antenna: Antenna, bearings: Floats) -> Floats:
    """(L, S) Σ p E, for the S sectors of each link's site, whose broadsides are `bearings`."""
    links, most_clusters = clusters.powers.shape
    gains = np.zeros((links, len(bearings)))
    for link in range(links):
        for cluster in range(most_clusters):
            power = clusters.powers[link, cluster] / RAYS
            for ray in range(RAYS if power > 0.0 else 0):
                azimuth, elevation = _ray_angles(clusters, link, cluster, ray)
                if antenna.mechanical_tilt:
                    for sector in range(len(bearings)):
                        turn = azimuth - bearings[sector]
                        gains[link, sector] += _seen_by_array(antenna, turn, elevation, power).power
                    continue
                # Upright arrays see a ray at one elevation, so they share the column's gain.
                shared = power * _column_gain(antenna, math.sin(elevation))
                for sector in range(len(bearings)):
                    turn = _wrapped(azimuth - bearings[sector])
                    gains[link, sector] += shared * _element_gain(antenna, turn, elevation)
    return gains


@step
def _add_ray(lags: Complexes, seen: _Ray, row_spacing: int, along_row: Complexes) -> None:
    """Add a ray to the lags of no or more rows. `along_row` is room to work in."""
    rows = (lags.shape[0] + 1) // 2
    columns = (lags.shape[1] + 1) // 2
    phase = math.pi * seen.right
    next_column = complex(math.cos(phase), math.sin(phase))
    along_row[columns - 1] = seen.power
    for lag in range(1, columns):
        along_row[columns - 1 + lag] = along_row[columns - 2 + lag] * next_column
        along_row[columns - 1 - lag] = along_row[columns - 1 + lag].conjugate()
    phase = math.pi * seen.up * row_spacing
    next_row = complex(math.cos(phase), math.sin(phase))
    factor = 1.0 + 0j
    for row in range(rows - 1, 2 * rows - 1):
        for column in range(2 * columns - 1):
            lags[row, column] += factor * along_row[column]
        factor *= next_row


@kernel
def scattered_lags(
    clusters: ClusterAngles, antenna: Antenna, bearings: Floats, rows: int, columns: int
) -> Complexes:
    """Σ p E a_m conj(a_n) for each link, from the array whose broadside is `bearings[link]`.

    On a uniform array this depends only on how far apart antennas m and n are. So the result is
    (L, 2 rows − 1, 2 columns − 1), by m's row and column less n's, with no lag in the middle.
    """
    links, most_clusters = clusters.powers.shape
    lags = np.zeros((links, 2 * rows - 1, 2 * columns - 1), np.complex128)
    along_row = np.empty(2 * columns - 1, np.complex128)
    for link in range(links):
        own = lags[link]
        for cluster in range(most_clusters):
            power = clusters.powers[link, cluster] / RAYS
            for ray in range(RAYS if power > 0.0 else 0):
                azimuth, elevation = _ray_angles(clusters, link, cluster, ray)
                seen = _seen_by_array(antenna, azimuth - bearings[link], elevation, power)
                _add_ray(own, seen, antenna.elements, along_row)
        for row in range(rows - 1):  # the covariance is Hermitian
            for column in range(2 * columns - 1):
                own[row, column] = own[-1 - row, -1 - column].conjugate()
    return lags
