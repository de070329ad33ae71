"""Files for the readers' tests, and what was read from them."""

import io
import zipfile

import numpy as np

import hetnet_sim as hs
from hetnet_sim.inputs.gather import read_inputs
from hetnet_sim.scenario.schema import Scenario


def rates_bps(series):
    """The rates as a grid: a row for each timestamp, and a column for each series."""
    return np.array([series.rates_at(moment) for moment in range(len(series.times_s))])


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def read_files(folder, *settings, **contents):
    """Write each section's file, and read the scenario that names them."""
    keys = {"traffic.model": "replay", "traffic.loop": True} if "traffic" in contents else {}
    for section, content in contents.items():
        (folder / section).write_bytes(content.encode() if isinstance(content, str) else content)
        keys[f"{section}.file"] = folder / section
    for more in settings:
        keys |= more
    return read_inputs(hs.load_scenario(Scenario(), keys), ["alg2"])


def warned(inputs, words):
    return any(words in warning for warning in inputs.warnings)
