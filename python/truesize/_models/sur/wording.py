"""What the summary of a system says in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import listing
from ..._core.sur import LIKELIHOOD_BOUND, RHO_BOUND
from ..._inference import Options, scheme_words
from .shares import left_out_share
from .system import System

if TYPE_CHECKING:
    from ..._core.sur import Estimates

_DIVISORS = {
    "scaled": "divisor T, standard errors scaled by s2",
    "none": "divisor T",
    "geomean": "divisor sqrt((T - k_i)(T - k_j))",
}
_REML_DIVISOR = "with a divisor that allows for the coefficients"


def description(system: System, found: Estimates, options: Options) -> tuple[str, ...]:
    estimator, names, periods = system.estimator, system.names, len(system.sample.rows)
    errors = "" if estimator.rho == "zero" else " with AR(1) errors"
    title = f"SUR{errors}: {len(names)} equations" if len(names) > 1 else f"Regression{errors}"
    weights = f"{'diagonal ' * estimator.diagonal}sigma={estimator.sigma!r}"
    fitted = f"Feasible GLS, {weights}, {_DIVISORS[estimator.dof]}"
    if estimator.likelihood:
        divisor = _DIVISORS[estimator.dof] if estimator.likelihood == "ml" else _REML_DIVISOR
        fitted = (
            f"{estimator.likelihood.upper()}, {'diagonal sigma, ' * estimator.diagonal}{divisor}"
        )
    df = "T - k, within an equation" if estimator.residual_df == "equation" else system.model.df
    lines = [
        f"{title}, {periods} periods",
        f"{fitted}. Uncorrected law: t({df}).",
    ]
    if errors:
        source = (estimator.estimates_rho and estimator.likelihood) or estimator.rho
        source += ", common" * estimator.common_rho
        values = [f"{rho:.3f}" for rho in found.rho]
        named = map(" ".join, zip(names, values, strict=True))
        shown = values[0] if len(set(found.rho)) == 1 else listing(named, 12)
        lines.append(f"rho ({source}): {shown}.")
    if system.restrictions is not None:
        lines.append(f"Imposed: {system.restrictions.text:.300}.")
    test = "A bootstrap of the likelihood ratio" if estimator.likelihood else "A bootstrap"
    if options.method in ("auto", "bootstrap"):
        lines.append(f"{test} imposes the hypothesis and takes {scheme_words(options)}.")
    elif options.method == "worst-case":
        draws = scheme_words(options._replace(resample="normal"))
        lines.append(f"The likelihood ratio's largest p-value over rho, each from {draws}.")
    return tuple(lines)


def warnings(system: System, found: Estimates) -> list[str]:
    estimator, messages = system.estimator, left_out_share(system)
    if estimator.estimates_rho and estimator.likelihood:
        if at_bound := [
            n
            for n, rho in zip(system.names, found.rho, strict=True)
            if abs(rho) >= LIKELIHOOD_BOUND
        ]:
            messages.append(
                f"The estimate of rho is at its bound of {LIKELIHOOD_BOUND} for "
                f"{listing(at_bound)}. The errors may have a unit root, which the tests do not "
                "allow for: consider a trend or first differences."
            )
    elif estimator.estimates_rho and abs(found.raw_rho).max() >= RHO_BOUND:
        estimates = zip(system.names, found.raw_rho, found.rho, strict=True)
        held = (
            f"{n} ({raw:.4f}, used {rho:.3f})" for n, raw, rho in estimates if abs(raw) >= RHO_BOUND
        )
        messages.append(
            f"The estimate of rho is at or beyond its bound of {RHO_BOUND} for {listing(held)}. "
            "The errors may have a unit root, and then no test here is reliable: add a trend or "
            "take first differences. rho_raw keeps the estimates."
        )
    return messages


def notes(system: System, found: Estimates) -> tuple[str, ...]:
    messages = warnings(system, found)
    if system.restrictions is not None:
        messages += system.restrictions.notes
    scales = np.sqrt(found.sigma.diagonal())
    if np.linalg.eigvalsh(found.sigma / scales / scales[:, None])[0] < 1e-4:
        messages.append(
            "The residuals are nearly dependent. If the responses are rounded shares that sum to "
            "one, drop an equation; if the equations are many for the periods, use fewer."
        )
    return tuple(messages)
