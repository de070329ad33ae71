"""Carries a drop to another process, and its error back.

Both travel as bytes, so a scheduler on the way needs none of the user's modules, and an error
that the transport raises can be told from one that the drop did.
"""

import pickle
import traceback
from typing import NamedTuple

import cloudpickle

from hetnet_sim.errors import InputError
from hetnet_sim.plugins import user_code
from hetnet_sim.plugins.fingerprint import source_hash
from hetnet_sim.runner.worker import Job, run_drop
from hetnet_sim.versions import mismatches, versions


class Parcel(NamedTuple):
    """A pickled job, and what a worker must match before it unpickles it."""

    versions: dict[str, str]
    modules: dict[str, str]
    job: bytes


def pack(job: Job) -> Parcel:
    """Pickle a job for workers, with the user's code in it."""
    try:
        return Parcel(versions(), job.modules, cloudpickle.dumps(job))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"your own code cannot be sent to workers: {error}") from error


def _unpack(parcel: Parcel) -> Job:
    for name, wanted, found in mismatches(parcel.versions):
        raise InputError(
            f"a worker has {name} {found}, but the run needs {wanted}. Install that version on "
            "every worker, and resume."
        )
    try:
        job = pickle.loads(parcel.job)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"a worker cannot load your code ({error}). Install it on every worker, or start "
            "them with its folder in PYTHONPATH, and resume."
        ) from error
    for module, digest in parcel.modules.items():
        if source_hash(module) not in (digest, None):
            raise InputError(
                f"a worker has another version of your module {module}. Give every worker the "
                "version that the run began with, and resume."
            )
    return job


def attempt(parcel: Parcel, drop: int) -> bytes | None:
    """Run a drop in a worker. Returns its pickled error, if any."""
    try:
        run_drop(_unpack(parcel), drop)
    except Exception as error:
        if not isinstance(error, InputError | OSError) or user_code.user_trace(error):
            frames = "".join(traceback.format_tb(error.__traceback__))
            error.add_note(user_code.user_trace(error) or f"In a worker:\n{frames}")
        try:
            pickle.loads(packed := cloudpickle.dumps(error))
        except Exception:
            packed = cloudpickle.dumps(user_code.stand_in(error))
        return packed
    return None
