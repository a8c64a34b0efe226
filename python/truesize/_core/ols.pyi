from typing import final, type_check_only

from .._base.engine import ErrorProcess, Question, Resampling, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict

__all__ = [
    "RHO_BOUND",
    "Contrast",
    "Design",
    "Fit",
    "RatioLaw",
    "autoregressive_example",
    "groupwise_example",
]

RHO_BOUND: float

@final
class Design:
    def __new__(cls, x: Floats, cov: str, lags: int | None) -> Design: ...
    def leverage(self) -> Floats: ...
    def degrees_of_freedom(self) -> list[float] | None: ...
    def partial_leverage(self, rows: list[int]) -> Floats: ...
    def fit(self, y: Floats) -> Fit: ...
    def estimates(self, fit: Fit) -> Estimates: ...
    def contrast(self, rows: Floats) -> Contrast: ...

@final
class Fit:
    def residuals(self) -> Floats: ...

@final
class Contrast:
    def length(self) -> float: ...
    def cost(self) -> float: ...
    def relative_mean(self) -> float: ...
    def degrees_of_freedom(self) -> float: ...
    def wald(self, fit: Fit, values: Floats) -> Wald: ...
    def estimated_terms(self, fit: Fit) -> Terms: ...
    def moments(self, sd: Floats, rho: float) -> list[Moments]: ...
    def law(self, sd: Floats, rho: float, limit: int) -> RatioLaw: ...
    def bootstrap(self, fit: Fit, values: Floats, question: Question) -> list[Verdict]: ...
    def study(
        self,
        effect: Floats,
        truth: ErrorProcess,
        with_estimates: bool,
        nested: Resampling | None,
        run: Run,
    ) -> Samples: ...

@final
class RatioLaw:
    def is_exact(self) -> bool: ...
    def negative(self) -> float: ...
    def tail(self, t: float) -> float: ...
    def critical(self, alpha: float) -> float: ...
    def power(self, t: float, deltas: list[float]) -> Floats: ...

def groupwise_example(y: Floats, x: Floats, groups: Array) -> Groupwise: ...
def autoregressive_example(y: Floats, x: Floats) -> Autoregressive: ...

@type_check_only
class Estimates:
    coefficients: Floats
    std_errors: Floats
    correlations: Floats
    rho: float
    error_sd: float

@type_check_only
class Wald:
    statistic: float
    std_error: float

@type_check_only
class Terms:
    a: float
    b: float
    v_w: float

@type_check_only
class Moments:
    variance: float
    link: float
    mean: float
    square: float

@type_check_only
class Samples(Nested):
    rho: Floats
    a: Floats
    b: Floats
    v_w: Floats

@type_check_only
class Groupwise:
    estimate: float
    std_error: float
    variances: list[float]
    shares: list[float]

@type_check_only
class Autoregressive:
    estimate: float
    std_error: float
    rho: float
    variance: float
    v_s: float
    v_z: float
    m: float
