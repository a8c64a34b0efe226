"""The laws of a robust Wald statistic, which tests and studies share."""

from functools import cached_property

import numpy as np

from ..._base.errors import UntestableError
from ..._base.types import Floats
from ..._inference import Auto, Hypothesis, Law, Reference
from ..._inference.ratio import RatioLaw
from ..._power import OlsExpansion
from .model import Model

LARGEST_ORDER = 400
"""Of the eigenproblem behind an exact law. Beyond it, a law with the same moments stands in."""


class Laws:
    """The laws for one H. They depend on the response only through rho, or a, b and V_W."""

    def __init__(self, model: Model, hypothesis: Hypothesis, position: int | None = None) -> None:
        """`position` is that of the coefficient, in a table of them all."""
        self.model, self.restrictions, self._position = model, len(hypothesis.h), position
        self.contrast = model.contrast(hypothesis)

    def check(self, method: str) -> None:
        if self.restrictions > 1 and method in ("edgeworth", "exact"):
            raise UntestableError(
                f"After ols, method={method!r} takes one restriction, not {self.restrictions}. "
                "For a joint hypothesis use method='bootstrap'."
            )

    @property
    def auto(self) -> Auto:
        model, is_single = self.model, self.restrictions == 1
        if model.cov == "classical" or (is_single and model.cov not in ("ewc", "newey-west")):
            return Auto("analytic")
        auto = Auto.of(model.n, 1 + len(model.equation.terms), "analytic")
        return auto._replace(if_normal="analytic" if is_single else None)

    def law(self, method: str, rho: float = 0.0) -> Law:
        """Of any method but the bootstrap and, for an HC estimator, `edgeworth`."""
        model, m = self.model, self.restrictions
        if method == "asymptotic":
            return Reference(m)
        if method == "edgeworth":
            return self.expansion(np.ones(model.n), rho)[1].law()
        if method == "uncorrected" or model.cov == "classical":
            is_cosine = model.cov == "ewc"
            return _hotelling(m, model.lags or 0, 1.0) if is_cosine else Reference(m, model.df)
        if m == 1 and (method == "exact" or model.is_serial):
            law = self.contrast.law(np.ones(model.n), rho, LARGEST_ORDER)
            return RatioLaw(law, "AR(1) errors" if model.is_serial else "equal variances")
        return self._satterthwaite(rho)

    def expansion(self, sd: Floats, rho: float) -> tuple[float, OlsExpansion]:
        """The estimate's standard deviation, and Rothenberg's terms, at a known covariance."""
        n, scale = self.model.n, float(sd.max())
        found = self.contrast.moments(sd / scale, rho)[0]
        std_error = self.contrast.length() * scale * found.variance**0.5
        return std_error, OlsExpansion(
            n, n * found.link, n * (found.mean - 1), 2 * n * found.square
        )

    @cached_property
    def white_noise_mean(self) -> float:
        """The least mean of the estimated variance, relative to the truth, under white noise."""
        return min(moments.mean for moments in self.contrast.moments(np.ones(self.model.n), 0.0))

    @cached_property
    def _bell_mccaffrey(self) -> Reference:
        # HC2 is unbiased under equal variances, and HC3 is meant to err upward.
        mean = self.contrast.relative_mean() if self.model.cov in ("hc0", "hc1") else 1.0
        if self._position is not None and (each := self.model.degrees_of_freedom):
            return _hotelling(1, each[self._position], mean)
        return _hotelling(self.restrictions, self.contrast.degrees_of_freedom(), mean)

    def _satterthwaite(self, rho: float) -> Reference:
        if self.model.is_hc:
            return self._bell_mccaffrey
        found = self.contrast.moments(np.ones(self.model.n), rho)
        means, squares = np.maximum([m.mean for m in found], 1e-12), [m.square for m in found]
        df = 1 / max(np.mean(np.divide(squares, means**2)), 1e-12)
        return _hotelling(self.restrictions, float(df), float(1 / np.mean(1 / means)))


def _hotelling(restrictions: int, df: float, mean: float) -> Reference:
    """The law of F for a Wishart covariance, whose mean is this multiple of the true one."""
    df = max(df, restrictions)
    rest = df - restrictions + 1
    return Reference(restrictions, rest, df / rest / mean)
