"""A heteroscedastic replication beside batched NumPy, and growth with the number of rows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Run
from truesize._core.engine import draw_errors
from truesize._replicate.gls import designs

from ..harness import Row, cpu_seconds, peak_bytes

REPS = 4_000
LARGE = """
import numpy as np, truesize as ts, scipy.special
X = np.random.default_rng(0).uniform(size=({rows}, 4)); X[:, 0] = 1
y = np.random.default_rng(1).normal(size={rows}) * np.sqrt(X.sum(1))
"""
FIT_AND_TEST = "ts.gls((y, X), variance=X).test('x1 = 0')"


def outer(*factors):
    """Row by row, so that every weighted cross-product becomes one matrix product."""
    result = factors[0]
    for factor in factors[1:]:
        result = (result[:, :, None] * factor[:, None, :]).reshape(len(factor), -1)
    return result


def solve(matrices, vectors):
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def is_definite(matrices):
    """NumPy's batched Cholesky raises for the whole batch, so eliminate by hand."""
    rest, result = matrices.transpose(1, 2, 0), True
    while len(rest):
        result = result & (rest[0, 0] > 0)
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[0, 0])
    return result


class Batched:
    """The F statistic of the slopes for a batch of responses, one per row."""

    def __init__(self, X, Z):
        (self.T, self.n), self.k = X.shape, Z.shape[1]
        self.X, self.Z = X, Z = np.linalg.qr(X)[0], np.linalg.qr(Z)[0]
        self.XX, self.ZZ, self.ZX, self.ZXX = outer(X, X), outer(Z, Z), outer(Z, X), outer(Z, X, X)
        self.nu = 2 * (self.k - 1)

    def weighted(self, y, s):
        w = 1 / s
        A = (w @ self.XX).reshape(-1, self.n, self.n)
        beta = solve(A, (w * y) @ self.X)
        return w, A, beta, y - beta @ self.X.T

    def statistic(self, y, s):
        w, A, beta, u = self.weighted(y, s)
        precision = A[:, 1:, 1:] - A[:, 1:, :1] * (A[:, :1, 1:] / A[:, :1, :1])
        wald = np.einsum("ri,rij,rj->r", beta[:, 1:], precision, beta[:, 1:])
        return wald / np.einsum("rt,rt->r", w * u, u) * (self.T - self.n) / (self.n - 1)

    def squares(self, y):
        return (y - y @ self.X @ self.X.T) ** 2

    def amemiya(self, y):
        squares = self.squares(y)
        m = squares.mean(1, keepdims=True)

        def repaired(gamma):
            s = gamma @ self.Z.T
            kept = 0.8 * m / (m - np.minimum(s.min(1, keepdims=True), 0.2 * m))
            return m + kept * (s - m)

        w2 = 1 / repaired(squares @ self.Z) ** 2
        gamma = solve((w2 @ self.ZZ).reshape(-1, self.k, self.k), (w2 * squares) @ self.Z)
        return self.statistic(y, repaired(gamma))

    def objective(self, y, s):
        w, A, _, u = self.weighted(y, s)
        logs = np.log(s).sum(1)
        f = logs + np.einsum("rt,rt->r", w * u, u) + np.linalg.slogdet(A)[1]
        return f + self.nu * (logs / self.T + np.log(w.mean(1))), w, A, u

    def step(self, w, A, u, is_first):
        T, n, k, nu = self.T, self.n, self.k, self.nu
        inverse, w2, p = np.linalg.inv(A), w * w, w / w.sum(1, keepdims=True)
        leverage = w * (inverse.reshape(-1, n * n) @ self.XX.T)
        gain = w * u * u + leverage + nu * p
        score, centre = (w * (gain - 1 - nu / T)) @ self.Z, (w * p) @ self.Z
        M = ((w2 @ self.ZXX).reshape(-1, k * n, n) @ inverse).reshape(-1, k, n, n)
        traces = M.reshape(-1, k, n * n) @ M.transpose(0, 3, 2, 1).reshape(-1, n * n, k)
        pull = nu * centre[:, :, None] * centre[:, None, :]
        K, scoring = np.empty_like(pull), np.ones(len(w), dtype=bool)
        if not is_first:
            E = ((w2 * u) @ self.ZX).reshape(-1, k, n)
            K = ((w2 * (2 * gain - 1 - nu / T)) @ self.ZZ).reshape(-1, k, k)
            K -= 2 * E @ inverse @ E.transpose(0, 2, 1).copy() + traces + pull
            scoring = ~is_definite(K)
        diagonal = w2[scoring] * (1 - 2 * leverage[scoring] + nu * p[scoring])
        K[scoring] = (diagonal @ self.ZZ).reshape(-1, k, k) + traces[scoring] - pull[scoring]
        step = solve(K, score)
        return step @ self.Z.T, np.einsum("ri,ri->r", score, step), scoring

    def preml(self, y):
        """Samples leave the batch as they converge, by the core's own rule."""
        s = np.repeat(self.squares(y).sum(1, keepdims=True) / (self.T - self.n), self.T, axis=1)
        result, active, left = s.copy(), np.arange(len(y)), y
        state = self.objective(left, s)
        for number in range(500):
            direction, decrement, scoring = self.step(*state[1:], number == 0)
            length = 1 / np.maximum((direction * state[1]).min(1) / -0.7, 1)
            going = decrement >= np.where(scoring, 1e-8, 1e-4)
            result[active] = s + length[:, None] * direction
            active, left, s, direction, decrement, length, before = (
                v[going] for v in (active, left, s, direction, decrement, length, state[0])
            )
            if not len(active):
                break
            state = self.objective(left, result[active])
            before = before + (decrement < 1e-8 * self.T)
            while (short := state[0] >= before - 1e-4 * length * decrement).any():
                length[short] /= 2
                trial = self.objective(left[short], (s + length[:, None] * direction)[short])
                for whole, part in zip(state, trial, strict=True):
                    whole[short] = part
            s = s + length[:, None] * direction
        return self.statistic(y, result)


