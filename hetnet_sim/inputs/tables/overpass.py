"""The buildings among the elements of an answer of the Overpass API.

A way's corners come with it (`out geom`), or as nodes of their own (`out body; >; out skel`).
"""

from collections.abc import Iterator
from typing import Any

from hetnet_sim.inputs.tables.outlines import Area, enclosed

_BUILDING_TAGS = ("building", "building:part")


def _is_building(tags: dict[str, Any]) -> bool:
    is_tagged = any(tags.get(key, "no") != "no" for key in _BUILDING_TAGS)
    return is_tagged and tags.get("location") != "underground"


class _Elements:
    """Finds what ways and relations refer to."""

    def __init__(self, elements: list[Any]) -> None:
        self.by_identity = {(each.get("type"), each.get("id")): each for each in elements}

    def _corners(self, way: dict[str, Any]) -> list[list[float]]:
        """None at all if the answer lacks any of them."""
        nodes = way.get("geometry") or [
            self.by_identity.get(("node", node)) for node in way.get("nodes", ())
        ]
        return [[node["lon"], node["lat"]] for node in nodes] if all(nodes) else []

    def lines(self, element: dict[str, Any]) -> list[list[list[float]]]:
        """Of a way, or of the ways that form a relation's rings."""
        if element.get("type") == "way":
            return [self._corners(element)]
        ways = [
            member if "geometry" in member else self.by_identity.get(("way", member["ref"]), {})
            for member in element.get("members", ())
            if member.get("type") == "way" and member.get("role") != "part"
        ]
        return list(map(self._corners, ways))


def overpass_areas(elements: list[Any], label: str) -> Iterator[Area | None]:
    """One for each element. It is None for a node, and for what is not tagged as a building."""
    known = _Elements(elements)
    for number, element in enumerate(elements, start=1):
        tags = element.get("tags") or {}
        if element.get("type") in ("way", "relation") and _is_building(tags):
            outline = enclosed(known.lines(element), f"{label}, feature {number}")
            yield Area(outline, {"id": element.get("id")} | tags)
        else:
            yield None
