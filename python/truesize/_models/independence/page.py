"""The tests of independence as people read them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..._base.errors import listing
from ..._core.independence import RHO_BOUND
from ..._output import figures
from ..._output.grids import Page
from ..._output.text import grid_of
from .design import HEADLINE

if TYPE_CHECKING:
    from .result import Independence

_LEVEL = 0.05


def page(result: Independence) -> Page:
    system, single = [], []
    for row in result._records():
        if row["p_value"] is None:
            continue
        value, pvalue = row["statistic"], figures.p_value(row["p_value"])
        statistic = "" if value is None else figures.statistic(value)
        if row["equation"] is None:
            usual = "" if row["p_chi2"] is None else figures.p_value(row["p_chi2"])
            name = row["test"] + " (headline)" * (row["test"] == HEADLINE)
            system.append([name, statistic, pvalue, usual, row["method"]])
        else:
            single.append([row["equation"], row["against"], statistic, pvalue, row["method"]])
    heading = "exact p" if result.exact else "approximate p"
    grids = [grid_of(["test", "statistic", heading, "chi-square p", "method"], system)]
    if single:
        grids.append(grid_of(["equation", "against", "F", heading, "method"], single))
    return Page(
        "Tests of independence across equations", _description(result), grids, _notes(result)
    )


def _description(result: Independence) -> list[str]:
    setting = result._setting
    law = (
        "errors from your sampler"
        if setting.errors.law == "sampler"
        else f"{result._law_name} errors"
    )
    return [
        f"{len(result._names)} equations, {len(result._sample.rows):,} periods; {law}, "
        f"{setting.draws:,} draws, seed {setting.seed}.",
        _verdict(result),
    ]


def _verdict(result: Independence) -> str:
    evidence = f"at the {_LEVEL:.0%} level ({HEADLINE}, p = {figures.p_value(result.pvalue)})"
    if (result._setting.draws + 1) * _LEVEL < 1:
        return f"So few draws can never reject {evidence}. Use more."
    if result.pvalue > _LEVEL:
        return (
            f"Independence is not rejected {evidence}. The data give no reason to prefer a system "
            "to fitting each equation alone, though a short sample can miss a modest correlation."
        )
    start = f"The errors are correlated across equations {evidence}."
    if "singular" in result._missing.get("QLR_OLS", ""):
        return (
            f"{start} Tests across equations must allow for that. The periods are too few for SUR; "
            "a pooled model can use ols(..., cov='pcse')."
        )
    if result._same_regressors:
        return (
            f"{start} With the same regressors everywhere SUR gives the OLS estimates, but tests "
            "across equations need the system."
        )
    return (
        f"{start} SUR can be more precise than fitting each equation alone, and tests across "
        "equations need the system."
    )


def _notes(result: Independence) -> list[str]:
    notes = list(result._sample.notes)
    if (rho := result.rho) is not None:
        values = listing((f"{name} {value:.2f}" for name, value in rho.items()), 12)
        if result.exact:
            notes.append(f"The data are transformed with the known AR(1) coefficients: {values}.")
        else:
            notes.append(
                "The p-values are approximate, because the AR(1) coefficients are estimated "
                f"(median-unbiased, within -{RHO_BOUND} and {RHO_BOUND}): {values}."
            )
    by_reason: dict[str, list[str]] = {}
    for name, reason in result.undefined.items():
        by_reason.setdefault(reason, []).append(name)
    notes += [f"No {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    if result._setting.steps > 1 and "QLR_GLS" not in result._missing:
        notes.append(f"QLR_GLS takes {result._setting.steps} GLS steps.")
    notes += result._warnings()
    notes.append(
        "Decide by one test chosen beforehand, not by the smallest p-value. The chi-square ones "
        "are for comparison: in short samples they are too small. The FS tests depend on the "
        "order of the equations."
    )
    return notes
