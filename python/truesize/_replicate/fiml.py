"""The experiments of Calzolari and Panattoni (MPRA paper 22557) on Klein's Model I.

Their tables are plots, so the only published figures are those that their text quotes.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._base.errors import TruesizeWarning
from .._base.types import Data, Floats
from .._models.simultaneous import SimultaneousFit, simultaneous
from ..datasets import klein
from .table import Replication, Row

if TYPE_CHECKING:
    import pandas as pd

DESIGNS = 200
"""The most sets of random regressors among which a cell's replications are shared."""
_LEAST_SHARE = 25
DRAWS = 39
PERIODS = (42, 210, 1050)
POWERS = {"normal": 1.0, "platykurtic": 0.2, "leptokurtic": 7.0}
_MARGIN = 10
"""About five standard deviations of the log-linear model's profits."""
_PREDETERMINED = ["w2", "tax", "g_total", "trend", "p_lag", "k_lag", "x_lag"]
_TESTS: dict[str, dict[str, Any]] = {
    "LR": {"methods": "uncorrected"},
    "Hessian Wald": {"methods": "uncorrected", "statistic": "wald"},
    "robust Wald": {"methods": "uncorrected", "statistic": "wald", "cov": "sandwich"},
    "default": {"methods": "auto", "draws": DRAWS},
}
_PUBLISHED = {
    ("historical", "static", 42, 5, "LR"): 9.0,
    ("historical", "static", 42, 5, "Hessian Wald"): 17.0,
    ("historical", "static", 42, 10, "LR"): 19.0,
    ("historical", "static", 42, 10, "Hessian Wald"): 25.0,
    ("leptokurtic", "static", 210, 5, "robust Wald"): 90.0,
    ("leptokurtic", "static", 1050, 5, "robust Wald"): 50.0,
}


class Cell(NamedTuple):
    regressors: str
    model: str
    periods: int
    loglinear: bool = False


def model(
    data: Data, *, dynamic: bool = False, loglinear: bool = False, **options: Any
) -> SimultaneousFit:
    """Klein's Model I. A static one takes its lags as columns of the data."""
    p, k, x = ("lag(p)", "lag(k)", "lag(x)") if dynamic else ("p_lag", "k_lag", "x_lag")
    consumption = (
        f"log(c) ~ log(p) + log({p}) + log(w1 + w2)" if loglinear else f"c ~ p + {p} + I(w1 + w2)"
    )
    equations = {"c": consumption, "i": f"i ~ p + {p} + {k}", "w1": f"w1 ~ x + {x} + trend"}
    identities = ["x = c + i + g", "p = x - tax - w1", f"k = {k} + i"]
    with warnings.catch_warnings():
        # The log-linear model is known to have a second solution.
        warnings.simplefilter("ignore", TruesizeWarning)
        return simultaneous(equations, data, identities=identities, **options)


@cache
def truth(loglinear: bool = False) -> dict[str, Floats]:
    """The 2SLS estimates on the historical data; for the log-linear model, FIML's."""
    fit = model(klein(), loglinear=loglinear, estimator="fiml" if loglinear else "2sls")
    return {"coef": np.asarray(fit.coef), "sigma": np.asarray(fit.sigma)}


def _columns(values: Floats) -> dict[str, Floats]:
    data = dict(zip(_PREDETERMINED, values.T, strict=True))
    return data | {"g": data["g_total"] - data["w2"]}


def _random_rows(cell: Cell, generator: np.random.Generator) -> Floats:
    """The paper's (23)-(25), centred and scaled so that normal draws keep the covariance."""
    past = klein()[_PREDETERMINED].to_numpy()
    normals = generator.standard_normal((cell.periods, len(past)))
    weights = np.sign(normals) * np.abs(normals) ** POWERS[cell.regressors]
    return past.mean(0) + weights @ (past - past.mean(0)) / np.sqrt(len(past))


def _rows_with_logarithms(cell: Cell, generator: np.random.Generator) -> Floats:
    """Random rows on which the log-linear model's logged variables stay well above zero."""
    fit, kept = model(klein(), loglinear=True), np.empty((0, len(_PREDETERMINED)))
    while len(kept) < cell.periods:
        rows = _random_rows(cell, generator)
        rows = rows[_columns(rows)["p_lag"] > 0]
        with warnings.catch_warnings():
            # Rows without a solution are the ones to draw again.
            warnings.simplefilter("ignore", TruesizeWarning)
            solved = cast("pd.DataFrame", fit.predict(_columns(rows)))
        least = np.minimum(solved["p"], solved["w1"] + _columns(rows)["w2"])
        kept = np.vstack([kept, rows[least >= np.maximum(_MARGIN, solved["c"] / 10)]])
    return kept[: cell.periods]


