"""The row of a table for any function of the coefficients."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._base.errors import TruesizeError, UntestableError
from .._base.types import Floats
from .._inference import Hypothesis, Interval, Names, TestPlan
from .._inference.curved import USUAL, LinearTests
from .._inference.fractions import Algebra, Functions
from .._inference.inversion import accepted_pieces, frame
from .._inference.nonlinear import (
    Function,
    ImpossibleError,
    NonlinearHypothesis,
    read_functions,
    restricting,
)
from .table import Row, filled, untested_row

_FAR = 6.0
"""A value this many standard errors away, at which the model has no test, counts as rejected."""
_EXPECTED = 10
"""How many of the first draws would exceed the critical value."""
_NEVER_ZERO = "Zero is no possible value, so there is no p-value"
_UNTESTED = "Some values had no test, and count as accepted"


def named_functions(given: object, names: Names) -> Iterator[tuple[str, Function]]:
    """Each function once, with the name to show."""
    named: list[tuple[str | None, object]] = [(None, given)]
    if isinstance(given, Mapping):
        named = [(str(name), text) for name, text in given.items()]
    elif isinstance(given, list | tuple):
        named = [(None, text) for text in given]
    seen: dict[tuple[str, str], str] = {}
    for name, text in named or [(None, given)]:
        if not isinstance(text, str):
            raise TruesizeError(
                f"Give a function as text such as '2 * {names.labels[-1]}', or a list or dict of "
                f"such texts, not {text!r:.80}."
            )
        for function in read_functions(text, names):
            key = (name or function.text, function.equation)
            if key not in seen:
                yield key[0], function
            if seen.setdefault(key, function.text) != function.text:
                raise TruesizeError(f"{name!r} names several functions. Give each its own name.")


def without_repeats(
    named: Sequence[tuple[str, Function]], estimate: Floats
) -> list[tuple[str, Function]]:
    """One row for a function of coefficients that are common to all equations."""
    inputs: dict[str, set[str]] = {}
    for name, function in named:
        used = (estimate[int(j)] for kind, j, _ in function.steps if kind == "coefficient")
        inputs.setdefault(name, set()).add(" ".join(f"{value:.10g}" for value in used))
    kept: dict[tuple[str, str], Function] = {}
    for name, function in named:
        equation = function.equation * (len(inputs[name]) > 1)
        kept.setdefault((name, equation), function._replace(equation=equation))
    return [(name, function) for (name, _), function in kept.items()]


def function_row(function: Function, name: str, tests: LinearTests, alpha: float) -> Row:
    """`tests.plan` takes a nonlinear hypothesis too."""
    algebra = Algebra(function.steps, tests.estimate)
    parts = algebra.fraction(function.root, function.text)
    compiled = Functions(algebra.steps, [function.root, *parts], len(tests.estimate))
    values, slopes = compiled.at(tests.estimate)
    label = f"{name} in {function.equation}" if function.equation else name
    row = untested_row(label, function.equation, name, values[0], math.nan)
    top, bottom = map(algebra.linear_form, parts)
    if not np.abs(slopes[0]).any() and top is not None and bottom is not None:
        raise TruesizeError(
            f"{function.text!r:.200} is a constant. Name a coefficient that moves it."
        )
    try:
        if top is not None and bottom is not None and not bottom[:-1].any():
            return _linear_row(row, top / bottom[-1], function.text, tests, alpha)
        spread = slopes[:, compiled.used] @ tests.root(compiled, function.text)
        row.cells["std_error"] = math.hypot(*spread[0])
        return _Inversion(function, tests, values, spread).row(row, alpha)
    except UntestableError as error:
        return row._replace(warnings=(str(error).replace("'H b = h'", repr(function.text)),))


def _linear_row(row: Row, form: Floats, text: str, tests: LinearTests, alpha: float) -> Row:
    """The model's own interval for H b, moved by the constant."""
    H, constant = form[None, :-1], float(form[-1])
    # At the estimate, so that a combination that the fit imposes is told from a contradiction.
    read = tests.read((H, H @ tests.estimate))
    plan = tests.plan(
        replace(read, h=np.array([0.0 - constant]), text=f"{text} = 0"), tests.options
    )
    tester = plan.tester()
    found, outcome = tester.interval(alpha), tester.test("two-sided")
    holes = tuple((low + constant, high + constant) for low, high in found.holes)
    found = Interval(found.low + constant, found.high + constant, found.notes, holes)
    if plan.wald.std_error > 0:
        row.cells["std_error"] = plan.wald.std_error
    return filled(row, outcome, found, _usual(plan), alpha)


