"""Saves a drop's state as plain arrays and JSON, so that loading it can run no code.

An object names its changing attributes in `state_fields`. They may hold arrays, NumPy random
generators, numbers, text, None, further such objects, and lists, tuples and dicts of all these.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hetnet_sim.errors import InputError
from hetnet_sim.traces.files import atomic


def _pack(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        name = f"a{len(arrays)}"
        arrays[name] = value
        return {"array" if isinstance(value, np.ndarray) else "scalar": name}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": _pack(value.bit_generator.state, arrays)}
    if hasattr(value, "state_fields"):
        return {
            "object": {name: _pack(getattr(value, name), arrays) for name in value.state_fields}
        }
    if type(value) in (list, tuple):
        return {type(value).__name__: [_pack(item, arrays) for item in value]}
    if type(value) is dict:
        return {"dict": [[_pack(k, arrays), _pack(v, arrays)] for k, v in value.items()]}
    raise InputError(f"state_fields names a {type(value).__name__}, which a checkpoint cannot hold")


def _unpack(saved: Any, present: Any, arrays: Any) -> Any:
    """The saved value. Objects and generators are those of `present`, updated in place."""
    if not isinstance(saved, dict):
        return saved
    ((kind, content),) = saved.items()
    if kind in ("array", "scalar"):
        return arrays[content] if kind == "array" else arrays[content][()]
    if kind == "generator":
        present.bit_generator.state = _unpack(content, None, arrays)
    elif kind == "object":
        for name in present.state_fields:
            setattr(present, name, _unpack(content[name], getattr(present, name, None), arrays))
    elif kind == "dict":
        return {_unpack(k, None, arrays): _unpack(v, None, arrays) for k, v in content}
    else:
        olds = dict(enumerate(present)) if isinstance(present, list | tuple) else {}
        items = [_unpack(item, olds.get(i), arrays) for i, item in enumerate(content)]
        return items if kind == "list" else tuple(items)
    return present


def save(root: Any, path: Path) -> None:
    """Write the state of `root` and of all the objects in it."""
    arrays: dict[str, Any] = {}
    tree = json.dumps(_pack(root, arrays)).encode()
    with atomic(path) as file:
        np.savez(file, tree=np.frombuffer(tree, np.uint8), **arrays)


def restore(root: Any, path: Path) -> None:
    """Put a saved state back into `root`, which must be built as the saved one was."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            _unpack(json.loads(arrays["tree"].tobytes()), root, arrays)
    except (
        OSError,
        EOFError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"the checkpoint {path} is damaged ({error}). Delete it, and resuming will work "
            "through that drop again without losing its rows."
        ) from error
