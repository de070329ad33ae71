"""Absorption by oxygen and water vapour, line by line (ITU-R P.676-13, annex 1).

    γ = 0.1820 f (Σ_i S_i F_i + N_D)    in dB/km, with f in GHz

S is a line's strength, F its shape, and N_D the continuum of dry air. The air is the standard
atmosphere at sea level. This module needs no NumPy, so that `check` can warn without loading it.
"""

import math
from functools import lru_cache

from hetnet_sim.atmosphere.spectral_lines import OXYGEN, WATER_VAPOUR

DRY_HPA = 1013.25
TEMPERATURE_K = 288.15
VAPOUR_G_M3 = 7.5
VAPOUR_HPA = VAPOUR_G_M3 * TEMPERATURE_K / 216.7
THETA = 300 / TEMPERATURE_K


def _line_shape(carrier_ghz: float, line_ghz: float, width_ghz: float, overlap: float) -> float:
    """F, in which `overlap` (δ) corrects for the interference between oxygen lines."""
    sides = (line_ghz - carrier_ghz, line_ghz + carrier_ghz)
    total = sum((width_ghz - overlap * apart) / (apart**2 + width_ghz**2) for apart in sides)
    return carrier_ghz / line_ghz * total


def _dry_continuum(carrier_ghz: float) -> float:
    """N_D: oxygen's Debye spectrum, and nitrogen's absorption under pressure."""
    width_ghz = 5.6e-4 * (DRY_HPA + VAPOUR_HPA) * THETA**0.8
    debye = 6.14e-5 / (width_ghz * (1 + (carrier_ghz / width_ghz) ** 2))
    nitrogen = 1.4e-12 * DRY_HPA * THETA**1.5 / (1 + 1.9e-5 * carrier_ghz**1.5)
    return carrier_ghz * DRY_HPA * THETA**2 * (debye + nitrogen)


def dry_air_db_per_km(carrier_ghz: float) -> float:
    """The oxygen lines and the continuum."""
    refractivity = _dry_continuum(carrier_ghz)
    for line_ghz, a1, a2, a3, a4, a5, a6 in OXYGEN:
        strength = a1 * 1e-7 * DRY_HPA * THETA**3 * math.exp(a2 * (1 - THETA))
        width_ghz = a3 * 1e-4 * (DRY_HPA * THETA ** (0.8 - a4) + 1.1 * VAPOUR_HPA * THETA)
        width_ghz = math.sqrt(width_ghz**2 + 2.25e-6)  # Zeeman splitting
        overlap = (a5 + a6 * THETA) * 1e-4 * (DRY_HPA + VAPOUR_HPA) * THETA**0.8
        refractivity += strength * _line_shape(carrier_ghz, line_ghz, width_ghz, overlap)
    return 0.1820 * carrier_ghz * refractivity


def vapour_db_per_km(carrier_ghz: float) -> float:
    """The water-vapour lines. The last of them stands for the wet continuum."""
    refractivity = 0.0
    for line_ghz, b1, b2, b3, b4, b5, b6 in WATER_VAPOUR:
        strength = b1 * 0.1 * VAPOUR_HPA * THETA**3.5 * math.exp(b2 * (1 - THETA))
        width_ghz = b3 * 1e-4 * (DRY_HPA * THETA**b4 + b5 * VAPOUR_HPA * THETA**b6)
        doppler = 2.1316e-12 * line_ghz**2 / THETA
        width_ghz = 0.535 * width_ghz + math.sqrt(0.217 * width_ghz**2 + doppler)
        refractivity += strength * _line_shape(carrier_ghz, line_ghz, width_ghz, 0.0)
    return 0.1820 * carrier_ghz * refractivity


@lru_cache
def gas_db_per_km(carrier_ghz: float) -> float:
    """The specific attenuation γ of both together."""
    return dry_air_db_per_km(carrier_ghz) + vapour_db_per_km(carrier_ghz)
