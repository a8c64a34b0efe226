"""SUR: replications beside batched NumPy and gretl, and single fits beside linearmodels."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.testing import assert_allclose

import truesize as ts
from truesize._base.engine import NORMAL, ErrorProcess, Run
from truesize._core.engine import draw_errors, instruction_sets

from ..harness import Row, cpu_seconds, gretl, in_turns, installed, peak_bytes, wall_seconds


class Problem:
    """M equations of T periods and k regressors. The test equates two equations' last slopes."""

    def __init__(self, M: int, T: int, k: int, ar1: bool = False) -> None:
        self.shape, self.ar1, rng = (M, T, k), ar1, np.random.default_rng(0)
        self.X = np.concatenate([np.ones((M, T, 1)), rng.normal(size=(M, T, k - 1))], axis=2)
        self.sigma = 0.5 + 0.5 * np.eye(M)
        self.y = np.linalg.cholesky(self.sigma) @ rng.normal(size=(M, T))
        self.H = np.zeros((1, M * k))
        self.H[0, [k - 1, 2 * k - 1]] = 1, -1
        self.model = ts.sur([(None, X) for X in self.X], ar1=ar1)._system.model

    def simulate(self, count: int, threads: int = 1, isa: str | None = None) -> np.ndarray:
        truth = ErrorProcess(sigma=self.sigma, rho=[0.5 * self.ar1] * self.shape[0])
        run = Run(0, count, threads=threads, isa=isa)
        return self.model.study((self.H, np.zeros(1)), truth, None, None, run).statistic

    def seconds(self, count: int, isa: str | None = None) -> float:
        return cpu_seconds(partial(self.simulate, count, 1, isa)) / count

    def fit_and_test(self) -> object:
        fit = ts.sur(list(zip(self.y, self.X, strict=True)), ar1=self.ar1)
        return fit.test((self.H, 0), method="analytic")


def numpy_seconds(problem: Problem, count: int) -> float:
    """Two-step SUR and the t test on a batch, from fixed moments. Drawing is not counted."""
    M, T, k = problem.shape
    normals = draw_errors(NORMAL, M, T, Run(0, count)).reshape(count, M, T)
    y = np.linalg.cholesky(problem.sigma) @ normals
    Z, R = np.linalg.qr(problem.X)
    joint = Z.transpose(1, 0, 2).reshape(T, M * k)
    moments = (joint.T @ joint).reshape(M, k, M, k)
    row = np.linalg.solve(R.transpose(0, 2, 1), problem.H.reshape(M, k, 1)).ravel()

    def batch() -> np.ndarray:
        crossed = (y.reshape(-1, T) @ joint).reshape(count, M, M, k)
        own = np.einsum("biik->ibk", crossed)
        residuals = y - (own @ Z.transpose(0, 2, 1)).transpose(1, 0, 2)
        S = np.linalg.inv(residuals @ residuals.transpose(0, 2, 1) / T)
        normal = (S[:, :, None, :, None] * moments).reshape(count, M * k, M * k)
        score = np.einsum("bij,bjik->bik", S, crossed).reshape(count, M * k)
        solved = np.linalg.solve(normal, np.stack(np.broadcast_arrays(score, row), axis=2))
        total = np.einsum("bij,bij->b", S, y @ y.transpose(0, 2, 1))
        s2 = (total - np.einsum("bi,bi->b", score, solved[..., 0])) / (M * (T - k))
        return solved[..., 0] @ row / np.sqrt(s2 * (solved[..., 1] @ row))

    assert_allclose(batch(), problem.simulate(count), rtol=1e-7, atol=1e-9)
    return cpu_seconds(batch) / count


def beside_gretl(problem: Problem, count: int) -> tuple[float, float | None]:
    M, T, k = problem.shape
    columns = {f"x{i}_{j}": problem.X[i, :, j] for i in range(M) for j in range(1, k)}
    columns |= {f"y{i}": problem.y[i] for i in range(M)}
    lines = [",".join(map(repr, row)) for row in np.column_stack([*columns.values()]).tolist()]
    files = {"data.csv": "\n".join([",".join(columns), *lines]) + "\n"}
    equations = [
        f"equation y{i} const " + " ".join(f"x{i}_{j}" for j in range(1, k)) for i in range(M)
    ]
    test = [
        "estimate model method=sur --quiet",
        "scalar t = (H * $coeff) / sqrt(qform(H, $vcv))",
    ]

    def script(loops: int) -> str:
        return "\n".join(
            [
                "set verbose off\nopen data.csv --quiet\nmodel <- system",
                *equations,
                f"end system\nmatrix H = {{{', '.join(map(str, problem.H[0]))}}}",
                f"matrix C = cholesky(0.5 + 0.5 * I({M}))'",
                *test,
                'printf "%.12g\\n", t',
                f"loop {loops}\nmatrix U = mnormal({T}, {M}) * C",
                *(f"series y{i} = U[,{i + 1}]" for i in range(M)),
                *test,
                "endloop\n",
            ]
        )

    if (once := gretl(script(1), files)) is None:
        return problem.seconds(count), None
    fit = ts.sur(list(zip(problem.y, problem.X, strict=True)), dof="none")
    ours = fit.test((problem.H, 0), method="uncorrected").statistic
    assert_allclose(float(once[0].split("\nDone")[0].split()[-1]), ours, rtol=1e-7)
    start_up = min(gretl(script(1), files)[1] for _ in range(3))
    return in_turns(
        lambda: cpu_seconds(partial(problem.simulate, count), 0.3) / count,
        lambda: (gretl(script(count + 1), files)[1] - start_up) / count,
    )


