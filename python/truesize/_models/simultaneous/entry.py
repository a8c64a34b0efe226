"""The entry point: check the options, assemble the system and estimate it."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.engine import Run
from ..._base.errors import TruesizeError, suggestion, warn
from ..._base.types import Data, Equations, FimlCovariance, Floats, Labels, Start, SystemEstimator
from ..._base.waiting import with_clock
from .arrays import as_formulas, holds_pairs
from .assembly import assemble
from .estimate import COVARIANCES, estimate
from .fit import SimultaneousFit
from .parsing import read_equations, read_identities

ESTIMATORS, _STARTS = get_args(SystemEstimator), get_args(Start)


@with_clock
def simultaneous(
    equations: Equations,
    data: Data = None,
    *,
    endogenous: str | Sequence[str] | ArrayLike | None = None,
    identities: str | Sequence[str] | None = None,
    time: Labels = None,
    consecutive: bool = False,
    estimator: SystemEstimator = "fiml",
    cov: FimlCovariance = "hessian",
    start: Start | Mapping[str, float] | None = None,
    random_starts: int = 0,
    seed: int = 0,
) -> SimultaneousFit:
    """Fit a complete system of simultaneous equations, linear or nonlinear.

    Parameters
    ----------
    equations : dict or list
        The stochastic equations. Each is a formula, such as ``"c ~ p + lag(p) + I(w1 + w2)"``, or
        is written with ``=`` and the coefficients named in `start`, such as
        ``"q = exp(a1) * p**a2"``. They may also all be pairs ``(y, X)``.
    data : frame or dict
        The variables. Without the endogenous ones, the result serves only `true_size` and `power`.
    endogenous : list of str, optional
        The variables that the system determines, one for each equation and identity; by default
        those on the left sides. Every other variable, and every lag, is predetermined. With pairs,
        an array with a column for each.
    identities : list of str, optional
        Relations without errors or unknown coefficients, such as ``"y = c + i + g"``.
    time : str, optional
        The column of periods, which orders the rows and which ``lag`` follows.
    consecutive : bool
        Treat the rows as consecutive periods, whatever gaps lie between them.
    estimator : {"fiml", "3sls", "2sls", "liml"}
        Full-information maximum likelihood, or an instrumental-variables estimator.
    cov : {"hessian", "sandwich", "opg", "opg_concentrated", "gls", "hc2", "hc3"}
        FIML's covariance, for standard errors and Wald tests.
    start : dict or {"2sls", "3sls", "liml", "ols"}, optional
        FIML's starting values by name, or the estimator that gives them.
    random_starts, seed : int
        Further starts drawn at random, as a check for a higher maximum, and their seed.

    Returns
    -------
    SimultaneousFit

    Notes
    -----
    With errors u_t = f(y_t, x_t, a), their covariance S(a) and the Jacobian J_t by y_t, FIML
    maximises sum_t ln|det J_t| - (T/2) ln det S(a). The default test is the likelihood ratio,
    referred to its bootstrap, with random signs, under the hypothesis.
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    checks.choice("cov", cov, COVARIANCES)
    random_starts = checks.whole_number("random_starts", random_starts, 0, checks.MAX_DRAWS)
    run = Run(checks.seed(seed), random_starts)
    rule, values = _read_start(start)
    if estimator != "fiml" and (cov != "hessian" or isinstance(start, str) or random_starts):
        raise TruesizeError(
            f"cov, random_starts and a starting rule apply to FIML, not to {estimator!r}. Leave "
            "them out, or use estimator='fiml'."
        )
    has_pairs = holds_pairs(equations)
    if has_pairs and (data is not None or identities):
        raise TruesizeError("Pairs (y, X) take neither data nor identities. Use formulas.")
    if has_pairs:
        parsed, data, endogenous = as_formulas(equations, endogenous)
    else:
        parsed = read_equations(equations)
    sample, structure, observed = assemble(
        parsed,
        read_identities(identities),
        data,
        endogenous=endogenous,
        named=values,
        time=time,
        consecutive=checks.flag("consecutive", consecutive),
    )
    sample = dataclasses.replace(sample, labelled=not has_pairs)
    fit = SimultaneousFit(sample, structure, observed, estimator, cov)
    given = _start_vector(values, fit._names.labels)
    if not fit._has_response:
        return fit
    if given is not None and np.isnan(given).any():
        rest = estimate(fit._model, rule, np.nan_to_num(given), Run(0, 0), strict=False).coef
        given = np.where(np.isnan(given), rest, given)
    fit = dataclasses.replace(fit, _result=estimate(fit._model, rule, given, run))
    # Beside other equations, one without endogenous regressors is as a rule a first stage.
    alone = fit._least_squares_notes() if len(structure.errors) == 1 else ()
    for message in (*fit._warnings(), *alone):
        warn(message)
    return fit


def _read_start(start: object) -> tuple[str, dict[str, float]]:
    if start is None or isinstance(start, str):
        return checks.choice("start", _STARTS[0] if start is None else start, _STARTS), {}
    if not hasattr(start, "items") or not all(isinstance(name, str) for name, _ in start.items()):
        raise TruesizeError(
            f"start must be a dict of coefficient names and values, or one of {_STARTS}, not "
            f"{start!r:.80}."
        )
    return _STARTS[0], {n: float(checks.numbers(f"start[{n!r}]", v, ())) for n, v in start.items()}


def _start_vector(values: Mapping[str, float], labels: tuple[str, ...]) -> Floats | None:
    """The values in the coefficients' order, NaN where none is given."""
    for name in values:
        if name not in labels:
            raise TruesizeError(
                f"start names {name!r:.200}, which no equation holds. "
                + suggestion(name[:200], labels)
            )
    return np.array([values.get(label, np.nan) for label in labels]) if values else None
