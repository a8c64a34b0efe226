"""Trees, compiled to the steps that the core differentiates and runs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

from ..._base.errors import TruesizeError
from .design import Factor, Recipe
from .equalities import branches
from .expressions import Tree, columns_in

Step: TypeAlias = tuple[str, float, float]
"""An operation and two numbers: its value, the place of an input, or earlier steps."""

_PLAIN = ("add", "subtract", "multiply", "divide", "log", "exp")
_SUMS = ("add", "subtract", "negative", "positive")
_LARGEST_EXACT_POWER = 64


def _apply(operation: str, *operands: Tree | float) -> Tree:
    return ("apply", operation, *(o if isinstance(o, tuple) else ("number", o) for o in operands))


_REWRITTEN: dict[str, Callable[[Tree], Tree]] = {
    "positive": lambda x: x,
    "negative": lambda x: _apply("subtract", 0.0, x),
    "square": lambda x: _apply("power", x, 2.0),
    "sqrt": lambda x: _apply("power", x, 0.5),
    "log2": lambda x: _apply("divide", _apply("log", x), math.log(2)),
    "log10": lambda x: _apply("divide", _apply("log", x), math.log(10)),
    "log1p": lambda x: _apply("log", _apply("add", x, 1.0)),
    "exp2": lambda x: _apply("power", 2.0, x),
    "expm1": lambda x: _apply("subtract", _apply("exp", x), 1.0),
    "tanh": lambda x: _apply(
        "subtract",
        1.0,
        _apply("divide", 2.0, _apply("add", _apply("exp", _apply("multiply", x, 2.0)), 1.0)),
    ),
}


def lagged(tree: Tree, shift: int) -> Tree:
    return ("lag", tree, shift) if shift else tree


def label_of(tree: Tree) -> str:
    """A name for a tree in messages."""
    if tree[0] == "lag":
        return f"lag({label_of(tree[1])}{f', {tree[2]}' * (tree[2] != 1)})"
    if tree[0] == "column":
        return str(tree[1])
    operation = tree[1] if tree[0] == "apply" else tree[0]
    return f"{operation}({', '.join(dict.fromkeys(columns_in(tree)))})"


class Program:
    """Collects steps, and the lags and exogenous columns that they read.

    `variables` and `coefficients` give the place of each name that stands for one. The core sees
    the logarithm of the variables in `logged`.
    """

    def __init__(
        self,
        variables: Mapping[str, int],
        coefficients: Mapping[str, int],
        logged: Sequence[int] = (),
    ) -> None:
        self.variables, self.coefficients, self.logged = variables, coefficients, logged
        self.steps: dict[Step, int] = {}
        self.lags: dict[tuple[int, int], int] = {}
        self.recipes: dict[Recipe, int] = {}
        """Each set of exogenous columns, and the place of its first."""
        self._width = 0

    def is_exogenous(self, tree: Tree) -> bool:
        return not any(
            name in self.variables or name in self.coefficients for name in columns_in(tree)
        )

    def inputs(self, tree: Tree, shift: int = 0) -> Iterator[Tree]:
        """The largest exogenous parts of a tree, and its endogenous variables with their lags."""
        if tree[0] == "column" or self.is_exogenous(tree):
            if any(name not in self.coefficients for name in columns_in(tree)):
                yield lagged(tree, shift)
        else:
            for branch in branches(tree):
                yield from self.inputs(branch, shift + (tree[2] if tree[0] == "lag" else 0))

    def step(self, operation: str, first: float, second: float = 0) -> int:
        return self.steps.setdefault((operation, first, second), len(self.steps))

    def combined(self, operation: str, steps: Sequence[int]) -> int:
        return reduce(lambda left, right: self.step(operation, left, right), steps)

    def columns(self, recipe: Recipe) -> list[int]:
        if recipe not in self.recipes:
            self.recipes[recipe] = self._width
            self._width += recipe.width
        return [self.step("exogenous", self.recipes[recipe] + j) for j in range(recipe.width)]

    def compile(self, tree: Tree, shift: int = 0) -> int:
        # Sums stay apart, so that each of their parts is an instrument.
        is_sum = tree[0] == "apply" and tree[1] in _SUMS
        if not is_sum and columns_in(tree) and self.is_exogenous(tree):
            whole = lagged(tree, shift)
            return self.columns(Recipe((Factor(label_of(whole), whole),), (((0, False),),)))[0]
        match tree:
            case ("number", value):
                return self.step("number", value)
            case ("column", name) if name in self.coefficients:
                return self.step("coefficient", self.coefficients[name])
            case ("column", name):
                return self._variable(self.variables[name], shift)
            case ("lag", inner, periods):
                return self.compile(inner, shift + periods)
            case ("apply", "power", base, exponent):
                return self._power(self.compile(base, shift), exponent, shift)
            case ("apply", operation, operand) if operation in _REWRITTEN:
                return self.compile(_REWRITTEN[operation](operand), shift)
            case ("apply", operation, *operands) if operation in _PLAIN:
                return self.step(operation, *[self.compile(operand, shift) for operand in operands])
        raise TruesizeError(
            f"{label_of(tree)} cannot be used: coefficients and endogenous variables, lagged or "
            "not, may enter only through + - * / **, log, exp, sqrt and tanh. Rewrite it, or "
            "compute it as a column of the data if it is predetermined."
        )

    def _variable(self, variable: int, shift: int) -> int:
        if shift:
            leaf = self.step("lag", self.lags.setdefault((variable, shift), len(self.lags)))
        else:
            leaf = self.step("endogenous", variable)
        return self.step("exp", leaf) if variable in self.logged else leaf

    def _power(self, base: int, exponent: Tree, shift: int) -> int:
        match exponent:
            case ("apply", "negative", ("number", _) as positive):
                return self.step(
                    "divide", self.step("number", 1), self._power(base, positive, shift)
                )
            case ("number", n) if float(n).is_integer() and 0 <= n <= _LARGEST_EXACT_POWER:
                # Products, unlike logarithms, allow a negative base.
                return self.combined("multiply", [self.step("number", 1), *[base] * int(n)])
        scaled = self.step("multiply", self.compile(exponent, shift), self.step("log", base))
        return self.step("exp", scaled)
