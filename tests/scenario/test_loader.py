import numpy as np
import pytest

import hetnet_sim as hs
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.policies.registry import BUILT_IN
from hetnet_sim.radio.pathloss import MODELS
from hetnet_sim.scenario import schema
from hetnet_sim.scenario.keys import to_toml
from hetnet_sim.scenario.loader import presets
from hetnet_sim.traffic.sources import SOURCES
from tests.support import scenario

CLEAN = '# Zürich\nname = "Café"\n[hub]\npower_dbm = 27.5\n[saps]\ncount = 5\n'


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace(" = ", "\xa0=\xa0").encode(),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("[hub]", "[ Hub ]").replace("count", "\tCOUNT ").encode(),
        CLEAN.replace("27.5", "27,5  # typed in Europe").encode(),
    ],
)
@pytest.mark.filterwarnings("ignore::hetnet_sim.ModelWarning")
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "messy.toml").write_bytes(content)
    assert hs.load_scenario(tmp_path / "messy.toml") == hs.load_scenario(tmp_path / "clean.toml")


@pytest.mark.parametrize("name", presets())
def test_every_preset_runs_and_survives_being_written_out(tmp_path, name):
    preset = hs.load_scenario(name)
    (tmp_path / "copy.toml").write_text(to_toml(preset), encoding="utf-8")
    assert hs.load_scenario(tmp_path / "copy.toml") == preset
    warned = read_inputs(preset, preset.run.policies).warnings
    assert ["Rician" in message for message in warned] == [True] * (name == "mmwave-los")
    with pytest.warns(hs.ModelWarning) if warned else np.errstate():
        run = {
            "slots": 5 if "urban" in name or "hetnet" in name else 50,
            "drops": 1,
            "warmup_slots": 0,
        }
        run |= {"span": "1d", "slots": 2} if preset.run.span else {}
        short = hs.load_scenario(preset, {"run": run, "events": []})
        assert (hs.simulate(short).summary().throughput_with_saps_bps > 0).all()


def test_paths_are_relative_to_the_scenario_file_and_overrides_to_the_shell(tmp_path, monkeypatch):
    (tmp_path / "study" / "data").mkdir(parents=True)
    for file in ("study/data/sites.csv", "here.csv"):
        (tmp_path / file).write_text("x,y\n1,2\n")
    (tmp_path / "study/s.toml").write_text("[saps]\nfile = 'data\\sites.csv'")
    monkeypatch.chdir(tmp_path)
    assert hs.load_scenario("study/s.toml").saps.file == str(tmp_path / "study/data/sites.csv")
    moved = hs.load_scenario("study/s.toml", {"saps.file": "here.csv"})
    assert moved.saps.file == str(tmp_path / "here.csv")


def test_overrides_take_numpy_values_and_none_restores_the_default():
    settings = {"saps.count": np.int64(3), "run.slots": 1e6, "hub.antennas": None}
    loaded = hs.load_scenario("paper-large", settings)
    assert (loaded.saps.count, loaded.run.slots, loaded.hub.antennas) == (3, 10**6, 4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hub.antenas": 8}, "hub.antenas = 8: unknown key. Did you mean hub.antennas?"),
        ({"hubs.antennas": 8}, "hubs.antennas = 8: unknown key. Did you mean hub.antennas?"),
        ({"antennas": 8}, "antennas = 8: unknown key. Did you mean hub.antennas?"),
        ({"hub.antennas": "many"}, "hub.antennas = 'many': must be a valid integer"),
        ({"hub.antennas": True}, "hub.antennas = True"),
        ({"hub.antennas": 4.5}, "hub.antennas = 4.5"),
        ({"hub.antennas": 10**9}, "hub.antennas = 1000000000: must be less than or equal to 1024"),
        ({"cell.radius_m": -1}, "cell.radius_m = -1: must be greater than 0"),
        ({"cell.radius_m": float("nan")}, "cell.radius_m = nan"),
        ({"hub": 3}, "hub = 3: must be a table"),
        ({"backhaul.shadowing_db": -2}, "'auto' or greater than or equal to 0"),
        ({"traffic.model": "ftp"}, "Did you mean ftp3?"),
        ({"run.policies": ["os:system"]}, "never imports code"),
        ({"saps.file": "nowhere.csv"}, "nowhere.csv': no such file"),
        ({"run.warmup_slots": 500}, "run.warmup_slots = 500: must be below run.slots"),
        ({"saps.count": 2000, "users.per_sap": 3}, "the limit is 4,096"),
        ({"backhaul.fading": "rician"}, "backhaul.rician_k_db = 'auto'"),
        ({"traffic.model": "replay"}, "needs traffic.file"),
        ({"events": [{"kind": "sap-fails", "at_s": 0, "sap": 16}]}, "events.0.sap = 16"),
        ({"events": [{"kind": "surge"}]}, "events.0.at_s is required"),
        ({"format": 2}, "newer"),
    ],
)
def test_a_bad_scenario_gets_one_message_with_the_key_and_value(settings, message):
    with pytest.raises(ValueError) as caught:
        hs.load_scenario("quickstart", settings)
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_bad_toml_and_unknown_presets_are_explained(tmp_path):
    (tmp_path / "s.toml").write_text("[cell]\nradius_m = 1,000\n")
    with pytest.raises(ValueError, match=r"line 2.*radius_m = 1,000"):
        hs.load_scenario(tmp_path / "s.toml")
    with pytest.raises(ValueError, match="Did you mean paper-large"):
        hs.load_scenario("paper_large")


