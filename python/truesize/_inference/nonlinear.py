"""Hypotheses that are nonlinear in the coefficients."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._base.checks import MAX_TEXT_LENGTH, within_limit
from .._base.errors import TruesizeError, listing
from .._input.data.equalities import split
from .._input.data.expressions import parse_expression
from .._input.data.program import Program, Step
from .hypothesis import Hypothesis, read_hypothesis
from .names import Names
from .parser import NonlinearError
from .tokens import Coefficient, tokens

_FUNCTION = re.compile(
    r"`[^`]*`|\[[^\[\]]*\]|(?<![\w\]:.])(?<!\] )(?<!lag\()(?<!I\()(log|exp|sqrt)\s*\("
)


@dataclass(frozen=True, eq=False)
class NonlinearHypothesis(Hypothesis):
    """The steps in `roots` are zero. `H` and `h` only have a row for each."""

    steps: tuple[Step, ...] = ()
    roots: tuple[int, ...] = ()


def read_restrictions(given: object, names: Names) -> Hypothesis:
    """A hypothesis that may be linear or not."""
    if isinstance(given, list | tuple) and given and all(isinstance(g, str) for g in given):
        given = ", ".join(given)
    if not isinstance(given, str):
        return read_hypothesis(given, names)
    within_limit("characters in the hypothesis", len(given), MAX_TEXT_LENGTH)
    try:
        return read_hypothesis(given, names)
    except TruesizeError as error:
        calls = _calls(given, names)
        if not (calls or isinstance(error, NonlinearError)):
            raise
    starts, ends = [0, *(call.end() for call in calls)], [*(c.start() for c in calls), len(given)]
    words = []
    for start, end, call in zip(starts, ends, [*calls, None], strict=True):
        words += [_word(token, names) for token in tokens(given[start:end].strip(), names)]
        words.append(f"{call[1]}(" if call else "")
    program, roots = Program({}, {_spelling(names, k): k for k in range(len(names))}), []
    for restriction in split(" ".join(words), ","):
        sides = split(restriction, "=")
        gaps = [f"({left}) - ({right})" for left, right in pairwise(sides)] or sides
        roots += [program.compile(parse_expression(gap)[1]) for gap in gaps]
    if len(roots) > len(names):
        raise TruesizeError(
            f"{given!r:.200} has more restrictions than there are coefficients. Remove some."
        )
    H, h, text = np.zeros((len(roots), len(names))), np.zeros(len(roots)), " ".join(given.split())
    return NonlinearHypothesis(H, h, text, (), tuple(program.steps), tuple(roots))


def _calls(text: str, names: Names) -> list[re.Match[str]]:
    """Where a function is applied to coefficients, as opposed to being part of a term's name."""
    terms = tuple("".join(term.split()) for term in names.positions if "(" in term)
    reach = 4 * max(map(len, terms), default=0)
    return [
        match
        for match in _FUNCTION.finditer(text)
        if match[1]
        and not "".join(text[match.start() : match.start() + reach].split()).startswith(terms)
    ]


def _spelling(names: Names, position: int) -> str:
    return names.labels[position].replace("`", "'")


def _word(token: str | float | Coefficient, names: Names) -> str:
    if not isinstance(token, Coefficient):
        return str(token)
    places = names.positions[token.term]
    is_unique = token.equation is None and len(set(places.values())) == 1
    equation = next(iter(places)) if is_unique else token.equation
    if equation is None or equation not in places:
        raise TruesizeError(
            f"The term {token.term!r} is in {listing(map(repr, places))}. In a nonlinear "
            "hypothesis, name each coefficient as [equation]term."
        )
    return f"`{_spelling(names, places[equation])}`"
