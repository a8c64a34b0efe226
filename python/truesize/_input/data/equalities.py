"""Taking apart the text and the trees of equalities."""

import re

from ..._base.checks import MAX_NESTING, MAX_TEXT_LENGTH, within_limit
from .expressions import QUOTED, Tree

_STRUCTURE = re.compile(rf"{QUOTED}|[<>!=]?=|[(){{}},]")


def split(text: str, sign: str) -> list[str]:
    """The parts between the occurrences of `=` or `,` outside brackets and quotes."""
    within_limit("characters in the equation", len(text), MAX_TEXT_LENGTH)
    parts, start, depth = [], 0, 0
    for match in _STRUCTURE.finditer(text):
        depth += (match[0] in ("(", "{")) - (match[0] in (")", "}"))
        within_limit("levels of brackets in the equation", depth, MAX_NESTING)
        if match[0] == sign and depth == 0:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def branches(tree: Tree) -> list[Tree]:
    return [part for part in tree[1:] if isinstance(part, tuple)]
