"""Which law each method refers the Wald statistic to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..._inference import METHODS, CornishFisher, Law, Reference, Terms, corrected_law
from .model import Model

if TYPE_CHECKING:
    from ..._core import gls as core

GLS_METHODS = (*METHODS, "scaled")
ASYMPTOTIC = ("asymptotic", "edgeworth-asymptotic")
"""The methods that `sigma_one` affects."""


def fixed_law(model: Model, method: str, restrictions: int) -> Reference | None:
    if method == "uncorrected" or (model.is_classical and method not in ASYMPTOTIC):
        return Reference(restrictions, model.df)
    return Reference(restrictions) if method == "asymptotic" else None


@dataclass(frozen=True)
class Expansion:
    """The terms of one hypothesis, for one sample or for an array of them."""

    model: Model
    restrictions: int
    found: core.Wald | core.Samples

    def terms(self, sigma_one: bool = False) -> Terms:
        found = self.found
        h = (found.h1_sigma_one, found.h2_sigma_one) if sigma_one else (found.h1, found.h2)
        return Terms(self.restrictions, self.model.df, len(self.model.mean.X), *h)

    def law(self, method: str, sigma_one: bool = False) -> Law:
        if fixed := fixed_law(self.model, method, self.restrictions):
            return fixed
        terms = self.terms(sigma_one and method in ASYMPTOTIC)
        if method == "scaled":
            return terms.analytic()
        law = corrected_law("edgeworth" if method == "analytic" else method, terms)
        if isinstance(law, CornishFisher):
            return replace(law, fallback=corrected_law("edgeworth", terms))
        return law
