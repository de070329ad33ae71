"""No command loses a user's file, writes over an input, or drops an old result for half a new."""

import errno
import json
import os
import random
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import hetnet_sim as hs
from hetnet_sim.calibration import calibrate, spreads
from hetnet_sim.cli import app, main
from hetnet_sim.paper import reproduce
from hetnet_sim.paper.plan import Sizes
from hetnet_sim.scenario.keys import to_toml
from tests.support import ROOT, assert_same_data, scenario

TINY = {"run.slots": 4, "run.drops": 2, "run.policies": ["alg2"], "traffic.model": "constant"}
RUN = ["run", "s.toml", "--out", "out"]
SWEEP = ["sweep", "s.toml", "--out", "out", "--vary", "hub.antennas=2,4"]
SIZE = ["size", "s.toml", "--out", "out", "--vary", "hub.antennas=2,4", "--max-drops", 2]
SIZE += ["--goal", "served_share>=0.01"]
PLACE = ["place", "s.toml", "--out", "out", "--hubs", 1, "--candidates", "roofs.csv"]
PLACE += ["--drops", 2, "--slots", 2]
REPORT = ["report", "out"]
ANOTHER = ["--seed", 5, "--overwrite"]
CALIBRATE = ["calibrate", "--out", "out", "--drops", 1]
REPRODUCE = ["reproduce", "--out", "out", "--quick", "--only", "monte-carlo"]
ADMIT = ["admit", "h.npy", "--target-db", 0, "--out"]

# Near misses of the names that we write, and names that we write only sometimes.
NAMES = [
    *("notes.txt", ".hidden", "paper.draft", ".notes.draft", "scenario.toml.bak", "table.csv~"),
    *("drop-notes.parquet", "drop-000000-slot-0000000000.parquet.bak", "drop-000000.txt"),
    *("mine/manifest.json", "mine/slots/columns.parquet", "0123456789abcdef/notes.txt"),
    *("report.html", "report-outdated.html", "curves.png", "curves.pdf"),
]
OUT = Path("out")


@pytest.fixture(autouse=True)
def inputs(call, monkeypatch):
    Path("s.toml").write_text(to_toml(scenario(TINY)), encoding="utf-8")
    Path("roofs.csv").write_text("name,x_m,y_m\na,0,0\nb,200,0\n")
    np.save("h.npy", np.eye(2, dtype=complex))
    monkeypatch.setattr(reproduce, "QUICK", Sizes(*[2] * len(Sizes._fields)))
    samples = {quantity: np.arange(9.0) for quantity in calibrate.QUANTITIES}
    monkeypatch.setattr(calibrate, "measure", lambda case: samples)
    angles = dict.fromkeys(spreads.SPREADS, np.arange(1.0, 9.0))
    monkeypatch.setattr(spreads, "measure_spreads", lambda case: angles)


@pytest.fixture
def quick_plots(monkeypatch):
    """Drawing takes most of a tiny command's time. This keeps the files and their metadata."""
    savefig = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda _, *words, **keys: savefig(Figure((0.1, 0.1)), *words, **keys)
    )


pytestmark = pytest.mark.usefixtures("quick_plots")


def status_of(*words):
    with pytest.raises(SystemExit) as ended:
        main([*map(str, words)])
    return ended.value.code


