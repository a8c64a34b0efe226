"""Tables 2 and 3 of Dufour and Khalaf (2000)."""

from collections import Counter
from typing import Any

import numpy as np

from .._base.types import Floats
from .._models.independence import independence
from .table import Replication, Row

_PAPER = "Dufour and Khalaf (2000)"
_EQUATIONS = 5
_DESIGNS = 20
_DESIGN_NOTE = (
    "The paper says only that the regressors are normal. Here each equation has a constant, k - 2 "
    "columns shared by all and one of its own, which fits Table 2 best. The replications are "
    f"spread over {_DESIGNS} draws of the regressors. The paper's figures rest on 1,000 samples."
)

# Per thousand, for k = 5 to 15: the chi-square test, then the Monte Carlo test.
_TABLE_2 = {
    (25, "QLR_OLS"): (
        "193 198 307 322 413 478 536 601 650 725 816",
        "40 46 50 48 49 55 38 40 57 59 52",
    ),
    (25, "LM"): ("105 122 172 200 263 336 353 432 505 577 684", "45 52 57 54 52 58 49 45 43 51 64"),
    (50, "QLR_OLS"): (
        "115 115 137 150 158 184 190 210 230 236 271",
        "57 55 61 57 48 50 54 48 47 42 45",
    ),
    (50, "LM"): ("81 82 108 106 107 139 146 150 179 185 213", "57 50 57 50 46 52 56 49 40 48 55"),
    (100, "QLR_OLS"): ("70 71 69 80 87 91 92 96 109 115 120", ""),
    (100, "LM"): ("62 54 54 69 73 71 76 79 88 95 109", "37 36 37 45 38 40 36 41 37 36 47"),
}

# Table 1, times 1e6: the upper triangles, row by row.
_SIGMA = {
    "Sigma_1": "777.3 6.616 -10.82 357.3 -144.3 2455 192.3 -1039 -619.5 "
    "295 17.47 282.9 756 410.5 679",
    "Sigma_2": "777.3 1.654 -1.353 39.69 -18.04 2455 24.05 -173.7 -77.32 "
    "280 24.27 54.17 127.6 24.95 48.63",
    "Sigma_3": "777.3 3.308 -3.607 89.31 -36.08 2455 96.18 -347.1 -123.8 "
    "283.6 38.04 105.1 180 79.66 102.9",
    "Sigma_4": "777.3 .8271 -1.803 178.6 -20.62 2455 21.38 -208.3 -206.1 "
    "280 15.13 34.85 170.7 24.21 56.3",
}

# Per thousand: the size with 19 draws, then the power under Sigma_1 to Sigma_4 as Table 1 numbers
# them, each with 19 and 99 draws.
_TABLE_3 = {
    "LM": (45, 998, 1000, 444, 500, 911, 954, 704, 794),
    "QLR_OLS": (40, 1000, 1000, 438, 494, 947, 971, 744, 820),
    "QLR_GLS": (40, 1000, 1000, 429, 504, 959, 979, 750, 825),
    "LR": (47, 1000, 1000, 428, 494, 961, 980, 746, 824),
    "F_min": (43, 1000, 1000, 360, 409, 925, 965, 632, 693),
    "F_x": (52, 1000, 1000, 382, 438, 944, 980, 714, 784),
    "FS_min": (49, 1000, 1000, 368, 399, 846, 912, 562, 653),
    "FS_x": (52, 1000, 1000, 490, 562, 963, 984, 721, 799),
}
# The tests without draws: the size, then any power under each matrix.
_TABLE_3_CLOSED = {
    "LM_chi2": (105,),
    "QLR_OLS_chi2": (193,),
    "QLR_GLS_chi2": (260,),
    "LR_chi2": (267,),
    "F_bonferroni": (34, 1000, 356, 963, 665),
    "FS_geometric": (49, 1000, 316, 896, 687),
}