def design(cell: Cell, generator: np.random.Generator | None = None) -> SimultaneousFit:
    """The model on the historical regressors repeated, or on random ones like them."""
    history = klein()
    repeated = history.iloc[np.arange(cell.periods) % len(history)]
    has_logged_lags = cell.loglinear and cell.model == "static"
    if generator is not None:
        draw = _rows_with_logarithms if has_logged_lags else _random_rows
        data = _columns(draw(cell, generator))
    elif has_logged_lags:
        return model(repeated, loglinear=True)
    else:
        data = _columns(repeated[_PREDETERMINED].to_numpy())
    if cell.model == "dynamic":
        first = history.iloc[0]
        initial = {name: first[f"{name}_lag"] for name in "pkx"} | dict(first[["c", "i", "w1"]])
        data = {name: np.r_[np.nan, column] for name, column in data.items()}
        data |= {
            name: np.r_[value, np.full(cell.periods, np.nan)] for name, value in initial.items()
        }
    return model(data, dynamic=cell.model == "dynamic", loglinear=cell.loglinear)


def historical(reps: int, seed: int, threads: int | None) -> Replication:
    cells = [Cell("historical", *c) for c in product(("static", "dynamic"), (21, 42, 210, 420))]
    note = "The paper finds all three tests near their level at T = 420."
    return _table("Tables 1 and 2", cells, (5, 10), note, reps, seed, threads)


def random(reps: int, seed: int, threads: int | None) -> Replication:
    cells = [Cell(*c) for c in product(POWERS, ("static", "dynamic"), PERIODS)]
    note = (
        f"The regressors are redrawn every {_LEAST_SHARE} samples, {DESIGNS} times at most, where "
        "the paper has one set. Its 90 and 50 stand for 'over 90' and 'almost 50'; its generator "
        "is ambiguous as printed."
    )
    return _table("Tables 3 to 8", cells, (5,), note, reps, seed, threads)


def loglinear(reps: int, seed: int, threads: int | None) -> Replication:
    kinds = ("historical", *POWERS)
    cells = [Cell(kind, "static", T, True) for kind, T in product(kinds, PERIODS)]
    cells += [Cell("historical", form, 21, True) for form in ("static", "dynamic")]
    cells += [Cell(kind, "dynamic", 42, True) for kind in kinds[:3]]
    note = (
        "The paper's figures and true values for this model are not legible; FIML's are used. Its "
        "tables are of the static model. Nor does it say how it kept the logarithms defined: here "
        "a random period of the static model is drawn again unless lagged profits are positive "
        f"and, without errors, profits and wages reach {_MARGIN} and a tenth of consumption."
    )
    return _table("Tables 18 to 20, log-linear", cells, (5,), note, reps, seed, threads)


def _studies(cell: Cell, reps: int, seed: int) -> Iterator[tuple[SimultaneousFit, int, int]]:
    """Each design, its share of the replications, and its seed."""
    if cell.regressors == "historical":
        yield design(cell), reps, seed
        return
    generator = np.random.default_rng([seed, cell.periods])
    count = min(DESIGNS, -(-reps // _LEAST_SHARE))
    for number in range(count):
        yield design(cell, generator), (reps + number) // count, int(generator.integers(2**63))


def _table(
    source: str,
    cells: Sequence[Cell],
    percents: Sequence[int],
    note: str,
    reps: int,
    seed: int,
    threads: int | None,
) -> Replication:
    rows, notes, levels = [], [note], [percent / 100 for percent in percents]
    for cell in cells:
        true = truth(cell.loglinear)
        everything = (np.eye(len(true["coef"])), true["coef"])
        rates, failed = {test: np.zeros(len(levels)) for test in _TESTS}, dict.fromkeys(_TESTS, 0)
        for (fit, share, own_seed), test in product(_studies(cell, reps, seed), _TESTS):
            settings = {"reps": share, "levels": levels, "seed": own_seed, "threads": threads}
            with warnings.catch_warnings():
                # The notes report failures.
                warnings.simplefilter("ignore", TruesizeWarning)
                result = fit.true_size(
                    everything, truth=true, **settings, **_TESTS[test]
                ).rejections
            rates[test] += 100 * result["rate"].to_numpy() * share / reps
            failed[test] += int(result["failed"].iloc[0])
        default = rates.pop("default")
        for (i, percent), test in product(enumerate(percents), rates):
            labels = (*cell[:3], percent, test)
            published = None if cell.loglinear else _PUBLISHED.get(labels)
            rows.append(Row(labels, published, float(rates[test][i]), float(default[i])))
        if count := max(failed.values()):
            notes.append(
                f"{cell.regressors}, {cell.model}, T = {cell.periods}: {count:,} samples had no "
                "solution or did not converge. Those without a solution count as not rejecting."
            )
    return Replication(
        f"Calzolari and Panattoni, {source}: tests of all 12 coefficients of Klein's Model I",
        f"Percent of true hypotheses rejected, by chi-square and by our default ({DRAWS} draws)",
        ("regressors", "model", "T", "level", "test"),
        rows,
        reps,
        seed,
        tuple(notes),
    )
