from collections.abc import Sequence
from typing import TypeAlias, TypedDict, final, type_check_only

from .._base.engine import Errors, Run
from .._base.types import Floats
from .._models.sur.estimator import Estimator

__all__ = ["RHO_BOUND", "Fit", "Model"]

RHO_BOUND: float
_Test: TypeAlias = tuple[float, int, list[float]]

@type_check_only
class Estimates(TypedDict):
    coefficients: Floats
    covariance: Floats
    s2: float
    rho: Floats
    raw_rho: Floats
    sigma: Floats
    residuals: Floats
    log_likelihood: float
    iterations: int

@final
class Model:
    def __new__(
        cls,
        regressors: Sequence[Floats],
        restrictions: tuple[Floats, Floats] | None,
        estimator: Estimator,
    ) -> Model: ...
    @property
    def df(self) -> int: ...
    @property
    def cost(self) -> float: ...
    def fit(self, response: Floats) -> Fit: ...
    def assume(self, rho: Sequence[float], sigma: Floats) -> Fit: ...
    def simulate(
        self,
        tested: tuple[Floats, Floats],
        truth: tuple[Sequence[float], Floats],
        errors: Errors,
        wanted: tuple[bool, bool, int],
        run: Run,
    ) -> Floats: ...

@final
class Fit:
    def estimates(self) -> Estimates: ...
    def wald(self, matrix: Floats, values: Floats) -> tuple[float, float]: ...
    def terms(self, matrix: Floats, as_published: bool) -> list[float]: ...
    def bootstrap(self, matrix: Floats, values: Floats, run: Run) -> _Test: ...
    def intervals(
        self, matrix: Floats, values: Floats, alpha: float, run: Run
    ) -> list[tuple[_Test, list[float], bool]]: ...
