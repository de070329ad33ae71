"""An operator's export gives the load that it holds, to the right SAP, or the reading stops."""

import io
import tracemalloc
import zipfile
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.reader import read_series
from hetnet_sim.scenario.schema import Traffic
from tests.inputs.helpers import rates_bps, read_files, warned, zipped


def first_loads_mbps(inputs):
    return (inputs.matches.loads(inputs.series.rates_at(0), inputs.saps) / 1e6).tolist()


def workbook(rows, engine="openpyxl"):
    pytest.importorskip(engine)
    pd.DataFrame(rows).to_excel(data := io.BytesIO(), engine=engine, index=False, header=False)
    return data.getvalue()


def edited(book, member, old, new):
    archive = zipfile.ZipFile(io.BytesIO(book))
    parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    return zipped(parts | {member: parts[member].replace(old, new)})


@pytest.mark.parametrize(
    "columns",
    [
        "RLC SDU volume DL,Avg cell thp DL",
        "Volume DL,Throughput DL",
        "RLC SDU volume DL,Scheduled IP thp",
        "Datenmenge,Throughput",
    ],
)
def test_a_speed_is_never_taken_in_place_of_a_volume_or_beside_it(tmp_path, columns):
    text = f"time,{columns}\n0,450,7000\n3600,900,7000\n"
    with pytest.raises(InputError, match=r"traffic\.value_columns"):
        read_files(tmp_path, {"traffic.unit": "MB"}, traffic=text)
    keys = {"traffic": {"unit": "MB", "value_columns": [2]}}
    assert rates_bps(read_files(tmp_path, keys, traffic=text).series).tolist() == [[1e6], [2e6]]


SITES = "name,x_m,y_m,kind,ref,mast\nMill,50,0,Traffic,K1,7\nGate,0,80,Traffic,K2,8\n"


def test_series_find_their_saps_by_any_column_that_holds_their_names(tmp_path):
    by_code = read_files(tmp_path, saps=SITES, traffic="time,K2,K1\n0,2,1\n9,2,1\n")
    assert first_loads_mbps(by_code) == [1, 2] and not warned(by_code, "traffic.match")
    by_number = read_files(tmp_path, saps=SITES, traffic="time,8,7\n0,2,1\n9,2,1\n")
    assert first_loads_mbps(by_number) == [1, 2] and warned(by_number, "may fit by chance")
    by_position = read_files(tmp_path, saps=SITES, traffic="time,Traffic\n0,4\n9,4\n")
    assert first_loads_mbps(by_position) == [4, 4]


def test_codes_that_fit_two_ways_or_only_sites_outside_stop_the_reading(tmp_path):
    sites = "name,x_m,y_m,ref,parent\nMill,50,0,K1,K2\nGate,0,80,K2,K1\n"
    load = "time,K2,K1\n0,2,1\n9,2,1\n"
    with pytest.raises(InputError, match=r"'ref', 'parent'.*saps\.name_column"):
        read_files(tmp_path, saps=sites, traffic=load)
    named = read_files(tmp_path, {"saps.name_column": "ref"}, saps=sites, traffic=load)
    assert first_loads_mbps(named) == [1, 2]
    outside = "name,x_m,y_m,ref\nMill,50,0,K0\nFar,9000,0,K1\nOff,0,9000,K2\n"
    with pytest.raises(InputError, match="has the name of a SAP in the area"):
        read_files(tmp_path, saps=outside, traffic=load)


def test_a_column_of_site_names_names_the_series_though_no_timestamp_is_shared(tmp_path):
    load = "time,node,mbps\n0,Gate,2\n1,Mill,1\n60,Gate,2\n61,Mill,1\n"
    assert read_files(tmp_path, saps=SITES, traffic=load).series.names == ["Gate", "Mill"]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("name", ["time", "time_h", "offset"])
def test_a_parquet_duration_counts_in_its_own_unit(tmp_path, unit, name):
    times = np.array([0, 20, 40], "timedelta64[s]").astype(f"timedelta64[{unit}]")
    data = pd.DataFrame({name: times, "load_MB": 5.0}).to_parquet()
    series = read_files(tmp_path, traffic=data).series
    assert series.times_s.tolist() == [0, 20, 40] and (rates_bps(series) == 2e6).all()


