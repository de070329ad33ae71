"""Reads `name(key=value)`. The values are literals, so nothing is evaluated."""

import ast
import itertools
import re
from typing import Any, NamedTuple

from hetnet_sim.errors import InputError

LONGEST = 2000


class Call(NamedTuple):
    """A name and its literal arguments."""

    target: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any]

    @property
    def text(self) -> str:
        """The call as a user would write it."""
        words = [*map(repr, self.arguments), *(f"{k}={v!r}" for k, v in self.keywords.items())]
        return f"{self.target}({', '.join(words)})" if words else self.target


def parse_call(what: str, text: str) -> Call:
    """Read "name" or "name(arguments)". `what` is its role, for messages."""
    target, bracket, rest = text.strip().partition("(")
    if not bracket:
        return Call(target, (), {})
    if len(text) > LONGEST:
        raise InputError(f"{what} {target!r} has over {LONGEST:,} characters of arguments")
    try:
        call = ast.parse(f"f({rest}", mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise SyntaxError
        keywords = {
            str(word.arg): ast.literal_eval(word.value) for word in call.keywords if word.arg
        }
        if len(keywords) < len(call.keywords):
            raise SyntaxError
        return Call(target.strip(), tuple(map(ast.literal_eval, call.args)), keywords)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"{what} {text!r}: write name(key=value, ...), each key once. Values are Python "
            "literals, such as 2, -1.5, 'text', True, None or [1, 2]; nothing is evaluated."
        ) from None


def split_calls(text: str) -> list[str]:
    """At the commas that lie outside brackets and quotes."""
    depth = 0
    cuts = [-1]
    for token in re.finditer(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|[(),]""", text):
        depth += {"(": 1, ")": -1}.get(token[0], 0)
        if token[0] == "," and not depth:
            cuts.append(token.start())
    pieces = [text[a + 1 : b].strip() for a, b in itertools.pairwise([*cuts, len(text)])]
    return [piece for piece in pieces if piece] or [text]
