"""A function of the coefficients as one fraction, so that a hypothesis about it has no poles."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .._base.errors import TruesizeError
from .._base.types import Floats
from .._core import fiml as core
from .._input.data.program import Program, Step

_Powers: TypeAlias = dict[int, int]
"""A product: the exponent of each step."""
_LEAVES = ("number", "coefficient")


class Algebra:
    """Adds to a list of steps, whose own places stay as they are."""

    def __init__(self, steps: Sequence[Step], estimate: Floats) -> None:
        self.program, self.estimate = Program({}, {}), estimate
        self._powers: list[_Powers] = []
        self._forms: list[Floats | None] = []
        for step in steps:
            self.program.step(*step)
        for place, step in enumerate(steps):
            self._powers.append(self._factored(place, step))

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(self.program.steps)

    def fraction(self, root: int, text: str) -> tuple[int, int]:
        """A numerator, and a denominator that is positive at the estimate."""
        powers = self._powers[root]
        parts = [self._product({s: sign * n for s, n in powers.items()}) for sign in (1, -1)]
        values, slopes = Functions(self.steps, [root, parts[1]], len(self.estimate)).at(
            self.estimate
        )
        if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
            raise TruesizeError(
                f"{text!r:.200} is undefined at the estimates: it divides by zero, overflows, or "
                "takes the logarithm or root of a negative number. Write it another way."
            )
        sign = self.program.step("number", math.copysign(1.0, values[1]))
        top, bottom = (self.program.step("multiply", sign, part) for part in parts)
        return top, bottom

    def linear_form(self, root: int) -> Floats | None:
        """Each coefficient's weight and then the constant, if the step is linear."""
        with np.errstate(all="ignore"):
            for step in self.steps[len(self._forms) : root + 1]:
                self._forms.append(self._form(*step))
        return self._forms[root]

    def _factored(self, place: int, step: Step) -> _Powers:
        operation, first, second = step
        if operation in (*_LEAVES, "log", "exp"):
            return {place: 1}
        left, right = self._powers[int(first)], self._powers[int(second)]
        pairs = {s: (left.get(s, 0), right.get(s, 0)) for s in left | right}
        if operation in ("multiply", "divide"):
            return {s: m + n if operation == "multiply" else m - n for s, (m, n) in pairs.items()}
        # The least common denominator, since a larger one would add false solutions.
        common = {s: min(pair) for s, pair in pairs.items()}
        rests = [{s: pair[side] - common[s] for s, pair in pairs.items()} for side in (0, 1)]
        total = self.program.step(operation, *map(self._product, rests))
        return common | {total: common.get(total, 0) + 1}

    def _product(self, powers: _Powers) -> int:
        """Of the factors that have a positive exponent."""
        factors = [self._power(step, n) for step, n in sorted(powers.items()) if n > 0]
        return self.program.combined("multiply", factors or [self.program.step("number", 1)])

    def _power(self, step: int, exponent: int) -> int:
        result = step
        for bit in f"{exponent:b}"[1:]:
            result = self.program.combined("multiply", [result, result, *[step] * int(bit)])
        return result

    def _form(self, operation: str, first: float, second: float) -> Floats | None:
        count = len(self.estimate)
        one = np.eye(1, count + 1, count)[0]
        if operation in _LEAVES:
            return first * one if operation == "number" else np.eye(1, count + 1, int(first))[0]
        left, right = self._forms[int(first)], self._forms[int(second)]
        if left is not None and operation in ("log", "exp"):
            return None if left[:-1].any() else one * getattr(np, operation)(left[-1])
        if left is None or right is None:
            return None
        if operation in ("add", "subtract"):
            return left + right if operation == "add" else left - right
        if not right[:-1].any():
            return left * right[-1] if operation == "multiply" else left / right[-1]
        return right * left[-1] if operation == "multiply" and not left[:-1].any() else None


class Functions:
    """Steps compiled for the core, which sees only the coefficients that they use."""

    def __init__(self, steps: Sequence[Step], roots: Sequence[int], count: int) -> None:
        self.used = sorted({int(first) for kind, first, _ in steps if kind == "coefficient"})
        places = {position: place for place, position in enumerate(self.used)}
        own = [(s[0], places[int(s[1])], 0) if s[0] == "coefficient" else s for s in steps]
        self.core, self._shape = core.Functions(own, roots, len(places)), (len(roots), count)

    def at(self, coef: Floats) -> tuple[Floats, Floats]:
        """The values, and a row of derivatives for each."""
        count, found = self._shape[0], self.core.at(coef[self.used])
        slopes = np.zeros(self._shape)
        slopes[:, self.used] = found[count:].reshape(count, -1)
        return found[:count], slopes

    def covariance(self, of_all: Floats) -> Floats:
        return of_all[np.ix_(self.used, self.used)]
