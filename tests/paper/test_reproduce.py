import json
import sys

import pandas as pd
import pytest

from hetnet_sim.cli import main
from hetnet_sim.cli.reproduce import ONLY_HELP
from hetnet_sim.paper import readings
from hetnet_sim.paper import reproduce as paper
from hetnet_sim.paper.catalogue import EXPERIMENTS, NEED_CVXPY, PICTURES, select
from hetnet_sim.paper.plan import Sizes

TINY = Sizes(*[2] * len(Sizes._fields))


@pytest.fixture
def reproduce(monkeypatch, capsys):
    monkeypatch.setattr(paper, "QUICK", TINY)

    def call(out, *options):
        with pytest.raises(SystemExit) as stop:
            main(["reproduce", "--out", str(out), "--quick", *options])
        return stop.value.code, *capsys.readouterr()

    return call


def test_every_result_is_written_as_pictures_and_data(reproduce, tmp_path):
    pytest.importorskip("cvxpy")
    status, printed, _ = reproduce(tmp_path)
    table = pd.read_csv(tmp_path / "comparison.csv").set_index("quantity")

    assert status == 0
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        *(f"{stem}.{kind}" for stem in PICTURES for kind in ("csv", "png", "pdf")),
        *("comparison.csv", "comparison.md", "reproduction.json"),
    }
    assert list(table["experiment"].unique()) == list(EXPERIMENTS)
    assert all(quantity in printed for quantity in table.index)
    assert table.loc["Final difference of Algorithm 1 from AUC (%)", "value"] < 0.1
    assert table.loc["Highest hub power in any slot (W)", "verdict"] == "agrees"
    assert "quick run" in printed
    assert json.loads((tmp_path / "reproduction.json").read_text())["complete"]


def test_the_guesses_are_labelled_wherever_they_are_shown(reproduce, tmp_path):
    _, printed, _ = reproduce(tmp_path, "--only", "unequal-targets")
    data = pd.read_csv(tmp_path / f"{readings.STEM}.csv", dtype={"paper": str})
    guessed = data["reading"] != readings.DEFAULT
    picture = " ".join(text.get_text() for text in PICTURES[readings.STEM](data).texts)
    page = (tmp_path / "comparison.md").read_text(encoding="utf-8")

    assert guessed.any() and data.loc[guessed, "reading"].str.startswith("Guess").all()
    for text in (printed, page, picture, *data.loc[guessed, "caution"]):
        for words in ("guess made after the fact", "about twenty readings", "not from the paper"):
            assert words in " ".join(text.split())
    assert all(reading in printed and reading in page for reading in readings.GUESSES)
    assert "Guess" not in (tmp_path / "comparison.csv").read_text(encoding="utf-8")


def test_results_depend_on_the_seed_and_not_on_the_workers(reproduce, tmp_path):
    def data(name, *options):
        reproduce(tmp_path / name, "--only", "unequal-targets", *options)
        return (tmp_path / name / "unequal-targets.csv").read_text()

    assert data("one") == data("two", "--workers", "2") != data("other", "--seed", "1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "convergance"], "Did you mean convergence?"),
        (["--seed", "-1"], "run.seed = -1"),
        (["--workers", "0"], "workers must be"),
    ],
)
def test_bad_input_writes_nothing(reproduce, tmp_path, options, message):
    status, _, error = reproduce(tmp_path / "out", *options)
    assert (status, message in error, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("name", "message"), [("thesis.tex", "other files"), ("reproduction.json", "earlier results")]
)
def test_a_directory_in_use_is_left_alone(reproduce, tmp_path, name, message):
    (tmp_path / name).write_text("mine")
    status, _, error = reproduce(tmp_path)
    assert (status, message in error) == (2, True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_without_cvxpy_auc_is_skipped_unless_it_is_asked_for(reproduce, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    names, (note,) = select([])
    assert set(EXPERIMENTS) - set(names) == set(NEED_CVXPY)
    assert "pip install" in note

    status, _, error = reproduce(tmp_path / "out", "--only", "run-time")
    assert (status, "pip install" in error, list(tmp_path.iterdir())) == (2, True, [])
    assert reproduce(tmp_path / "out", "--only", "monte-carlo")[0] == 0


def test_the_help_names_every_experiment():
    assert ", ".join(EXPERIMENTS) in ONLY_HELP
