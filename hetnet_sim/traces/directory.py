"""The layout of a run directory.

    manifest.json, scenario.toml
    buildings.parquet                if the scenario has any, for the maps
    DATASET/drop-D-slot-S.parquet    a part: rows of one drop, from slot S on
    progress/drop-D.json             the parts of that drop that count, and its next slot
    progress/drop-D-slot-S.npz       the state from which it continues
    progress/added, progress/woven   runs of their own, while policies are being added

A part counts only once the drop's record lists it, so replacing that record commits them all.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, ValidationError

from hetnet_sim.errors import InputError, reporting_damage
from hetnet_sim.inputs.sites.frames import Frame
from hetnet_sim.traces.files import atomic, read_json, remove, sync_folder, write_json
from hetnet_sim.traces.output import (
    REPORTS,
    Contents,
    OutputFolder,
    check_published,
    check_replaceable,
)
from hetnet_sim.traces.scenario_file import SCENARIO_FILE
from hetnet_sim.traces.schema import ADDED, FORMAT_VERSION, SCHEMAS, TEXT
from hetnet_sim.traces.signatures import AUTHOR, is_our_table

if TYPE_CHECKING:
    from hetnet_sim.inputs.buildings.city import City

KIND = "hetnet-sim run"
BUILDINGS_FILE = "buildings.parquet"
MANIFEST = "manifest.json"
# The folders under `progress` while policies are added. Stopped runs on disk have these names.
ADDED_FOLDER = "added"
MERGED_FOLDER = "woven"

FILTERED = ("drop", "slot")  # columns with statistics, by which readers can skip parts

_PART = r"(columns|drop-\d{6}-slot-\d{10})\.parquet"
_PROGRESS_FILES = (
    "writer",
    r"drop-\d{6}\.(json|lock|pulse)",
    r"drop-\d{6}-slot-\d{10}\.npz",
    rf"({'|'.join(SCHEMAS)})-{_PART}\.draft",
)


def _contents(inner_runs: dict[str, Contents]) -> Contents:
    folders = {dataset: Contents((_PART,)) for dataset in SCHEMAS}
    folders["progress"] = Contents(_PROGRESS_FILES, folders=inner_runs)
    return Contents(
        (r"scenario\.toml",), {**REPORTS, BUILDINGS_FILE: is_our_table}, folders, MANIFEST
    )


RUN_CONTENTS = _contents(dict.fromkeys((ADDED_FOLDER, MERGED_FOLDER), _contents({})))


class OwnCode(BaseModel):
    """The names of a user's code beside the policies. Reading them imports nothing."""

    models: dict[str, str] = {}  # by role
    processes: list[str] = []
    metrics: list[str] = []


class Manifest(BaseModel):
    """The content of manifest.json: all that a run was made from."""

    kind: str = KIND
    format_version: int = FORMAT_VERSION
    complete: bool = False
    versions: dict[str, str]
    policies: list[str]
    scenario: dict[str, Any]
    input_hashes: dict[str, str]
    own: OwnCode = OwnCode()
    code_hashes: dict[str, str] = {}  # of the user's code, by its role and name
    frame: Frame | None = None  # of the site files
    centre_m: tuple[float, float] | None = None  # of an area that is set apart from the hubs
    saps_without_channel: list[int] = []  # whose values in `backhaul.file` are all zero
    one_band_policies: list[str] = []  # a user's own, which could have used sub-bands and do not
    start_s: float = 0.0  # of `traffic.file`: since 1970 on its clock, or since midnight if undated
    notes: list[str]
    warnings: list[str]


class DropRecord(BaseModel):
    """How far a drop has been committed."""

    next_slot: int = 0
    parts: dict[str, list[int]] = {}  # the first slot of each part, by dataset


def _parsed(model: Any, content: dict[str, Any], path: Path) -> Any:
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{path} is damaged: {first['loc'][0]}: {first['msg']}") from None


def read_index(path: Path, kind: str, model: Any) -> Any:
    """The file that says what a directory is, if it is of this kind and of a known version."""
    check_published(path.parent)
    if not path.is_file():
        found = f"has no {path.name}" if path.parent.is_dir() else "is not a directory"
        raise InputError(f"{path.parent} is not a {kind}: it {found}")
    content = read_json(path)
    version = content.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path.parent} has format version {version}, newer than this hetnet-sim reads "
            f"({FORMAT_VERSION}). Upgrade the package."
        )
    if content.get("kind") != kind:
        raise InputError(f"{path.parent} is not a {kind}: its {path.name} is of another kind")
    return _parsed(model, content, path)


