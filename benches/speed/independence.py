"""The tests of independence, with 9,999 draws, beside the same loop batched in NumPy."""

from collections.abc import Iterator

import numpy as np
from scipy import special

import truesize as ts

from ..harness import Row, cpu_seconds

EQUATIONS, PERIODS, WIDTH, DRAWS = 5, 25, 5, 9_999
WITHOUT_LR = ["QLR_OLS", "QLR_GLS", "F_min", "F_x", "FS_min", "FS_x"]
# Batches of this size stay in the cache, which NumPy rewards.
BATCH = 1_000


def batched_statistics(errors: np.ndarray, bases: np.ndarray, iterate: bool) -> dict:
    """From errors by equation, replication and period, and each equation's orthonormal basis."""
    p, count, n = errors.shape
    k, upper = bases.shape[2], np.triu_indices(p, 1)
    E = errors - errors @ bases @ bases.transpose(0, 2, 1)
    E = np.ascontiguousarray(
        (E / np.sqrt(np.einsum("irt,irt->ir", E, E))[..., None]).swapaxes(0, 1)
    )
    stacked = bases.transpose(1, 0, 2).reshape(n, p * k)
    R, G = E @ E.transpose(0, 2, 1), stacked.T @ stacked
    C = (E.reshape(-1, n) @ stacked).reshape(count, p, p, k)
    found = {
        "LM": n * (R[:, upper[0], upper[1]] ** 2).sum(1),
        "QLR_OLS": -n * np.linalg.slogdet(R)[1],
    }

    scores = np.empty((count, p))
    for i in range(p):
        order = np.roll(np.arange(p), -i - 1)
        own = C[:, order, i]
        T = R[:, order[:, None], order] - own @ own.transpose(0, 2, 1)
        rest = np.linalg.cholesky(T)[:, -1, -1] ** 2
        scores[:, i] = -np.log(special.betainc((n - k - p + 1) / 2, (p - 1) / 2, rest))
    found |= {"F_min": scores.max(1), "F_x": scores.sum(1)}

    S, value, active = R, found["QLR_OLS"].copy(), np.arange(count)
    for _ in range(1000 if iterate else 1):
        P = np.linalg.inv(S)
        matrix = (P[:, :, None, :, None] * G.reshape(p, k, p, k)).reshape(-1, p * k, p * k)
        right = np.einsum("rij,rjia->ria", P, C).reshape(-1, p * k, 1)
        d = np.linalg.solve(matrix, right).reshape(-1, p, k)
        linear = np.einsum("ria,rjia->rij", d, C)
        fitted = (d.swapaxes(0, 1) @ bases.transpose(0, 2, 1)).swapaxes(0, 1)
        S = R - linear - linear.transpose(0, 2, 1) + fitted @ fitted.transpose(0, 2, 1)
        new = -n * np.linalg.slogdet(S)[1]
        moving = new - value[active] > n * 1e-9
        value[active] = new
        found.setdefault("QLR_GLS", new)
        if not iterate or not moving.any():
            break
        S, R, C, active = S[moving], R[moving], C[moving], active[moving]
    return found | ({"LR": value} if iterate else {})


def batched_tests(Y: np.ndarray, X: np.ndarray, iterate: bool) -> tuple[dict, dict]:
    bases, generator = np.linalg.qr(X)[0], np.random.default_rng(0)
    observed = {name: v[0] for name, v in batched_statistics(Y[:, None], bases, iterate).items()}
    counts = dict.fromkeys(observed, 1)
    for first in range(0, DRAWS, BATCH):
        errors = generator.standard_normal((EQUATIONS, min(BATCH, DRAWS - first), PERIODS))
        for name, values in batched_statistics(errors, bases, iterate).items():
            counts[name] += (values >= observed[name]).sum()
    return observed, {name: count / (DRAWS + 1) for name, count in counts.items()}


def comparison(own: int, iterate: bool) -> Row:
    generator = np.random.default_rng(own)
    X = generator.standard_normal((EQUATIONS, PERIODS, WIDTH))
    X[:, :, : WIDTH - own] = X[0, :, : WIDTH - own]
    X[:, :, 0] = 1
    # Correlated errors are our slowest case: no replication's LR stops early by passing the data's.
    Y = generator.standard_normal((EQUATIONS, PERIODS)) + generator.standard_normal(PERIODS)
    pairs, statistics = list(zip(Y, X, strict=True)), WITHOUT_LR + ["LR"] * iterate

    def ours(responses: list = pairs) -> ts.Independence:
        return ts.independence(responses, statistics=statistics, threads=1)

    null = generator.standard_normal((EQUATIONS, PERIODS))
    result, (observed, pvalues) = (
        ours(list(zip(null, X, strict=True))),
        batched_tests(null, X, iterate),
    )
    for name, value in observed.items():
        np.testing.assert_allclose(result.statistics[name], value, rtol=1e-6)
        np.testing.assert_allclose(result.pvalues[name], pvalues[name], atol=0.03)
    return Row(
        f"Independence, 9,999 draws, (5,25,5), {own} of 5 regressors unshared, "
        + ("with LR" if iterate else "without LR"),
        "batched NumPy",
        cpu_seconds(ours),
        cpu_seconds(lambda: batched_tests(Y, X, iterate), budget=0),
        10 if iterate else 15,
    )


def growth() -> Row:
    def seconds(periods: int) -> float:
        generator = np.random.default_rng(0)
        Y = generator.standard_normal((EQUATIONS, periods))
        pairs = [(y, generator.standard_normal((periods, WIDTH))) for y in Y]
        return cpu_seconds(lambda: ts.independence(pairs, statistics=WITHOUT_LR, threads=1))

    work = "Independence, 9,999 draws, (5,500,5)"
    return Row(work, "the same at (5,50,5)", seconds(500), seconds(50), 12, at_most=True)


def rows() -> Iterator[Row]:
    # With four unshared regressors LR does not exist, so three is its hardest design.
    for own, iterate in ((1, False), (4, False), (1, True), (3, True)):
        yield comparison(own, iterate)
    yield growth()
