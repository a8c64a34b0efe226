"""The tests of independence as people read them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..._base.errors import listing
from ..._core.independence import RHO_BOUND
from ..._output import figures
from ..._output.grids import Grid
from ..._output.text import grid_of
from .design import HEADLINE, Setting

TITLE = "Tests of independence across equations"
ADVICE = (
    "Decide by one test chosen beforehand, not by the smallest p-value. The chi-square ones "
    "are for comparison: in short samples they are too small. The FS tests depend on the "
    "order of the equations."
)
_LEVEL = 0.05


class Row(NamedTuple):
    test: str
    equation: str | None
    against: str | None
    statistic: float | None
    p_value: float | None
    p_chi2: float | None
    method: str | None


def grids(rows: Iterable[Row], exact: bool) -> list[Grid]:
    system, single = [], []
    for row in (row for row in rows if row.p_value is not None):
        pvalue = figures.p_value(row.p_value)
        statistic = "" if row.statistic is None else figures.statistic(row.statistic)
        if row.equation is None:
            usual = "" if row.p_chi2 is None else figures.p_value(row.p_chi2)
            name = row.test + " (headline)" * (row.test == HEADLINE)
            system.append([name, statistic, pvalue, usual, row.method])
        else:
            single.append([row.equation, row.against, statistic, pvalue, row.method])
    heading = "exact p" if exact else "approximate p"
    tables = [grid_of(["test", "statistic", heading, "chi-square p", "method"], system)]
    if single:
        tables.append(grid_of(["equation", "against", "F", heading, "method"], single))
    return tables


def verdict(pvalue: float, draws: int, missing: Mapping[str, str], same_regressors: bool) -> str:
    evidence = f"at the {_LEVEL:.0%} level ({HEADLINE}, p = {figures.p_value(pvalue)})"
    if (draws + 1) * _LEVEL < 1:
        return f"So few draws can never reject {evidence}. Use more."
    if pvalue > _LEVEL:
        return (
            f"Independence is not rejected {evidence}. The data give no reason to prefer a system "
            "to fitting each equation alone, though a short sample can miss a modest correlation."
        )
    start = f"The errors are correlated across equations {evidence}."
    if "singular" in missing.get("QLR_OLS", ""):
        return (
            f"{start} Tests across equations must allow for that. The periods are too few for SUR; "
            "a pooled model can use ols(..., cov='pcse')."
        )
    if same_regressors:
        return (
            f"{start} With the same regressors everywhere SUR gives the OLS estimates, but tests "
            "across equations need the system."
        )
    return (
        f"{start} SUR can be more precise than fitting each equation alone, and tests across "
        "equations need the system."
    )


def notes(
    setting: Setting, rho: Mapping[str, float] | None, missing: Mapping[str, str]
) -> list[str]:
    notes = []
    if rho is not None:
        values = listing((f"{name} {value:.2f}" for name, value in rho.items()), 12)
        if setting.rho is not None:
            notes.append(f"The data are transformed with the known AR(1) coefficients: {values}.")
        else:
            notes.append(
                "The p-values are approximate, because the AR(1) coefficients are estimated "
                f"(median-unbiased, within -{RHO_BOUND} and {RHO_BOUND}): {values}."
            )
    by_reason: dict[str, list[str]] = {}
    for name, reason in missing.items():
        by_reason.setdefault(reason, []).append(name)
    notes += [f"No {', '.join(names)}: {reason}" for reason, names in by_reason.items()]
    if setting.steps > 1 and "QLR_GLS" not in missing:
        notes.append(f"QLR_GLS takes {setting.steps} GLS steps.")
    return notes
