"""The public `approximate_power` of the fits that have Rothenberg's expansion."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from .._base.errors import TruesizeError, warn
from .._base.types import Alternative, Floats, HypothesisLike, Truth
from .._inference import Hypothesis
from .._input.data import Sample
from .._study import Request
from .expansion import Expansion
from .function import PowerFunction


class PowerTerms(NamedTuple):
    """What a fit supplies for one restriction."""

    std_error: float
    """Of H b, were the errors' covariance known."""
    expansion: Expansion
    exact: Callable[[float, Floats], Floats] | None = None
    """P(|T| > critical) from a critical value and values of delta, where the model has it."""


class PowerMethods:
    """Gives a fit `approximate_power`, in return for `_power_terms`. List it after `Fit`."""

    @property
    def _sample(self) -> Sample:
        raise NotImplementedError

    def _hypothesis(self, given: object) -> Hypothesis:
        raise NotImplementedError

    def _power_terms(self, hypothesis: Hypothesis, request: Request) -> PowerTerms:
        """The terms at `request.true_values(...)`, the same parameters that a study draws from.

        A feasible GLS fit returns `PowerTerms(sqrt(H V H'), GlsExpansion.from_terms(terms, V_Z))`.
        """
        raise NotImplementedError

    def approximate_power(
        self,
        hypothesis: HypothesisLike,
        *,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        truth: Truth | None = None,
    ) -> PowerFunction:
        """Rothenberg's power function of the size-corrected t test, without simulation.

        Parameters
        ----------
        hypothesis : str or (H, h)
            One restriction, as for `test`.
        alpha : float
            The level of the test.
        alternative : str
            `two-sided`, `greater` or `less`.
        truth : dict, optional
            Nuisance parameters to use in place of the estimates, as for `true_size`.

        Returns
        -------
        PowerFunction
            It gives the power at any effect, the detectable effect and the deficiency.
        """
        parsed = self._hypothesis(hypothesis)
        if len(parsed.h) > 1:
            raise TruesizeError(
                f"The approximate power function takes one restriction, and {parsed.text!r:.200} "
                f"has {len(parsed.h)}. Simulate the power of a joint test with power()."
            )
        truth = {} if truth is None else truth
        if not isinstance(truth, Mapping) or not all(isinstance(name, str) for name in truth):
            raise TruesizeError(f"truth must be a dict of parameter values, not {truth!r:.80}.")
        terms = self._power_terms(parsed, Request(hypothesis, truth=truth))
        if self._sample.lags:
            warn(
                "approximate_power takes the lagged response as fixed, so its figures can be far "
                "off. Simulate the default test's power with power()."
            )
        return PowerFunction(parsed.text, alpha, alternative, *terms)
