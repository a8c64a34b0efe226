"""From the text of equations and identities to trees. Nothing is ever evaluated as code."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..._base.checks import MAX_EQUATIONS, within_limit
from ..._base.errors import TruesizeError
from ..._input.data.columns import label_text
from ..._input.data.equalities import branches, split
from ..._input.data.expressions import Tree, parse_expression
from ..._input.data.formula import Formula, parse_formula

_NUMBER = re.compile(r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?\s*", re.ASCII)


class Equality(NamedTuple):
    """An equation or an identity written with `=`."""

    text: str
    left_label: str
    left: Tree
    right: Tree


def _side(text: str) -> tuple[str, Tree]:
    if _NUMBER.fullmatch(text) and len(text) < 100:
        return text.strip(), ("number", float(text))
    return parse_expression(text)


def parse_equality(text: str) -> Equality:
    sides = split(text, "=")
    if len(sides) != 2:
        raise TruesizeError(
            f"Cannot read {text!r:.200}: it needs exactly one '='. Write it as 'y = c + i + g'."
        )
    return Equality(" ".join(text.split()), *_side(sides[0]), _side(sides[1])[1])


def read_equations(equations: object) -> dict[str, Formula | Equality]:
    names, given = named_items(equations)
    parsed: dict[str, Formula | Equality] = {}
    for position, text in enumerate(given):
        equation = _equation(text)
        name = names[position] if names else left_side(equation)[0]
        if name in parsed:
            raise TruesizeError(
                f"Two equations would be named {name!r}. Name them with a dict, as in "
                "{'demand': 'q ~ p + d', 'supply': 'q ~ p + f'}."
            )
        parsed[name] = equation
    return parsed


def named_items(equations: object) -> tuple[list[str], list[Any]]:
    """The equations' names, if the user gave any, and the equations."""
    if isinstance(equations, Mapping):
        names, given = [label_text(name) for name in equations], list(equations.values())
    else:
        names, given = [], list(equations) if isinstance(equations, list | tuple) else [equations]
    if not given:
        raise TruesizeError("There are no equations. Give at least one, such as 'q ~ p + d'.")
    within_limit("equations", len(given), MAX_EQUATIONS)
    return names, given


def read_identities(identities: object) -> list[Equality]:
    given = (
        [identities] if isinstance(identities, str) else () if identities is None else identities
    )
    if not isinstance(given, list | tuple) or not all(isinstance(text, str) for text in given):
        raise TruesizeError(
            f"identities must be a list of texts such as 'y = c + i + g', not {identities!r:.80}."
        )
    within_limit("identities", len(given), MAX_EQUATIONS)
    return [parse_equality(text) for text in given]


def left_side(equation: Formula | Equality) -> tuple[str, Tree]:
    if isinstance(equation, Equality):
        return equation.left_label, equation.left
    assert equation.response is not None
    return equation.response.label, equation.response.tree


def trees(equation: Formula | Equality) -> list[Tree]:
    if isinstance(equation, Equality):
        return [equation.left, equation.right]
    return [left_side(equation)[1], *(factor.tree for factor in equation.factors)]


def current_columns(tree: Tree) -> Iterator[str]:
    """The columns that a tree uses without a lag."""
    if tree[0] == "column":
        yield tree[1]
    elif tree[0] != "lag" or tree[2] == 0:
        for branch in branches(tree):
            yield from current_columns(branch)


def _equation(text: object) -> Formula | Equality:
    if not isinstance(text, str):
        raise TruesizeError(
            "Give every equation as text, such as 'q ~ p + d' or 'q = exp(a1) * p**a2', or every "
            f"equation as a pair (y, X), not as a {type(text).__name__}."
        )
    if len(split(text, "=")) > 1:
        return parse_equality(text)
    formula = parse_formula(text)
    if formula.response is None:
        raise TruesizeError(
            f"The equation {text!r:.200} needs a left side. To plan a study without data on the "
            "endogenous variables, name them in the equations and leave them out of the data."
        )
    return formula
