"""Rain's specific attenuation (ITU-R P.838-3), and its fades over a year (ITU-R P.530-17, 2.4.1).

Arguments may be arrays with an entry for each path, but for the carrier and the rain rate.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.units import Floats

TILTS_DEG = {"horizontal": 0.0, "vertical": 90.0}  # of each polarisation
LARGEST_DISTANCE_FACTOR = 2.5
# The percentages of a year between which P.530's law of fades holds.
RAREST_PERCENT = 0.001
COMMONEST_PERCENT = 1.0
HIGHEST_AVAILABILITY = 1 - RAREST_PERCENT / 100


class _Fit(NamedTuple):
    """Σ_j a_j exp(−((x − b_j) / c_j)²) + slope · x + intercept, where x = log10(f in GHz)."""

    a: tuple[float, ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    slope: float
    intercept: float

    def at(self, carrier_ghz: float) -> float:
        x = np.log10(carrier_ghz)
        bells = np.exp(-(((x - np.array(self.b)) / self.c) ** 2))
        return float(bells @ self.a + self.slope * x + self.intercept)


# P.838-3, tables 1 to 4.
_LOG_K_HORIZONTAL = _Fit(
    a=(-5.33980, -0.35351, -0.23789, -0.94158),
    b=(-0.10008, 1.26970, 0.86036, 0.64552),
    c=(1.13098, 0.45400, 0.15354, 0.16817),
    slope=-0.18961,
    intercept=0.71147,
)
_LOG_K_VERTICAL = _Fit(
    a=(-3.80595, -3.44965, -0.39902, 0.50167),
    b=(0.56934, -0.22911, 0.73042, 1.07319),
    c=(0.81061, 0.51059, 0.11899, 0.27195),
    slope=-0.16398,
    intercept=0.63297,
)
_ALPHA_HORIZONTAL = _Fit(
    a=(-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    b=(1.82442, 0.77564, 0.63773, -0.96230, -3.29980),
    c=(-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    slope=0.67849,
    intercept=-1.95537,
)
_ALPHA_VERTICAL = _Fit(
    a=(-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    b=(2.33840, 0.95545, 1.14520, 0.791669, 0.791459),
    c=(-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    slope=-0.053739,
    intercept=0.83433,
)


class PowerLaw(NamedTuple):
    """γ = k R^α in dB/km, for a rain rate R in mm/h."""

    k: Floats | float
    alpha: Floats | float

    def db_per_km(self, rain_mm_h: float) -> Floats | float:
        return self.k * rain_mm_h**self.alpha


def power_law(carrier_ghz: float, polarisation: str, elevation: Floats | float = 0.0) -> PowerLaw:
    """For paths at this elevation θ, in radians, and a polarisation with the tilt τ.

    k and kα are each a mean of their horizontal and vertical values, in which the horizontal
    has the weight (1 + cos²θ cos 2τ) / 2.
    """
    tilt = np.radians(TILTS_DEG[polarisation])
    weight = (1 + np.cos(elevation) ** 2 * np.cos(2 * tilt)) / 2
    horizontal = weight * 10 ** _LOG_K_HORIZONTAL.at(carrier_ghz)
    vertical = (1 - weight) * 10 ** _LOG_K_VERTICAL.at(carrier_ghz)
    k = horizontal + vertical
    k_alpha = horizontal * _ALPHA_HORIZONTAL.at(carrier_ghz)
    k_alpha += vertical * _ALPHA_VERTICAL.at(carrier_ghz)
    return PowerLaw(k, k_alpha / k)


class RainFades:
    """The fade that each path exceeds for p per cent of an average year:

        A(p) = γ(R) d r · C1 p^−(C2 + C3 log10 p)

    R is the rain rate that is exceeded for 0.01% of the year, and d the path's length. The
    distance factor r allows for rain that is not uniform along the path.
    """

    def __init__(
        self, carrier_ghz: float, law: PowerLaw, r001_mm_h: float, length_km: Floats | float
    ) -> None:
        spread = 0.477 * length_km**0.633 * r001_mm_h ** (0.073 * law.alpha) * carrier_ghz**0.123
        divisor = spread - 10.579 * (1 - np.exp(-0.024 * length_km))
        distance_factor = 1 / np.maximum(divisor, 1 / LARGEST_DISTANCE_FACTOR)
        c0 = 0.12 + 0.4 * np.log10(max(carrier_ghz / 10, 1.0)) ** 0.8
        c1 = 0.07**c0 * 0.12 ** (1 - c0)
        self.c2 = 0.855 * c0 + 0.546 * (1 - c0)
        self.c3 = 0.139 * c0 + 0.043 * (1 - c0)
        self.at_one_percent_db = law.db_per_km(r001_mm_h) * length_km * distance_factor * c1

    def fade_db(self, percent: float) -> Floats:
        """A(p)."""
        return self.at_one_percent_db * percent ** -(self.c2 + self.c3 * np.log10(percent))

    def availability(self, margin_db: Floats) -> Floats:
        """The share of the year in which the fade is within this margin.

        With x = log10 p, A(p) = margin is the quadratic C3 x² + C2 x + log10(margin / A(1)) = 0.
        The result stops at 99.999%, where the law ends. Below 99% the law is extrapolated, and
        it reaches 0 as the margin runs out.
        """
        covered_db = np.clip(margin_db, self.fade_db(100.0), self.fade_db(RAREST_PERCENT))
        constant = np.log10(covered_db / self.at_one_percent_db)
        discriminant = np.maximum(self.c2**2 - 4 * self.c3 * constant, 0.0)
        percent = 10 ** ((np.sqrt(discriminant) - self.c2) / (2 * self.c3))
        percent = np.where(margin_db >= self.fade_db(RAREST_PERCENT), RAREST_PERCENT, percent)
        return np.where(margin_db > self.fade_db(100.0), 1 - percent / 100, 0.0)
