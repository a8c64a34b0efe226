"""Which regressors are lags of a response, from the structure of the formulas."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..._base.types import Array, Floats
from ..._storage import storable
from .design import Factor, Recipe
from .expressions import NAME, Tree
from .formula import Variable

Link: TypeAlias = tuple[int, int, int, int, float]
"""(equation, column, source, lag, weight): that column holds `weight` times the level of equation
`source`, `lag` periods back. Column -1 is the response, which is the level plus its own links: the
level of `diff(y)` is y."""
_Form: TypeAlias = dict[tuple[Tree, int], float]
"""A sum of weights times (series, periods back). The series () is the constant."""
_CONSTANT = ((), 0)
_MOST_TERMS = 20


@storable("lags")
@dataclass(frozen=True, eq=False)
class Lags:
    links: tuple[Link, ...]
    ages: Array
    """How many periods each row stands after the first of its unit."""
    terms: tuple[str, ...]
    """All that hold a response's past."""
    nonlinear: tuple[str, ...]
    """Those of them that no link describes."""
    current: tuple[str, ...]
    """The terms that hold a response's present or future."""
    under_ar1: tuple[str, ...]
    """For each equation, the formula whose errors are white if its own are AR(1)."""
    responses: tuple[Tree | None, ...]
    """Of each formula."""
    columns: tuple[str, ...]
    """Those of the data that the responses determine."""

    @property
    def is_recursive(self) -> bool:
        """Whether the links alone carry the responses forward."""
        return not (self.nonlinear or self.current)


def find_lags(
    responses: Sequence[Variable | None],
    designs: Sequence[tuple[Recipe | None, Floats]],
    spelling: Callable[[str], str],
    ages: Array,
) -> Lags | None:
    """None unless a regressor holds the past of a response."""
    forms = [{} if r is None else linear_form(r.tree, 0, spelling) for r in responses]
    levels = _levels(forms)
    links: list[Link] = []
    terms, nonlinear, current = dict[str, None](), dict[str, None](), dict[str, None]()

    def read(equation: int, column: int, label: str, form: _Form, is_linear: bool) -> None:
        for (series, back), weight in form.items():
            for source, (level, start, scale) in levels.items():
                if (source, column, series, back) == (equation, -1, level, start):
                    continue
                name = _leaves(level)[0][0]
                lags = [back + own - start for n, own in _leaves(series) if n == name]
                if lags and min(lags) <= 0:
                    current[label] = None
                elif lags:
                    is_shared = sum(other[0] == level for other in levels.values()) > 1
                    terms.update({label: None} if column >= 0 else {})
                    if is_linear and series == level and not is_shared:
                        links.append((equation, column, source, back - start, weight / scale))
                    else:
                        nonlinear[label] = None

    for i, (response, (recipe, _)) in enumerate(zip(responses, designs, strict=True)):
        if response is None or recipe is None:
            continue
        read(i, -1, response.label, forms[i], True)
        for column, factors in recipe.first_columns():
            is_linear = len(factors) == 1 and factors[0].levels is None
            for factor in factors:
                label = ":".join(own.label for own in factors)
                read(i, column, label, linear_form(factor.tree, 0, spelling), is_linear)
    if not terms:
        return None
    wider = (_under_ar1(r, *design, spelling) for r, design in zip(responses, designs, strict=True))
    trees = tuple(None if response is None else response.tree for response in responses)
    columns = tuple(_leaves(level)[0][0] for level, _, _ in levels.values())
    named = (tuple(terms), tuple(nonlinear), tuple(current), tuple(wider))
    return Lags(tuple(links), ages, *named, trees, columns)


def _levels(forms: Sequence[_Form]) -> dict[int, tuple[Tree, int, float]]:
    """The series that each response determines, with its period and weight there."""
    levels = {}
    for i, form in enumerate(forms):
        if keys := [key for key in form if key != _CONSTANT]:
            latest = [key for key in keys if key[1] == min(back for _, back in keys)]
            key = min(latest, key=lambda key: sum(key in other for other in forms))
            levels[i] = (*key, form[key])
    return levels


