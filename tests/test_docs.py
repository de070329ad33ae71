"""The manual's `python`, `sh` and `toml` blocks run, in order, in an empty directory."""

import re
import runpy
import shlex
import sys

import pytest

import hetnet_sim as hs
from hetnet_sim.cli import main
from tests.support import ROOT

DOCS = ROOT / "docs"
# index.md only includes the README in the site.
PAGES = [ROOT / "README.md", *sorted(set(DOCS.rglob("*.md")) - {DOCS / "index.md"})]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True)
        # Installation and the full reproduction have checks of their own.
        if program == "hetnet-sim" and words[0] != "reproduce":
            with pytest.raises(SystemExit) as ended:
                main(words)
            assert ended.value.code == 0, line


def load_fragment(text, folder):
    for name in re.findall(r"""file = ["'](.+?)["']""", text):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    (folder / "fragment.toml").write_text(text, encoding="utf-8")
    hs.load_scenario(folder / "fragment.toml")


@pytest.mark.end_to_end
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in BLOCK.findall(text):
        if file := re.match(r"# (\w+\.py)\n", block):
            assert len(block.splitlines()) < 25
            (tmp_path / file[1]).write_text(block, encoding="utf-8")
        elif file := re.match(r"# (\w+\.toml)\n", block):
            (tmp_path / file[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            assert page.name != "extending.md" or len(block.splitlines()) < 25
            exec(block, names)
        elif language == "sh":
            run_commands(block)
        else:
            load_fragment(block, tmp_path)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_generated_references_are_current():
    for page, text in runpy.run_path(str(DOCS / "generate.py"))["pages"]().items():
        assert page.read_text(encoding="utf-8") == text, "run make docs"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme] == []


def test_the_tutorial_and_guides_stay_short():
    pages = [DOCS / "tutorial.md", *DOCS.glob("guides/*.md")]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) < 7000
