"""Which law each method refers the Wald statistic to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._inference import METHODS, CornishFisher, Law, Reference, Terms, corrected_law
from .model import Model

GLS_METHODS = (*METHODS, "scaled")
ASYMPTOTIC = ("asymptotic", "edgeworth-asymptotic")
"""The methods that `sigma_one` affects."""
_TESTS_PER_INTERVAL = 10


@dataclass(frozen=True)
class Expansion:
    """The terms of one hypothesis, for one sample or for an array of them."""

    model: Model
    restrictions: int
    h: Any
    """h1 and h2 of (4.6), then the same for the statistic that takes sigma^2 to be 1."""

    @property
    def plain(self) -> Reference:
        return Reference(self.restrictions, self.model.df)

    def terms(self, sigma_one: bool = False) -> Terms:
        h1, h2 = self.h[2:] if sigma_one else self.h[:2]
        return Terms(self.restrictions, self.model.df, len(self.model.mean.X), h1, h2)

    def law(self, method: str, sigma_one: bool = False) -> Law:
        if method == "asymptotic":
            return Reference(self.restrictions)
        if method == "uncorrected" or (self.model.is_classical and method not in ASYMPTOTIC):
            return self.plain
        terms = self.terms(sigma_one)
        if method == "scaled":
            return terms.analytic()
        law = corrected_law("edgeworth" if method == "analytic" else method, terms)
        if isinstance(law, CornishFisher):
            return replace(law, fallback=corrected_law("edgeworth", terms))
        return law


def without_sigma2(statistic: Any, sigma2: Any, restrictions: int) -> Any:
    """The statistic with sigma^2 taken to be 1."""
    return statistic * (np.sqrt(sigma2) if restrictions == 1 else sigma2)


def bootstrap_work(model: Model, draws: int) -> float:
    """What `auto` weighs: a test and its interval, so that both always use the same method."""
    return _TESTS_PER_INTERVAL * draws * model.design.draw_cost()
