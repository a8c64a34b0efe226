"""Which statistics a system's regressors admit, and which of them are computed."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError, listing
from ..._core import independence as core
from ..._input.causes import explaining
from ..._input.data import Equation
from ..._storage import storable

STATISTICS = ("LM", "QLR_OLS", "QLR_GLS", "LR", "F_min", "F_x", "FS_min", "FS_x")
HEADLINE = "LM"
"""It exists on every design, and does not depend on the order of the equations."""
CHI_SQUARE = STATISTICS[:4]
INDIVIDUAL = STATISTICS[4:6]
SEQUENTIAL = STATISTICS[6:]
WORK_LIMIT = 3e10
"""The most multiply-adds spent on statistics that the user did not ask for."""
DEFAULT_DRAWS = 9_999
FIRST_RATIO = len(core.NAMES)
"""Where the equations' own F ratios start among the core's outputs."""


@storable("independence setting")
@dataclass(frozen=True, eq=False)
class Setting:
    ar1: bool
    rho: tuple[float, ...] | None
    """Zeros without `ar1`, and None when the coefficients are estimated."""
    errors: Errors
    """Its law is `sampler` for a user's own."""
    steps: int
    draws: int
    seed: int

    @property
    def has_closed_forms(self) -> bool:
        return self.rho is not None and self.errors.law == "normal"

    @property
    def law(self) -> Errors:
        """A law that costs as much to simulate as this one."""
        return Errors("t", 5.0) if self.errors.law == "sampler" else self.errors


class Wanted(NamedTuple):
    """What the core computes besides LM."""

    determinant: bool
    steps: int
    iterated: bool
    individual: bool
    sequential: bool

    @classmethod
    def of(cls, names: Collection[str], steps: int) -> Wanted:
        return cls(
            "QLR_OLS" in names,
            steps * ("QLR_GLS" in names),
            "LR" in names,
            any(name in names for name in INDIVIDUAL),
            any(name in names for name in SEQUENTIAL),
        )


def prepared(equations: Sequence[Equation], rho: Sequence[float] | None, run: Run) -> core.Design:
    """The core's form of the regressors. Without `rho`, the AR(1) coefficients are estimated."""
    with explaining(equations):
        return core.Design([equation.X for equation in equations], rho, run)


def require_testable(equations: Sequence[Equation]) -> None:
    if len(equations) < 2:
        raise TruesizeError(
            "A test of independence needs two or more equations. Give several formulas, or one "
            "formula with unit=."
        )
    periods = len(equations[0].X)
    for equation in equations:
        if len(equation.terms) >= periods:
            raise TruesizeError(
                f"Equation {equation.name!r} has {len(equation.terms)} regressors for {periods} "
                "periods, which leaves no residual. Use fewer regressors or more periods."
            )
    if all(len(equation.terms) == periods - 1 for equation in equations):
        raise TruesizeError(
            f"With {periods - 1} regressors for {periods} periods, the residuals' correlations "
            "are fixed by the regressors alone. Use fewer regressors or more periods."
        )


def obstacles(design: core.Design, equations: Sequence[Equation]) -> dict[str, str]:
    """Why each statistic that the design does not admit is undefined."""
    count, periods = len(equations), len(equations[0].X)
    defined, joint_rank = design.defined(), design.joint_rank()
    reasons = {}
    if not defined[STATISTICS.index("QLR_OLS")]:
        reasons = dict.fromkeys(
            CHI_SQUARE[1:],
            f"the residuals of {count} equations over {periods} periods are linearly dependent "
            "whatever the data, so their correlation matrix is singular.",
        )
    elif not defined[STATISTICS.index("LR")]:
        reasons["LR"] = (
            f"the likelihood has no maximum with fewer periods ({periods}) than equations "
            f"({count}) plus distinct regressors ({joint_rank}). Use QLR_GLS in its place."
        )
    ratios = defined[FIRST_RATIO:]
    for names, flags in ((INDIVIDUAL, ratios[:count]), (SEQUENTIAL, ratios[count:])):
        if lacking := [e.name for e, flag in zip(equations, flags, strict=False) if not flag]:
            reason = f"{periods} periods are too few for the F test of {listing(lacking, 3)}."
            reasons.update(dict.fromkeys(names, reason))
    return reasons


def affordable(
    design: core.Design, names: Collection[str], steps: int, errors: Errors, draws: int
) -> set[str]:
    """As many of the statistics as fit the stated operation count, the cheaper ones first."""
    chosen = {HEADLINE}
    for group in (("QLR_OLS",), SEQUENTIAL, ("QLR_GLS",), INDIVIDUAL, ("LR",)):
        trial = chosen | {name for name in group if name in names}
        if design.cost(Wanted.of(trial, steps), errors) * min(draws, DEFAULT_DRAWS) <= WORK_LIMIT:
            chosen = trial
    return chosen
