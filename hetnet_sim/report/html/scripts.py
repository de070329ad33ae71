"""The page's scripts, and data in forms that cannot break out of a script element."""

import base64
import functools
import hashlib
import json
import zlib
from importlib import resources
from typing import Any, NamedTuple

_OWN = ("charts.js", "time.js", "timeline.js", "map.js", "start.js")


class Bundle(NamedTuple):
    """The page's JavaScript."""

    library: str  # plotly.js, packed; the page unpacks it into a script element
    own: str
    allowed: str  # the hashes of both, as a content security policy names them


def source(name: str) -> str:
    """The text of a file in the folder `web`."""
    return resources.files(__package__).joinpath("web", name).read_text("utf-8")


def packed(content: bytes) -> str:
    """Compressed with zlib, as base64 text."""
    return base64.b64encode(zlib.compress(content)).decode()


def inert_json(content: Any) -> str:
    """Without "<", no name can end the element or open a comment."""
    return json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")


def packed_json(content: Any) -> str:
    """As JSON, and then `packed`."""
    return packed(inert_json(content).encode())


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@functools.cache
def bundle() -> Bundle:
    """plotly.js and our own scripts, with their hashes."""
    from plotly.offline import get_plotlyjs

    library = get_plotlyjs()
    own = "\n".join(map(source, _OWN))
    return Bundle(packed(library.encode()), own, f"{_hash(own)} {_hash(library)}")