def test_a_workbooks_durations_keep_their_fractions_of_a_second(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["time", "mbps"], *([timedelta(seconds=n / 4), 3] for n in range(6))]:
        book.active.append(row)
    book.save(data := io.BytesIO())
    series = read_files(tmp_path, traffic=data.getvalue()).series
    assert series.times_s.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25]
    assert (rates_bps(series) == 3e6).all()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 1, 2], [9, 1, "#DIV/0!"]], "row 3, column 'b': '#DIV/0!'"),
        ([[0, 1, "#REF!"], [9, 1, "#REF!"]], "row 2, column 'b': '#REF!'"),
        ([[0, 1, 2], ["#REF!"] * 3, [9, 1, 2]], "row 3, column 'time': '#REF!'"),
        ([[0, 1, 2], [9, "=B2*2", 2]], "row 3, column 'a'.*without a stored value"),
    ],
)
def test_a_cell_without_a_result_is_refused_and_not_taken_for_no_load(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_files(tmp_path, traffic=workbook([["time", "a", "b"], *rows]))


def test_a_formula_gives_its_stored_value_unless_that_is_only_a_placeholder(tmp_path):
    book = workbook([["time", "a", "note"], [0, 3, "x"], [9, "=B2*2", "x"], [18, "#N/A", "x"]])
    sheet = "xl/worksheets/sheet1.xml"
    empty = b"<v />" if b"<v />" in zipfile.ZipFile(io.BytesIO(book)).read(sheet) else b"<v></v>"
    series = read_files(tmp_path, traffic=edited(book, sheet, empty, b"<v>6</v>")).series
    assert rates_bps(series).ravel().tolist() == [3e6, 6e6, 0]
    with pytest.raises(InputError, match="without a stored value"):
        read_files(tmp_path, traffic=edited(book, sheet, empty, b"<v>0</v>"))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (
            b'<table:table-cell table:formula="of:=1/0" office:value-type="string" '
            b'office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'
            b"</table:table-cell>",
            "'#DIV/0!'",
        ),
        (b'<table:table-cell table:formula="of:=1+1"/>', "without a stored value"),
    ],
)
def test_opendocument_cells_without_a_result_are_refused_too(tmp_path, cell, message):
    book = workbook([["time", "a"], [0, 1], [9, 77]], "odf")
    content = zipfile.ZipFile(io.BytesIO(book)).read("content.xml")
    last = content[content.rindex(b"<table:table-cell") : content.rindex(b"</table:table-row>")]
    with pytest.raises(InputError, match=f"row 3, column 'a'.*{message}"):
        read_files(tmp_path, traffic=edited(book, "content.xml", last, cell))


def test_choosing_a_sheet_earns_no_warning(tmp_path):
    book = workbook([["time", "a"], [0, 1], [9, 2]])
    assert not warned(read_files(tmp_path, {"traffic.sheet": "Sheet1"}, traffic=book), "no effect")


@pytest.mark.parametrize("units", ["min,kbit/s,Mbps", "[min],[kbps],[Mbit/s]"])
@pytest.mark.parametrize("keys", [{}, {"time_column": "time", "value_columns": ["Gate", "Mill"]}])
def test_a_row_of_units_under_the_header_gives_the_units(tmp_path, units, keys):
    load = f"time,Gate,Mill\n{units}\n0,2000,1\n15,2000,1\n"
    inputs = read_files(tmp_path, {"traffic": keys}, saps=SITES, traffic=load)
    assert inputs.series.times_s.tolist() == [0, 900] and first_loads_mbps(inputs) == [1, 2]


def test_a_row_of_units_is_not_taken_for_a_header_whose_names_are_unknown(tmp_path):
    load = "Wann,Gate,Mill\nUTC,kbps,kbps\n2024-05-06 10:00,2000,1000\n2024-05-06 11:00,0,0\n"
    assert first_loads_mbps(read_files(tmp_path, saps=SITES, traffic=load)) == [1, 2]


def test_polls_that_each_have_their_own_timestamp_are_read_in_linear_memory(tmp_path):
    sites = 500
    polls = 24
    late_s = np.random.default_rng(0).uniform(0, 5, (polls, sites))
    rows = [
        f"{900 * poll + late_s[poll, site]:.6f},S{site},{site + poll}\n"
        for poll in range(polls)
        for site in range(sites)
    ]
    inputs = read_files(tmp_path, {"traffic.speedup": 2e4}, traffic="time,site,v\n" + "".join(rows))
    assert not warned(inputs, "A slot spans several rows")
    tracemalloc.start()
    series = read_series(Traffic(file=str(tmp_path / "traffic")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * len(rows)  # a grid would take 4,000 bytes a row
    for poll in (0, 11, polls - 1):
        moment = np.searchsorted(series.times_s, 900 * poll + 450) - 1
        assert series.rates_at(moment).tolist() == (1e6 * (np.arange(sites) + poll)).tolist()
