"""Hubs and their sectors on a map."""

import numpy as np
import pandas as pd

from hetnet_sim.report.plots.hubs import backdrop
from tests.support import scenario


def test_the_wedges_of_close_hubs_do_not_meet(tmp_path):
    nodes = pd.DataFrame({"kind": "hub", "x_m": [0.0, 100], "y_m": 0.0, "sector": 0, "parent": -1})
    nodes[["x_m", "y_m"]].to_csv(file := tmp_path / "hubs.csv", index=False)
    shapes = backdrop(scenario({"hub.file": str(file), "network.sectors": 3}), nodes, None)
    first, second = np.split(np.concatenate(shapes.sectors)[:, 0], 2)
    assert 0 < first.max() < second.min()
