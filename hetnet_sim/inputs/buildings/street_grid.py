"""An invented city: square blocks between straight streets, which cross at the area's centre."""

import numpy as np
import shapely

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.buildings.city import City
from hetnet_sim.scenario.schema import Buildings
from hetnet_sim.units import Complexes, Floats

LOTS = np.array([0, 1, 1j, 1 + 1j])  # a block's four buildings, in halves of its side


def _blocks(middles: Complexes, reach: float) -> Complexes:
    """The column + j row of each block near these points. Lengths are in blocks."""
    if np.pi * reach**2 * len(LOTS) > limits.BUILDINGS:
        raise _too_many()
    ticks = np.arange(-int(reach) - 2, int(reach) + 3)
    square = (ticks + 1j * ticks[:, None]).ravel()
    blocks = np.empty(0, complex)
    for middle in middles:
        around = square + np.round(middle)
        blocks = np.union1d(blocks, around[np.abs(around + 0.5 + 0.5j - middle) <= reach + 0.75])
        if len(blocks) * len(LOTS) > limits.BUILDINGS:
            raise _too_many()
    return blocks


def _too_many() -> InputError:
    return InputError(
        f'buildings.layout = "grid" would fill this area with over {limits.BUILDINGS:,} buildings, '
        "which is the limit. Make the area smaller, or buildings.block_m larger."
    )


def _height_shares(seed: int, block: complex) -> Floats:
    """From 0 to 1. Each block has a generator of its own, so a larger area keeps the heights."""
    column, row = (int(part) % 2**32 for part in (block.real, block.imag))
    return np.random.default_rng([seed, column, row]).random(len(LOTS))


def street_grid(settings: Buildings, centre: complex, middles: Complexes, reach_m: float) -> City:
    """The blocks within `reach_m` of any of the `middles`. Heights are uniform in their range."""
    pitch_m = settings.block_m + settings.street_m
    lot_m = settings.block_m / 2
    blocks = _blocks((middles - centre) / pitch_m, reach_m / pitch_m)
    south_west = centre + blocks * pitch_m + settings.street_m / 2 * (1 + 1j)
    lots = (south_west[:, None] + LOTS * lot_m).ravel()
    footprints = shapely.box(lots.real, lots.imag, lots.real + lot_m, lots.imag + lot_m)
    shares = np.concatenate([_height_shares(settings.seed, block) for block in blocks])
    heights_m = settings.min_height_m + shares * (settings.max_height_m - settings.min_height_m)
    return City(footprints, heights_m.round(1))