def contents(folder=OUT):
    """Every file's bytes, but for locks and a result that is still being built."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: path.read_bytes() for path in files if ".new-" not in str(path)}


def plant(rng):
    """Put foreign files in every folder, and return their bytes."""
    planted = {}
    for folder in [OUT, *sorted(filter(Path.is_dir, OUT.rglob("*")))]:
        for path in (folder / name for name in rng.sample(NAMES, 9)):
            if not path.exists() and "mine" not in folder.parts:
                path.parent.mkdir(parents=True, exist_ok=True)
                planted[path] = rng.randbytes(20)
                path.write_bytes(planted[path])
    return planted


def assert_untouched(planted):
    assert [p for p, held in planted.items() if not p.is_file() or p.read_bytes() != held] == []


@contextmanager
def stopped_at(step, monkeypatch):
    """Press Ctrl-C at the rename with this number. Gives the list of the renames that were made."""
    replace = Path.replace
    targets = []

    def counting(source, target):
        if len(targets) == step:
            raise KeyboardInterrupt
        targets.append(target)
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", counting)
        yield targets


# For each case: what makes the folder (a command, or a stored sample), and the commands to follow.
OTHER_GRID = [*SWEEP[:-1], "hub.antennas=3"]
HISTORIES = {
    "run": (
        RUN,
        [*RUN, "--resume"],
        [*RUN, "--extend", "--drops", 3],
        [*RUN, "--extend", "--policy", "sus"],
        [*RUN, *ANOTHER],
        [*RUN, "--overwrite"],
    ),
    "sweep": (
        SWEEP,
        [*SWEEP, "--policy", "sus", "--drops", 3],
        [*OTHER_GRID, "--overwrite"],
        SWEEP,  # back into the folders of points that now hold only the user's files
        [*SWEEP, *ANOTHER],
    ),
    "size": (SIZE, SIZE, [*SIZE, *ANOTHER], [*SWEEP, "--overwrite"]),
    "place": (PLACE, [*PLACE, *ANOTHER]),
    "report": (RUN, [*REPORT, "--out", "out/page.html", "--figures", "out"]),
    "init": (RUN, ["init", "out/new.toml"]),
    "admit": (RUN, [*ADMIT, "out/answer.npz"]),
    "run of 1.0": ("format-1/run", [*RUN, "--overwrite"]),
    "run of 1.1": ("format-2/run", [*RUN, "--overwrite"]),
    "sweep of 1.0": ("format-1/sweep", [*SWEEP, "--overwrite"]),
    "sweep of 1.1": ("format-2/sweep", [*SIZE, "--overwrite"]),
}
NEED_AN_EMPTY_FOLDER = [RUN, SWEEP, SIZE, PLACE, CALIBRATE, REPRODUCE]


def begin(call, first):
    if isinstance(first, str):
        shutil.copytree(ROOT / "tests" / "fixtures" / first, OUT)
    else:
        call(*first)


def test_every_command_that_writes_is_tried_here():
    only_print = {"check", "summary", "compare", "sites", "budget"}
    tried = {*HISTORIES, *(words[0] for words in NEED_AN_EMPTY_FOLDER)}
    assert {command.callback.__name__ for command in app.registered_commands} - tried == only_print


@pytest.mark.parametrize("case", HISTORIES)
def test_foreign_files_in_any_folder_of_a_result_are_untouched(call, monkeypatch, case):
    first, *later = HISTORIES[case]
    rng = random.Random(case)
    begin(call, first)
    planted = plant(rng)
    for words in later:
        if case not in ("init", "admit"):  # these have only one step
            with stopped_at(rng.randrange(1, 14), monkeypatch):
                status_of(*words)
            planted |= plant(rng)  # also in the working folders that a stopped command leaves
        call(*words)
        assert_untouched(planted)
    assert hs.open_run("out/run").complete if case == "place" else call("summary", "out")


@pytest.mark.parametrize("case", [case for case in HISTORIES if " of " in case])
def test_overwriting_leaves_no_file_of_an_earlier_release(call, case):
    first, words = HISTORIES[case]
    call(*words)
    fresh = set(contents())
    shutil.rmtree(OUT)
    begin(call, first)
    call(*words)
    assert set(contents()) == fresh
    assert not list(OUT.glob(".new-*"))


@pytest.mark.parametrize("words", NEED_AN_EMPTY_FOLDER, ids=lambda words: words[0])
@pytest.mark.parametrize(
    "name", ["paper.draft", "manifest.json", "sweep.json", "placement.json", "points/notes.txt"]
)
def test_a_strangers_folder_is_refused_and_gains_nothing(call, words, name):
    (OUT / name).parent.mkdir(parents=True)
    (OUT / name).write_text('{"complete": true}')
    before = set(OUT.rglob("*"))
    call(*words, *["--overwrite"] * (words not in (CALIBRATE, REPRODUCE)), status=2)
    assert set(OUT.rglob("*")) == before
    assert (OUT / name).read_text() == '{"complete": true}'


def test_a_saved_copy_of_what_place_prints_does_not_make_a_folder_ours(call):
    printed = call(*PLACE, "--json")
    shutil.rmtree(OUT)
    OUT.mkdir()
    (OUT / "placement.json").write_text(printed)
    assert "holds other files" in call(*PLACE, "--overwrite", status=2)


@pytest.mark.parametrize("words", [RUN, SWEEP, SIZE, PLACE], ids=lambda words: words[0])
def test_stopped_at_any_step_the_old_result_is_whole_or_the_new_is_and_it_can_be_repeated(
    call, monkeypatch, words
):
    call(*words)
    old = contents()
    shutil.copytree(OUT, "old")
    with stopped_at(None, monkeypatch) as renames:
        call(*words, *ANOTHER)
    shutil.move(OUT, "new")
    commit = next(i for i, target in enumerate(renames) if target.suffix == ".clearing")
    last = len(renames) - 3  # a sweep's two pictures follow
    for step in (0, commit // 2, commit, commit + 1, commit + 2, (commit + last) // 2, last):
        shutil.copytree("old", OUT)
        with stopped_at(step, monkeypatch):
            assert status_of(*words, *ANOTHER) == 130
        if step <= commit:
            assert contents() == old
        elif words is not PLACE:
            assert "Nothing is lost" in call("summary", "out", status=2)
        go_on = ["--seed", 5, *["--resume"] * (words is RUN)]
        starts_again = step == 0 or (words is PLACE and step <= commit)
        call(*words, *(ANOTHER if starts_again else go_on))
        new = {path.relative_to("new") for path in contents(Path("new"))}
        assert {path.relative_to(OUT) for path in contents()} == new
        for manifest in (path for path in new if path.name == "manifest.json"):
            assert_same_data(OUT / manifest.parent, "new" / manifest.parent)
        assert not list(OUT.glob(".new-*"))
        shutil.rmtree(OUT)


@pytest.mark.parametrize("words", [PLACE, CALIBRATE], ids=lambda words: words[0])
@pytest.mark.parametrize("before_the_end", [1, 3, 9, 12])
def test_a_first_answer_that_was_stopped_near_its_end_can_be_repeated(
    call, monkeypatch, words, before_the_end
):
    with stopped_at(None, monkeypatch) as renames:
        call(*words)
    names = set(contents())
    shutil.rmtree(OUT)
    with stopped_at(len(renames) - before_the_end, monkeypatch):
        assert status_of(*words) == 130
    call(*words)
    assert set(contents()) == names


def test_a_placement_that_release_1_1_left_unfinished_can_be_repeated(call):
    call(*PLACE)
    (OUT / "placement.json").write_text('{"complete": false}')
    call(*PLACE)
    assert json.loads((OUT / "placement.json").read_text())["complete"]
    assert not any(b".new-" in held for held in contents().values())
    assert hs.load_scenario("out/run/scenario.toml").hub.file == str((OUT / "hubs.csv").resolve())


def test_a_new_sweep_with_a_failed_point_does_not_replace_the_old(call):
    def failing(result):
        raise RuntimeError("a mistake")

    call(*SWEEP)
    old = contents()
    new = hs.sweep("s.toml", {"hub.antennas": [2]}, OUT, metrics=[failing], overwrite=True)
    assert contents() == old
    assert new.failures and "the earlier sweep" in new.notes()[0]


def test_going_back_to_the_old_sweep_gives_up_the_one_that_was_to_replace_it(call, monkeypatch):
    call(*SWEEP)
    with stopped_at(5, monkeypatch):
        status_of(*OTHER_GRID, "--overwrite")
    call(*SWEEP)
    call(*OTHER_GRID)
    assert len(list(OUT.glob("points/*"))) == 3


@pytest.mark.parametrize(
    ("first", "words"),
    [
        (PLACE, ["place", "out/scenario.toml", *PLACE[2:]]),
        (PLACE, [*PLACE, "--candidates", "out/hubs.csv"]),
        (PLACE, [*PLACE, "--candidates", "link.csv"]),
        (PLACE, [*PLACE, "--set", "saps.file=out/sites.csv"]),
        (RUN, ["run", "out/scenario.toml", *RUN[2:], "--seed", 5]),
        (RUN, ["run", "out/scenario.toml", *RUN[2:], "--policy", "sus"]),
        (RUN, [*RUN, "--set", "saps.file=out/layout/drop-000000-slot-0000000000.parquet"]),
        (SWEEP, ["sweep", "out/scenario.toml", *SWEEP[2:], "--seed", 5]),
        (SWEEP, [*SWEEP, "--vary", "saps.file=roofs.csv,out/table.csv"]),
        (SIZE, ["size", "out/scenario.toml", *SIZE[2:], "--seed", 5]),
    ],
)
def test_an_input_is_never_written_over(call, first, words):
    call(*first)
    if "link.csv" in words:
        Path("link.csv").symlink_to("out/hubs.csv")
    before = contents()
    assert "is an input of this command" in call(*words, "--overwrite", status=2)
    assert contents() == before


def test_python_also_protects_the_scenario_file_that_it_is_given(call):
    call(*RUN)
    with pytest.raises(ValueError, match="is an input"):
        hs.simulate("out/scenario.toml", OUT, policies=["sus"], overwrite=True)


@pytest.mark.parametrize("words", [RUN, SWEEP], ids=lambda words: words[0])
def test_an_edited_scenario_in_the_folder_keeps_its_comments(call, capsys, words):
    call(*words)
    file = OUT / "scenario.toml"
    edited = b"# mine\n" + file.read_bytes().replace(b"seed = 0", b"seed = 5")
    file.write_bytes(edited)
    again = [words[0], file, *words[2:]]
    call(*again, "--overwrite")
    assert (hs.open_run if words is RUN else hs.open_sweep)(OUT).scenario.run.seed == 5
    assert status_of(*again, "--extend", "--drops", 3, "--policy", "sus") == 0
    assert "has been edited, so it was left alone" in capsys.readouterr().err
    assert file.read_bytes() == edited


def test_sites_of_the_users_own_in_a_placement_are_kept(call):
    shutil.copy("roofs.csv", "sites.csv")
    call(*PLACE, "--set", "saps.file=sites.csv", "--set", "saps.count=none")
    shutil.move("sites.csv", OUT)
    call(*PLACE, "--set", "saps.file=out/sites.csv", "--set", "saps.count=none", "--overwrite")
    assert "did not write" in call(*PLACE, "--overwrite", status=2)
    assert (OUT / "sites.csv").read_text() == Path("roofs.csv").read_text()


def test_a_link_among_the_points_does_not_lead_overwrite_into_another_run(call):
    call(*SWEEP)
    point = next(OUT.glob("points/*"))
    shutil.move(point, "kept")
    point.symlink_to(Path("kept").resolve())
    before = contents(Path("kept"))
    assert "is a link" in call(*SWEEP, "--overwrite", status=2)
    assert contents(Path("kept")) == before


@pytest.mark.parametrize("words", [RUN, SWEEP], ids=lambda words: words[0])
@pytest.mark.parametrize("more", [["--drops", 3], ["--policy", "sus"]], ids=["drops", "policy"])
def test_a_report_is_set_aside_when_its_data_change_and_only_then(call, capsys, words, more):
    call(*words)
    call(*REPORT)
    page = (OUT / "report.html").read_bytes()
    call(*words, "--extend")
    assert (OUT / "report.html").exists()
    assert status_of(*words, "--extend", *more) == 0
    assert "it is now report-outdated.html" in capsys.readouterr().err
    assert not (OUT / "report.html").exists()
    assert (OUT / "report-outdated.html").read_bytes() == page
    call(*words, "--overwrite")
    assert not list(OUT.glob("*.html"))


def test_a_report_replaces_only_reports_and_plots_of_ours(call):
    call(*RUN)
    for _ in range(2):
        call(*REPORT, "--figures", "figures")
    for kind in ("png", "pdf"):
        Figure().savefig(f"figures/map.{kind}")
    before = contents(Path())
    assert "did not write" in call(*REPORT, "--out", "out/manifest.json", status=2)
    assert "map.png" in call(*REPORT, "--figures", "figures", status=2)
    assert contents(Path()) == before


@pytest.mark.parametrize("words", [["init"], ADMIT], ids=lambda words: words[0])
def test_a_single_file_is_new_and_whole_or_absent(call, monkeypatch, words):
    def full(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(Path())
    assert "already exists" in call(*words, "s.toml", status=2)
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in call(*words, "new", status=2)
    assert contents(Path()) == before
