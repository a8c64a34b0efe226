"""What the driver of a study runs.

It cuts the replications into runs, hands them to threads, processes or machines, and keeps counts.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from .._base.engine import Run
from .._base.types import Array, Floats


class NamedLaw(NamedTuple):
    """A textbook law, such as `NamedLaw("F", (2, 34))`."""

    name: Literal["normal", "t", "chi-square", "F"]
    df: tuple[float, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{df:g}' for df in self.df)})" if self.df else self.name


class Outcomes(NamedTuple):
    """The results of a run: one-dimensional arrays, strided or not, with an entry a replication."""

    statistic: Floats
    """The raw statistic, such as the signed t ratio."""
    scores: Sequence[Floats]
    """An array per method, larger where more extreme, and NaN where the replication failed.

    A score is minus the p-value, unless the experiment gives critical values for the method.
    Methods may share one array, which is then sorted only once.
    """
    unconverged: Array | None = None
    """True where a fit did not converge. These count as failed, but any score they have stands."""


class Experiment(Protocol):
    """A design, its true parameters and the tests to apply.

    It is a frozen `@storable` dataclass of arrays and plain values, so that it pickles to workers
    and its fingerprint identifies it in a checkpoint. It need not inherit from this class, and the
    properties below may be fields.
    """

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the tests, in the order of their scores."""

    @property
    def restrictions(self) -> int:
        """The length of an effect: the rows of H, or 0 where there is no effect to set."""

    def cost(self) -> float:
        """Roughly the multiply-adds in a replication, nested draws included.

        It sizes the first runs and never affects results.
        """

    def reference(self) -> NamedLaw | None:
        """The law to which the statistic is usually referred, for the distribution plot."""

    def critical_values(self, levels: Floats) -> Mapping[str, Floats]:
        """For each method whose score is not minus a p-value, a critical value per level.

        The method rejects where score >= critical value, which spares a distribution lookup in
        each replication. This is called once a study, with some 1,500 rising levels from 1e-300
        to 0.999; infinity stands for a level at which the method never rejects.
        """

    def run(self, effect: Floats, run: Run) -> Outcomes:
        """Replications `run.first` onwards, where `effect` is the true value of H b - h.

        A replication depends on the seed and its index alone, to the last bit. So arithmetic on
        the outcomes must go entry by entry: a BLAS product can round differently in another run.
        A Monte Carlo p-value is the quotient (1 + count) / (draws + 1), which makes the rule
        p <= level exact.
        """
