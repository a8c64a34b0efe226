from collections.abc import Sequence
from typing import final, type_check_only

from .._base.engine import Question, Run
from .._base.types import Array, Floats
from .engine import Nested, Verdict
from .ols import RatioLaw

__all__ = ["Contrast", "Effects", "Fit", "Sandwich", "Wild"]

@final
class Effects:
    def __new__(cls, codes: Sequence[Array], weights: Floats) -> Effects: ...
    def rank(self) -> int: ...
    def coefficients(self, values: Floats) -> list[Floats]: ...

@final
class Fit: ...

@final
class Sandwich:
    def __new__(
        cls, effects: Effects, x: Floats, clusters: Sequence[Array], cov: str
    ) -> Sandwich: ...
    def counted(self) -> int: ...
    def fit(self, y: Floats) -> Fit: ...
    def estimates(self, fit: Fit) -> Estimates: ...
    def residuals(self, fit: Fit) -> Floats: ...
    def supports(self, matrices: Sequence[Floats], is_exact: bool = True) -> list[Support]: ...
    def contrast(self, matrix: Floats) -> Contrast: ...
    def placebo(
        self,
        sample: tuple[Floats, Floats, Sequence[Array]],
        treatment: tuple[Sequence[int], Array, Floats],
        matrix: Floats,
        test: object,
        run: Run,
    ) -> Placebos: ...

@final
class Contrast:
    def cost(self) -> float: ...
    def wald(self, fit: Fit, values: Floats) -> Wald: ...
    def law(self) -> RatioLaw: ...
    def wild(self, variant: str) -> Wild: ...
    def study(self, effect: Floats, truth: object, test: object, run: Run) -> Nested: ...

@final
class Wild:
    def bootstrap(
        self, fit: Fit, values: Floats, is_webb: bool, question: Question
    ) -> list[Verdict]: ...
    def tilted(self, fit: Fit, values: Floats, run: Run) -> float: ...

@type_check_only
class Estimates:
    coefficients: Floats
    std_errors: Floats
    correlations: Floats

@type_check_only
class Support:
    df: float
    is_bound: bool
    mean: float
    largest: tuple[float, int, int]
    """A share, a way and a cluster."""
    blind: tuple[float, int, int] | None

@type_check_only
class Wald:
    statistic: float
    std_error: float

@type_check_only
class Placebos(Nested):
    df: Floats
    mean: Floats