def linearmodels_seconds(problem: Problem) -> float | None:
    if not installed("linearmodels"):
        return None
    from linearmodels.system import SUR

    pairs = list(zip(problem.y, problem.X, strict=True))

    def theirs() -> float:
        model = SUR({f"eq{i}": {"dependent": y, "exog": X} for i, (y, X) in enumerate(pairs)})
        fit, row = model.fit(method="gls", cov_type="unadjusted"), problem.H[0]
        return row @ fit.params.to_numpy() / np.sqrt(row @ fit.cov.to_numpy() @ row)

    ours = ts.sur(pairs, dof="none").test((problem.H, 0), method="uncorrected")
    assert_allclose(theirs(), ours.statistic, rtol=1e-7)
    return cpu_seconds(theirs)


def schemes() -> Row:
    problem, draws = Problem(2, 20, 3), 100_000
    fit = ts.sur(list(zip(problem.y, problem.X, strict=True)), ar1=True)

    def seconds(resample: str) -> float:
        test = partial(fit.test, (problem.H, 0), resample=resample, draws=draws, threads=1)
        return cpu_seconds(test, 0) / draws

    pair = in_turns(partial(seconds, "signs"), partial(seconds, "normal"), 5)
    return Row("SUR draw with signs (2, 20, 3), AR(1)", "a normal draw", *pair, 1.3)


def replications() -> Iterator[Row]:
    for shape, count, targets in [
        ((2, 20, 3), 2000, (10, 100)),
        ((5, 25, 5), 400, (5, 40)),
        ((20, 200, 5), 32, (2, None)),
    ]:
        problem, work = Problem(*shape), f"SUR replication {shape}"
        # The baseline gets the batch size that suits it best.
        numpy = min(numpy_seconds(problem, count // part) for part in (1, 4))
        ours = problem.seconds(8 * count)
        yield Row(work, "batched NumPy", ours, numpy, targets[0])
        if targets[1]:
            yield Row(work, "gretl loop", *beside_gretl(problem, 10 * count), targets[1])
        if shape[0] == 2:
            serial = Problem(*shape, ar1=True).seconds(8 * count)
            yield Row(f"{work}, AR(1)", "batched NumPy, no AR(1)", serial, numpy, 6)


def growth() -> Iterator[Row]:
    problem, work = Problem(2, 20, 3, ar1=True), "SUR replication (2, 20, 3), AR(1)"
    scalar = problem.seconds(4000, "scalar")
    for isa in instruction_sets()[1:]:
        assert (problem.simulate(100, isa=isa) == problem.simulate(100, isa="scalar")).all()
        yield Row(f"{work}, {isa}", "scalar path", problem.seconds(16_000, isa), scalar)
    two, one = in_turns(*(partial(wall_seconds, problem.simulate, 10**6, n) for n in (2, 1)))
    yield Row(f"1,000,000 of {work}, two threads (wall time)", "one thread", two, one, 1.8)
    yield Row(
        f"1,000,000 of {work}",
        "100,000",
        cpu_seconds(partial(problem.simulate, 10**6)),
        cpu_seconds(partial(problem.simulate, 100_000)),
        12,
        at_most=True,
    )
    for T in (20_000, 200_000):
        work, baseline = f"SUR fit and corrected test (5, {T}, 5), AR(1)", "a tenth of the periods"
        fits = (Problem(5, periods, 5, True).fit_and_test for periods in (T, T // 10))
        pair = in_turns(*(partial(cpu_seconds, fit, 0) for fit in fits))
        yield Row(work, baseline, *pair, 12, at_most=True)
    setup = "from benches.speed.sur import Problem\nProblem(2, 20, 3).fit_and_test()\n"
    peaks = [
        peak_bytes(f"{setup}p = Problem(5, {T}, 5, True)\n{_RELEASE}", "p.fit_and_test()")
        for T in (200_000, 20_000)
    ]
    yield Row(f"{work}: peak memory", baseline, *peaks, 12, "B", at_most=True)


_RELEASE = "import ctypes; ctypes.CDLL(None).malloc_trim(0)"


def rows() -> Iterator[Row]:
    yield from replications()
    yield schemes()
    for shape, target in [((2, 20, 3), 20), ((10, 200, 5), None), ((50, 2000, 5), 5)]:
        problem = Problem(*shape)
        ours, theirs = cpu_seconds(problem.fit_and_test), linearmodels_seconds(problem)
        yield Row(
            f"SUR fit and corrected test {shape}", "linearmodels, uncorrected", ours, theirs, target
        )
    yield from growth()
