import numpy as np
import pytest

from hetnet_sim.errors import InputError, ModelWarning
from hetnet_sim.inputs.series.reader import read_series
from hetnet_sim.scenario.schema import Traffic
from tests.inputs.helpers import rates_bps
from tests.support import outside_file


@pytest.fixture
def read(tmp_path):
    def read(text, unit="bit/s", **settings):
        path = tmp_path / "load.csv"
        path.write_text(text, encoding="utf-8")
        return read_series(Traffic(file=str(path), unit=unit, **settings))

    return read


def long_table(**series):
    rows = [f"{t},{name},{load}\n" for name, loads in series.items() for t, load in loads.items()]
    return "time,cell,load\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("time,7,8\n100,1,2\n110,3,4\n", {}),
        (",7,Time,8,remark,Total\n0,3,110,4,ok,7\n1,1,100,2,,3\n", {}),
        ("when,8,9,7\n100,2,0,1\n110,4,0,3\n", {"time_column": 1, "value_columns": ["7", "8"]}),
        ("time,cell_id,load\n100,7,1\n100,8,2\n110,7,3\n110,8,4\n", {}),
        (
            "7\t100\t1\n7\t110\t1\t1\n7\t110\t\t1\n8\t100\t\t2\n8\t110\t4\t\n",
            {"time_column": 2, "series_column": 1, "value_columns": [3, 4]},
        ),
    ],
)
def test_long_and_wide_tables_give_the_same_series(read, text, settings):
    series = read(text, **settings)
    assert series.times_s.tolist() == [0, 10]
    assert series.duration_s == 20
    assert rates_bps(series).tolist() == [[1, 2], [3, 4]]
    assert series.names == ["7", "8"]


@pytest.mark.parametrize(("unit", "bps"), [("kbit/s", 6e3), ("Gbit/s", 6e9), ("MB", 4.8e6)])
def test_unit_and_scale_apply_but_speedup_does_not(read, unit, bps):
    series = read("0,3\n10,3\n", unit, scale=2.0, speedup=5.0)
    assert rates_bps(series)[:, 0] == pytest.approx([bps, bps])
    assert series.times_s.tolist() == [0, 10]


@pytest.mark.parametrize(("repeated", "first"), [("sum", 6), ("mean", 3)])
def test_repeated_timestamps_combine_and_blanks_add_nothing(read, repeated, first):
    series = read("time,load\n0,2\n0,\n1,n/a\n0,4\n", repeated=repeated)
    assert rates_bps(series).tolist() == [[first], [0]]
    assert "2 rows repeated" in " ".join(series.notes)
    assert "2 blank cells added no load (first on line 3)." in series.notes


def test_a_gap_holds_the_rate_and_does_not_stretch_the_step(read):
    series = read("time,load\n0,10\n10,20\n50,30\n60,40\n", "B")
    assert rates_bps(series)[:, 0] == pytest.approx([8, 16, 24, 32])
    assert series.duration_s == 70
    assert "1 gap in the timestamps; the longest lasts 40 s from 10 s" in series.notes[-1]


def test_a_series_that_omits_rows_has_no_load_there(read):
    series = read(long_table(a=dict.fromkeys(range(6), 1), b={1: 5, 4: 6}))
    assert rates_bps(series)[:, 1].tolist() == [0, 5, 0, 0, 6, 0]
    assert "4 got no load" in series.notes[-1]


def test_series_sampled_at_different_moments_keep_their_values(read):
    series = read(long_table(a={0: 1, 10: 2, 20: 3}, b={1: 4, 11: 5, 21: 6}))
    assert rates_bps(series).T.tolist() == [[1, 1, 2, 2, 3, 3], [0, 4, 4, 5, 5, 6]]
    assert series.duration_s == 31


def test_a_slower_series_spreads_its_volume_over_its_own_step(read):
    series = read(long_table(a=dict.fromkeys(range(6), 1), b={0: 2, 2: 4, 4: 6}), "B")
    assert rates_bps(series)[:, 1].tolist() == [8, 8, 16, 16, 24, 24]


def test_a_header_that_contradicts_the_unit_warns(read):
    with pytest.warns(ModelWarning, match=r"kbit/s.*traffic\.unit"):
        read("time,load_kbps\n0,1\n1,2\n", "Mbit/s")


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("time,a\n0,1\n1,-2\n", {}, "line 3, column 'a': '-2' is a negative load"),
        ("time,a\n0,1\n1,NaN\n", {}, "line 3.*not a finite number"),
        ("time,a,b\n0,1,x\n1,2,y\n2,3,4\n", {}, "line 2, column 'b'"),
        ("time,a,b\n0,1,5 Mbit/s\n1,2,6 Mbit/s\n", {}, "line 2, column 'b'"),
        ("time,a\n0,1e308\n1,1\n", {"unit": "Gbit/s"}, "overflow"),
        ("a,b\n1,2\n3,4\n", {}, r"traffic\.time_column"),
        ("time,timestamp,a\n0,5,1\n1,6,1\n", {}, r"any of columns.*traffic\.time_column"),
        ("time,enb,a\n0,7,1\n0,8,1\n1,7,1\n1,8,1\n", {}, r"traffic\.series_column"),
        ("time,cell,up,down\n0,a,1,2\n0,b,1,2\n1,a,1,2\n", {}, r"traffic\.value_columns"),
        ("time,cell,a\n0,x,1\n1,,1\n", {"series_column": "cell"}, "line 3.*without a series"),
        ("time,a\n0,1\n1,2\n", {"time_column": 1, "value_columns": [1]}, "used twice"),
        ("time,a\n0,1\n1,2\n", {"value_columns": [3]}, "beyond the last column"),
        ("time,a\n0,1\n10,1\n13,1\n40,1\n", {"unit": "MB"}, "no regular step"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(text, **settings)


def test_the_milan_file_reads_as_published():
    milan = outside_file("traffic/sms-call-internet-mi-2013-11-01.txt")
    series = read_series(Traffic(file=str(milan), time_column=2, series_column=1, value_columns=8))
    raw = np.genfromtxt(milan, delimiter="\t", filling_values=0)
    expected = [
        [raw[(raw[:, 0] == int(name)) & (raw[:, 1] == time), 7].sum() for name in series.names]
        for time in np.unique(raw[:, 1])
    ]
    assert series.names == ["1", "10", "100", "1000"]
    assert series.duration_s == 86400
    assert rates_bps(series) == pytest.approx(1e6 * np.array(expected))
