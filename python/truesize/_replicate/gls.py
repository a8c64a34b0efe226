"""Tables 1 and 2 of Magdalinos and Symeonides, on tests after heteroscedastic GLS."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Floats, Method
from .._models.gls import GlsFit, gls
from .._models.gls.model import Estimator
from .table import Replication, Row

_SLOPES = ((0, 0, 0), (1, 0, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (1, 1, 1))
_CORRELATIONS = (0.0, 0.1, 0.5, 0.9)
_METHODS: tuple[Method, ...] = (
    "asymptotic",
    "edgeworth-asymptotic",
    "uncorrected",
    "edgeworth",
    "cornish-fisher",
)
_DRAWS = 79

# The columns for the 5% level, with a line for each gamma and a part for each A. A dash marks a
# figure that is not legible in the scanned paper.
_TABLE_1 = """
12.4 8.8 9.6 7.4 6.6 | 11.0 7.0 7.4 5.8 4.4 | 13.0 9.4 9.0 7.0 6.2 | 14.0 8.6 8.4 5.6 4.6
11.8 - 9.2 7.2 - | 11.0 8.2 8.4 - 5.0 | 14.6 8.8 9.8 7.0 5.8 | 10.0 6.4 - 5.0 4.2
- - 7.6 6.4 5.6 | 11.2 - 8.8 6.0 - | 12.0 8.4 8.4 - 5.8 | 12.0 8.4 7.2 6.0 5.6
- - - 7.0 - | - - - - - | 12.6 10.2 10.0 - - | 8.4 6.6 5.4 5.4 4.8
13.6 - - 6.2 - | 10.6 8.0 7.0 5.8 - | 11.6 - 7.6 6.0 5.2 | 13.2 8.6 7.8 6.4 5.2
- - - - - | - - 7.8 - 5.4 | 16.0 - 10.8 8.0 4.6 | 11.8 8.0 8.0 6.2 5.2
"""
_TABLE_2 = """
34.2 23.8 19.0 15.8 7.0 | 34.6 24.0 - 14.2 7.0 | 34.0 22.4 17.8 13.8 7.4 | 32.4 20.0 17.6 13.0 6.8
32.6 22.6 16.8 13.0 8.4 | 31.4 22.4 17.4 12.6 7.4 | 34.8 25.2 19.6 16.4 8.8 | 35.4 25.8 20.4 15.4 8.6
35.4 26.2 19.2 16.0 9.6 | 33.2 23.8 20.0 17.4 9.4 | 39.8 27.4 21.4 17.0 11.0 | 34.6 24.6 20.0 15.6 8.0
35.6 28.0 20.0 16.2 10.0 | 34.2 24.8 16.6 15.2 8.8 | 36.0 27.6 22.0 18.2 10.8 | 34.4 27.4 18.8 16.2 9.4
36.2 28.2 19.6 15.2 8.6 | 34.8 24.6 16.8 12.8 7.2 | 36.4 25.2 19.4 16.2 9.0 | 38.2 27.8 21.8 15.4 8.6
38.0 - - - - | 28.6 20.6 15.8 12.6 7.2 | 34.6 25.2 19.8 15.6 7.4 | 34.2 26.4 21.6 14.6 7.4
"""  # noqa: E501
_NOTES = (
    "The paper does not print its regressors, so each design has a fresh draw of them: compare the "
    "means, not single designs. Its figures come from 500 samples each.",
    "About half of the samples have a negative fitted variance, of which the paper says nothing. "
    "Here it is set to 1 in Amemiya's estimate, the rule that came closest to both tables.",
    "The normal and chi-square tests take sigma^2 to be 1, as the published figures imply, and the "
    "Cornish-Fisher statistic is left to fold.",
    f"The default is the score bootstrap, here with {_DRAWS} draws, and stands in each design's "
    "last row. The published mean is over the legible figures.",
)


class Cell(NamedTuple):
    number: int
    """Which of the paper's six vectors gamma is."""
    correlation: float
    X: Floats
    Z: Floats
    gamma: Floats


def designs(seed: int, rows: int = 20) -> Iterator[Cell]:
    """The 24 designs of (6.1) and (6.2), with the least variance at 1."""
    random = np.random.default_rng(seed)
    for number, slopes in enumerate(_SLOPES, 1):
        for A in _CORRELATIONS:
            zeta, ones = random.standard_normal((rows, 5)), np.ones(rows)
            X = np.column_stack([ones, np.sqrt(1 - A) * zeta[:, :3] + np.sqrt(A) * zeta[:, 3:4]])
            Z = np.column_stack([X[:, :3], zeta[:, 4]])
            yield Cell(number, A, X, Z, np.array([1 - (Z[:, 1:] @ slopes).min(), *slopes]))


def table_1(reps: int, seed: int, threads: int | None) -> Replication:
    rows = _rows(_TABLE_1, "N NE T TE CFT", "x2 = 0", "greater", reps, seed, threads)
    return _table("1: one-sided t tests of beta_3", rows, reps, seed)


def table_2(reps: int, seed: int, threads: int | None) -> Replication:
    rows = _rows(_TABLE_2, "X2 X2E F FE CFF", "x1 = x2 = x3 = 0", "two-sided", reps, seed, threads)
    return _table("2: F tests of the three slopes", rows, reps, seed)


def _table(name: str, rows: list[Row], reps: int, seed: int) -> Replication:
    title = f"Magdalinos and Symeonides, Table {name}"
    quantity = "Rejections of a true hypothesis at the 5% level, in per cent, at T = 20"
    return Replication(title, quantity, ("gamma", "A", "test"), rows, reps, seed, _NOTES)


def _rows(
    printed: str,
    tests: str,
    hypothesis: str,
    alternative: str,
    reps: int,
    seed: int,
    threads: int | None,
) -> list[Row]:
    published = np.array(printed.replace("|", "").replace("-", "nan").split(), float).reshape(-1, 5)
    labels: list[tuple[int | str, float | str]] = []
    ours = []
    for i, cell in enumerate(designs(seed)):
        fit = gls((None, cell.X), variance=cell.Z)
        papers = GlsFit(replace(fit._model, estimator=Estimator("amemiya", floor=None)), None)
        shared: dict[str, Any] = {"truth": {"gamma": cell.gamma}, "alternative": alternative}
        shared |= {"reps": reps, "seed": (24 * seed + i) % 2**64, "threads": threads}
        shared |= {"levels": 0.05, "progress": False}
        studies = (
            papers.true_size(
                hypothesis, methods=_METHODS, as_published=True, sigma_one=True, **shared
            ),
            fit.true_size(hypothesis, methods="auto", draws=_DRAWS, **shared),
        )
        labels.append((cell.number, cell.correlation))
        ours.append([100 * rate for study in studies for rate in study.rejections["rate"]])

    labels.append(("mean", "mean"))
    ours.append(np.mean(ours, axis=0).tolist())
    published = np.vstack([published, np.nanmean(published, axis=0)])
    return [
        Row(
            (*label, test), None if np.isnan(theirs) else theirs, rate, rates[5] if j == 4 else None
        )
        for label, figures, rates in zip(labels, published.tolist(), ours, strict=True)
        for j, (test, theirs, rate) in enumerate(zip(tests.split(), figures, rates, strict=False))
    ]