def linear_form(tree: Tree, back: int, spelling: Callable[[str], str]) -> _Form:
    """Of the tree, `back` periods ago."""

    def scaled(form: _Form, factor: float) -> _Form:
        return {key: weight * factor for key, weight in form.items() if weight * factor}

    match tree:
        case ("number", value):
            return {_CONSTANT: value}
        case ("lag" | "lead" as way, inner, periods):
            return linear_form(inner, back + (periods if way == "lag" else -periods), spelling)
        case ("apply", "negative" | "positive" as sign, inner):
            return scaled(linear_form(inner, back, spelling), -1 if sign == "negative" else 1)
        case ("apply", "add" | "subtract" | "multiply" | "divide" as operation, first, second):
            left, right = linear_form(first, back, spelling), linear_form(second, back, spelling)
            if operation in ("add", "subtract"):
                sign = 1 if operation == "add" else -1
                return scaled({k: left.get(k, 0) + sign * right.get(k, 0) for k in left | right}, 1)
            if right.keys() == {_CONSTANT} and (number := right[_CONSTANT]):
                return scaled(left, number if operation == "multiply" else 1 / number)
            if left.keys() == {_CONSTANT} and operation == "multiply":
                return scaled(right, left[_CONSTANT])
    latest = min((own for _, own in _leaves(_dated(tree, 0, spelling))), default=None)
    return {} if latest is None else {(_dated(tree, -latest, spelling), back + latest): 1.0}


def _dated(tree: Tree, back: int, spelling: Callable[[str], str]) -> Tree:
    """With every lag moved onto the columns, so that log(lag(y)) is lag(log(y))."""
    match tree:
        case ("column", name):
            return ("column", spelling(name), back)
        case ("lag" | "lead" as way, inner, periods):
            return _dated(inner, back + (periods if way == "lag" else -periods), spelling)
    return tuple(_dated(p, back, spelling) if isinstance(p, tuple) else p for p in tree)


def _leaves(series: Tree) -> list[tuple[str, int]]:
    if series[:1] == ("column",):
        return [(series[1], series[2])]
    return [leaf for part in series if isinstance(part, tuple) for leaf in _leaves(part)]


def _under_ar1(
    response: Variable | None, recipe: Recipe | None, X: Floats, spelling: Callable[[str], str]
) -> str:
    """Each variable beside its own lag, unless the others span that."""
    if response is None or recipe is None:
        return ""
    texts, forms = list[str](), list[_Form]()

    def add(text: str, form: _Form) -> None:
        keys = list({key for own in (*forms, form) for key in own})
        matrix = [[own.get(key, 0) for key in keys] for own in (*forms, form)]
        if keys and np.linalg.matrix_rank(matrix) > len(forms):
            texts.append(text)
            forms.append(form)

    blocks = [(column, factors) for column, factors in recipe.first_columns() if factors]
    moving = []
    for column, factors in blocks[:_MOST_TERMS]:
        text, steps = ":".join(map(_text, factors)), np.diff(X[:4, column])
        if len(factors) > 1 or factors[0].levels is not None:
            texts.append(text)
            continue
        add(text, linear_form(factors[0].tree, 0, spelling))
        if not np.allclose(steps, steps[:1], atol=0):  # The lag of a trend adds nothing.
            moving.append((text, factors[0].tree))
    for text, tree in moving:
        add(_lagged(text, tree), linear_form(tree, 1, spelling))
    add(_lagged(_text(response), response.tree), linear_form(response.tree, 1, spelling))
    return f"{_text(response)} ~ {' + '.join(texts + ['...'] * (len(blocks) > _MOST_TERMS))}"


def _text(variable: Variable | Factor) -> str:
    is_odd = variable.tree[0] == "column" and not re.fullmatch(NAME, variable.label)
    return f"`{variable.label}`" if is_odd else variable.label


def _lagged(text: str, tree: Tree) -> str:
    inner = re.fullmatch(r"lag\((.*?)(?:, (?:k=)?\d+)?\)", text) if tree[0] == "lag" else None
    return f"lag({inner[1]}, {tree[2] + 1})" if inner else f"lag({text})"
