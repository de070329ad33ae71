import html
import re
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest

import hetnet_sim as hs
from hetnet_sim import report
from hetnet_sim.cli import main
from hetnet_sim.report.html.commands import command, command_notes
from hetnet_sim.report.labels import without_metric_names

FIGURES = {"carried", "map", "throughput", "sinr", "user-throughput", "unserved", "cost"}
FIGURES |= {"full-power-sinr", "budget"}

pytestmark = pytest.mark.filterwarnings("error")


class Silent:
    def decide(self, slot):
        links, antennas = slot.channels.shape
        beams = np.zeros((antennas, links), complex)
        return hs.Decision(np.zeros(links, bool), np.zeros(links), beams)


def page(study, tmp_path, **options):
    return report.write_report(study, tmp_path / "page.html", **options).read_text("utf-8")


def block(text, name):
    return html.unescape(re.search(f'<pre id="{name}">(.*?)</pre>', text, re.DOTALL)[1])


def test_the_page_stands_alone_and_its_figures_are_saved(queued, trace, tmp_path):
    text = page(queued, tmp_path, figures=tmp_path / "new" / "figures")
    names = FIGURES | {"file-delay"}
    saved = {path.name for path in (tmp_path / "new" / "figures").iterdir()}
    assert saved == {f"{name}.{kind}" for name in names for kind in ("png", "pdf")}
    assert text.count('src="data:image/png') == text.count(' src="') > len(names)
    assert not re.search('href="[^#]', text)
    assert tomllib.loads(block(text, "scenario"))["traffic"]["files_per_s"] == 40
    assert f"numpy {np.__version__}" in text
    assert all(without_metric_names(note) in html.unescape(text) for note in queued.notes())
    slots = trace(queued, "slots").query("policy == 'alg1' and slot >= 40")
    shown = re.search(r"Throughput with SAPs \(Mbit/s\)\s*</td><td>([\d.]+)", text)[1]
    digits = len(shown.partition(".")[2])
    assert float(shown) == round(slots["throughput_with_saps_bps"].mean() / 1e6, digits)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"run.slots": 1, "run.drops": 1, "saps.count": 1},
            "No intervals: there are too few slots",
        ),
        ({"traces.links_every": 0, "run.policies": ["alg2"]}, "Links were not recorded"),
        ({"traces.links_every": 50, "run.warmup_slots": 5}, "one slot of 50"),
        ({"hub.power_dbm": -100, "macro.power_dbm": -100}, "No user received anything"),
    ],
)
def test_runs_with_little_to_show_say_so(small, tmp_path, overrides, words):
    assert words in page(hs.simulate(small(overrides)), tmp_path)


@pytest.mark.parametrize("slot", [0, 24, 60])
def test_an_incomplete_run_is_marked(cut_short, tmp_path, slot):
    text = page(cut_short(slot), tmp_path)
    assert "This run is incomplete" in text
    assert ("<img" in text) == ("<script" in text) == (slot > 0)


def test_without_traffic_sentences_stand_for_pictures_and_files_keep_their_names(small, tmp_path):
    run = hs.simulate(small({"traffic": {"model": "ftp3", "hold_slots": None, "files_per_s": 0}}))
    text = page(run, tmp_path, figures=tmp_path / "figures")
    assert re.findall('<img alt="Plot: (.*?)"', text) == ["CDF (% of links); Full-power SINR (dB)"]
    assert "<script" not in text
    assert "No traffic was offered" in text and "undefined" in text
    saved = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert saved == FIGURES - {"carried"} | {"file-delay"}


@pytest.mark.parametrize("time", ["2", "a:b", "0.2:0.1", "-1:", "9:", "nan:1"])
def test_a_bad_time_range_is_refused(queued, capsys, time):
    with pytest.raises(SystemExit, match="2"):
        main(["report", str(queued.path), f"--time={time}"])
    assert re.search("time.*(in seconds|must run forwards)", capsys.readouterr().err)


def test_users_names_stay_text(small, tmp_path, ax):
    name = r"_<b>$\nope$"
    sites = tmp_path / "sites.csv"
    sites.write_text("name,x_m,y_m\n<i>roof</i>,100,50\nmast,-80,20\n")
    scenario = small({"name": "<u>title", "saps.count": None, "saps.file": sites})
    run = hs.simulate(scenario, policies=[type(name, (Silent,), {})])
    text = page(run, tmp_path)
    assert not re.search("<[biu]>", text)
    assert all(html.escape(words) in text for words in (name, "<i>roof</i>", "<u>title"))
    (label,) = report.plot_cost(run, ax).get_legend().get_texts()
    assert label.get_text().endswith(name.replace("$", r"\$"))


def test_the_command_makes_the_same_run_with_a_custom_policy(small, trace, tmp_path):
    first = hs.simulate(small(), tmp_path / "it's $HOME", policies=[f"{__name__}:Silent", "alg2"])
    with pytest.raises(SystemExit, match="0"):
        main(shlex.split(block(page(first, tmp_path), "command"))[1:])
    runs = (first, hs.open_run(f"{first.path}-again"))
    pd.testing.assert_frame_equal(*(trace(run, "links") for run in runs))


def test_the_command_admits_that_it_cannot_name_a_class(small):
    run = hs.simulate(small(), policies=["alg1", Silent])
    assert "--policy alg1 --policy MODULE:Silent" in command(run)
    assert command_notes(run) == ["Replace MODULE with the module that defines Silent."]


def test_a_path_that_cannot_be_written_is_refused(run, tmp_path):
    (file := tmp_path / "file").write_text("kept")
    for options in ({"out": tmp_path}, {"out": file / "a.html"}, {"out": file, "figures": file}):
        with pytest.raises(ValueError, match=r"is a directory|cannot write"):
            report.write_report(run, **options)
    assert file.read_text() == "kept"


def test_a_report_loads_neither_numba_nor_pyplot_and_changes_no_setting(queued):
    script = """
import sys, matplotlib, hetnet_sim as hs
before = matplotlib.rcParams.copy()
from hetnet_sim import report
report.write_report(hs.open_run(sys.argv[1]))
assert not {"numba", "matplotlib.pyplot"} & set(sys.modules)
assert dict.items(matplotlib.rcParams) == dict.items(before)
"""
    subprocess.run([sys.executable, "-c", script, queued.path], check=True)
    assert (queued.path / "report.html").exists()
