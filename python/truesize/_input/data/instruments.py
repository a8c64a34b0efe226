"""The sample of one equation with instruments, from a formula such as `y ~ w + [x ~ z1 + z2]`."""

import re
from collections.abc import Iterable
from typing import TypeAlias

from ..._base.errors import TruesizeError, listing, warn
from ..._base.types import Data
from .effects import absorbed_sample, split_effects
from .expressions import QUOTED, Tree
from .formula import Formula, Variable, parse_formula
from .sample import Sample

_MARK = re.compile(rf"{QUOTED}|[][(){{}}~]")
_EXAMPLE = "'y ~ w + [x ~ z1 + z2]'"
_Terms: TypeAlias = dict[frozenset[Tree], tuple[Variable, ...]]
"""Each term's factors, under a key that ignores their order."""


def instrumented_sample(text: object, data: Data, **keys: object) -> Sample:
    """The controls come first, both in its equation and in `extras["instruments"]`.

    `keys` are those of `absorbed_sample`.
    """
    if not isinstance(text, str):
        raise TruesizeError(
            f"Give the model as a formula such as {_EXAMPLE}, not a {type(text).__name__}. Arrays "
            "can be passed by name, in a dict as data."
        )
    if re.search(r"\|[^][]*~", re.sub(QUOTED, "", text)):
        raise _error(text, "its instruments follow a |", "Write it as 'y ~ w + [x ~ z] | state'.")
    own, effects = split_effects(text)
    before, left, right, after = _split(str(own), text)
    endogenous, instruments = (_side(side, text) for side in (left, right))
    whole = parse_formula(f"{before}({left}){after}")
    if whole.response is None:
        raise _error(text, "it has no response", "To plan a study, make one up, and set the truth.")
    outside = parse_formula(f"{before}`[]`{after}")
    controls = {key: term for key, term in _terms(outside).items() if key in _terms(whole)}
    for first, second, role in (
        (endogenous, instruments, "endogenous and an instrument"),
        (endogenous, controls, "endogenous and a control"),
        (controls, instruments, "a control and an excluded instrument"),
    ):
        if both := [_label(first[key]) for key in first if key in second]:
            remedy = "Name it once. The controls are instruments already."
            raise _error(text, f"{listing(both)} is both {role}", remedy)
    _warn_of_functions(whole.response, endogenous, controls | instruments)
    first_stage = _formula(None, controls | instruments)
    structural = _formula(whole.response, controls | endogenous)
    return absorbed_sample(structural, effects, data, {"instruments": first_stage}, **keys)


def _error(text: str, cause: str, remedy: str) -> TruesizeError:
    return TruesizeError(f"Cannot read the formula {text!r:.200}: {cause}. {remedy}")


def _split(own: str, text: str) -> tuple[str, str, str, str]:
    """The text before the square brackets, on each side of their ~, and after them."""
    depth, marks = 0, []
    for mark in _MARK.finditer(own):
        depth += (mark[0] in ("(", "{")) - (mark[0] in (")", "}"))
        if depth == 0 and mark[0] in ("[", "]", "~"):
            marks.append(mark)
    if "".join(mark[0] for mark in marks) != "~[~]":
        raise _error(
            text,
            "it needs one pair of square brackets with a ~ inside",
            f"Write it as {_EXAMPLE}, with every endogenous regressor left of the inner ~ and "
            "every excluded instrument right of it. Without instruments use ols().",
        )
    start, middle, end = (mark.start() for mark in marks[1:])
    before, after = own[:start], own[end + 1 :]
    if before.rstrip()[-1] not in "+~" or after.lstrip()[:1] not in ("", "+", "-"):
        raise _error(
            text,
            "the square brackets must be added to the controls",
            "Write interactions inside them, as in 'y ~ w + [x + x:w ~ z + z:w]'.",
        )
    return before, own[start + 1 : middle], own[middle + 1 : end], after


def _side(side: str, text: str) -> _Terms:
    terms = _terms(parse_formula(side, True)) if side.strip() else {}
    terms.pop(frozenset(), None)
    if not terms:
        raise _error(text, "a side of the inner ~ has no variable", f"Write it as {_EXAMPLE}.")
    return terms


def _terms(formula: Formula) -> _Terms:
    terms = (tuple(formula.factors[i] for i in term) for term in formula.terms)
    return {frozenset(factor.tree for factor in term): term for term in terms}


def _label(term: Iterable[Variable]) -> str:
    return ":".join(factor.label for factor in term)


def _formula(response: Variable | None, terms: _Terms) -> Formula:
    factors = {factor.tree: factor for term in terms.values() for factor in term}
    places = {tree: place for place, tree in enumerate(factors)}
    numbered = tuple(tuple(places[factor.tree] for factor in term) for term in terms.values())
    return Formula(response, tuple(factors.values()), numbered)


def _current_columns(trees: Iterable[Tree]) -> set[str]:
    """The columns that these read in the row's own period."""
    found = set()
    for tree in trees:
        if tree[0] == "column":
            found.add(tree[1])
        elif tree[0] not in ("lag", "lead"):
            found |= _current_columns(part for part in tree[1:] if isinstance(part, tuple))
    return found


def _warn_of_functions(response: Variable, endogenous: _Terms, exogenous: _Terms) -> None:
    """A square or an interaction of an endogenous variable is as a rule endogenous too."""
    columns = [_current_columns(key) for key in (*endogenous, [response.tree])]
    suspect = {name for own in columns if len(own) == 1 for name in own}
    found = {key: suspect & _current_columns(key) for key in exogenous}
    if terms := [_label(exogenous[key]) for key, names in found.items() if names]:
        warn(
            f"{listing(terms)} is taken as exogenous, but is built from "
            f"{listing(sorted(set().union(*found.values())))}, which is not. No test is valid "
            "unless it is unrelated to the errors. Put a regressor of this kind left of the "
            "inner ~, with an instrument of its own."
        )
