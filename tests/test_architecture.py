import ast
import graphlib
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

import hetnet_sim as hs
from tests.support import ROOT

LAYERS = [
    {"plugins", "atmosphere"},
    {"kernels"},
    {"solvers"},
    {"scenario"},
    {"inputs"},
    {"radio", "traffic", "traces"},
    *({name} for name in ("policies", "engine", "runner", "studies", "report")),
    {"paper", "gym", "calibration"},
    {"cli"},
]
LEVEL = {package: level for level, layer in enumerate(LAYERS) for package in layer}
PACKAGE = ROOT / "hetnet_sim"


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield path.relative_to(PACKAGE).parts[0], (prefix + alias.name).split(".")


def test_imports_point_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == LEVEL.keys()
    for home, (top, *rest) in imports():
        if top == "hetnet_sim" and not home.startswith("__"):
            assert not rest or rest[0] not in hs.__all__, f"{home} imports the public facade"
            if rest and rest[0] in LEVEL and home != rest[0]:
                assert LEVEL[rest[0]] < LEVEL.get(home, -1), f"{home} imports {rest[0]}"
        assert top != "simpy" or home == "engine"


def import_circle(package):
    """Modules that import each other in a circle, even inside functions or only for types."""
    paths = {}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package.parent).with_suffix("").parts
        paths[".".join(parts).removesuffix(".__init__")] = path
    imported = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                imported[module] |= {name if name in paths else node.module for name in names}
    try:
        graphlib.TopologicalSorter(imported).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    assert import_circle(PACKAGE) == []


@pytest.mark.parametrize(
    "way_back",
    [
        "import toy.inner.a",
        "def f():\n    from toy.inner import a",
        "if TYPE_CHECKING:\n    from toy.inner.a import A",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, way_back):
    (inner := tmp_path / "toy" / "inner").mkdir(parents=True)
    (inner / "a.py").write_text("from toy.inner.b import B")
    (inner / "b.py").write_text(way_back)
    assert set(import_circle(inner.parent)) == {"toy.inner.a", "toy.inner.b"}


def test_kernels_keep_to_their_folder_and_the_engine_to_memory():
    for path in PACKAGE.rglob("*.py"):
        compiles = re.search(r"^@(kernel|step|inlined)", path.read_text(encoding="utf-8"), re.M)
        assert not compiles or PACKAGE / "kernels" in path.parents, path
    outside = {name[0] for home, name in imports() if home == "engine"}
    assert not outside & {"os", "pathlib", "loky", "filelock", "threading", "subprocess"}


def test_every_import_is_declared_and_every_dependency_is_used():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    gym = project["optional-dependencies"]["gym"]
    declared = {re.match(r"[\w-]+", line)[0] for line in [*project["dependencies"], *gym]}
    outside = {top for _, (top, *_) in imports()} - sys.stdlib_module_names - {"hetnet_sim"}
    providers = packages_distributions()
    assert {providers[top][0].lower().replace("_", "-") for top in outside} == declared


def test_no_page_advises_installing_by_a_name_that_is_not_ours_on_pypi():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("analysis/*.ipynb")]
    for path in [*pages, *PACKAGE.rglob("*.py"), *ROOT.glob("examples/*.py")]:
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"hetnet.sim\[|pip install .?hetnet", text), path


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    for name in set(hs.__all__) - {"__version__"}:
        assert getattr(hs, name).__name__ == name
        assert f"`{name}" in manual
    assert f"version: {hs.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