def replication(name: str) -> Row:
    cell = list(designs(0))[-2]
    model = ts.gls((None, cell.X), variance=cell.Z, estimator=name)._model
    tested, truth = (np.eye(4)[1:], np.zeros(3)), ErrorProcess(scales=np.sqrt(cell.Z @ cell.gamma))
    run = Run(0, REPS, threads=1)
    responses = draw_errors(NORMAL, 1, 20, run) * truth.scales
    baseline = getattr(Batched(cell.X, cell.Z), name)

    def ours():
        return model.design.study(tested, truth, model.estimator, False, None, run).statistic

    def theirs(batches):
        return np.concatenate([baseline(batch) for batch in np.split(responses, batches)])

    np.testing.assert_allclose(ours(), theirs(1), rtol=1e-6)
    # NumPy gets its best batch size, and its draws are not counted.
    best = min(cpu_seconds(partial(theirs, batches), 0.5) for batches in (1, 4, 10))
    work = f"Heteroscedastic replication, T = 20, {name}"
    return Row(work, "batched NumPy", cpu_seconds(ours) / REPS, best / REPS, 10)


def growth() -> Iterator[Row]:
    times, peaks = [], []
    for rows in (1_000_000, 100_000):
        setup, names = LARGE.format(rows=rows), {}
        exec(setup, names)
        times.append(cpu_seconds(partial(exec, FIT_AND_TEST, names)))
        peaks.append(peak_bytes(setup, FIT_AND_TEST))
    work = "Heteroscedastic fit and test, 1,000,000 rows"
    yield Row(work, "100,000 rows", *times, 12, at_most=True)
    yield Row(f"{work}, memory", "100,000 rows", *peaks, 12, "B", at_most=True)


def rows() -> Iterator[Row]:
    yield replication("amemiya")
    yield replication("preml")
    yield from growth()
