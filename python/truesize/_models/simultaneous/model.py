"""A system with its data and its estimator, and the tests that the core can run on it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from ..._base.types import Floats
from ..._core import fiml
from ..._inference import Auto, Reference
from ..._input.causes import explaining
from ..._input.data import Sample
from ..._input.data.program import Step
from .causes import own_cause
from .structure import Observations, Structure


class TestSpec(NamedTuple):
    """A test as the core reads it."""

    reference: Floats
    """An estimate or the truth, around which the core works."""
    restrictions: tuple[Floats, Floats] | tuple[tuple[Step, ...], tuple[int, ...]]
    """(H, h), or the steps of a nonlinear hypothesis and those that are zero."""
    estimator: str
    statistic: str
    """`lr`, `lm`, or the covariance of a Wald statistic."""


@dataclass(frozen=True, eq=False)
class Model:
    sample: Sample
    structure: Structure
    data: Observations
    estimator: str
    cov: str

    @property
    def nobs(self) -> int:
        return len(self.sample.rows)

    @cached_property
    def system(self) -> fiml.System:
        with self.explaining():
            return self.structure.system(self.data)

    def auto(self, is_identified: bool) -> Auto:
        """The sandwich test needs a linear system that the hypothesis leaves identified."""
        equations = self.sample.equations
        parameters = len(equations) + max(len(equation.terms) for equation in equations)
        return (
            Auto.of(self.nobs, parameters) if is_identified and self.system.is_linear() else Auto()
        )

    def explaining(self) -> AbstractContextManager[None]:
        return explaining(self.sample.equations, partial(own_cause, self.sample, self.structure))


def chi_square(method: str, restrictions: int, structure: Structure, periods: int) -> Reference:
    """`analytic` scales LR by Bartlett's constant for multivariate regression, a rule of thumb."""
    equations = len(structure.errors)
    lost = structure.coefficients / equations + (equations + 1 - restrictions / equations) / 2
    scale = periods / max(periods - lost, 1.0) if method == "analytic" else 1.0
    return Reference(restrictions, scale=scale)
