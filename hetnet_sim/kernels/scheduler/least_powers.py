"""The least powers with which chosen beams meet their SINR targets, in all sectors at once.

Write each power as z_i times the one that link i would need against noise alone. The targets are
then met exactly where

    z_i − interference_i(z) / noise_i = 1

This linear system has a row for every link on the air. It is solved by GMRES (Saad and Schultz,
1986), which needs only the interference of given powers. That is far quicker than elimination in
a large network, and far quicker than plain power control where interference outweighs the noise.

Plain twin: `least_network_powers` in `tests/reference.py`.
"""

from typing import NamedTuple

import numpy as np

from hetnet_sim.kernels.jit import shared, step
from hetnet_sim.kernels.linalg import inner
from hetnet_sim.kernels.precoding.transmit import BUDGET_SLACK
from hetnet_sim.kernels.scheduler.link_gains import LinkGains, interference_in
from hetnet_sim.units import Floats

MAX_ITERATIONS = 150
# The root mean square of the rows' errors at which the solve ends: at first, and after so many
# iterations. Powers are then raised to cover the largest error.
EXACT = 1e-10
CLOSE = 1e-4
PATIENT_ITERATIONS = 20


class _System(NamedTuple):
    """Vectors (n,) have an entry for each link on the air, sector after sector."""

    links: LinkGains
    alone: Floats  # watts against noise alone; 0 for a link without a target
    noise: Floats
    own: Floats  # (J,) these two are room for `interference_in`
    outside: Floats


@step
def _set_scaled_powers(system: _System, z: Floats) -> None:
    """Give the links the powers that `z` stands for."""
    counts = system.links.counts
    powers = system.links.powers
    totals = system.links.totals
    row = 0
    for b in range(len(counts)):
        totals[b] = 0.0
        for place in range(counts[b]):
            powers[b, place] = z[row] * system.alone[row]
            totals[b] += powers[b, place]
            row += 1


@step
def _left_side(system: _System, z: Floats, out: Floats) -> None:
    """Fill in the system's left side at `z`, whose powers stay in the links."""
    links = system.links
    _set_scaled_powers(system, z)
    own = system.own
    outside = system.outside
    row = 0
    for b in range(len(links.counts)):
        interference_in(links, b, own, outside)
        for place in range(links.counts[b]):
            out[row] = 0.0
            if system.alone[row] > 0.0:
                out[row] = z[row] - (own[place] + outside[place]) / system.noise[row]
            row += 1


@step
def _orthonormalise(basis: Floats, k: int, column: Floats) -> None:
    """Gram–Schmidt on row k of `basis`. Its coefficients go into `column[: k + 1]`."""
    n = basis.shape[1]
    for j in range(k):
        overlap = inner(basis, j * n, basis, k * n, n)
        column[j] = overlap
        for row in range(n):
            basis[k, row] -= overlap * basis[j, row]
    column[k] = np.sqrt(inner(basis, k * n, basis, k * n, n))
    scale = 1.0 / column[k] if column[k] > 0.0 else 0.0
    for row in range(n):
        basis[k, row] *= scale


@step
def _rotate(values: Floats, j: int, cosine: float, sine: float) -> None:
    """A Givens rotation of entries j and j + 1."""
    first = values[j]
    values[j] = cosine * first + sine * values[j + 1]
    values[j + 1] = cosine * values[j + 1] - sine * first


@step
def _solve(system: _System) -> Floats:
    """z (n,), by GMRES from zero."""
    n = len(system.alone)
    most = min(n, MAX_ITERATIONS)
    basis = np.empty((most + 1, n))
    columns = np.empty((most, most + 1))  # of the Hessenberg matrix, rotated to a triangle
    cosines = np.empty(most)
    sines = np.empty(most)
    right_side = np.zeros(most + 1)  # rotated alike, so that its last entry is the residual
    for row in range(n):
        basis[0, row] = system.alone[row] > 0.0
    _orthonormalise(basis, 0, right_side)
    first_residual = right_side[0]

    k = 0
    tolerance = EXACT
    while k < most and abs(right_side[k]) > tolerance * first_residual:
        column = columns[k]
        _left_side(system, basis[k], basis[k + 1])
        _orthonormalise(basis, k + 1, column)
        for j in range(k):
            _rotate(column, j, cosines[j], sines[j])
        length = np.sqrt(column[k] ** 2 + column[k + 1] ** 2)
        cosines[k] = column[k] / length
        sines[k] = column[k + 1] / length
        _rotate(column, k, cosines[k], sines[k])
        _rotate(right_side, k, cosines[k], sines[k])
        k += 1
        tolerance = EXACT if k < PATIENT_ITERATIONS else CLOSE

    z = np.zeros(n)
    for j in range(k - 1, -1, -1):  # back substitution
        weight = right_side[j] / columns[j, j]
        for earlier in range(j):
            right_side[earlier] -= weight * columns[j, earlier]
        for row in range(n):
            z[row] += weight * basis[j, row]
    return z


@shared
def least_powers(links: LinkGains, noise: Floats, targets: Floats, budget: float) -> None:
    """Set the links' powers to the least that meet the `targets` (N,).

    A link with the target 0 gets no power. If the others' targets cannot all be met within the
    budgets, none of them gets more power than it had.
    """
    n = 0
    for count in links.counts:
        n += count
    most_beams = links.powers.shape[1]
    system = _System(links, np.empty(n), np.empty(n), np.empty(most_beams), np.empty(most_beams))
    before = np.zeros(n)  # z of the present powers
    row = 0
    for b in range(len(links.counts)):
        for place in range(links.counts[b]):
            i = links.members[b, place]
            system.alone[row] = 0.0
            system.noise[row] = noise[i]
            if targets[i] > 0.0 and links.signal[b, place] > 0.0:
                system.alone[row] = targets[i] * noise[i] / links.signal[b, place]
                before[row] = links.powers[b, place] / system.alone[row]
            row += 1

    z = _solve(system)
    reached = np.empty(n)
    _left_side(system, z, reached)
    shortest = 1.0
    is_solved = True
    for row in range(n):
        if system.alone[row] > 0.0:
            shortest = min(shortest, reached[row])
            is_solved = is_solved and z[row] > 0.0 and reached[row] > 0.0
    fits = is_solved
    for total in links.totals:
        fits = fits and total <= budget * BUDGET_SLACK * shortest

    # The lesser of two sets of powers meets every target that both of them meet.
    for row in range(n):
        z[row] = z[row] / shortest if is_solved else before[row]
        z[row] = z[row] if fits else min(z[row], before[row])
    _set_scaled_powers(system, z)
