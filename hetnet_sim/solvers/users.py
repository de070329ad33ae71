"""`admit_users`: admission on the access links."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.kernels.access.subgradient import Users, gather_users, relax_users
from hetnet_sim.kernels.access.user_admission import MAX_ITERATIONS, admit_access
from hetnet_sim.kernels.slot.sinr import measure_access
from hetnet_sim.solvers import checks
from hetnet_sim.units import Bools, Floats, Ints


@dataclass(frozen=True)
class UserAdmission:
    """Which users to serve, and with what power."""

    admitted: Bools  #: (U,)
    powers: Floats  #: (U,) watts: the least that meet the targets; 0 where rejected
    sinr: Floats  #: (U,)
    gaps: Floats  #: (U,) x of the ℓ1 relaxation over all users, before any removal
    converged: bool


def _serving(serving: ArrayLike | None, users: int, saps: int) -> Ints:
    """Each user's SAP, checked."""
    if serving is None and users != saps:
        raise InputError(f"gains has {users} users and {saps} SAPs; say who serves whom in serving")
    index = np.arange(users) if serving is None else np.asarray(serving)
    valid = index.shape == (users,) and index.dtype.kind in "iu"
    if not valid or ((index < 0) | (index >= saps)).any():
        raise InputError(f"serving must hold {users} SAP numbers from 0 to {saps - 1}")
    return index.astype(np.int64)


def _gaps(users: Users) -> tuple[Floats, bool]:
    """The gaps at powers that keep within the limits: the iteration nears them from outside."""
    relaxed = relax_users(users, 1e-6, 100 * MAX_ITERATIONS, np.inf)
    sent = np.bincount(users.sap, relaxed.powers)
    within = np.minimum(sent, users.limits)
    need = users.floor + users.coupling @ within
    powers = relaxed.powers * (within / sent)[users.sap]
    return np.maximum(need / powers - 1, 0), relaxed.converged


def admit_users(
    gains: ArrayLike,
    sinr_targets: ArrayLike,
    power_limits: ArrayLike,
    noise: ArrayLike = 1.0,
    *,
    serving: ArrayLike | None = None,
    shares: ArrayLike | None = None,
) -> UserAdmission:
    """Admit users under per-SAP power limits, by the subgradient method and iterative removal.

    Args:
        gains: (U, S) power gains from each SAP to each user.
        sinr_targets: linear, scalar or (U,). A user with target 0 is admitted at no power.
        power_limits: watts, scalar or (S,).
        noise: watts over the whole band, scalar or (U,).
        serving: (U,) each user's SAP; by default user i belongs to SAP i.
        shares: (U,) each user's fraction of its SAP's band; by default equal parts.
    """
    gain = checks.matrix("gains", gains, float, "(users, SAPs)", limits.SAPS)
    checks.vector("gains", gain.ravel(), gain.size, zero=True)
    count, saps = gain.shape
    own = _serving(serving, count, saps)
    share = checks.vector("shares", 1 / np.bincount(own)[own] if shares is None else shares, count)
    if (np.bincount(own, share) > 1 + 1e-9).any():
        raise InputError("shares must sum to at most 1 over the users of each SAP")
    targets = checks.targets(sinr_targets, count)
    noises = checks.vector("noise", noise, count)
    caps = checks.vector("power_limits", power_limits, saps)
    admission = admit_access(gain[None], own, share, targets[None], noises, caps)
    powers = admission.powers[0]
    converged = bool(admission.converged[0])
    admitted = (powers > 0) | (targets == 0)
    gaps = np.where(admitted, 0.0, np.inf)
    members = np.flatnonzero((targets > 0) & (gain[np.arange(count), own] > 0))
    if not admitted[members].all():
        users = gather_users(gain, own, share, targets, noises, caps, members)
        gaps[members], relaxed = _gaps(users)
        converged = converged and relaxed
    checks.report(converged, "user admission", "the set is feasible but the gaps are approximate")
    sinr = measure_access(gain[None], own, share, admission.powers, noises, caps).sinr[0]
    return UserAdmission(admitted, powers, sinr, gaps, converged)
