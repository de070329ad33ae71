"""The same buildings in every format and coordinate system, and what is said of faulty ones."""

import json
import warnings

import numpy as np
import pytest
import shapely
from pyproj import Transformer

import hetnet_sim as hs
from hetnet_sim import limits
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.gather import read_inputs

LOCAL = "+proj=aeqd +lat_0=40.75 +lon_0=-73.98 +ellps=WGS84"
HUB = {"hub.latitude": 40.75, "hub.longitude": -73.98, "cell.radius_m": 100}
URBAN = {f"{link}.path_loss": "tr38901-uma" for link in ("backhaul", "access", "macro")}
SHAPES = [
    shapely.box(10, 10, 50, 50).difference(shapely.box(20, 20, 30, 30)),
    shapely.box(-60, 10, -20, 30),
    shapely.MultiPolygon([shapely.box(-60, -60, -40, -40), shapely.box(40, -60, 60, -40)]),
]
TAGS = [{"height": "30"}, {"height": "100 ft"}, {"building:levels": "4"}]
# Points, and the roof over each. The second is in the courtyard.
PROBES = np.array([11 + 11j, 25 + 25j, -21 + 29j, -19 + 29j, -50 - 50j, 50 - 50j, -50j])
ROOFS_M = [30, 0, 30.48, 0, 12, 12, 0]


def in_system(shapes, crs):
    transformer = Transformer.from_crs(LOCAL, crs, always_xy=True)
    return shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))


def rings_of(shape):
    rings = shapely.get_rings(shapely.get_parts(shape))
    return [shapely.get_coordinates(ring).tolist() for ring in rings]


