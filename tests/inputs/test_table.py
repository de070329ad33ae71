import subprocess
import sys

import pytest

from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.delimited import read_delimited
from hetnet_sim.inputs.tables.numbers import read_numbers


def read(text, columns=("a", "b"), decimal="auto"):
    table = read_delimited(text, "saps.file t.csv", lambda name: False)
    table.section, table.decimal = "saps", decimal
    found = [table.find(column, "x_column") for column in columns]
    values = read_numbers(table, [table[column] for column in found], "")
    return values.tolist(), " ".join(table.notes)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,-2\n3,1200.25",
        "a;b\n1,5;-2\n3;1200,25\n",
        "a;b\n1,5;−2\n3;1.200,25\n",
        "a;b\n1,5;-2\n3;1\u202f200,25\n",
        "a\tb\n1,5\t-2\n3\t1200,25\n",
        "a|b\n1.5|-2\n3|1'200.25\n",
        "# a b\n1.5e0   -2\n  3 1200.25\n",
        "sep=:\na:b\n1.5:-2\n3:1200.25\n",
        'a,b\n"1,5",-2\n3,"1200,25"\n',
        'a,b\n1.5,-2\n3,"1,200.25"\n',
        " B , A ,note\n-2, 1.5,x;y\n1200.25 ,3,p;q\n",
        "My sites, 2024 edition, final\n\nA;B\n;\n1,5;-2\n\n3;1200,25\n;\n",
        "Survey,,\nname,a,b\nP,1.5,-2\nname,a,b\n# later\n#2,3,1200.25\nSource: us\n",
        "a,b,note\n1.5,-2\n3,1200.25,x,\n",
        'a,b,note\n1.5,-2,"two\nlines"\n3,1200.25,\n',
    ],
)
def test_every_way_of_saving_a_table_gives_the_same_numbers(text):
    assert read(text)[0] == [[1.5, -2], [3, 1200.25]]


@pytest.mark.parametrize("title", ["", "Survey of 2024\n"])
def test_a_file_without_a_header_keeps_its_first_row(title):
    assert read(title + "P,1,2\nQ,3,4\n", (2, 3))[0] == [[1, 2], [3, 4]]


def test_every_line_that_is_not_data_is_noted():
    _, notes = read("Survey\na,b\n1,2\n# lunch\n3,4\nThe end\n")
    assert "lines 1 'Survey', 4 '# lunch', 6 'The end'" in notes


def test_doubtful_rows_are_noted():
    assert "leading #: line 3" in read("n,a,b\nP,1,2\n#Q,3,4\n")[1]
    assert "fewer cells than the header: line 2" in read("a,b,c\n1,2\n3,4,5\n")[1]
    assert "despite its numbers: line 1" in read("P,l,2\nQ,3,4\nR,5,6\n", (2, 3))[1]


@pytest.mark.parametrize("text", ["a;b\n1,234;5\n", "a;b\n1.234;5\n", "a\tb\n1.234\t5\n2\t5\n"])
def test_a_mark_that_could_separate_thousands_needs_the_setting(text):
    with pytest.raises(InputError, match=r"line 2.*1\.234 or 1234.*saps\.decimal"):
        read(text)
    assert {read(text, decimal=mark)[0][0][0] for mark in ".,"} == {1.234, 1234}


def test_other_cells_can_prove_the_decimal_mark():
    assert read("a;b;c\n1,234;5;0,5\n")[0] == [[1.234, 5]]
    assert read("a;b\n1.234;0,5\n")[0] == [[1234, 0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n1,5,2\n", "line 3.*3 cells but the header has 2"),
        ("a;b\n1.5;2\n2,5;3\n", "line 3.*'2,5' does not fit the decimal mark"),
        ("a,b\n1,oops\n2,3\n4,5\n", "line 2, column 'b': 'oops'"),
        ("a,b\n1,2\n1_0,3\n", "line 3.*not a finite number"),
        ("a,b\n1,2\n1e999,3\n", "line 3.*not a finite number"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "line 2: a quote opens"),
        ("n,a,b\nP,1,2\nQ,3,4\nTotal,4,6\n", "line 4.*summary"),
        ("a,a,b\n1,2,3\n", "fits columns 1, 2"),
        ("c,d\n1,2\n", r"saps\.x_column = 'a' names no column. Its columns are 'c', 'd'"),
        ("1,2\n3,4\n", "no header, so give numbers"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_importing_the_readers_loads_no_slow_library():
    code = (
        "import sys; from hetnet_sim.inputs import channels;"
        "import hetnet_sim.inputs.series.reader, hetnet_sim.inputs.sites.reader;"
        "print({'scipy', 'h5py', 'dateutil', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
