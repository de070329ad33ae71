"""Parquet and GeoParquet files, as tables."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hetnet_sim.inputs.tables.features import Feature, table_of_features, wkb_points
from hetnet_sim.inputs.tables.source import Source
from hetnet_sim.inputs.tables.table import Table, warn

_BATCH_ROWS = 2**16
_VALUE_BYTES = 8  # the least that a value is taken to need


def read_parquet(source: Source, data: bytes) -> Table:
    """Columns of lists, records or bytes are left out, except for GeoParquet's geometry."""
    import pyarrow.parquet as pq

    schema = pq.read_schema(pa.BufferReader(data))
    plain = [field.name for field in schema if _is_plain(field.type)]
    if geo := (schema.metadata or {}).get(b"geo"):
        return _read_geoparquet(source, data, json.loads(geo), schema.names, plain)
    if len(plain) < len(schema):
        warn(source.label, "columns of lists, records or bytes were left out.")
    stored = _read_columns(source, data, plain)
    texts = (column.cast(pa.string()).combine_chunks().fill_null("") for column in stored.columns)
    columns = [pc.utf8_trim_whitespace(column) for column in texts]
    header = [re.sub(r"^__index_level_\d+__$", "index", name) for name in stored.column_names]
    table = Table(source.label, header, columns, np.arange(1, len(stored) + 1), "row")
    # As text, a duration is a bare count of its ticks.
    table.time_units = {
        column: kind.unit
        for column, kind in enumerate(stored.schema.types)
        if pa.types.is_duration(kind)
    }
    return table


def _is_plain(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or "binary" in str(kind))


def _read_columns(source: Source, data: bytes, names: list[str]) -> pa.Table:
    """Parquet stores a repeated value once, so sizes are checked before values are expanded."""
    import pyarrow.parquet as pq

    metadata = pq.read_metadata(pa.BufferReader(data))
    prefixes = tuple(f"{name}." for name in names)
    chunks = [
        (leaf, metadata.row_group(group).column(leaf))
        for leaf in range(metadata.num_columns)
        if f"{metadata.schema.column(leaf).path}.".startswith(prefixes)
        for group in range(metadata.num_row_groups)
    ]
    source.check_size(sum(chunk.total_uncompressed_size for _, chunk in chunks))
    source.check_size(
        sum(
            chunk.num_values * max(metadata.schema.column(leaf).length, _VALUE_BYTES)
            for leaf, chunk in chunks
        )
    )
    texts = {leaf for leaf, chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    # Arrow cannot keep delta-encoded text as a dictionary. No value is longer than its chunk, so
    # such text is read in batches that cannot pass the limit.
    deltas = [(leaf, c) for leaf, c in chunks if leaf in texts and "DELTA" in str(c.encodings)]
    longest_row = sum(chunk.total_uncompressed_size for _, chunk in deltas)
    batch_rows = min(max(source.max_bytes // max(longest_row, 1), 1), _BATCH_ROWS)
    as_dictionary = sorted(texts - {leaf for leaf, _ in deltas})
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=as_dictionary)
    wanted = None if names == file.schema_arrow.names else list(dict.fromkeys(names))
    batches = []
    size = 0
    for batch in file.iter_batches(batch_rows, columns=wanted):
        size += sum(map(_expanded_bytes, batch.columns))
        source.check_size(size)
        batches.append(batch)
    return pa.Table.from_batches(batches) if batches else pa.table({})


def _expanded_bytes(array: pa.Array) -> int:
    if isinstance(array, pa.ExtensionArray):
        return _expanded_bytes(array.storage)
    if not pa.types.is_dictionary(array.type) or pa.types.is_primitive(array.type.value_type):
        return array.nbytes
    lengths = pc.binary_length(array.dictionary.cast(pa.large_binary()))
    return array.indices.nbytes + (pc.sum(lengths.take(array.indices)).as_py() or 0)


def _read_geoparquet(
    source: Source, data: bytes, geo: dict[str, Any], names: list[str], plain: list[str]
) -> Table:
    primary = geo["primary_column"]
    encoding = geo["columns"][primary].get("encoding", "WKB").lower()
    crs = geo["columns"][primary].get("crs")
    # The columns that are left out stay as blanks, so that the others keep their numbers.
    blanks = dict.fromkeys(name for name in names if name != primary)
    stored = _read_columns(source, data, [*plain, primary])
    features = (
        Feature(_points(row.pop(primary), encoding), blanks | row)
        for batch in stored.to_batches(2**12)
        for row in batch.to_pylist()
    )
    return table_of_features(source, features, json.dumps(crs) if crs else None)


def _points(geometry: Any, encoding: str) -> list[Any]:
    """Of well-known binary, or of the records of x and y that GeoParquet 1.1 allows."""
    if encoding == "wkb":
        return wkb_points(geometry)
    records = {"point": [geometry], "multipoint": geometry}.get(encoding) or []
    return [(at["x"], at["y"]) for at in records if at and not np.isnan(at["x"])]
