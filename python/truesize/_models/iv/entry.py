"""The public `iv`."""

from typing import get_args

from ..._base import checks
from ..._base.errors import TruesizeError, warn
from ..._base.types import (
    ClusterCovariance,
    Clusters,
    Data,
    IvCovariance,
    IvEstimator,
    Labels,
    Weights,
)
from ..._base.waiting import with_clock
from ..._input.data import instrumented_sample
from ..cluster import CLUSTERED, check_clustering
from .fit import IvFit
from .model import IvModel


@with_clock
def iv(
    formula: str,
    data: Data = None,
    *,
    estimator: IvEstimator = "2sls",
    cov: IvCovariance | ClusterCovariance | None = None,
    cluster: Clusters | None = None,
    weights: Weights = None,
    unit: Labels = None,
    time: Labels = None,
    consecutive: bool = False,
) -> IvFit:
    """Fit one equation with instruments, with tests that hold however weak they are.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ w + [x ~ z1 + z2]"``: the controls, and in square brackets the endogenous
        regressors and their excluded instruments. Add ``| state + year`` to absorb effects.
    data : data frame, Arrow table or dict of arrays
        The columns that the formula names.
    estimator : {"2sls", "liml", "fuller"}
        It gives the estimates and the uncorrected tests. The other tests do not depend on it.
    cov : str
        `hc3` (the default), `hc2`, `hc1`, `hc0` or `classical`. With `cluster`, `cr3` (the
        default), `cr2`, `cr1`, `cr1-areg` or `cr0`.
    cluster : str or array, optional
        Errors may be correlated in any way within a cluster, and not between clusters.
    weights : str or array, optional
        Analytic weights: a column, arithmetic such as ``"1 / size"``, or a number for each row.
    unit, time : str or array, optional
        Each row's unit and period, which `lag` follows.
    consecutive : bool
        Treat the rows as consecutive periods even where `time` has gaps.

    Returns
    -------
    IvFit

    Notes
    -----
    With as many instruments as endogenous regressors the default test is Anderson and Rubin's.
    With more it is the conditional likelihood ratio. Both allow for the noise in the covariance.
    A confidence set can be unbounded, in several pieces, or empty.
    """
    checks.choice("estimator", estimator, get_args(IvEstimator))
    named = ("hc3" if cluster is None else "cr3") if cov is None else cov
    chosen = checks.choice("cov", named, (*get_args(IvCovariance), *CLUSTERED))
    check_clustering(chosen, cluster)
    keys = {"unit": unit, "time": time, "cluster": cluster, "weights": weights}
    sample = instrumented_sample(formula, data, **keys, consecutive=consecutive)
    if len(sample.clusters) > 1:
        raise TruesizeError(
            "With two-way clusters no test that allows for weak instruments has a measured size. "
            "Cluster one way, and absorb the other's effects."
        )
    model = IvModel(sample, chosen, estimator=estimator)
    checks.representable(model.estimates.coefficients, model.estimates.std_errors)
    fit = IvFit(model)
    for message in fit._cautions():
        warn(message)
    return fit
