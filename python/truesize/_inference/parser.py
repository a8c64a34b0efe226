"""Linear restrictions from text. Nothing in the text is ever evaluated as code."""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from .._base.checks import MAX_NESTING, MAX_TEXT_LENGTH, within_limit
from .._base.errors import TruesizeError, listing
from .names import Names
from .tokens import Coefficient, tokens

_Form: TypeAlias = dict[Coefficient | None, float]
"""The weight of each coefficient, with the constant under None."""


class NonlinearError(TruesizeError):
    """The text is well formed so far, but not linear in the coefficients."""


class Restriction(NamedTuple):
    weights: dict[int, float]
    value: float
    repeated: bool
    """Whether it is one of several that a bare term stands for."""


def restrictions(text: str, names: Names) -> Iterator[Restriction]:
    within_limit("characters in the hypothesis", len(text), MAX_TEXT_LENGTH)
    for form in _Parser(text, names).differences():
        if not all(map(math.isfinite, form.values())):
            raise TruesizeError(f"A number in {text!r:.200} is too large. Use smaller numbers.")
        value = -form.pop(None, 0.0)
        named = [(key, weight) for key, weight in form.items() if key is not None]
        owners = _owners([key.term for key, _ in named if key.equation is None], names)
        for owner in owners:
            weights: dict[int, float] = {}
            for (equation, term), weight in named:
                position = _position(owner if equation is None else equation, term, names)
                weights[position] = weights.get(position, 0.0) + weight
            yield Restriction(weights, value, len(owners) > 1)


def _owners(bare_terms: list[str], names: Names) -> list[str]:
    """The equations in which a restriction on bare terms is repeated."""
    return list(dict.fromkeys(e for term in bare_terms for e in names.positions[term])) or [""]


def _position(equation: str, term: str, names: Names) -> int:
    places = names.positions[term]
    if equation not in places:
        raise TruesizeError(
            f"Equation {equation!r} has no term {term!r}; it is in {listing(map(repr, places))}. "
            "Name each coefficient as [equation]term."
        )
    return places[equation]


def _add(total: _Form, form: _Form, factor: float) -> _Form:
    for key, weight in form.items():
        total[key] = total.get(key, 0.0) + factor * weight
    return total


class _Parser:
    def __init__(self, text: str, names: Names) -> None:
        self.text = text
        self.pending = list(tokens(text, names))[::-1]

    def error(self, cause: str, kind: type[TruesizeError] = TruesizeError) -> TruesizeError:
        return kind(
            f"Cannot read {self.text!r:.200}: {cause}. Write linear equations separated by "
            "commas, as in 'a = b = 0, 2*c = -1'."
        )

    def take(self, *signs: str) -> str | None:
        if self.pending and isinstance(sign := self.pending[-1], str) and sign in signs:
            self.pending.pop()
            return sign
        return None

    def differences(self) -> Iterator[_Form]:
        """Forms that the hypothesis sets to zero. One without '=' is such a form as it stands."""
        while True:
            sides = [self.sum(0)]
            while self.take("="):
                sides.append(self.sum(0))
            if len(sides) == 1 and sides[0].keys() == {None}:
                raise self.error("a number stands alone (a comma cannot be part of a number)")
            last = sides.pop() if len(sides) > 1 else {}
            yield from (_add(side, last, -1.0) for side in sides)
            if self.pending and not self.take(","):
                raise self.error("a sign such as '*', '=' or ',' is missing, or a ')' is extra")
            if not self.pending:
                return

    def sum(self, depth: int) -> _Form:
        if depth > MAX_NESTING:
            raise self.error(f"its brackets nest more than {MAX_NESTING} deep")
        total = self.product(depth)
        while sign := self.take("+", "-"):
            _add(total, self.product(depth), 1.0 if sign == "+" else -1.0)
        return total

    def product(self, depth: int) -> _Form:
        left = self.signed(depth)
        while sign := self.take("*", "/", "^"):
            right = self.signed(depth)
            if sign == "*" and left.keys() == {None}:
                left, right = right, left
            if sign == "^" or right.keys() != {None}:
                raise self.error("it is not linear in the coefficients", NonlinearError)
            if sign == "*":
                left = _add({}, left, right[None])
            elif right[None] == 0:
                raise self.error("it divides by zero")
            else:
                left = {key: weight / right[None] for key, weight in left.items()}
        return left

    def signed(self, depth: int) -> _Form:
        factor = 1.0
        while sign := self.take("+", "-"):
            factor *= 1.0 if sign == "+" else -1.0
        if self.take("("):
            inner = self.sum(depth + 1)
            if not self.take(")"):
                raise self.error("a bracket is never closed")
            return _add({}, inner, factor)
        token = self.pending.pop() if self.pending else "the end"
        if isinstance(token, str):
            raise self.error(f"a number or a coefficient is missing before {token}")
        return {None: factor * token} if isinstance(token, float) else {token: factor}