def geojson(path, shapes, tags=TAGS):
    features = [
        {"type": "Feature", "properties": each, "geometry": shapely.geometry.mapping(shape)}
        for shape, each in zip(shapes, tags, strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def overpass(path, shapes, with_nodes):
    """A plain building is a way. Others are relations, whose rings are each cut in two ways."""
    elements = [{"type": "node", "id": 0, "lon": -73.98, "lat": 40.75, "tags": {"entrance": "yes"}}]

    def way(corners):
        if not with_nodes:
            return {"type": "way", "geometry": [{"lon": x, "lat": y} for x, y in corners]}
        first = len(elements)
        for x, y in corners:
            elements.append({"type": "node", "id": len(elements), "lon": x, "lat": y})
        return {"type": "way", "id": first, "nodes": list(range(first, len(elements)))}

    for number, (shape, tags) in enumerate(zip(shapes, TAGS, strict=True)):
        tagged = {"tags": tags | {"building": "yes"}}
        if len(rings := rings_of(shape)) == 1:
            elements.append(way(rings[0]) | tagged)
            continue
        members = [way(half) for ring in rings for half in (ring[:3], ring[:1:-1])]
        if with_nodes:
            elements += members
            members = [{"type": "way", "ref": member["id"]} for member in members]
        elements.append({"type": "relation", "id": number, "members": members} | tagged)
    park = in_system(shapely.box(-5, -55, 5, -45), "EPSG:4326")
    elements.append(way(rings_of(park)[0]) | {"tags": {"leisure": "park"}})
    path.write_text(json.dumps({"elements": elements}))
    return path


def through_gdal(path, crs):
    heights = np.array([30, 30.48, np.nan])
    outlines = shapely.to_wkb(in_system(SHAPES, crs))
    fields = ([heights, np.array([0, 0, 4])], ["height", "levels"])
    pytest.importorskip("pyogrio.raw").write(
        path, outlines, *fields, crs=crs, geometry_type="Unknown"
    )
    return path


def esri(path):
    features = [
        {"attributes": tags, "geometry": {"rings": rings_of(shape)}}
        for shape, tags in zip(in_system(SHAPES, "EPSG:3857"), TAGS, strict=True)
    ]
    path.write_text(json.dumps({"spatialReference": {"wkid": 3857}, "features": features}))
    return path


def kml(path, shapes):
    def polygon(part):
        texts = (" ".join(f"{x},{y},0" for x, y in ring) for ring in rings_of(part))
        return f"<Polygon>{''.join(f'<coordinates>{t}</coordinates>' for t in texts)}</Polygon>"

    marks = [
        "".join(f'<Data name="{key}"><value>{value}</value></Data>' for key, value in tags.items())
        + "".join(map(polygon, shapely.get_parts(shape)))
        for shape, tags in zip(shapes, TAGS, strict=True)
    ]
    path.write_text(f"<kml>{''.join(f'<Placemark>{mark}</Placemark>' for mark in marks)}</kml>")
    return path


def csv(path, shapes):
    rows = [
        f'"{shapely.to_wkt(shape, -1)}",{tags.get("height", "")},{tags.get("building:levels", "")}'
        for shape, tags in zip(shapes, TAGS, strict=True)
    ]
    path.write_text("\n".join(["the_geom,height,floors", *rows]))
    return path


def read(file, *more):
    keys = URBAN | {"buildings.file": file}
    for each in more:
        keys |= each
    return read_inputs(hs.load_scenario("quickstart", keys), ["alg2"])


DEGREES = in_system(SHAPES, "EPSG:4326")
FORMATS = {
    "GeoJSON": lambda folder: geojson(folder / "b.geojson", DEGREES),
    "Overpass, out geom": lambda folder: overpass(folder / "b.json", DEGREES, False),
    "Overpass, with nodes": lambda folder: overpass(folder / "b.json", DEGREES, True),
    "shapefile in feet": lambda folder: through_gdal(folder / "b.shp", "EPSG:2263"),
    "GeoPackage": lambda folder: through_gdal(folder / "b.gpkg", "EPSG:32618"),
    "Esri JSON": lambda folder: esri(folder / "b.json"),
    "KML": lambda folder: kml(folder / "b.kml", DEGREES),
    "CSV": lambda folder: csv(folder / "b.csv", DEGREES),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_buildings(tmp_path, name):
    inputs = read(FORMATS[name](tmp_path), HUB)
    assert inputs.city.roofs_m(PROBES) == pytest.approx(ROOFS_M)
    assert shapely.area(inputs.city.footprints).sum() == pytest.approx(3100, rel=1e-4)
    assert inputs.warnings == []
    assert inputs.frame.on_earth


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:2263", "EPSG:3857", "EPSG:3413", None])
def test_buildings_line_up_with_sites_in_any_system(tmp_path, crs):
    points = shapely.points([0, *PROBES.real], [0, *PROBES.imag])
    origin, *sites = shapely.get_coordinates(in_system(points, crs) if crs else points)
    header, keys = "x,y", {"hub.x_m": origin[0], "hub.y_m": origin[1], "saps.crs": crs}
    if crs == "EPSG:4326":
        header, keys = "lon,lat", HUB
    (tmp_path / "s.csv").write_text("\n".join([header, *(f"{x},{y}" for x, y in sites)]))
    file = geojson(tmp_path / "b.json", DEGREES if crs else SHAPES)
    inputs = read(file, keys, {"saps.file": tmp_path / "s.csv"})
    assert inputs.city.roofs_m(inputs.sites.positions @ [1, 1j]) == pytest.approx(ROOFS_M)
    (warning,) = inputs.warnings
    assert "4 SAPs inside a building" in warning
    assert "SAP 4 (at 10 m, under a roof at 12 m)" in warning


def test_missing_heights_are_reported_and_take_the_median_or_the_default(tmp_path):
    file = geojson(tmp_path / "b.json", DEGREES, [{"height": 30}, {"height": 0}, {"height": 10}])
    for keys, height_m in (({}, 20), ({"buildings.default_height_m": 7}, 7)):
        inputs = read(file, HUB, keys)
        assert inputs.city.roofs_m(PROBES[2:3]) == height_m
        assert "no height is given for 1 of 3 buildings: feature 2" in inputs.warnings[0]


def test_heights_in_feet_are_suspected_from_the_storeys(tmp_path):
    file = geojson(tmp_path / "b.json", DEGREES, [{"HEIGHTROOF": 100, "NumFloors": 10}] * 3)
    named = {"buildings.height_column": "heightroof"}
    assert "buildings.height_unit" in read(file, HUB, named).warnings[0]
    inputs = read(file, HUB, named, {"buildings.height_unit": "ft"})
    assert inputs.city.heights_m == pytest.approx(30.48) and not inputs.warnings


def test_a_crossed_outline_is_repaired_and_an_open_one_is_reported(tmp_path):
    bow_tie = shapely.Polygon([(10, 10), (30, 30), (30, 10), (10, 30)])
    shapes = [bow_tie, shapely.LineString([(0, 5), (9, 9)]), shapely.Point(3, 3)]
    inputs = read(geojson(tmp_path / "b.json", shapes), {"cell.radius_m": 50})
    assert shapely.area(inputs.city.footprints).sum() == 200
    assert "Skipped 1 feature without a closed outline: feature 2" in inputs.warnings[0]


@pytest.mark.parametrize("tags", [{"location": "underground"}, {"building": "no"}])
def test_what_does_not_stand_above_the_ground_is_left_out(tmp_path, tags):
    inputs = read(geojson(tmp_path / "b.json", DEGREES, [TAGS[0], tags, TAGS[2]]), HUB)
    assert inputs.city.roofs_m(PROBES[:3]).tolist() == [30, 0, 0]
    assert "Left out 1 outline" in " ".join(inputs.notes) and not inputs.warnings


def test_one_decimal_comma_among_points_is_read(tmp_path):
    tags = [{"height": "12,5"}, {"height": 38.5}, {"height": "7,25 m"}]
    inputs = read(geojson(tmp_path / "b.json", DEGREES, tags), HUB)
    assert inputs.city.roofs_m(PROBES[[0, 2, 4]]).tolist() == [12.5, 38.5, 7.25]


def test_a_stray_corner_is_reported(tmp_path):
    sliver = shapely.Polygon([(-60, 10), (-20, 10), (-40, 90_000)])
    file = geojson(tmp_path / "b.json", [SHAPES[0], sliver, SHAPES[2]])
    (warning,) = read(file, {"cell.radius_m": 50}).warnings
    assert "1 building over 2,000 m across: feature 2" in warning


def test_an_area_beyond_the_file_is_reported(tmp_path):
    inputs = read(geojson(tmp_path / "b.json", SHAPES), {"cell.radius_m": 500})
    assert "beyond the last buildings" in inputs.warnings[0]


SWAPPED = shapely.transform(DEGREES, lambda xy: xy[:, ::-1])


@pytest.mark.parametrize(
    "shapes, tags, keys, words",
    [
        (DEGREES, [{}] * 3, HUB, "gives no building a height"),
        (DEGREES, TAGS, {}, "needs hub.latitude and hub.longitude"),
        (DEGREES, TAGS, HUB | {"hub.latitude": 41}, "no building lies in the study area"),
        (DEGREES, TAGS, HUB | {"buildings.height_column": "hight"}, "Did you mean height"),
        (DEGREES, TAGS, HUB | {"buildings.layout": "grid"}, "buildings.file gives them"),
        (DEGREES, TAGS, HUB | {"network.layout": "hex"}, "buildings do not repeat"),
        (SWAPPED, TAGS, HUB, "look swapped"),
        (SHAPES, TAGS, HUB, "Set buildings.crs"),
        (shapely.centroid(DEGREES), TAGS, HUB, "has no polygons"),
    ],
)
def test_a_fault_is_named(tmp_path, shapes, tags, keys, words):
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match=words):
        read(geojson(tmp_path / "b.json", shapes, tags), keys)


def test_the_limit_counts_only_the_buildings_in_the_area(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BUILDINGS", 2)
    file = geojson(tmp_path / "b.json", [*SHAPES[:2], shapely.box(900, 0, 920, 20)])
    assert len(read(file, {"cell.radius_m": 100}).city.heights_m) == 2
    with pytest.raises(InputError, match=r"3 buildings .* the limits are 2 and"):
        read(file, {"cell.radius_m": 1000})
    with pytest.raises(InputError, match="over 2 buildings"):
        read(None, {"buildings.layout": "grid"})
