"""Reads a scenario from TOML, applies overrides, and words what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hetnet_sim import limits
from hetnet_sim.errors import InputError, suggestion
from hetnet_sim.scenario.keys import all_keys, choices_in_lower_case, file_sections, sections
from hetnet_sim.scenario.rules import check_combinations
from hetnet_sim.scenario.schema import FORMAT_VERSION, Event, Scenario
from hetnet_sim.text import read_text

# "30,5" can only be a decimal; "1,000" could be a thousand, and stays an error.
_DECIMAL_COMMA = re.compile(r"(?m)^([^#=\n]+=\s*[-+]?\d+),(?!\d{3}\b)(\d+\s*(?:#.*)?)$")
# Text pasted from a web page or a word processor brings non-breaking spaces.
_UP_TO_VALUE = re.compile(r"(?m)^[\w. \t\xa0]+=[ \t\xa0]*")
# The TOML parser's memory grows with the square of a dotted key's parts, so they are counted first.
# Closing quotes are optional here, so that one pass suffices for any text.
_KEY_PART = re.compile(r"""[\w-]++|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?""")
_TOML_TOKEN = re.compile(
    r"#.*"  # a comment
    r'|"""(?:\\[\s\S]|[^"\\]|"(?!""))*+"{0,5}'  # the two kinds of multi-line string
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    rf"|(?P<key>(?:{_KEY_PART.pattern})(?:[ \t]*+\.[ \t]*+(?:{_KEY_PART.pattern}))*+)"
)


def _check_key(key: str, parts: int, where: str) -> None:
    if parts > limits.KEY_PARTS:
        raise InputError(
            f"{where}: the key {key[:40]}... has {parts:,} dotted parts; "
            f"the limit is {limits.KEY_PARTS}"
        )


def _parse_toml(text: str, where: str) -> dict[str, Any]:
    for token in _TOML_TOKEN.finditer(text):
        if key := token["key"]:
            _check_key(key, len(_KEY_PART.findall(key)), where)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except ValueError as error:  # Python's own limit on the digits of an integer
        raise InputError(f"{where} has a number with too many digits") from error


def presets() -> dict[str, Path]:
    """The shipped scenarios: inside the package in a wheel, beside it in a checkout."""
    here = Path(__file__).parent
    folder = here / "presets" if (here / "presets").is_dir() else here.parents[1] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _locate(source: str | os.PathLike[str]) -> Path:
    path = Path(source).expanduser()
    known = presets()
    if not path.is_file() and str(source) in known:
        return known[str(source)]
    if not path.exists():
        raise InputError(
            f"scenario {str(source)!r} is neither a file nor a preset ({', '.join(known)})."
            f"{suggestion(str(source), known)}"
        )
    return path


def read_toml(path: Path, what: str) -> dict[str, Any]:
    text = read_text(path, what=what, max_bytes=limits.SCENARIO_BYTES)
    text = _UP_TO_VALUE.sub(lambda found: found[0].replace("\xa0", " "), text)
    try:
        return tidy(_parse_toml(_DECIMAL_COMMA.sub(r"\1.\2", text), f"{what} {path}"))
    except RecursionError as error:
        raise InputError(f"{what} {path} is nested too deeply") from error
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = " Put paths with backslashes in 'single quotes'." if "\\" in line else ""
        raise InputError(f"{what} {path} is not valid TOML: {error}: {line[:200]}{hint}") from error


