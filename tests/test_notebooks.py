"""The notebooks run from top to bottom, and what their prose says holds in their results."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "analysis"
NOTEBOOKS = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

# Each runs as a last cell, where it sees the notebook's variables.
CLAIMS = {
    "long-run-throughput": """
assert figures.loc["Gain", "low"] > 1 > figures.loc["Gain per total hertz", "high"]
totals = run.totals().query("kind == 'user'").groupby(["drop", "node"]).sum(numeric_only=True)
assert (totals["with_saps_bits"] == 0).sum() < 0.7 * (totals["without_saps_bits"] == 0).sum()
assert run.slots()["solved"].mean() < 0.05
lost = run.slots().filter(like="unserved_").sum()
assert lost["unserved_backhaul_rejected_bps"] > lost.sum() / 2
assert lost.nlargest(2).index[1] == "unserved_access_bps"
""",
    "per-slot-or-cached": """
loss = -points.join(percent).set_index(list(grid))["difference"].unstack()
assert (loss.diff().dropna() < 0).all(axis=None) and (loss.loc[64].abs() < 2).all()
cached = sweep.table().query("policy == 'alg2'").set_index(["metric", *grid])["value"]
assert cached["outage", 4, 1000] > 2 * cached["outage", 64, 1000]
assert cached["solve_share", 64, 30] > 10 / 30 > cached["solve_share", 64, 1000]
""",
    "one-saps-outages": """
causes = history.groupby("reason")["cause"].agg(set)
assert causes["sap_down"] == {"sap-fails"} and causes["rejected"] == {"surge"}
assert (history["reason"] == "shed").sum() > 5
weakest = surge.nsmallest((surge["reason"] == "rejected").sum(), "gain_db")
assert surge["target_sinr"].nunique() == 1
assert set(weakest["reason"]) == {"rejected"} and SAP in set(weakest["node"])
assert ((reasons["alg1"] == "served") & (reasons["alg2"] != "served")).any()
""",
}


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_is_stored_without_outputs(name):
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in read(name).cells)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook_shows_plots_that_bear_out_its_prose(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = read(name)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    for cell in notebook.cells:
        if "report.plot_" in cell.source or "plt.subplots" in cell.source:
            assert sum("image/png" in output.get("data", {}) for output in cell.outputs) == 1
    assert not list(tmp_path.iterdir())
