"""The one warning that a Numba whose private names have changed leads to."""

import os
import warnings

import numba

# Set once the warning is given. Worker processes inherit it, and so do not repeat the warning.
WARNED = "HETNET_SIM_NUMBA_WARNED"


def warn_once(error: Exception) -> None:
    """Say that something built on Numba's private names has failed, and has been replaced."""
    if WARNED in os.environ:
        return
    os.environ[WARNED] = "1"
    reason = str(error).strip().partition("\n")[0]
    warnings.warn(
        f"hetnet-sim's shortcuts do not work with Numba {numba.__version__} "
        f"({type(error).__name__}: {reason}). Results are the same, but compiling or drawing "
        "random numbers is slower. An older Numba or a newer hetnet-sim may restore the speed.",
        RuntimeWarning,
        stacklevel=2,
    )
