"""Antennas at heights for which TR 38.901's path loss was not fitted."""

from hetnet_sim.inputs.gather import read_inputs
from tests.support import scenario

UMA = {"backhaul.path_loss": "tr38901-uma"}


def warnings_of(*settings):
    return " ".join(read_inputs(scenario(*settings), ["alg2"]).warnings)


def sites(folder, section, rows):
    (file := folder / f"{section}.csv").write_text("x_m,y_m,h\n" + rows)
    return {f"{section}.file": str(file), f"{section}.height_column": "h"}


def test_a_files_heights_count_in_place_of_the_key(tmp_path):
    on_roofs = warnings_of(UMA, sites(tmp_path, "saps", "50,0,6\n0,80,60\n90,90,30\n"))
    assert "height, 60 m, is outside TR 38.901's range of 1.5 to 22.5 m at 2 of 3 sites" in on_roofs
    on_poles = sites(tmp_path, "saps", "50,0,6\n0,80,8\n")
    assert "receiver height" not in warnings_of(UMA, on_poles, {"saps.height_m": 40})


def test_a_street_level_hub_is_no_urban_macro(tmp_path):
    low = sites(tmp_path, "hub", "0,0,30\n200,0,6\n")
    assert "above the roofs, but one stands at 6 m" in warnings_of(UMA, low)
    assert "above the roofs" not in warnings_of({"backhaul.path_loss": "tr38901-umi"}, low)
    assert "above the roofs" not in warnings_of(UMA)
