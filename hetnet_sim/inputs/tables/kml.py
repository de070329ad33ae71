"""KML and KMZ files, as tables."""

import posixpath
import zipfile
from typing import Any
from urllib.parse import unquote

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.cells import tidy
from hetnet_sim.inputs.tables.features import Feature, table_of_features
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import Table, warn

_OTHER_XML = {"gpx": "GPX", "osm": "OpenStreetMap XML", "FeatureCollection": "GML", "html": "HTML"}


def read_kml(
    source: Source, text: str, archive: zipfile.ZipFile | None = None, name: str = ""
) -> Table:
    """A row for each point. `name` is the document's own in the `archive` of a KMZ file.

    Links are followed to other members of that archive, and nowhere else.
    """
    unread = set(archive.namelist() if archive else ()) - {name}
    documents = {name: _parse(text, source.label)}
    pending = [name]
    links_outside = False
    while pending:
        parent = pending.pop(0)
        for link in documents[parent].iterfind(".//{*}NetworkLink"):
            address = unquote(link.findtext(".//{*}href", "").strip())
            target = posixpath.normpath(posixpath.join(posixpath.dirname(parent), address))
            if archive and target in unread and target.lower().endswith(".kml"):
                unread.remove(target)
                linked = source.decode(source.unpack(archive.open(target)))
                documents[target] = _parse(linked, source.label)
                pending.append(target)
            links_outside = links_outside or target not in documents
    if links_outside:
        warn(
            source.label, "its links to other files are never followed. Save their places into it."
        )
    marks = (mark for root in documents.values() for mark in root.iterfind(".//{*}Placemark"))
    if source.wants_areas:
        return _read_areas(source, list(marks))
    return table_of_features(source, map(_placemark, marks), None)


def _read_areas(source: Source, marks: list[Any]) -> Table:
    from hetnet_sim.inputs.tables.outlines import Area, collection, polygon, table_of_areas

    def rings(shape: Any) -> list[list[list[str]]]:
        texts = (found.text or "" for found in shape.iterfind(".//{*}coordinates"))
        return [[corner.split(",") for corner in text.split()] for text in texts]

    def area(number: int, mark: Any) -> Area:
        place = f"{source.label}, feature {number}"
        parts = (polygon(rings(shape), place) for shape in mark.iterfind(".//{*}Polygon"))
        return Area(collection(parts), _placemark(mark).attributes)

    return table_of_areas(source, (area(n, mark) for n, mark in enumerate(marks, start=1)), None)


def _parse(text: str, label: str) -> Any:
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.lstrip())
        kind = root.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{label} declares XML entities, which are never expanded. Remove them."
        ) from error
    except ElementTree.ParseError:
        if "<html" not in text[:1000].lower():
            raise
        kind = "html"
    if kind.endswith("ExceptionReport"):
        message = tidy(" ".join(root.itertext()))[:300]
        raise InputError(
            f"{label} holds a server's error in place of data: {message!r}. Correct the request "
            "and download it again."
        )
    if kind not in ("kml", "Document", "Folder"):
        raise InputError(
            f"{label} is {_OTHER_XML.get(kind, 'XML')}, not KML. Save a table as CSV, or convert a "
            "map with ogr2ogr -f GeoJSON."
        )
    return root


def _placemark(mark: Any) -> Feature:
    points = [
        (found.text or "").strip().split(",")
        for found in mark.iterfind(".//{*}Point/{*}coordinates")
    ]
    attributes = {"name": mark.findtext("{*}name")}
    attributes |= {
        data.get("name", ""): data.findtext("{*}value") for data in mark.iterfind(".//{*}Data")
    }
    attributes |= {data.get("name", ""): data.text for data in mark.iterfind(".//{*}SimpleData")}
    return Feature(points, attributes)
