"""The checked options of a SUR estimator."""

from dataclasses import dataclass, replace
from typing import get_args

from ..._base import checks
from ..._base.errors import TruesizeError
from ..._base.types import (
    Divisor,
    FirstStage,
    ResidualDf,
    RhoEstimator,
    SigmaEstimator,
    SurEstimator,
)
from ..._storage import storable

RHO_ESTIMATORS, SIGMA_ESTIMATORS = get_args(RhoEstimator), get_args(SigmaEstimator)
_DIVISORS, _FIRST_STAGES = get_args(Divisor), get_args(FirstStage)
_RESIDUAL_DFS, _ESTIMATORS = get_args(ResidualDf), get_args(SurEstimator)
_MOST_STEPS = 10_000


@storable("sur estimator")
@dataclass(frozen=True)
class Estimator:
    rho: str = "zero"
    """`zero`, `known` or one of `RHO_ESTIMATORS`."""
    known_rho: tuple[float, ...] = ()
    common_rho: bool = False
    sigma: str = "rl"
    steps: int = 0
    """The rounds of GLS before the last one, unless they run to convergence."""
    dof: str = "scaled"
    diagonal: bool = False
    first_stage: str = "restricted"
    residual_df: str = "system"
    likelihood: str = ""
    """`reml` or `ml`. Then `rho` says only whether that is estimated, and `sigma` is idle."""

    @property
    def estimates_rho(self) -> bool:
        return self.rho in RHO_ESTIMATORS


def checked_estimator(
    ar1: object,
    rho: object,
    common_rho: object = False,
    sigma: object = "rl",
    steps: object = None,
    dof: object = "scaled",
    diagonal: object = False,
    first_stage: object = "restricted",
    residual_df: object = "system",
) -> Estimator:
    """Known values of rho are left for `known_rho`, which needs the equations' names."""
    ar1, common_rho = checks.flag("ar1", ar1), checks.flag("common_rho", common_rho)
    name = checks.choice("rho", rho, RHO_ESTIMATORS) if isinstance(rho, str) else "known"
    if name == "known" and common_rho:
        raise TruesizeError("common_rho=True estimates rho, but rho= gives its values. Drop one.")
    if not ar1 and name != "known":
        if name != "ls" or common_rho:
            option = "common_rho=True" if common_rho else f"rho={name!r}"
            raise TruesizeError(f"{option} applies to AR(1) errors. Add ar1=True.")
        name = "zero"
    sigma = checks.choice("sigma", sigma, SIGMA_ESTIMATORS)
    if steps is not None and sigma != "ig":
        raise TruesizeError("steps= counts the rounds of sigma='ig'. Add that, or drop steps=.")
    rounds = 0
    if sigma == "ig":
        rounds = 2 if steps is None else checks.whole_number("steps", steps, 1, _MOST_STEPS)
    return Estimator(
        name,
        (),
        common_rho,
        sigma,
        rounds or int(sigma == "gl"),
        checks.choice("dof", dof, _DIVISORS),
        checks.flag("diagonal", diagonal),
        checks.choice("first_stage", first_stage, _FIRST_STAGES),
        checks.choice("residual_df", residual_df, _RESIDUAL_DFS),
    )


def with_likelihood(two_step: Estimator, estimator: object) -> Estimator:
    name = checks.choice("estimator", estimator, _ESTIMATORS)
    if name == "twostep":
        return two_step
    idle = {
        "rho": two_step.estimates_rho and two_step.rho != "ls",
        "sigma": two_step.sigma != "rl",
        "dof": two_step.dof == "geomean",
        "first_stage": two_step.first_stage == "free",
    }
    if option := next((option for option, is_named in idle.items() if is_named), None):
        raise TruesizeError(
            f"{option}={getattr(two_step, option)!r} belongs to the two-step estimator, and "
            f"estimator={name!r} estimates rho and Sigma jointly. Drop one of them."
        )
    return replace(two_step, likelihood=name)
