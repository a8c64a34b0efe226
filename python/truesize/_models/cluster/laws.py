"""Which tests one hypothesis has, and their laws. Tests and studies share them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._base.errors import TruesizeError, UntestableError
from ..._base.types import Details, Floats, Values
from ..._core import cluster as core
from ..._inference import Auto, Law, Reference
from ..._inference.auto import LONG
from ..._inference.ratio import RatioLaw
from .model import Model

METHODS = ("uncorrected", "asymptotic", "analytic", "exact", "bootstrap", "worst-case")
HOTELLING_DF = 50
"""From these degrees of freedom on, a joint test needs no simulation."""
_LARGEST_EXACT_ORDER = 2_000


class Laws:
    def __init__(
        self, model: Model, H: Floats, text: str = "H b = h", support: core.Support | None = None
    ) -> None:
        self.model, self.restrictions, self.text = model, len(H), f"{text!r:.200}"
        if len(H) > 1 and len(model.sample.clusters) > 1:
            raise UntestableError(
                f"{self.text} cannot be tested: with two-way clusters no joint test has a measured "
                "size. Test one restriction at a time, or cluster one way."
            )
        if len(H) > model.count - (model.cov not in ("cr2", "cr3")):
            raise UntestableError(
                f"{self.text} cannot be tested: it has {len(H)} restrictions, too many for "
                f"{model.count} clusters. Test fewer restrictions."
            )
        with model.explaining():
            self.contrast = model.sandwich.contrast(H)
            self.support = support or model.sandwich.supports([H])[0]

    @property
    def is_blind(self) -> bool:
        return self.support.blind is not None and self.model.cov != "classical"

    @property
    def auto(self) -> Auto:
        model = self.model
        if self.is_blind and model.tolerates_blindness:
            return Auto("uncorrected")
        enough = HOTELLING_DF if model.sample.clusters else LONG
        if self.restrictions == 1 or model.cov == "classical" or self.support.df >= enough:
            return Auto("analytic")
        return Auto("worst-case" if model.sample.clusters else None)

    def resolved(self, method: str, resample: str) -> str:
        return (self.auto.under(resample).default or "bootstrap") if method == "auto" else method

    def check(self, method: str) -> None:
        """Refuse a method, other than `auto`, that does not apply to this hypothesis."""
        m, model = self.restrictions, self.model
        if method not in methods_of(model):
            raise TruesizeError(
                "Two-way clusters and cov='classical' have no bootstrap. Leave out resample=."
            )
        if method not in methods_for(model, m):
            kind = "one restriction" if method == "exact" else "several restrictions"
            raise UntestableError(
                f"method={method!r} takes {kind}, and {self.text} has {m}. Use the default method."
            )
        if method == "exact" and model.count > _LARGEST_EXACT_ORDER:
            raise UntestableError(
                f"method='exact' takes up to {_LARGEST_EXACT_ORDER:,} clusters or rows, and there "
                f"are {model.count:,}. Use the default method."
            )
        is_usual = method in ("uncorrected", "asymptotic") and model.tolerates_blindness
        if self.is_blind and not is_usual and not (method == "exact" and model.sample.clusters):
            raise UntestableError(self.blindness())

    def blindness(self) -> str:
        assert self.support.blind is not None
        model, name = self.model, self.model.cluster_name(*self.support.blind[1:])
        if not model.sample.clusters:
            return (
                f"{self.text} cannot be tested: it depends on {name}, which the model fits exactly "
                "(leverage 1), leaving no residual to estimate a variance from. Test the other "
                "coefficients, or assume equal variances with cov='classical'."
            )
        exact = (
            " method='exact' has a test if errors are independent and that cluster's have the same "
            "variance as the others'."
        ) * ("exact" in methods_for(model, self.restrictions))
        return (
            f"{self.text} rests on one cluster, {name}, so its variance cannot be estimated, and "
            f"the usual test rejects most true hypotheses.{exact} Other remedies are more treated "
            "clusters, finer clusters if their errors really are independent, or a method made for "
            "one treated unit (Conley and Taber 2011; Ferman and Pinto 2019; synthetic control)."
        )

    def warnings(self, method: str) -> tuple[str, ...]:
        m, df = self.restrictions, self.support.df
        if self.is_blind and method == "exact":
            assert self.support.blind is not None
            return (
                f"{self.text} rests on one cluster, "
                f"{self.model.cluster_name(*self.support.blind[1:])}. The exact test assumes that "
                "its errors have the same variance as the others', and the data cannot check that.",
            )
        if self.is_blind:
            return (self.blindness(),)
        if df <= m - 1 and method in ("analytic", "worst-case") and self.model.cov != "classical":
            return (
                f"Too few clusters carry {self.text} ({df:.1f} degrees of freedom for {m} "
                "restrictions), so the test has little or no power. Test one coefficient, or their "
                "sum.",
            )
        return ()

    def details(self) -> Details:
        model, support = self.model, self.support
        if model.cov == "classical":
            return {}
        found: Details = {"df": support.df}
        if support.is_bound:
            found["df_is_lower_bound"] = True
        if model.sample.clusters:
            share, way, cluster = support.largest
            found |= {"clusters": model.count, "largest_share": share}
            found["largest_cluster"] = model.cluster_name(way, cluster)
        return found

    def law(self, method: str) -> Law:
        """Of a method that needs no draws."""
        m = self.restrictions
        if method == "asymptotic":
            return Reference(m)
        if method == "uncorrected" or self.model.cov == "classical":
            return Reference(m, self.model.usual_df)
        return (
            self._exact if method == "exact" else hotelling(m, self.support.df, self.support.mean)
        )

    @cached_property
    def _exact(self) -> RatioLaw:
        with self.model.explaining():
            return RatioLaw(self.contrast.law(), "equal variances")


def methods_of(model: Model) -> tuple[str, ...]:
    ways = len(model.sample.clusters)
    return METHODS[:3] if ways == 2 or model.cov == "classical" else METHODS[: 5 + ways]


def methods_for(model: Model, restrictions: int) -> tuple[str, ...]:
    return tuple(m for m in methods_of(model) if m != ("exact", "worst-case")[restrictions == 1])


def hotelling(restrictions: int, df: Values, mean: Values) -> Reference:
    """The law of F for a Wishart covariance whose mean is this multiple of the true one.

    It is t(df) for one restriction (Pustejovsky and Tipton, 2018). With no degrees of freedom left
    it rejects nothing.
    """
    rest = df - restrictions + 1
    left = np.where(rest > 0, rest, 1.0)
    return Reference(restrictions, left[()], np.where(rest > 0, df / left / mean, np.inf)[()])
