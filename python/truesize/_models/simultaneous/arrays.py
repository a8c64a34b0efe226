"""Equations given as pairs (y, X), in which endogenous regressors are known by their values."""

from typing import Any

import numpy as np

from ..._base.errors import TruesizeError
from ..._base.types import Floats
from ..._input.data.arrays import is_pair, read_matrix, read_pair
from ..._input.data.formula import Formula, Variable
from .parsing import named_items


def holds_pairs(equations: object) -> bool:
    return is_pair(equations) or all(is_pair(item) for item in named_items(equations)[1])


def as_formulas(
    equations: object, endogenous: object
) -> tuple[dict[str, Any], dict[str, Floats], list[str]]:
    """Formulas, the columns that they use, and the names of the endogenous ones."""
    names, given = named_items([equations] if is_pair(equations) else equations)
    names = names or [f"eq{i}" for i in range(len(given))]
    pairs = {
        name: read_pair(pair, f"equation {name}") for name, pair in zip(names, given, strict=True)
    }
    columns: dict[str, Floats] = {}
    name_of: dict[bytes, str] = {}

    def pooled(values: Floats, name: str) -> str:
        name = name_of.setdefault(np.where(np.isnan(values), np.nan, values + 0.0).tobytes(), name)
        columns.setdefault(name, values)
        return name

    responses = {name: y for name, (y, _) in pairs.items() if y is not None}
    if len(responses) < len(pairs):
        raise TruesizeError("Every pair needs its y. To plan a study without one, use formulas.")
    variables = list(
        responses.values() if endogenous is None else read_matrix(endogenous, "endogenous").T
    )
    determined = [pooled(values, f"y{g}") for g, values in enumerate(variables)]
    if len(set(determined)) != len(pairs):
        raise TruesizeError(
            f"There are {len(pairs)} equation(s) and {len(set(determined))} different endogenous "
            "variable(s). Pass endogenous= an array with one column for each equation; regressors "
            "are matched to it by their values."
        )
    formulas = {}
    for name, (_, X) in pairs.items():
        left = Variable("y", ("column", pooled(responses[name], f"[{name}]y")))
        terms = [
            Variable(f"x{j}", ("column", pooled(x, f"[{name}]x{j}"))) for j, x in enumerate(X.T)
        ]
        formulas[name] = Formula(left, tuple(terms), tuple((j,) for j in range(len(terms))))
    return formulas, columns, determined