def tidy(value: Any) -> Any:
    """Keys in lower case, and NumPy values, tuples and paths as the plain types of TOML."""
    if isinstance(value, Mapping):
        lowered = {str(key).strip().lower(): tidy(item) for key, item in value.items()}
        if len(lowered) < len(value):
            raise InputError(f"keys differ only in letter case among {', '.join(map(str, value))}")
        return lowered
    if isinstance(value, list | tuple | range):
        return [tidy(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it parses, else plain text."""
    try:
        return _parse_toml(f"value = {text}", "a value on the command line")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return None if text.strip() == "none" else text.strip()


def _override(tree: Any, key: str, value: Any) -> None:
    """Set a dotted key. A table is merged key by key; None restores the default."""
    _check_key(key, key.count(".") + 1, "an override")
    if isinstance(value, dict):
        for inner, item in value.items():
            _override(tree, f"{key}.{inner}", item)
        return
    *parents, last = key.split(".")
    for part in parents:
        if isinstance(tree, list) and part.isdecimal() and int(part) < len(tree):
            tree = tree[int(part)]
        elif isinstance(tree, dict):
            tree = tree.setdefault(part, {})
    if not isinstance(tree, dict):
        raise InputError(f"{key} = {value!r}: unknown key.{suggestion(key, all_keys())}")
    if value is not None or key not in all_keys():
        tree[last] = value
    else:
        tree.pop(last, None)


def _anchor_files(tree: dict[str, Any], folder: Path) -> None:
    for name in file_sections():
        section = tree.get(name)
        if isinstance(section, dict) and isinstance(section.get("file"), str):
            path = folder / Path(section["file"]).expanduser()
            if not path.exists():  # perhaps written on Windows
                path = folder / Path(section["file"].replace("\\", "/")).expanduser()
            section["file"] = str(path.resolve())


def _describe(error: ValidationError) -> str:
    """One sentence for the first thing wrong."""
    first = error.errors()[0]
    location = first["loc"]
    unknown = first["type"] == "extra_forbidden"
    # After the key, a location may name list items and the branches of a union.
    depth = 3 if location[0] == "events" else 2
    key = ".".join(map(str, location[:depth]))
    value = first["input"]
    if first["type"] == "missing":
        return f"{key} is required"
    if unknown:
        while isinstance(value, dict) and value:
            inner, value = next(iter(value.items()))
            key += f".{inner}"
        namesakes = [known for known in all_keys() if known.endswith("." + key.split(".")[-1])]
        hint = suggestion(key, namesakes) or suggestion(key, all_keys())
        return f"{key} = {value!r}: unknown key.{hint}"
    problems = [e for e in error.errors() if e["loc"][:depth] == location[:depth]]
    # The names of the policies say more than the pattern of one with arguments.
    problems = [
        e for e in problems if e["type"] not in ("string_pattern_mismatch", "string_type")
    ] or problems
    wanted = " or ".join(dict.fromkeys(e["msg"].removeprefix("Input should be ") for e in problems))
    if first["type"] == "model_type":
        wanted = "a table"
    choices = re.findall(r"'([^']+)'", wanted)
    hint = suggestion(value, choices) if isinstance(value, str) else ""
    if key == "run.policies" and ":" in str(value):
        hint = " A scenario never imports code; name your own policy with --policy."
    verb = "must be " if first["msg"].startswith("Input should be") else ""
    return f"{key} = {value!r}: {verb}{wanted}.{hint}"


def from_tree(tree: dict[str, Any]) -> Scenario:
    """Validate keys and values, without looking at any file."""
    version = tree.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format = {version}: this scenario is newer than this hetnet-sim, which reads "
            f"format {FORMAT_VERSION}. Upgrade the package."
        )
    tree = tree | {
        name: choices_in_lower_case(section, tree[name])
        for name, section in sections().items()
        if name in tree
    }
    if isinstance(events := tree.get("events"), list):
        tree["events"] = [choices_in_lower_case(Event, event) for event in events]
    try:
        return Scenario.model_validate(tree)
    except ValidationError as error:
        raise InputError(_describe(error)) from None


def load_scenario(
    source: str | os.PathLike[str] | Scenario, overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a preset, a TOML file or a copy of a scenario, with dotted keys overridden.

    Paths in a file are relative to that file; paths in `overrides`, to the working directory.
    """
    if isinstance(source, Scenario):
        tree = source.model_dump()
    elif isinstance(source, str | os.PathLike):
        path = _locate(source)
        tree = {"name": path.stem[:200]} | read_toml(path, "scenario")
        _anchor_files(tree, path.parent)
    else:
        raise InputError(f"a scenario is a preset name or the path of a TOML file, not {source!r}")
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides must map dotted keys to values; got {overrides!r}")
    for key, value in tidy(overrides or {}).items():
        _override(tree, key, value)
    _anchor_files(tree, Path.cwd())
    scenario = from_tree(tree)
    check_combinations(scenario)
    return scenario
