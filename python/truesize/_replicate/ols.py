"""Table 1 of Rothenberg (1984): size corrections and deficiencies under AR(1) errors."""

import math

from .._power.closed_forms import ar1_gls_expansion, ar1_ols_expansion
from .table import Replication, Row

# A1, B1, A2 and B2 as printed, by rho and r.
_PUBLISHED: dict[tuple[float, float], tuple[float | None, ...]] = {
    (0.0, 0.0): (5.0, 3.5, 3.0, 1.5),
    (0.0, 0.5): (5.0, 3.8, 5.0, 2.5),
    (0.0, 0.7): (5.0, 4.0, 8.8, 4.4),
    (0.0, 0.9): (5.0, 4.3, 28.6, 14.3),
    (0.0, 1.0): (None, 4.5),
    (0.5, 0.0): (3.6, 2.6, 3.0, 0.5),
    (0.5, 0.5): (5.0, 3.5, 9.3, 3.3),
    (0.5, 0.7): (6.5, 4.7, 15.1, 6.2),
    (0.5, 0.9): (9.3, 7.6, 37.6, 17.4),
    (0.5, 1.0): (11.0, 10.5),
    (0.7, 0.0): (2.8, 2.1, 3.0, -1.4),
    (0.7, 0.5): (3.6, 2.6, 11.4, 2.4),
    (0.7, 0.7): (5.0, 3.5, 19.1, 6.3),
    (0.7, 0.9): (10.0, 7.7, 45.3, 19.6),
    (0.7, 1.0): (19.0, 18.5),
}
_NOTES = (
    "Nothing is simulated. The default column has the errata applied: (6.10) prints 8 r rho in b "
    "where its derivation gives 4 r rho, which changes A2 wherever r rho > 0.",
    "A1 at rho = 0.7, r = 0.5 reads 3.6, and (6.9) gives 3.67. A1 at rho = 0, r = 1 is illegible. "
    "The all-lags test does not exist at r = 1.",
)


def table_1(reps: int, seed: int, threads: int | None) -> Replication:
    rows = []
    for (rho, r), published in _PUBLISHED.items():
        columns = (
            ("A1", "B1", "A2", "B2"),
            published,
            *(_figures(rho, r, p) for p in (True, False)),
        )
        rows += [Row((rho, r, name), *figures) for name, *figures in zip(*columns, strict=False)]
    return Replication(
        "Rothenberg (1984), Table 1: feasible GLS (1) and all-lags OLS (2) under AR(1) errors",
        "Size correction A and deficiency B, in observations, at t^2 = 3 and delta = t",
        ("rho", "r", "term"),
        rows,
        0,
        seed,
        _NOTES,
        decimals=2,
    )


def _figures(rho: float, r: float, as_published: bool) -> list[float]:
    t = math.sqrt(3)
    robust = [ar1_ols_expansion(rho, r, 1, as_published)] if r < 1 else []
    expansions = (ar1_gls_expansion(rho, r, 1), *robust)
    return [float(v) for e in expansions for v in (e.A(t), e.B(t, t))]
