"""Tables 1a, 1b and 2 of Symeonides, Karavias and Tzavalis (2017), on their section 5's design.

`sur_published.csv` holds the paper's figures.
"""

import csv
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from .._base.engine import NORMAL, Run
from .._base.types import Floats
from .._inference import CornishFisher, Edgeworth, Reference, corrected_law
from .._inference.laws import Law
from .._models.sur import sur
from .._models.sur.sampler import SurSampler
from .._study import Request, statistic_score
from .._study.progress import ProgressBar
from .table import Replication, Row

LEVEL = 0.05
SAMPLES_PER_DESIGN = 50
_METHODS = ("asymptotic", "edgeworth-asymptotic", "uncorrected", "edgeworth", "cornish-fisher")
_KEYS = ("alpha", "sigma12", "T", "rho")


class Table(NamedTuple):
    name: str
    subject: str
    coefficients: list[int]
    alternative: str
    tests: tuple[str, ...]
    """The paper's names for `_METHODS`."""


class Cell(NamedTuple):
    alpha: float
    sigma12: float
    periods: int
    rho: float


def regressors(cell: Cell, generator: np.random.Generator) -> list[Floats]:
    """Each equation's X. Transformed, the four variables are N(0, 1) with correlation alpha."""
    normals = generator.standard_normal((cell.periods, 5))
    x = np.sqrt(cell.alpha) * normals[:, :1] + np.sqrt(1 - cell.alpha) * normals[:, 1:]
    x[0] /= np.sqrt(1 - cell.rho**2)
    for t in range(1, cell.periods):
        x[t] += cell.rho * x[t - 1]
    return [np.column_stack([np.ones(cell.periods), pair]) for pair in (x[:, :2], x[:, 2:])]


def _published_rejections(sampler: SurSampler, alternative: str, run: Run) -> list[int]:
    """By the rules that the paper's figures imply."""
    m = len(sampler.H)
    found = sampler.simulate(np.zeros(m), NORMAL, True, None, run)
    statistic, terms = found.statistic, sampler.system.terms(m, found.xi1, found.xi2, True)
    score = statistic_score(statistic, alternative)
    tail = LEVEL if alternative == "two-sided" else 2 * LEVEL
    plain: dict[str, Law] = {"asymptotic": Reference(m), "uncorrected": Reference(m, terms.df)}
    counts = []
    for method in _METHODS:
        law = plain.get(method) or corrected_law(method, terms)
        if isinstance(law, CornishFisher):
            counts.append(np.sum(law.polynomial(score) >= law.reference.critical(tail)))
        elif isinstance(law, Edgeworth):
            counts.append(np.sum((score > 0) & (law.expansion_pvalue(abs(score)) <= tail)))
        else:
            counts.append(np.sum(score >= law.critical(tail)))
    return [int(count) for count in counts]


def sizes(table: Table, cell: Cell, run: Run) -> Floats:
    """Percent rejected by the paper's five tests, and then by the default one."""
    H = np.eye(6)[table.coefficients]
    effect = np.zeros(len(H))
    truth = {"rho": cell.rho, "sigma": [[1, cell.sigma12], [cell.sigma12, 1]]}
    request = partial(Request, (H, effect), truth=truth, alternative=table.alternative)
    generator = np.random.default_rng([run.seed, run.first])
    rejected = np.zeros(len(_METHODS) + 1)
    for start in range(0, run.count, SAMPLES_PER_DESIGN):
        count = min(SAMPLES_PER_DESIGN, run.count - start)
        part = replace(run, first=run.first + start, count=count)
        equations = [(None, X) for X in regressors(cell, generator)]
        planned = sur(equations, ar1=True, sigma="ul")
        theirs = planned._sampler(planned._hypothesis((H, effect)), request(as_published=True))
        ours = sur(equations, ar1=True)._experiment(request(("auto",)))
        rejected[:-1] += _published_rejections(theirs, table.alternative, part)
        rejected[-1] += np.sum(ours.run(effect, part).scores[0] >= -LEVEL)
    return 100 * rejected / run.count


def published(table: Table) -> Mapping[Cell, list[float]]:
    lines = files(__package__).joinpath("sur_published.csv").read_text().splitlines()
    return {
        Cell(float(row["alpha"]), float(row["sigma12"]), int(row["T"]), float(row["rho"])): [
            float(row[method]) for method in _METHODS
        ]
        for row in csv.DictReader(lines)
        if row["table"] == table.name
    }


def _rerun(table: Table, reps: int, seed: int, threads: int | None) -> Replication:
    cells, rows = published(table), []
    with closing(ProgressBar(len(cells) * reps, 0, None)) as bar:
        for index, (cell, figures) in enumerate(cells.items()):
            *ours, default = sizes(
                table, cell, Run(seed, reps, index * reps, threads or 0)
            ).tolist()
            for test, figure, rate in zip(table.tests, figures, ours, strict=True):
                rows.append(Row((*cell, test), figure, rate, default))
            bar.advance(reps)
    notes = (
        "As published: sigma='ul' and the printed formulas, with the Cornish-Fisher polynomial "
        "left to fold back, so that it counts the largest statistics as acceptances.",
        "The Edgeworth columns take their p-values from the expansions (42), (44), (58) and (60), "
        "as the published figures imply. The critical values that the text names reject less.",
        "Default: sur(..., ar1=True).test(...) on the same samples, with 199 bootstrap draws. It "
        "is one figure for each design, repeated beside the paper's five tests.",
        "The paper does not give its regressors or say how often they were redrawn. Here they are "
        f"redrawn every {SAMPLES_PER_DESIGN} samples. The paper ran 5,000 replications.",
    )
    return Replication(
        f"Symeonides, Karavias and Tzavalis (2017), Table {table.name}: {table.subject}",
        "Percent rejected at a nominal 5%",
        (*_KEYS, "test"),
        rows,
        reps,
        seed,
        notes,
    )


_T_TESTS = ("z", "E-z", "t", "E-t", "CF-t")
_F_TESTS = ("chi2", "E-chi2", "F", "E-F", "CF-F")
TABLE_1A = Table("1a", "one slope, against a positive value", [2], "greater", _T_TESTS)
TABLE_1B = Table("1b", "one slope, against a negative value", [2], "less", _T_TESTS)
TABLE_2 = Table("2", "all four slopes", [1, 2, 4, 5], "two-sided", _F_TESTS)
table_1a, table_1b, table_2 = (partial(_rerun, table) for table in (TABLE_1A, TABLE_1B, TABLE_2))