def _usual(plan: TestPlan) -> float:
    return plan.closed_form("uncorrected").test("two-sided").pvalue


@dataclass
class _Inversion:
    function: Function
    tests: LinearTests
    values: Floats
    """Of the function, its numerator and its denominator."""
    spread: Floats
    """A root of their covariance."""
    notes: list[str] = field(default_factory=list)

    def row(self, row: Row, alpha: float) -> Row:
        estimate, error = float(self.values[0]), math.hypot(*self.spread[0])
        hypothesis = self._hypothesis(estimate)
        at_estimate = self._plan(hypothesis).tester().test("two-sided")
        if isinstance(hypothesis, NonlinearHypothesis) and at_estimate.method in USUAL:
            place = (estimate, error)
        else:
            place = frame(self.values[1:], self.spread[1:])
        is_simulated = "draws" in at_estimate.details
        pvalue = partial(self._screened, alpha) if is_simulated else self._pvalue
        pieces = accepted_pieces(pvalue, alpha, place, (estimate, 0.0), is_simulated)
        interval = Interval.of(pieces, tuple(self.notes))
        try:
            plan = self._plan(self._hypothesis(0.0))
            return filled(row, plan.tester().test("two-sided"), interval, _usual(plan), alpha)
        except UntestableError as failure:
            is_impossible = isinstance(failure, ImpossibleError)
            warnings = at_estimate.warnings + (str(failure),) * (not is_impossible)
            notes = at_estimate.notes + (_NEVER_ZERO,) * is_impossible
            without = at_estimate._replace(pvalue=math.nan, notes=notes, warnings=warnings)
            found = filled(row, without, interval, math.nan, alpha)
            found.cells.update(statistic=None, p_value=None, p_uncorrected=None)
            return found

    def _hypothesis(self, value: float) -> Hypothesis:
        own, algebra = self.function, Algebra(self.function.steps, self.tests.estimate)
        gap = algebra.program.step("subtract", own.root, algebra.program.step("number", value))
        text = f"{own.text} = {value:.6g}"
        return restricting(algebra.steps, [gap], text, self.tests.read, self.tests.estimate)

    def _plan(self, hypothesis: Hypothesis, draws: int | None = None) -> TestPlan:
        if not isinstance(hypothesis, NonlinearHypothesis):
            # Far values would otherwise give rows of any size.
            size = np.abs(hypothesis.H).max()
            hypothesis = replace(hypothesis, H=hypothesis.H / size, h=hypothesis.h / size)
        options = self.tests.options
        return self.tests.plan(hypothesis, options._replace(draws=draws or options.draws))

    def _screened(self, alpha: float, value: float) -> float:
        """From the first draws, where the rest could change the verdict only once in 20,000."""
        draws = math.ceil(_EXPECTED / alpha) - 1
        if value and 3 * draws < self.tests.options.draws:
            first = self._pvalue(value, draws)
            if first * (draws + 1) < 1.5 or first > 4 * alpha:
                return first
        return self._pvalue(value)

    def _pvalue(self, value: float, draws: int | None = None) -> float:
        try:
            pvalue = self._plan(self._hypothesis(value), draws).tester().test("two-sided").pvalue
        except ImpossibleError:
            return 0.0
        except TruesizeError:
            pvalue = math.nan
        if not math.isnan(pvalue):
            return pvalue
        weights = np.array([0.0, 1.0, -value])
        if abs(weights @ self.values) > _FAR * math.hypot(*(weights @ self.spread)):
            return 0.0
        self.notes.append(_UNTESTED)
        return 1.0
