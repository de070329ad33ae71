"""The schema seen as a list of keys: for suggestions, `init`, and the manual's reference."""

import json
import re
import typing
from collections.abc import Iterator
from typing import Any

import tomli_w

from hetnet_sim.scenario.schema import Event, Scenario, Section


def sections() -> dict[str, type[Section]]:
    return {
        name: field.annotation
        for name, field in Scenario.model_fields.items()
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
    }


def file_sections() -> list[str]:
    return [name for name, section in sections().items() if "file" in section.model_fields]


def all_keys() -> list[str]:
    tables = sections() | {"events": Event}
    return ["name", *(f"{name}.{key}" for name in tables for key in tables[name].model_fields)]


def changed(section: Section, *keys: str) -> list[str]:
    """Those of the keys that differ from their defaults."""
    return [key for key in keys if getattr(section, key) != type(section).model_fields[key].default]


def flattened(scenario: Scenario) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in scenario.model_dump().items():
        inner = value if isinstance(value, dict) else {"": value}
        flat |= {f"{name}.{key}".rstrip("."): item for key, item in inner.items()}
    return flat


def _choices(annotation: Any) -> Iterator[str]:
    for part in typing.get_args(annotation):
        if isinstance(part, str):
            yield part
        else:
            yield from _choices(part)


def choices_in_lower_case(section: type[Section], values: Any) -> Any:
    """A section's values, with "CONSTANT" as "constant".

    A choice that has capitals must be spelled exactly, since "Mb" is not "MB".
    """
    if not isinstance(values, dict):
        return values

    def lowered(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [lowered(key, item) for item in value]
        field = section.model_fields.get(key)
        is_choice = field and isinstance(value, str) and value.lower() in _choices(field.annotation)
        return value.lower() if is_choice else value

    return {key: lowered(key, value) for key, value in values.items()}


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_literal, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()


def _commented(section: Section) -> Iterator[str]:
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        choices = list(_choices(field.annotation))
        options = f" One of: {' '.join(map(json.dumps, choices))}" if len(choices) > 1 else ""
        yield f"# {field.description}{options}"
        yield f"# {key} =" if value is None else f"{key} = {_literal(value)}"


def to_toml(scenario: Scenario) -> str:
    """The whole scenario, every key under a comment that explains it."""
    lines = [f"format = {scenario.format}", f"name = {_literal(scenario.name)}"]
    for name, section in sections().items():
        lines += ["", f"# {section.__doc__}", f"[{name}]", *_commented(getattr(scenario, name))]
    lines += ["", f"# {Event.__doc__}"]
    for event in scenario.events:
        lines += ["[[events]]", *_commented(event), ""]
    if not scenario.events:
        lines += ["# [[events]]", '# kind = "sap-fails"', "# at_s = 0.5", "# sap = 0"]
    return "\n".join(lines) + "\n"


def _allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(filter(None, map(_allowed, schema["anyOf"])))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{json.dumps(v)}`" for v in schema.get("enum", [schema.get("const")]))
    if schema["type"] == "array":
        return f"list of {_allowed(schema['items'])}"
    signs = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
    signs |= {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
    bounds = ", ".join(f"{sign} {schema[name]:g}" for name, sign in signs.items() if name in schema)
    kind = {"null": "", "string": "text"}.get(schema["type"], schema["type"])
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{kind} {bounds}".strip())


def to_markdown() -> str:
    """The key reference, as one table for each section. A row that sections share appears once."""
    lines = []
    first_section: dict[str, str] = {}  # by row
    for name, section in (sections() | {"[events]": Event}).items():
        lines += [f"### `[{name}]`", "", str(section.__doc__), ""]
        lines += ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
        schemas = section.model_json_schema()["properties"]
        repeated: dict[str, list[str]] = {}  # keys, by the section that describes them
        for key, field in section.model_fields.items():
            default = "required" if field.is_required() else "unset"
            if not field.is_required() and field.default is not None:
                default = f"`{_literal(field.default)}`"
            row = f"| `{key}` | {default} | {_allowed(schemas[key])} | {field.description} |"
            if first_section.setdefault(row, name) == name:
                lines.append(row)
            else:
                repeated.setdefault(first_section[row], []).append(f"`{key}`")
        lines.append("")
        for other, names in repeated.items():
            link = f"[`[{other}]`](#{other})"
            lines += [f"These keys are defined as in {link}: {', '.join(names)}.", ""]
    return "\n".join(lines)
