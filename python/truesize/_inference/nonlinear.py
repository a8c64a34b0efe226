"""Reading functions of the coefficients, and hypotheses about them."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.checks import MAX_TEXT_LENGTH, within_limit
from .._base.errors import TruesizeError, UntestableError, listing
from .._base.types import Floats
from .._input.data.equalities import split
from .._input.data.expressions import parse_expression
from .._input.data.program import Program, Step
from .fractions import Algebra
from .hypothesis import Hypothesis, joined
from .names import Names
from .parser import NonlinearError
from .tokens import Coefficient, tokens

LinearReader: TypeAlias = Callable[[object], Hypothesis]
"""A fit's `read_hypothesis`, which knows the restrictions imposed on it."""
_Token: TypeAlias = str | float | Coefficient

_FUNCTION = re.compile(
    r"`[^`]*`|\[[^\[\]]*\]|(?<![\w\]:.])(?<!\] )(?<!lag\()(?<!I\()(log|exp|sqrt)\s*\("
)


@dataclass(frozen=True, eq=False)
class NonlinearHypothesis(Hypothesis):
    """The steps in `roots` are zero. `H` and `h` only have a row for each."""

    steps: tuple[Step, ...] = ()
    roots: tuple[int, ...] = ()


class Function(NamedTuple):
    """The step `root` is its value."""

    text: str
    equation: str
    """The one that its bare terms stand in, if it is repeated in several."""
    steps: tuple[Step, ...]
    root: int


def read_restrictions(
    given: object, names: Names, linear: LinearReader, estimate: Floats, as_written: bool = False
) -> Hypothesis:
    """A hypothesis that may be linear or not. One that is linear but for its denominators becomes
    so, unless it must stay `as_written`.
    """
    given = joined(given)
    if not isinstance(given, str):
        return linear(given)
    within_limit("characters in the hypothesis", len(given), MAX_TEXT_LENGTH)
    try:
        return linear(given)
    except TruesizeError as error:
        if not (_calls(given, names) or isinstance(error, NonlinearError)):
            raise
    program, roots = _program(names), []
    for text in _parts(given):
        for _, restriction in _spelt(text, names):
            sides = split(restriction, "=")
            gaps = [f"({left}) - ({right})" for left, right in pairwise(sides)] or sides
            roots += [_compiled(program, gap, text) for gap in gaps]
    steps, text = tuple(program.steps), " ".join(given.split())
    found = restricting(steps, roots, text, linear, estimate)
    if as_written:
        H, h = np.zeros((len(roots), len(estimate))), np.zeros(len(roots))
        return NonlinearHypothesis(H, h, text, (), steps, tuple(roots))
    return found


def restricting(
    steps: tuple[Step, ...], roots: Sequence[int], text: str, linear: LinearReader, estimate: Floats
) -> Hypothesis:
    """That the steps in `roots` are zero."""
    if len(roots) > len(estimate):
        raise TruesizeError(
            f"{text!r:.200} has more restrictions than there are coefficients. Remove some."
        )
    algebra = Algebra(steps, estimate)
    cleared = [algebra.fraction(root, text)[0] for root in roots]
    forms = [form for form in map(algebra.linear_form, cleared) if form is not None]
    if any(form[-1] and not form[:-1].any() for form in forms):
        raise ImpossibleError(text)
    if len(forms) < len(roots):
        H, h = np.zeros((len(roots), len(estimate))), np.zeros(len(roots))
        return NonlinearHypothesis(H, h, text, (), steps, tuple(roots))
    rows = np.array(forms)
    try:
        return replace(linear((rows[:, :-1], 0.0 - rows[:, -1])), text=text)
    except TruesizeError as error:
        raise type(error)(str(error).replace("'H b = h'", f"{text!r:.200}")) from None


class ImpossibleError(UntestableError):
    def __str__(self) -> str:
        return f"No coefficients were found that satisfy {self.args[0]!r:.200}. Test another value."


def read_functions(given: str, names: Names) -> Iterator[Function]:
    """Those that commas separate."""
    for text in _parts(given):
        for equation, spelt in _spelt(text, names):
            if len(split(spelt, "=")) > 1:
                raise TruesizeError(
                    f"{text!r:.200} is a hypothesis. Give it to test(), or leave out the '='."
                )
            program = _program(names)
            root = _compiled(program, spelt, text)
            yield Function(text, equation, tuple(program.steps), root)


def _program(names: Names) -> Program:
    return Program({}, {_spelling(names, k): k for k in range(len(names))})


def _compiled(program: Program, spelt: str, text: str) -> int:
    try:
        return program.compile(parse_expression(spelt)[1])
    except TruesizeError:
        raise TruesizeError(
            f"Cannot read {text!r:.200}. Write a function of one to 200 coefficients with "
            "+ - * / ^, log, exp and sqrt, as in 'a / (1 - b)'."
        ) from None


def _parts(given: str) -> list[str]:
    within_limit("characters in the text", len(given), MAX_TEXT_LENGTH)
    parts, start, depth = [], 0, 0
    for match in re.finditer(r"`[^`]*`|[][(),;]", given):
        depth += (match[0] in "([") - (match[0] in ")]")
        if match[0] in ",;" and depth == 0:
            parts.append(given[start : match.start()])
            start = match.end()
    return [" ".join(part.split()) for part in (*parts, given[start:]) if part.strip()] or [""]


def _spelt(text: str, names: Names) -> Iterator[tuple[str, str]]:
    """With each coefficient's label in backticks, for each equation that its bare terms share."""
    calls, words = _calls(text, names), list[_Token]()
    starts, ends = [0, *(call.end() for call in calls)], [*(c.start() for c in calls), len(text)]
    for start, end, call in zip(starts, ends, [*calls, None], strict=True):
        words += [*tokens(text[start:end].strip(), names), f"{call[1]}(" if call else ""]
    bare = [names.positions[w.term] for w in words if isinstance(w, Coefficient) and not w.equation]
    is_shared = bare and all(own.keys() == bare[0].keys() for own in bare)
    is_repeated = is_shared and any(len(set(own.values())) > 1 for own in bare)
    for equation in bare[0] if is_repeated else [""]:
        yield equation, " ".join(_word(word, names, equation) for word in words)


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


def _word(token: _Token, names: Names, owner: str) -> str:
    if not isinstance(token, Coefficient):
        return str(token)
    places = names.positions[token.term]
    only = next(iter(places)) if len(set(places.values())) == 1 else None
    equation = token.equation or owner or only
    if equation is None or equation not in places:
        raise TruesizeError(
            f"The term {token.term!r} is in {listing(map(repr, places))}. Name "
            "each coefficient as [equation]term."
        )
    return f"`{_spelling(names, places[equation])}`"
