"""The settings that the core's replication engine reads."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._storage import storable
from .types import Floats


def _forced_isa() -> str | None:
    return os.environ.get("TRUESIZE_ISA")


@dataclass(frozen=True)
class Run:
    """Replications `first` to `first + count - 1` of the stream that `seed` names."""

    seed: int
    count: int
    first: int = 0
    threads: int = 0
    """The most threads to use; 0 means one per processor."""
    isa: str | None = field(default_factory=_forced_isa)
    """An instruction set to use in place of the best one. It never changes a result."""
    chosen: Sequence[int] | None = None
    """The replications' places after `first`, unless they are the first `count`."""

    def only(self, chosen: Sequence[int]) -> "Run":
        return replace(self, count=len(chosen), chosen=chosen)


@storable("errors")
@dataclass(frozen=True, eq=False)
class Errors:
    """The law of the errors before a model gives them their covariance."""

    law: str = "normal"
    """`normal`, `t`, `multivariate-t` or `skewed` (a centred chi-square), with unit variance."""
    df: float = 0.0
    given: Floats | None = None
    """The errors themselves, one replication after another, in place of the law."""
    residuals: Floats | None = None
    """For the law `residuals`: the innovations that get random signs, one series after another."""
    volatility: Floats | None = None
    """A factor for each row's innovation."""
    persistence: float = 0.0
    """The share of its way to 1 by which each rho is raised."""
    runs: tuple[tuple[int, ...], tuple[int, ...]] | None = None
    """To split one series into units: where each starts and the last ends, and each row's block."""


NORMAL = Errors()


class ErrorProcess(NamedTuple):
    """What a study draws. The innovations have covariance `sigma`, `root root'` or the identity."""

    errors: Errors = NORMAL
    sigma: Floats | None = None
    root: Floats | None = None
    rho: Sequence[float] = ()
    scales: Floats | None = None
    """A last factor for each row."""


class Resampling(NamedTuple):
    scheme: str
    alternative: str
    draws: int


class Question(NamedTuple):
    """What a bootstrap is asked for: a test, with `alpha` an interval too, and without draws
    the sandwich test.
    """

    resampling: Resampling
    run: Run
    alpha: float | None = None
    shocks: Errors | None = None
    """Stand in for the scheme's own, and have every draw's statistic returned."""
    progress: Callable[[int], object] | None = None
    """Now and then told how many draws have been begun."""
