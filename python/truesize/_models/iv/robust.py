"""The tests of one hypothesis that allow for weak instruments. Tests and studies share them."""

from __future__ import annotations

from ..._base.errors import UntestableError
from ..._base.types import Details, Floats
from .model import IvModel

ROBUST = ("asymptotic", "ar", "analytic")
METHODS = ("uncorrected", *ROBUST)
ONE_SIDED = (
    "No one-sided test allows for weak instruments. Test two-sided, or assume strong instruments "
    "with method='uncorrected'."
)
_ENOUGH_DF = 3
"""For each instrument tested. Below that the tests have little power."""


class RobustTests:
    """`H` without rows stands for the over-identifying restrictions."""

    def __init__(self, model: IvModel, H: Floats, text: str) -> None:
        self.model, self.H, self.text = model, H, text
        with model.explaining():
            self.problem = model.reduced.problem(H)
        self.facts = facts = self.problem.facts()
        if model.sample.clusters and model.count <= facts.instruments:
            raise UntestableError(
                f"{text} cannot be tested: it takes {facts.instruments} instruments, with the "
                f"controls that it names, and needs more clusters than that, not {model.count}. "
                "Use fewer instruments, or finer clusters."
            )
        if facts.support.blind:
            raise UntestableError(
                f"{text} cannot be tested: {blindness(model, facts.support.blind)}"
            )

    @property
    def is_conditional(self) -> bool:
        """Whether the likelihood ratio differs from Anderson and Rubin's statistic."""
        return self.facts.own_df is not None

    @property
    def is_partial(self) -> bool:
        """Of several restrictions, whether they leave an endogenous coefficient free."""
        q, facts = len(self.H), self.facts
        return q > 1 and facts.m < facts.instruments

    def singular(self) -> UntestableError:
        what = f"{self.model.count:,} {'clusters' if self.model.sample.clusters else 'rows'}"
        return UntestableError(
            f"{self.text} cannot be tested: the covariance of its {self.facts.instruments} "
            f"instruments is singular on {what}. Use fewer instruments."
        )

    def details(self, method: str) -> Details:
        found: Details = {"m": self.facts.m}
        if method != "asymptotic":
            found["df"] = self.facts.df
            if method == "analytic" and self.facts.own_df is not None:
                found["score_df"] = self.facts.own_df
            if self.facts.support.is_bound:
                found["df_is_lower_bound"] = True
        return found

    def low_power(self, method: str) -> str | None:
        """Half a sentence on a covariance that is too noisy for so many instruments."""
        m, df, model = self.facts.m, self.facts.df, self.model
        if method == "asymptotic" or model.cov == "classical" or m == 1 or df >= _ENOUGH_DF * m:
            return None
        what = "clusters" if model.sample.clusters else "rows"
        return f"{'little' if df > m - 1 else 'no'} power, as few {what} carry its instruments"


def blindness(model: IvModel, blind: tuple[float, int, int]) -> str:
    name = model.cluster_name(*blind[1:])
    if model.sample.clusters:
        return (
            f"an instrument, or a control that it names, rests on one cluster, {name}, so its "
            "variance cannot be estimated. Remove that variable, or use finer clusters if their "
            "errors really are independent."
        )
    return (
        f"an instrument, or a control that it names, depends on {name}, which the first stage fits "
        "exactly (leverage 1). Remove that variable or that row, or assume equal variances with "
        "cov='classical'."
    )
