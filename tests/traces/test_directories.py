"""Stored data keeps opening, and what cannot be opened is explained."""

import json
import shutil

import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim.report import write_report
from hetnet_sim.scenario.size import trace_bytes
from hetnet_sim.traces.schema import SCHEMAS
from tests.support import ROOT, simulate

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
FORMAT_2 = ROOT / "tests" / "fixtures" / "format-2"
FORMAT_3 = ROOT / "tests" / "fixtures" / "format-3"
# The manual's upgrade note says how these have moved; other tests check their values.
CORRECTED = [
    "gain", "gain_per_hz", "user_mean_bps", "user_p5_bps", "jain", "energy_per_bit_j",
    "file_delay_s", "file_delay_without_saps_s", "file_throughput_bps",
    "file_throughput_without_saps_bps",
]  # fmt: skip


def test_a_format_1_run_opens_whole(tmp_path):
    run = hs.open_run(FORMAT_1 / "run")
    assert run.complete
    for name in ("slots", "links", "events", "layout", "totals", "files"):
        stored = pd.read_parquet(FORMAT_1 / "run" / name)
        assert len(stored) > 0
        pd.testing.assert_frame_equal(getattr(run, name)()[stored.columns], stored)
    expected = pd.DataFrame(json.loads((FORMAT_1 / "summary.json").read_text())["results"])
    names = [name for name in expected if f"low_{name}" in expected and name not in CORRECTED]
    summary = run.summary()
    pd.testing.assert_frame_equal(summary[names], expected[names], check_dtype=False)
    ends = [f"{end}_throughput_with_saps_bps" for end in ("low", "high")]
    pd.testing.assert_frame_equal(summary[ends], expected[ends], check_dtype=False)
    assert "alg2" in write_report(run, tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_format_1_sweep_opens_whole():
    stored = pd.read_csv(FORMAT_1 / "sweep" / "table.csv")
    table = hs.open_sweep(FORMAT_1 / "sweep").table()
    assert list(table) == list(stored)
    both = stored.merge(table, "left", list(stored)[:-3]).query("metric not in @CORRECTED")
    assert len(both) > 20
    pd.testing.assert_series_equal(both.value_x, both.value_y, check_names=False)


@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
@pytest.mark.parametrize(("folder", "absent"), [(FORMAT_2, {"geometry", "budget"}), (FORMAT_3, ())])
def test_a_later_formats_run_and_sweep_open_whole_and_run_again_alike(folder, absent):
    run = hs.open_run(folder / "run")
    assert all(getattr(run, name)().empty == (name in absent) for name in ("geometry", "budget"))
    for name in SCHEMAS.keys() - set(absent):
        stored = pd.read_parquet(folder / "run" / name)
        pd.testing.assert_frame_equal(getattr(run, name)()[stored.columns], stored)
    table = hs.open_sweep(folder / "sweep").table()
    stored = pd.read_csv(folder / "sweep" / "table.csv")
    both = stored.merge(table, "left", list(stored)[:-3])
    pd.testing.assert_series_equal(both.value_x, both.value_y, check_names=False)
    again, world = hs.simulate(folder / "run" / "scenario.toml"), ["hop", "node", "gain_db"]
    layout = run.layout().dropna(axis=1)  # without the columns that are newer than the run
    pd.testing.assert_frame_equal(again.layout(list(layout)), layout)
    pd.testing.assert_frame_equal(again.links(world), run.links(world))
    assert again.slots().offered_bps.equals(run.slots().offered_bps) and len(run.files())


def test_a_format_3_run_keeps_its_buildings_relays_and_span(tmp_path):
    run = hs.open_run(FORMAT_3 / "run")
    assert len(run._directory.read_buildings().footprints) > 0
    assert run.summary()["mean_hops"].tolist() == pytest.approx([1.37, 1.37], abs=0.005)
    measured = run.slots(policy="alg2", drop=0).query("batch >= 0")
    assert measured["weight_s"].sum() == pytest.approx(7200)
    assert "alg2" in write_report(run, tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_format_1_run_gives_the_newer_metrics_too():
    old = hs.open_run(FORMAT_1 / "run")
    assert old.slots().admitted_users_without_saps.isna().all() and old.unfinished().empty
    assert old.slots()[["backhaul_bps", "time_share"]].isna().all().all()
    assert old.links().snr.isna().all() and old.layout().sector.isna().all()
    assert old.links().rate_bps.isna().all() and old.summary().backhaul_bps.isna().all()
    again = hs.simulate(FORMAT_1 / "scenario.toml").summary()
    names = [*CORRECTED, "outage_without_saps", "served_share", "unfinished", "spectral_efficiency"]
    pd.testing.assert_frame_equal(old.summary()[names], again[names], rtol=1e-5)
    assert (old.summary().upt_bps <= again.upt_bps).all()
    assert any("Partly sent files" in note for note in old.notes())


@pytest.mark.filterwarnings("error::hetnet_sim.ModelWarning")
def test_a_format_1_scenario_with_every_key_still_gives_its_results():
    again, stored = (
        hs.simulate(FORMAT_1 / "scenario.toml").slots(),
        hs.open_run(FORMAT_1 / "run").slots(),
    )
    columns = ["offered_bps", "served_saps", "throughput_with_saps_bps", "hub_power_w"]
    pd.testing.assert_frame_equal(again[columns], stored[columns], rtol=1e-6)


def edit_manifest(**changes):
    def edit(folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        (folder / "manifest.json").write_text(json.dumps(manifest | changes))

    return edit


def part(folder):
    return next(folder.glob("slots/drop-*"))


def flip_a_byte(folder):
    content = bytearray(part(folder).read_bytes())
    content[40] ^= 0xFF
    part(folder).write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (shutil.rmtree, "is not a directory"),
        (lambda folder: (folder / "manifest.json").unlink(), "has no manifest.json"),
        (lambda folder: (folder / "manifest.json").write_text("{"), "damaged"),
        (lambda folder: (folder / "manifest.json").write_text("[]"), "damaged"),
        (lambda folder: (folder / "manifest.json").write_text('{"name": "app"}'), "another kind"),
        (edit_manifest(format_version=99), "format version 99, newer"),
        (edit_manifest(policies=3), "damaged: policies"),
        (edit_manifest(policies=["other"]), "damaged"),
        (edit_manifest(scenario={"hub": {"antennas": 0}}), "damaged: hub.antennas"),
        (lambda folder: shutil.rmtree(folder / "progress"), "damaged"),
        (lambda folder: part(folder).unlink(), "is missing"),
        (lambda folder: part(folder).write_bytes(b"PAR1"), "damaged"),
        (lambda folder: pd.DataFrame({"a": [1]}).to_parquet(part(folder)), "damaged"),
        (flip_a_byte, "damaged"),
    ],
)
def test_a_damaged_or_foreign_directory_is_explained(tmp_path, damage, words):
    shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    damage(tmp_path / "run")
    with pytest.raises(ValueError, match=words):
        hs.open_run(tmp_path / "run").summary()


def test_datasets_without_rows_open_with_their_columns():
    run = simulate({"traces.links_every": 0})
    assert list(pd.read_parquet(run.path / "links")) == list(run.links()) == SCHEMAS["links"].names


def test_a_run_without_a_directory_cleans_up_after_itself():
    run = simulate()
    path = run.path
    assert path.is_dir()
    del run
    assert not path.exists()


def test_the_size_estimate_is_within_a_factor_of_two():
    run = simulate({"run.slots": 4000})
    size = sum(path.stat().st_size for path in run.path.rglob("*") if path.is_file())
    assert 0.5 < trace_bytes(run.scenario, 6, 6, 1) / size < 2
