"""A small file that would fill the memory is refused before it does."""

import bz2
import io
import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.inputs.helpers import zipped

LONG = "x" * 200_000
COPIES = 10_000  # of LONG, which makes 2 GB
# The limits are the real ones, so a process of its own measures the memory.
READ = """
import pathlib, resource, sys
from hetnet_sim.errors import InputError
from hetnet_sim.inputs.tables.formats import open_table
from hetnet_sim.scenario.schema import TableFile

resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        open_table("saps", str(path), TableFile(), lambda name: name == "x")
        outcome = "read"
    except InputError as error:
        outcome = "refused" if "unpacks to more" in str(error) else error
    peak = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(path.name, outcome, int(peak) < 400_000)
"""


def parquet(columns, metadata=None, groups=1, **options):
    table = pa.table(columns, metadata=metadata)
    with pq.ParquetWriter(data := io.BytesIO(), table.schema, compression="zstd", **options) as out:
        for _ in range(groups):
            out.write_table(table)
    return data.getvalue()


def repeated(value):
    return pa.DictionaryArray.from_arrays(np.zeros(COPIES, np.int32), pa.array([value]))


def small_files():
    geo = {"geo": json.dumps({"primary_column": "shape", "columns": {"shape": {}}})}
    cells = '<row><c t="s"><v>0</v></c></row>' * COPIES
    odf = '<table:table a=""><table:table-row{}><table:table-cell office:value-type="string">{}'
    points = {"type": "MultiPoint", "coordinates": [[0, 0]] * COPIES}
    delta = {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}}
    return {
        "parquet-text": parquet({"x": repeated(LONG)}, store_schema=False),
        "parquet-category": parquet({"x": repeated(LONG)}),
        "parquet-delta": parquet({"x": [LONG] * 50}, groups=40, **delta),
        "parquet-rows": parquet({"x": np.zeros(10**6, bool)}, groups=40),
        "geoparquet": parquet({"shape": repeated(LONG.encode())}, geo),
        "excel-shared-text": zipped(
            {
                "xl/workbook.xml": "",
                "xl/sharedStrings.xml": f"<sst><si><t>{LONG}</t></si></sst>",
                "xl/worksheets/sheet1.xml": cells,
            }
        ),
        "odf-rows": zipped(
            {"content.xml": odf.format(f' table:number-rows-repeated="{COPIES}"', LONG)}
        ),
        "odf-spaces": zipped({"content.xml": odf.format("", '<text:s text:c="2000000000"/>')}),
        "multipoint": json.dumps({"geometry": points, "properties": {"a": LONG}}).encode(),
        "short-rows": ("x" + ",y" * 30_000 + "\n" + "1,2\n" * 20_000).encode(),
        "bzip2": bz2.compress(b"1,2\n" * 2**18) * 400,
    }


@pytest.mark.skipif(sys.platform != "linux", reason="measures memory as Linux reports it")
def test_a_small_file_that_expands_hugely_is_refused_in_little_memory(tmp_path):
    files = small_files()
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    done = subprocess.run([sys.executable, "-c", READ, tmp_path], capture_output=True, text=True)
    expected = [f"{name} refused True" for name in sorted(files)]
    assert done.stdout.splitlines() == expected, done.stderr