def table_2(reps: int, seed: int, threads: int | None) -> Replication:
    methods, rows = ["QLR_OLS_chi2", "QLR_OLS", "LM_chi2", "LM"], []
    for n in (25, 50, 100):
        for place, k in enumerate(range(5, 16)):
            rates = _rates(n, k, None, reps, seed, methods=methods, draws=19, threads=threads)
            for name in ("QLR_OLS", "LM"):
                usual, exact = (text.split() for text in _TABLE_2[n, name])
                published = int(exact[place]) / 10 if exact else None
                ours = rates[f"{name}_chi2"]
                rows.append(Row((n, k, f"{name}_chi2"), int(usual[place]) / 10, ours, rates[name]))
                rows.append(Row((n, k, name), published, rates[name], rates[name]))
    notes = (
        _DESIGN_NOTE,
        "The default is the Monte Carlo test of the same statistic, with the paper's 19 draws. The "
        "printed Monte Carlo column of QLR_OLS at n = 100 repeats that at n = 25 and is left out.",
    )
    quantity = "Percent of true hypotheses rejected at the 5% level, five equations"
    return Replication(f"{_PAPER}, Table 2", quantity, ("n", "k", "test"), rows, reps, seed, notes)


def table_3(reps: int, seed: int, threads: int | None) -> Replication:
    rows, column = [], 0
    for place, matrix in enumerate(["diagonal", *_SIGMA]):
        sigma = _covariance(_SIGMA[matrix]) if place else None
        closed = {m: row[place] for m, row in _TABLE_3_CLOSED.items() if place < len(row)}
        shared = (25, 5, sigma, reps, seed)
        default = _rates(*shared, methods=[*_TABLE_3, *closed], threads=threads)
        for draws in (19, 99) if place else (19,):
            rates = _rates(
                *shared, methods=list(_TABLE_3), draws=draws, as_published=True, threads=threads
            )
            for name, row in _TABLE_3.items():
                rows.append(
                    Row((matrix, name, draws), row[column] / 10, rates[name], default[name])
                )
            column += 1
        for name, published in closed.items():
            exact = default[name.removesuffix("_chi2")]
            rows.append(Row((matrix, name, 0), published / 10, default[name], exact))
    notes = (
        _DESIGN_NOTE,
        "The matrices are numbered as in the paper's Table 1. Table 3 heads them otherwise: its "
        "columns Sigma_2, Sigma_3 and Sigma_4 belong to Sigma_3, Sigma_4 and Sigma_2, and its "
        "Bonferroni row for FS_min to the geometric levels.",
        "The default is the exact test of the same statistic: in closed form for FS_min and FS_x, "
        "and otherwise with 199 draws.",
    )
    quantity = "Percent rejected at the 5% level, five equations, n = 25, k = 5"
    keys = ("sigma", "test", "draws")
    return Replication(f"{_PAPER}, Table 3", quantity, keys, rows, reps, seed, notes)


def _covariance(triangle: str) -> Floats:
    upper = np.zeros((_EQUATIONS, _EQUATIONS))
    upper[np.triu_indices(_EQUATIONS)] = [float(entry) for entry in triangle.split()]
    return upper + np.triu(upper, 1).T


def _rates(
    n: int, k: int, sigma: Floats | None, reps: int, seed: int, **settings: Any
) -> dict[str, float]:
    """The percent rejected by each method."""
    rates: Counter[str] = Counter()
    for design in range(min(_DESIGNS, reps)):
        generator = np.random.default_rng([seed, design, n, k])
        shared = np.column_stack([np.ones(n), generator.standard_normal((n, k - 2))])
        own = generator.standard_normal((_EQUATIONS, n))
        tests = independence([(None, np.column_stack([shared, column])) for column in own])
        count = len(range(design, reps, _DESIGNS))
        settings.update(reps=count, levels=0.05, seed=int(generator.integers(2**63)))
        if sigma is None:
            study = tests.true_size(**settings)
        else:
            study = tests.power(1, truth={"sigma": sigma}, **settings)
        for row in study.rejections.to_dict("records"):
            if row["effect"] == (sigma is not None):
                rates[row["method"]] += 100 * row["rate"] * count / reps
    return dict(rates)
