import pytest

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.series.reader import read_series
from hetnet_sim.scenario.schema import Traffic


@pytest.fixture
def seconds(tmp_path):
    def seconds(times, header="time", **settings):
        path = tmp_path / "load.csv"
        rows = "".join(f"{time};1\n" for time in times.split("|"))
        path.write_text(f"{header};load\n{rows}", encoding="utf-8")
        return read_series(Traffic(file=str(path), **settings)).times_s.tolist()

    return seconds


@pytest.mark.parametrize(
    "times",
    [
        "0|600",
        "0,5|600,5",
        "1383260400|1383261000",
        "1383260400000|1383261000000",
        "1383260400000000|1383261000000000",
        "1383260400000000001|1383261000000000001",
        "1.383260400000000000e+09|1.383261000000000000e+09",
        "2024-01-31T23:55:00Z|2024-02-01T00:05:00Z",
        "2024-03-31 01:55+01:00|2024-03-31 03:05+02:00",
        "2024-03-31 01:55 CET|2024-03-31 03:05 CEST",
        "2024-03-31 01:55 GMT+1|2024-03-31 03:05 GMT+2",
        "2024-01-31 23:55 JST|2024-02-01 00:05 JST",
        "2024/1/31 23:55|2024/2/1 0:05",
        "2024-01-31 23.55|2024-02-01 00.05",
        "2024-01-31 10.10.00|2024-01-31 10.20.00",
        "2024-01-31 23:50|2024-01-31 24:00",
        "202401312355|202402010005",
        "31.01.2024 23:55|01.02.2024 00:05",
        "31/12/23 23:55|01/01/24 00:05",
        "1/31/2024 11:55 PM|2/1/2024 12:05 AM",
        "01/02/2024 10:00|01/02/2024 10:10",
        "31-Jan-2024 23:55:00|01-Feb-2024 00:05:00",
        "Wed, January 31, 2024 11:55 pm|Thu, February 1, 2024 12:05 am",
        "9:55|10:05",
        "11:55:00 AM|12:05:00 PM",
    ],
)
def test_every_spelling_of_ten_minutes_is_600_seconds(seconds, times):
    assert seconds(times) == [0, 600]


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time_ms", "0|1800000"),
        ("Time (min)", "0|30"),
        ("hour", "1|1.5"),
        ("Date;Time", "31/01/2024;23:45|01/02/2024;00:15"),
    ],
)
def test_the_header_can_give_the_unit_or_split_date_from_time(seconds, header, times):
    assert seconds(times, header) == [0, 1800]


@pytest.mark.parametrize(
    ("times", "time_format", "elapsed"),
    [
        ("01/02/2024|02/02/2024", "day-first", 86400),
        ("01/02/2024|02/02/2024", "month-first", 31 * 86400),
        ("24/01/02|24/01/03", "%y/%m/%d", 86400),
        ("23/12/31|24/01/01", "%y/%m/%d", 86400),
        ("45352.9861111111|45352.9930555556", "days", 600),
    ],
)
def test_ambiguous_times_need_the_setting(seconds, times, time_format, elapsed):
    with pytest.raises(InputError, match=r"line 2.*traffic\.time_format"):
        seconds(times)
    assert seconds(times, time_format=time_format) == [0, elapsed]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ("13/01/2024|01/14/2024", "line 3.*not a day-first date"),
        ("2024-01-30|2024-13-01", "line 3.*not a full date"),
        ("2024-01-30 10:00|10:10", "line 3.*not a full date"),
        ("2024-01-30 10:00|2024-01-30 10:10Z", "line 3.*time zone"),
        ("2024-03-31 00:55 GMT|2024-03-31 02:05 BST", "line 3.*time zone"),
        ("23:50|00:00|00:10", "line 3.*past midnight"),
        ("1383260400|1383261000000", "line 3.*to tell the unit"),
        ("1.38326E+12|1.38327E+12", "spreadsheet has rounded"),
        ("0||20", "line 3.*without a time"),
        ("0|soon|20", "line 3.*'soon'"),
        ("5|5", "only timestamp"),
    ],
)
def test_times_that_could_be_misread_are_refused(seconds, times, message):
    with pytest.raises(InputError, match=message):
        seconds(times)


def test_an_unknown_time_format_lists_the_choices(seconds):
    with pytest.raises(InputError, match="day-first, month-first, s, ms"):
        seconds("0|1", time_format="iso")
