"""The checks and the stress scenarios of a fit with clusters or absorbed effects.

A check must allow for the clusters as the tests do, so most are the default test in an auxiliary
regression.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from ..._base.engine import Errors, Run
from ..._base.errors import TruesizeError
from ..._base.types import Floats
from ..._core.engine import draw_errors
from ..._inference import Reference
from ..._input.caveats import has_independent_units, unit_autocorrelation
from ..._input.data import Sample
from ..._results.checks import Checks, finding
from ..._results.errors import ErrorModel
from ..._study import Request, stress
from .laws import Laws
from .model import Model
from .truth import series_of

_UNDEFINED = (math.nan, math.nan)
_SIGNS_AT_ONCE = 2_000_000
_VARIANCE = "Only method='exact' and cov='classical' need a constant variance."
_NOTE = (
    "The standard deviation trends fivefold within a unit or cluster, is four times as large in "
    "its last quarter, or is 0.3 + |x - mean| / sd. Fat tails are t(3). Persistence moves rho "
    "halfway to 1."
)
_NOISY = " The noisy clusters are those whose mean x is above average, with four times the sd."


class ClusterChecks(Checks):
    _is_simulated = False

    def _source(self) -> str:
        return "The p-values are approximate, and allow for any clusters as the tests do."


def run_checks(
    model: Model, errors: ErrorModel, run: Run, only: Collection[str] | None = None
) -> Checks:
    tests: dict[str, Callable[[], tuple[float, float]]] = {
        "regressors": lambda: _variance(model),
        "lag 1": lambda: _serial(model),
        "units": lambda: _across_clusters(model, errors, run),
        "form": lambda: _form(model),
    }
    found = {name: test() for name, test in tests.items() if only is None or name in only}
    findings = [finding(name, errors, own, len(tests)) for name, own in found.items()]
    if "regressors" in found:
        findings[0] = findings[0]._replace(advice=_VARIANCE)
    defined = tuple(own for own in findings if not math.isnan(own.p_value))
    return ClusterChecks(defined, run.count, run.seed, False, len(tests))


def _index(model: Model) -> Floats:
    """X b, centred and scaled."""
    index = model.equation.X @ model.estimates.coefficients
    index = index - index.mean()
    return index / max(np.abs(index).max(), 1e-300)


def _last_coefficient(sample: Sample, y: Floats | None, X: Floats) -> tuple[float, float]:
    """The default test's t and p, where there is one."""
    equation = replace(sample.equations[0], y=y, X=X, terms=tuple(map(str, range(X.shape[1]))))
    model = Model(replace(sample, equations=(equation,)), "cr3" if sample.clusters else "hc3")
    try:
        laws = Laws(model, np.eye(X.shape[1])[-1:])
        laws.check("analytic")
        t = laws.contrast.wald(model.solved, np.zeros(1)).statistic
    except TruesizeError:
        # As when the only regressor is a dummy, which is its own square.
        return _UNDEFINED
    return t, float(laws.law("analytic").pvalue(abs(t)))


def _form(model: Model) -> tuple[float, float]:
    """Ramsey's (1969) test of the squared fit."""
    X = np.column_stack([model.equation.X, _index(model) ** 2])
    return _last_coefficient(model.sample, model.equation.y, X)


def _variance(model: Model) -> tuple[float, float]:
    """Glejser's (1969) regression of the residuals' sizes, on the fit."""
    X, plain = np.column_stack([np.ones(model.n), _index(model)]), model.sample
    sizes = np.abs(model.weighted_residuals)
    return _last_coefficient(replace(plain, effects=(), weights=None), sizes / sizes.max(), X)


def _serial(model: Model) -> tuple[float, float]:
    sample = model.sample
    if sample.clusters and not (sample.lags and has_independent_units(sample)):
        return _UNDEFINED
    correlation, ratio = unit_autocorrelation(sample, model.weighted_residuals)
    return correlation, float(Reference(1).pvalue(abs(ratio)))


def _across_clusters(model: Model, errors: ErrorModel, run: Run) -> tuple[float, float]:
    """The products of different clusters' residuals in a period, ranked among random signs.

    Period effects, or a second way of clustering, leave nothing to check.
    """
    sample = model.sample
    if sample.units is None or sample.time is None or len(sample.clusters) == 2:
        return _UNDEFINED
    groups = (sample.clusters[0].codes if sample.clusters else series_of(model)).astype(np.intp)
    count, span, residuals = int(groups.max()) + 1, errors.span, model.weighted_residuals
    residuals = residuals / np.abs(residuals).max()
    roots = 1.0 if sample.weights is None else np.sqrt(sample.weights)
    if np.abs(np.bincount(errors.periods, residuals * roots)).max() < 1e-8:
        return _UNDEFINED
    sums = np.bincount(groups * span + errors.periods, residuals, count * span).reshape(count, span)
    observed, reached, step = np.sum(sums.sum(0) ** 2), 1, max(_SIGNS_AT_ONCE // count, 1)
    for first in range(0, run.count, step):
        part = replace(run, first=first, count=min(step, run.count - first))
        drawn = np.sum((draw_errors(Errors("signs"), 1, count, part) @ sums) ** 2, axis=1)
        reached += int(np.sum(drawn >= observed * (1 - 1e-9)))
    return float(observed / np.sum(sums**2) - 1), reached / (run.count + 1)


def scenarios(model: Model, H: Floats) -> tuple[stress.Scenarios, str]:
    """The standard scenarios, row by row, and one in which the treated clusters are noisy."""
    X, series = model.equation.X, series_of(model)
    tested = [X[:, j] for j in np.argsort(~H.any(0), kind="stable") if np.ptp(X[:, j])]
    x = tested[0] / np.abs(tested[0]).max() if tested else np.arange(model.n, dtype=float)
    found = stress.scenarios(x, model.equation.y is not None)
    counts = np.bincount(series)
    rank = np.argsort(np.argsort(series, kind="stable")) - (np.cumsum(counts) - counts)[series]
    place = rank / counts[series]

    def scaled(scale: Floats) -> Callable[[Request], Request]:
        def change(request: Request) -> Request:
            truth = {name: value for name, value in request.truth.items() if name != "scale"}
            return replace(request, truth=truth, errors=replace(request.errors, volatility=scale))

        return change

    found["variance trends"] = scaled(1 + 4 * rank / (counts[series] - 1).clip(1))
    found["variance breaks"] = scaled(np.where(place >= 0.75, 4.0, 1.0))
    found["variance moves with x"] = scaled(0.3 + np.abs(x - x.mean()) / x.std())
    if not model.cluster_codes:
        return found, _NOTE
    clusters = model.cluster_codes[0]
    means = np.bincount(clusters, x) / np.bincount(clusters)
    found["noisy clusters"] = scaled(np.where(means > means.mean() + 1e-9, 4.0, 1.0)[clusters])
    return found, _NOTE + _NOISY
