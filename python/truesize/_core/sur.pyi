from collections.abc import Sequence
from typing import final, type_check_only

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Floats
from .engine import Nested, Verdict

__all__ = ["LIKELIHOOD_BOUND", "RHO_BOUND", "Fit", "Likelihood", "Model"]

LIKELIHOOD_BOUND: float
RHO_BOUND: float

@final
class Model:
    def __new__(
        cls,
        regressors: Sequence[Floats],
        restrictions: tuple[Floats, Floats] | None,
        estimator: object,
        is_ordered: bool,
    ) -> Model: ...
    @property
    def df(self) -> int: ...
    @property
    def cost(self) -> float: ...
    def fit(self, response: Floats) -> Fit: ...
    def multivariate_shape(self, matrix: Floats) -> tuple[int, int] | None: ...
    def assume(self, rho: list[float], sigma: Floats) -> Fit: ...
    def study(
        self,
        tested: tuple[Floats, Floats],
        truth: ErrorProcess,
        as_published: bool | None,
        nested: Resampling | None,
        run: Run,
    ) -> Samples: ...

@final
class Fit:
    def estimates(self) -> Estimates: ...
    def wald(self, matrix: Floats, values: Floats) -> Wald: ...
    def terms(self, matrix: Floats, as_published: bool) -> Terms: ...
    def bootstrap(
        self, matrices: list[Floats], values: Floats, question: Question
    ) -> list[Verdict]: ...

@final
class Likelihood:
    def __new__(cls, model: Model, is_reml: bool) -> Likelihood: ...
    @property
    def cost(self) -> float: ...
    def fit(self, response: Floats) -> Fit: ...
    def ratio(self, fit: Fit, matrix: Floats, values: Floats) -> Ratio: ...
    def bootstrap(
        self, fit: Fit, tested: tuple[Floats, Floats], is_worst: bool, question: Question
    ) -> list[Verdict]: ...
    def study(
        self,
        tested: tuple[Floats, Floats],
        truth: ErrorProcess,
        nested: Resampling | None,
        is_worst: bool,
        run: Run,
    ) -> Samples: ...

@type_check_only
class Ratio:
    statistic: float
    lr: float
    wald: float
    rho: Floats

@type_check_only
class Estimates:
    coefficients: Floats
    covariance: Floats
    rho: Floats
    raw_rho: Floats
    sigma: Floats
    residuals: Floats
    s2: float
    log_likelihood: float
    iterations: int

@type_check_only
class Wald:
    statistic: float
    std_error: float

@type_check_only
class Terms:
    xi1: float
    xi2: float
    V_Z: float

@type_check_only
class Samples(Nested):
    s2: Floats
    xi1: Floats
    xi2: Floats
