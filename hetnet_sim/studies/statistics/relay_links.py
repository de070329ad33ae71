"""What the notes need to know of a drop's links from relays."""

from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.traces.directory import RunDirectory
from hetnet_sim.units import Bools

LUCKY_DB = 4.0  # of shadowing in a link's favour


class RelayLinks(NamedTuple):
    """At the start of a drop."""

    total: int  # the number of links from relays
    lucky: int  # those without line of sight whose shadowing is well in their favour
    is_behind_limit: Bools  # (U,) the limiting hop of the user's SAP is a link from a relay


def read_relay_links(directory: RunDirectory, drop: int) -> RelayLinks | None:
    """None for a drop that has no `budget` dataset."""
    parts = list(directory.scan("budget", [drop], ["hops", "limiting_hop", "los", "shadowing_db"]))
    if not parts:
        return None
    hops, limiting_hops, los, shadowing_db = (
        column.to_numpy() for column in pa.concat_tables(parts).columns
    )
    layout = pa.concat_tables(directory.scan("layout", [drop], ["kind", "serving"]))
    serving = layout.filter(pc.field("kind") == "user")["serving"].to_numpy()
    is_lucky = (hops > 1) & ~los & (shadowing_db > LUCKY_DB)
    is_behind_limit = (serving >= 0) & (limiting_hops[serving] > 1)
    return RelayLinks(int((hops > 1).sum()), int(is_lucky.sum()), is_behind_limit)