class RunDirectory:
    """Reads and writes the files of one run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest_file = path / MANIFEST
        self.scenario_file = path / SCENARIO_FILE
        self.writer_file = path / "progress" / "writer"

    @property
    def output(self) -> OutputFolder:
        """The directory as a place to write, with the checks that protect a user's files."""
        return OutputFolder(self.path, "run", RUN_CONTENTS, lambda _: bool(self.read_manifest()))

    @property
    def added(self) -> "RunDirectory":
        """The run of the policies that are being added."""
        return RunDirectory(self.path / "progress" / ADDED_FOLDER)

    @property
    def merged(self) -> "RunDirectory":
        """The run of the old and the added policies together, before it is moved in."""
        return RunDirectory(self.path / "progress" / MERGED_FOLDER)

    def check_whole(self) -> None:
        """Refuse a run that was stopped while merged files were being moved in."""
        if self.merged.manifest_file.exists():
            raise InputError(
                f"{self.path} was stopped while it gained a policy. Nothing is lost; repeat that "
                "command to finish."
            )

    def read_manifest(self) -> Manifest:
        """The manifest, or an error that says why this is not a run."""
        return read_index(self.manifest_file, KIND, Manifest)

    def write_manifest(self, manifest: Manifest) -> None:
        """Replace the manifest, whole or not at all."""
        write_json(self.manifest_file, manifest.model_dump())

    def write_buildings(self, city: "City") -> None:
        """Keep the footprints, as well-known binary in the metres of `layout`."""
        import shapely

        outlines = pa.array(shapely.to_wkb(city.footprints), pa.binary())
        columns = {"footprint": outlines, "height_m": city.heights_m}
        table = pa.table(columns, metadata={"author": AUTHOR})
        check_replaceable(self.path / BUILDINGS_FILE, is_our_table)
        with atomic(self.path / BUILDINGS_FILE) as file:
            pq.write_table(table, file, compression="zstd")

    def read_buildings(self) -> "City | None":
        """Those that the run was simulated among, if any."""
        path = self.path / BUILDINGS_FILE
        if not path.is_file():
            return None
        import shapely

        from hetnet_sim.inputs.buildings.city import City

        with reporting_damage(str(path)):
            table = pq.read_table(path)
            footprints = shapely.from_wkb(table["footprint"].to_pylist())
            return City(footprints, table["height_m"].to_numpy())

    def holds_data(self) -> bool:
        """False if nothing would be lost with the directory."""
        parts = self.path.glob("slots/drop-*")
        return self.begun_drops() > 0 or any(re.fullmatch(_PART, path.name) for path in parts)

    def begun_drops(self) -> int:
        """The number of drops that have committed a part."""
        return len(list(self.path.glob(f"progress/drop-{'[0-9]' * 6}.json")))

    def _write_table(self, path: Path, table: pa.Table) -> None:
        """The draft lies elsewhere, since some readers take every file in a dataset's folder."""
        links = path.parent.name == "links"  # its rows are so many that writing them is felt
        if links and len(table) and not any(column.null_count for column in table.columns):
            table = table.cast(pa.schema([field.with_nullable(False) for field in table.schema]))
        options = {
            "compression": "snappy" if links else "zstd",
            "use_dictionary": [f.name for f in SCHEMAS[path.parent.name] if f.type == TEXT],
            "write_statistics": [name for name in table.column_names if name in FILTERED],
            "write_page_checksum": True,
            "store_schema": False,  # or coded text would be read back as categories
        }
        with atomic(path, self.path / "progress" / f"{path.parent.name}-{path.name}.draft") as file:
            pq.write_table(table, file, **options)

    def create_datasets(self) -> None:
        """Give each dataset a part without rows, so that it opens even if it gets no others."""
        (self.path / "progress").mkdir(exist_ok=True)
        for dataset, schema in SCHEMAS.items():
            (self.path / dataset).mkdir(exist_ok=True)
            if not (first := self.path / dataset / "columns.parquet").exists():
                self._write_table(first, schema.empty_table())
        for folder in (self.path, self.path.parent):
            sync_folder(folder)

    def drop_file(self, drop: int, suffix: str) -> Path:
        """One of a drop's files in `progress`."""
        return self.path / "progress" / f"drop-{drop:06d}{suffix}"

    def checkpoint_file(self, drop: int, slot: int) -> Path:
        """The state from which a drop continues at this slot."""
        return self.drop_file(drop, f"-slot-{slot:010d}.npz")

    def _part(self, dataset: str, drop: int, slot: int) -> Path:
        return self.path / dataset / f"drop-{drop:06d}-slot-{slot:010d}.parquet"

    def record(self, drop: int) -> DropRecord:
        """The drop's record; an empty one if it has committed nothing."""
        path = self.drop_file(drop, ".json")
        return _parsed(DropRecord, read_json(path), path) if path.exists() else DropRecord()

    def commit(self, drop: int, tables: dict[str, pa.Table], next_slot: int) -> None:
        """Write one part of each dataset, then the record that makes them count."""
        record = self.record(drop)
        for dataset, table in tables.items():
            self._write_table(self._part(dataset, drop, record.next_slot), table)
            record.parts.setdefault(dataset, []).append(record.next_slot)
        stale = self.checkpoint_file(drop, record.next_slot)
        record.next_slot = next_slot
        write_json(self.drop_file(drop, ".json"), record.model_dump())
        remove(stale)

    def discard_uncommitted(self, drop: int) -> None:
        """Remove the parts that a crash left unlisted. Only the next ones can exist."""
        next_slot = self.record(drop).next_slot
        for dataset in SCHEMAS:
            remove(self._part(dataset, drop, next_slot))

    def parts(self, dataset: str, drop: int) -> list[Path]:
        """A drop's committed parts of one dataset, in order. A missing one is an error."""
        paths = [self._part(dataset, drop, s) for s in self.record(drop).parts.get(dataset, [])]
        for path in paths:
            if not path.is_file():
                raise InputError(f"the run is damaged: {path} is missing")
        return paths

    def scan(
        self, dataset: str, drops: list[int], columns: list[str] | None = None
    ) -> Iterator[pa.Table]:
        """The committed rows in order, one part at a time. A column newer than a part is null."""
        schema = SCHEMAS[dataset]
        wanted = pa.schema([schema.field(name) for name in columns or schema.names])
        for drop in drops:
            for path in self.parts(dataset, drop):
                try:
                    with pq.ParquetFile(path, page_checksum_verification=True) as part:
                        absent = ADDED.intersection(wanted.names) - set(part.schema_arrow.names)
                        rows = part.read(list(set(wanted.names) - absent), use_threads=False)
                        for name in absent:
                            rows = rows.append_column(name, pa.nulls(part.metadata.num_rows))
                        rows = rows.select(wanted.names).cast(wanted)
                except (OSError, KeyError, ValueError, pa.ArrowException) as error:
                    raise InputError(f"the run is damaged: {path}: {error}") from error
                yield rows
