"""What a column's name says: its unit, and whether it is load."""

import re
from typing import NamedTuple

from hetnet_sim.inputs.tables.cells import words

_SIZES = {
    "": 1.0,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
    "Ki": 2.0**10,
    "Mi": 2.0**20,
    "Gi": 2.0**30,
    "Ti": 2.0**40,
}
_UNIT = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[KMGT]))"
    r"(?i:(?P<size>kilo|mega|giga|tera|[kmgt]i?)? ?"
    r"(?P<kind>bits?|bytes?|octets?|b|(?<=[kmgt])o(?=[)\]]))"
    r"(?P<rate>ps|\s?(?:/|_|per|_per_)\s?s(?:ec(?:ond)?)?)?)(?![^\W\d_])"
)
_METRES = {
    1.0: "m metre metres meter meters",
    1e3: "km kilometre kilometres kilometer kilometers",
    0.3048: "ft feet foot",
    1200 / 3937: "ftus usft",
}
_LOAD = {
    "load", "traffic", "throughput", "thrp", "thp", "tput", "volume", "vol", "bitrate",
    "datarate", "payload", "demand", "usage", "internet", "dl", "downlink", "download", "verkehr",
}  # fmt: skip
_VOLUME = {"volume", "vol", "payload", "volumen"}
_SPEED = {"throughput", "thrp", "thp", "tput", "speed", "bitrate", "datarate"}
_DIRECTIONS = {"dl", "downlink", "download"}
_UPLINK = {"ul", "uplink", "upload"}
# A name with one of these is a radio counter, whatever else it says.
_NEVER_LOAD = {
    "mcs", "cqi", "rsrp", "rsrq", "rssi", "sinr", "snr", "prb", "prbs", "bler", "pci", "earfcn",
    "arfcn", "rrc", "erab", "dbm", "db", "latency", "utilization", "utilisation", "availability",
    "erlang", "erl", "percent", "pct", "ratio", "mhz",
}  # fmt: skip
# A name made only of these is one too. Among other words they may name a place.
_COUNTERS = {
    "user", "users", "ue", "ues", "subscribers", "connections", "sessions", "calls", "count",
    "number", "num", "period", "duration", "interval", "granularity", "lat", "latitude", "lon",
    "lng", "longitude", "altitude", "speed", "band", "bandwidth", "frequency", "rank", "ri",
    "delay", "drop", "drops", "attempts", "success", "hour", "minute", "day", "month", "year",
    "week", "weekday",
}  # fmt: skip
_FILLERS = {
    "avg", "average", "mean", "max", "peak", "min", "total", "active", "connected", "of", "n",
    "no", "nr", "per", "s", "ms", "sec", "rate", "data", "user", "cell", "l", "pdcp", "mac", "ip",
    "id", "in", "dl", "ul",
}  # fmt: skip


_OTHER_UNITS = re.compile(
    r"(?i)[mµμun]?s|secs?|(milli|micro|nano)?seconds|min|minutes|h|hours|days|utc|%|dbm?|m?w|erl"
    r"|°|deg|degrees"
)


class LoadUnit(NamedTuple):
    """A rate, or a volume in each time step."""

    name: str  # as `traffic.unit` spells it
    sure: bool = True  # "mb" may be bits or bytes

    @property
    def is_rate(self) -> bool:
        """True for a rate, and false for a volume."""
        return self.name.endswith("/s")

    @property
    def bits(self) -> float:
        """The bits, or bits a second, in one unit."""
        amount = self.name.removesuffix("/s")
        return _SIZES[amount.removesuffix("bit").removesuffix("B")] * (
            8 if amount[-1] == "B" else 1
        )


def _unit_match(name: str) -> re.Match[str] | None:
    """The last, as a name may have a word like "bits" before its unit. A lone B may be a site."""
    found = [
        m
        for m in _UNIT.finditer(name)
        if len(m[0].strip()) > 1 or name[m.end() :][:1] in (")", "]")
    ]
    return found[-1] if found else None


def is_unit(cell: str) -> bool:
    """Whether the cell holds a unit and nothing else."""
    is_length = any(cell.lower() in names.split() for names in _METRES.values())
    return is_length or bool(_UNIT.fullmatch(cell) or _OTHER_UNITS.fullmatch(cell))


def load_unit(name: str) -> LoadUnit | None:
    """The unit of load that a column's name states."""
    if not (match := _unit_match(name)):
        return None
    size = match["size"] or ""
    kind = match["kind"]
    rate = match["rate"] or ""
    binary = size[1:].lower() == "i"
    prefix = size.title() if binary else size[:1].upper().replace("K", "k")
    # Only a writer who minds case tells b from B. Otherwise, rates are bits and volumes bytes.
    careless = kind == "b" and size.islower() and not rate
    shouted = kind == "B" and rate.isupper()
    in_bytes = careless or (kind == "B" and not shouted) or kind.lower().startswith(("by", "o"))
    return LoadUnit(f"{prefix}{'B' if in_bytes else 'bit'}{'/s' * bool(rate)}", not careless)


def without_unit(name: str) -> str:
    """The name up to its unit of load: "Mill (kbps)" gives "Mill"."""
    match = _unit_match(name)
    return (name[: match.start()].strip(" _([") or name) if match else name


def metres_in(name: str) -> float | None:
    """The length of the unit that a name ends with."""
    parts = words(name)
    last = (
        "ftus"
        if {"us", "survey"} & set(parts) and {"ft", "feet", "foot"} & set(parts)
        else "".join(parts[-1:])
    )
    return next((metres for metres, names in _METRES.items() if last in names.split()), None)


def is_uplink(name: str) -> bool:
    """Whether the name speaks of the uplink."""
    return bool(_UPLINK & set(words(name)))


def is_counter(name: str) -> bool:
    """Whether the name is that of a radio counter, such as users or MCS, and not of load."""
    parts = {word for word in words(name) if not word.isdigit()}
    if "%" in name or parts & _NEVER_LOAD:
        return True
    return (
        not load_unit(name)
        and bool(parts & _COUNTERS)
        and parts <= _COUNTERS | _FILLERS
        and not re.search(r"\d$", name)
    )


def is_volume(name: str) -> bool:
    """Whether the name's unit, or else its words, speak of an amount of data."""
    unit = load_unit(name)
    return not unit.is_rate if unit else bool(_VOLUME & set(words(name)))


def is_speed(name: str) -> bool:
    """Such a column may hold the speed while sending, which is far above the mean load."""
    return not is_volume(name) and bool(_SPEED & set(words(name)))


def mentions_load(name: str) -> bool:
    """Whether any word of the name is one for load."""
    return bool((_LOAD - _DIRECTIONS | {"data"}) & set(words(name)))


def is_load(name: str) -> bool:
    """Whether the name has a unit of load, or says load and nothing else."""
    parts = set(words(name))
    return bool(load_unit(name) or (parts & _LOAD and parts <= _LOAD | _FILLERS | _UPLINK))
