from typing import final, type_check_only

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict

__all__ = ["Design", "Fit"]

@final
class Design:
    def __new__(cls, x: Floats, z: Array, is_exp: bool) -> Design: ...
    def saturated_rows(self) -> list[int]: ...
    def draw_cost(self) -> float: ...
    def fit(self, y: Floats, estimator: object) -> Fit: ...
    def expected_wald(self, matrix: Floats, variances: Floats, estimator: object) -> Wald: ...
    def impose(self, y: Floats, matrix: Floats, values: Floats) -> NullFit: ...
    def bootstrap(
        self,
        y: Floats,
        matrix: Floats,
        values: Floats,
        estimator: Fit | object,
        centre: tuple[float, float],
        question: Question,
    ) -> list[Verdict]: ...
    def study(
        self,
        tested: tuple[Floats, Floats],
        truth: ErrorProcess,
        estimator: object,
        with_terms: bool,
        nested: Resampling | None,
        run: Run,
    ) -> Samples: ...

@final
class Fit:
    def estimates(self) -> object:
        """The fields of `Estimates`."""
    def moments(self) -> object: ...
    def wald(self, matrix: Floats, values: Floats) -> Wald: ...

@type_check_only
class Wald:
    statistic: float
    estimate: float
    std_error: float
    sigma2: float
    v_z: float
    h1: float
    h2: float
    h1_sigma_one: float
    h2_sigma_one: float

@type_check_only
class NullFit:
    score: float
    ols_wald: float
    converged: bool
    gamma: Floats

@type_check_only
class Samples(Nested):
    sigma2: Floats
    h1: Floats
    h2: Floats
    h1_sigma_one: Floats
    h2_sigma_one: Floats