def test_a_drop_too_large_for_memory_is_refused_before_allocating():
    huge = scenario({"hub.antennas": 1024, "saps.count": 2048, "csi.delay_slots": 1000})
    with pytest.raises(ValueError, match="GiB"):
        hs.simulate(huge)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"backhaul.antenna_correlation": 0.5, "control.refit": False}, "independent Rayleigh"),
        ({"csi.error_db": -20, "control.trust_estimate": True}, "channel knowledge under alg2,"),
        ({"service.sharing": "proportional-fair"}, "service.sharing has no effect"),
        ({"service.model": "elastic", "traffic.model": "ftp3", "traffic.drain_s": 1}, "drain_s"),
        ({"backhaul.time_share": 0.5}, "backhaul.time_share has no effect"),
        ({"backhaul.band": "shared", "macro.bandwidth_mhz": 20}, "the backhaul's 10 MHz"),
        ({"backhaul.band": "shared", "macro.fallback": True}, "not on equal spectrum"),
        ({"backhaul.path_loss": "tr38901-uma", "saps.height_m": 30}, "height, 30 m, is outside"),
        ({"macro.path_loss": "tr38901-uma", "cell.radius_m": 6000}, "longest distance"),
        ({"backhaul.carrier_ghz": 28}, "2 GHz model"),
        ({"traffic.rate_mbps": 5}, "traffic.rate_mbps has no effect"),
        ({"csi.delay_slots": 1}, "doppler_hz"),
    ],
)
def test_a_model_outside_its_assumptions_earns_a_warning(settings, words):
    assert words in " ".join(read_inputs(scenario(settings), ["alg2"]).warnings)


def test_the_schema_offers_exactly_the_registered_models():
    assert set(schema.PolicyName.__args__) == set(BUILT_IN)
    assert set(schema.PathLossName.__args__) == set(MODELS)
    assert set(schema.Traffic.model_fields["model"].annotation.__args__) == set(SOURCES)


@pytest.mark.parametrize("part", ["a", '"a"', " 'a.#' ", r'"\""'])
@pytest.mark.parametrize(
    "form", ["{} = 1", "[{}]", "[[{}]]", "hub = {{ {} = 1 }}", 'x = {{ y = """a"b""", {} = 1 }}']
)
def test_a_key_of_very_many_parts_is_refused_before_it_is_parsed(tmp_path, part, form):
    (tmp_path / "s.toml").write_text(form.format(".".join([part] * 3000)))
    with pytest.raises(ValueError, match="has 3,000 dotted parts; the limit is 32"):
        hs.load_scenario(tmp_path / "s.toml")


def test_so_is_one_on_the_command_line_or_in_a_grid(call, tmp_path):
    key = ".".join("a" * 3000)
    (tmp_path / "grid.toml").write_text(f"{key} = [1]")
    for words in (
        ["check", "quickstart", "--set", f"{key}=1"],
        ["check", "quickstart", "--set", f"hub={{{key}=1}}"],
        ["sweep", "quickstart", "--out", "s", "--grid", "grid.toml"],
    ):
        assert "3,000 dotted parts" in call(*words, status=2)


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_in_text_and_comments_are_not_parts_of_a_key(tmp_path, quote):
    dots = ".".join("a" * 50)
    (tmp_path / "s.toml").write_text(f"# {dots}\nname = {quote}{dots}{quote}")
    assert hs.load_scenario(tmp_path / "s.toml").name == dots


def test_a_number_of_very_many_digits_is_refused(call, tmp_path):
    (tmp_path / "s.toml").write_text("hub.antennas = " + "9" * 5000)
    assert "too many digits" in call("check", "s.toml", status=2)


def test_a_choice_may_have_any_case_unless_case_carries_its_meaning():
    keys = {"traffic.model": "CONSTANT", "run.policies": ["Alg1"], "name": "AUTO"}
    loaded = scenario(keys | {"events": [{"kind": "Surge", "at_s": 0.0}]})
    assert (loaded.traffic.model, loaded.run.policies) == ("constant", ["alg1"])
    assert (loaded.events[0].kind, loaded.name) == ("surge", "AUTO")
    with pytest.raises(ValueError, match=r"traffic\.unit = 'Mb'"):
        scenario({"traffic.unit": "Mb"})
