"""The plain twins are independent of the kernels, and the names that link the two are real."""

import pkgutil
import re

from hetnet_sim.solvers import reference as twins
from tests import reference
from tests.support import ROOT

TWINS = (ROOT / "hetnet_sim" / "solvers" / "reference.py").read_text("utf-8")
KERNELS = "".join(
    path.read_text("utf-8") for path in (ROOT / "hetnet_sim" / "kernels").rglob("*.py")
)


def test_the_twins_import_no_code_of_the_package():
    assert set(re.findall(r"(?:from|import) (hetnet_sim\S*)", TWINS)) == {"hetnet_sim.units"}


def test_every_twin_that_a_docstring_names_exists():
    of_the_paper = re.findall(r"`reference\.(\w+)`", KERNELS)
    others = re.findall(r"`(\w+)` in `tests/reference.py`", KERNELS)
    fast = re.findall(r"`(kernels\.[\w.]+)`", TWINS)
    assert of_the_paper and others and fast
    assert set(of_the_paper) <= set(dir(twins)) and set(others) <= set(dir(reference))
    for name in fast:
        pkgutil.resolve_name(f"hetnet_sim.{name}")
