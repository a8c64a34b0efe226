"""A sample with its covariance estimator, and the core's failures in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from ... import _storage
from ..._base import checks
from ..._base.causes import DependentRestrictions, LeverageOne
from ..._base.errors import TruesizeError, UntestableError, listing
from ..._core import ols as core
from ..._inference import Hypothesis
from ..._input.causes import explaining
from ..._input.data import Equation, Sample
from ..._input.data.columns import label_text

TITLES = {
    "hc3": "HC3",
    "hc0": "HC0",
    "hc1": "HC1",
    "hc2": "HC2",
    "ewc": "equal-weighted cosine",
    "newey-west": "Newey-West",
    "all-lags": "all-lags",
    "classical": "classical",
}
SERIAL = ("ewc", "newey-west", "all-lags")
MAX_LAGS = 5_000
NO_RESIDUAL = 1e-10
"""A row whose leverage is this close to one has no residual."""


@_storage.storable("ols-model")
@dataclass(frozen=True, eq=False)
class Model:
    """Only these fields are stored. The core's state is worked out again from them."""

    sample: Sample
    cov: str
    lags: int | None

    @classmethod
    def of(cls, sample: Sample, cov: str, lags: object) -> Model:
        n, k = sample.equations[0].X.shape
        if n <= k or (cov in SERIAL and n < 4):
            least = max(k + 1, 4 * (cov in SERIAL))
            raise TruesizeError(
                f"There are {n} rows for {k} coefficients, and cov={cov!r} needs at least {least}. "
                "Add rows, or remove regressors."
            )
        model = cls(sample, cov, _lags(cov, lags, n, k))
        model.design  # noqa: B018 (refuses collinear regressors now rather than at first use)
        if model.equation.y is not None:
            checks.representable(model.estimates.coefficients, model.estimates.std_errors)
        return model

    def __reduce__(self) -> _storage.Reduced:
        return _storage.reduce(self)

    @cached_property
    def equation(self) -> Equation:
        return self.sample.weighted(self.sample.equations[0])

    @property
    def n(self) -> int:
        return len(self.equation.X)

    @property
    def df(self) -> int:
        return self.n - len(self.equation.terms)

    @property
    def is_serial(self) -> bool:
        return self.cov in SERIAL

    @property
    def is_hc(self) -> bool:
        return self.cov.startswith("hc")

    @cached_property
    def design(self) -> core.Design:
        with explaining(self.sample.equations):
            return core.Design(self.equation.X, self.cov, self.lags)

    @cached_property
    def solved(self) -> core.Fit:
        assert self.equation.y is not None
        with explaining(self.sample.equations):
            return self.design.fit(self.equation.y)

    @cached_property
    def estimates(self) -> core.Estimates:
        return self.design.estimates(self.solved)

    @cached_property
    def degrees_of_freedom(self) -> list[float] | None:
        """Bell and McCaffrey's for every coefficient, where finding them together is faster."""
        return self.design.degrees_of_freedom()

    def contrast(self, hypothesis: Hypothesis) -> core.Contrast:
        refusal, m = f"{hypothesis.text!r:.200} cannot be tested", len(hypothesis.h)
        if self.cov == "ewc" and m > (self.lags or 0):
            raise UntestableError(
                f"{refusal} with {self.lags} cosines, because it has {m} restrictions. Fit again "
                f"with lags={m} or more, or use cov='newey-west'."
            )
        if m > self.df and self.is_serial:
            raise UntestableError(
                f"{refusal}: it has {m} restrictions, and the residuals have {self.df} degrees of "
                "freedom. Test fewer restrictions."
            )
        try:
            return self.design.contrast(hypothesis.H)
        except LeverageOne as error:
            raise UntestableError(
                f"{refusal}: it depends on {self.rows(error.rows)}, which the regressors fit "
                "exactly (leverage 1), leaving no residual to estimate a variance from. Test the "
                "other coefficients, or assume equal variances with cov='classical'."
            ) from None
        except DependentRestrictions:
            raise UntestableError(
                f"{refusal}: on these regressors its restrictions overflow or are nearly the same. "
                "Rescale them, or test fewer."
            ) from None

    def rows(self, positions: Iterable[int]) -> str:
        """Such as `rows 3, 7` or `year 1973`."""
        sample, places = self.sample, list(positions)
        labels = [label_text(sample.rows[place]) for place in places]
        if sample.units is not None:
            labels = [f"{sample.units[p]} {label}" for p, label in zip(places, labels, strict=True)]
        elif sample.time is not None:
            return f"{sample.time} {listing(labels)}"
        return f"row{'s' * (len(places) > 1)} {listing(labels)}"


def _lags(cov: str, lags: object, n: int, k: int) -> int | None:
    if cov == "ewc":
        most, usual = min(n - k, MAX_LAGS), max(1, math.floor(0.4 * n ** (2 / 3) + 1e-9))
        given = min(usual, most) if lags is None else lags
        return checks.whole_number("lags (for 'ewc', the number of cosines)", given, 1, most)
    if cov == "newey-west" and lags is None:
        return math.floor(4 * (n / 100) ** (2 / 9) + 1e-9)
    return None if lags is None else checks.whole_number("lags", lags, 0, min(n - 1, MAX_LAGS))
