"""The algebra of formula terms. All use of formulaic is here, and it sees only placeholders."""

import re
from functools import lru_cache
from typing import TypeAlias

from ..._base.checks import MAX_COEFFICIENTS, within_limit
from ..._base.errors import TruesizeError

Terms: TypeAlias = tuple[tuple[int, ...], ...]
"""Each term lists the factors that it multiplies. The intercept multiplies none."""

Blocks: TypeAlias = tuple[tuple[tuple[int, bool], ...], ...]
"""Each block of columns lists (factor, whether its base level is left out)."""

_MAX_EXPANSION = 4 * MAX_COEFFICIENTS
_MAX_CATEGORICAL_IN_TERM = 5


def expand_terms(symbols: list[int | str], text: str) -> Terms:
    """Expand a right side in which integers stand for factors."""
    source = " ".join(f"f{s}" if isinstance(s, int) else s for s in symbols)
    if re.fullmatch(r"(?:1|(?:1 \+ )?f\d+(?: \+ f\d+)*)", source):
        return ((), *dict.fromkeys((s,) for s in symbols if isinstance(s, int)))
    if _expansion_bound(symbols) > _MAX_EXPANSION:
        raise TruesizeError(
            f"The formula {text!r:.200} expands to too many terms; the limit is "
            f"{MAX_COEFFICIENTS:,} coefficients. Use fewer interactions."
        )
    import formulaic

    try:
        return tuple(
            tuple(int(factor.expr[1:]) for factor in term.factors if factor.expr != "1")
            for term in formulaic.SimpleFormula.from_spec(source)
        )
    except (formulaic.errors.FormulaicError, TypeError, ValueError, StopIteration):
        raise TruesizeError(
            f"Cannot read the formula {text!r:.200}: its operators do not combine into terms. "
            "Put arithmetic in I(...)."
        ) from None


def _expansion_bound(symbols: list[int | str]) -> float:
    """At least as many as the products that expanding forms, found without forming them."""
    open_brackets: list[tuple[float, float]] = []
    total, product, last = 0.0, 1.0, 0.0
    for position, symbol in enumerate(symbols):
        if symbol == "(":
            open_brackets.append((total, product))
            total, product, last = 0.0, 1.0, 0.0
        elif symbol == ")":
            last = total + product * (1 + last) - 1
            total, product = open_brackets.pop()
        elif symbol in ("+", "-"):
            total, product, last = total + product * (1 + last) - 1, 1.0, 0.0
        elif symbol in ("*", ":", "/"):
            product, last = product * (1 + last), 0.0
        elif position and symbols[position - 1] == "**":
            last = max(last, 2.0) ** min(int(symbol), 30)
        elif symbol != "**":
            last = 1.0
        if max(total, product, last) > _MAX_EXPANSION + 1:
            return float("inf")
    return total + product * (1 + last) - 1


@lru_cache(maxsize=256)
def code_terms(terms: Terms, categorical: frozenset[int]) -> Blocks:
    """Decide where a base level is left out, so that the columns are not redundant."""
    counts = [len(categorical.intersection(term)) for term in terms]
    within_limit("categorical variables in one term", max(counts), _MAX_CATEGORICAL_IN_TERM)
    only_main_effects = all(len(term) == 1 for term, n in zip(terms, counts, strict=True) if n)
    if not categorical or (only_main_effects and () in terms):
        return tuple(tuple((i, i in categorical) for i in term) for term in terms)
    import formulaic
    import pandas as pd

    # Two levels show the coding: "f0[T.b]" where the base is left out, "f0[b]" where it is not.
    factors = {i for term in terms for i in term}
    frame = {f"f{i}": pd.Categorical(["a", "b"]) if i in categorical else [0, 1] for i in factors}
    spec = [":".join(f"f{i}" for i in term) or "1" for term in terms]
    names = formulaic.Formula(spec, _ordering="none").get_model_matrix(pd.DataFrame(frame)).columns
    return tuple(
        tuple((int(i), bool(reduced)) for i, reduced in re.findall(r"f(\d+)(\[T)?", name))
        for name in names
        if "[a]" not in name
    )
