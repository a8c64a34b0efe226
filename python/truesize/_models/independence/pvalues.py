"""P-values: by simulation, and in closed form where one holds."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import numbers
from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError
from ..._base.types import Array, Floats, Values
from ..._core import independence as core
from .design import Wanted

Sampler = Callable[["np.random.Generator", tuple[int, int, int]], ArrayLike]
_BATCH = 2**20
"""The most errors asked of a user's sampler at a time."""


@dataclass(frozen=True)
class Simulation:
    """The replications of a system's errors."""

    errors: Errors
    sampler: Sampler | None
    run: Run
    periods: int
    equations: int

    def pvalues(
        self,
        design: core.Design,
        statistics: Sequence[float],
        rho: Sequence[float],
        wanted: Wanted,
        columns: Sequence[int],
    ) -> tuple[Floats, Array]:
        """Each statistic's p-value and failed replications, for a design of these equations.

        The observed value takes a random place among its ties, which keeps the size exact under a
        discrete law. A failed replication counts against rejecting.
        """
        counts = (design.count(statistics, rho, wanted, *part) for part in self._parts(columns))
        greater, ties, failed = np.sum([(c.greater, c.equal, c.failed) for c in counts], axis=0)
        if ties.any():
            ties = np.floor(np.random.default_rng([self.run.seed, 1]).random() * (ties + 1))
        return (1 + greater + ties + failed) / (self.run.count + 1), failed

    def _parts(self, columns: Sequence[int]) -> Iterator[tuple[Errors, Run]]:
        if self.sampler is None:
            yield self.errors, self.run
            return
        generator = np.random.default_rng([self.run.seed, 2])
        batch = max(1, _BATCH // (self.periods * self.equations))
        for first in range(0, self.run.count, batch):
            shape = (min(batch, self.run.count - first), self.periods, self.equations)
            try:
                drawn = self.sampler(generator, shape)
            except TypeError as error:
                raise TruesizeError(
                    f"The sampler failed ({error}). It is called as errors(rng, shape), like "
                    "lambda rng, shape: rng.laplace(size=shape)."
                ) from error
            values = numbers("The sampler's result", drawn, shape).transpose(0, 2, 1)[:, columns]
            # No statistic depends on an equation's scale, and this keeps squares in range.
            values /= np.abs(values).max(axis=2, keepdims=True, initial=1e-300)
            given = replace(self.errors, given=np.ascontiguousarray(values))
            yield given, replace(self.run, count=shape[0])


def chi_square_pvalue(statistic: Values, equations: int) -> Floats:
    from scipy import special

    return special.chdtrc(equations * (equations - 1) // 2, np.maximum(statistic, 0))


def sequential_pvalue(name: str, statistic: Values, equations: int) -> Floats:
    """Under normal errors the sequential tests' p-values are independent and uniform."""
    from scipy import special

    statistic = np.maximum(statistic, 1e-15)
    if name == "FS_x":
        return special.chdtrc(2 * (equations - 1), 2 * statistic)
    return -np.expm1((equations - 1) * np.log1p(-np.exp(-statistic)))


def induced_pvalues(
    individual: Sequence[float | None], sequential: Sequence[float | None]
) -> dict[str, float | None]:
    """Tests that reject when any F test does at its share of the level. None spreads."""
    count = len(individual)
    # Dufour and Khalaf (3.19): the levels halve, except that the last two are equal.
    geometric = [2.0 ** min(i, count - 2) for i in range(1, count)]
    rules: dict[str, tuple[Sequence[float | None], Sequence[float]]] = {
        "F_bonferroni": (individual, [count] * count),
        "FS_bonferroni": (sequential, [count - 1] * (count - 1)),
        "FS_geometric": (sequential, geometric),
    }
    return {
        name: None if None in pvalues else min(1.0, float((np.array(pvalues) * factors).min()))
        for name, (pvalues, factors) in rules.items()
    }
