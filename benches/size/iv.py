"""The size and power of tests with instruments: `python -m benches.size.iv [TABLE...]`.

Each cell is size / power in percent, at the 5% level. The effect is 2.8 standard deviations of
2SLS with the first stage known, to either side. The core's study is called directly,
so that the first stage's variance can differ from the equation's.
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import truesize as ts
from truesize._base.engine import Errors, Run
from truesize._inference import Reference
from truesize._models.cluster import Truth
from truesize._models.iv.robust import METHODS

# By column: the kind of covariance, and the method.
COLUMNS = {
    "2SLS t, HC1": ("1", "uncorrected"),
    "Asymptotic, HC1": ("1", "asymptotic"),
    "Asymptotic": ("3", "asymptotic"),
    "AR": ("3", "ar"),
    "Default": ("3", "analytic"),
    "`hc2`": ("2", "analytic"),
    "`classical`": ("classical", "analytic"),
}
FEW = {name: COLUMNS[name] for name in ("2SLS t, HC1", "Asymptotic", "AR", "Default", "`hc2`")}
Columns = dict[str, tuple[str, str]]


@dataclass(frozen=True)
class Case:
    n: int
    k: int
    strength: float
    """What the instruments explain, over the mean variance of their orthonormal coefficients."""
    variance: str = "equal"
    """`unequal` is 0.2 + z1^2, or 0.2 + w^2 in a test of w. Under `crossed`, x's variance follows
    the last instrument, and its correlation with the error changes sign with z1."""
    z: str = "normal"
    clusters: int = 0
    other: float | None = None
    """The strength of a second endogenous regressor."""
    tested: str = "x"
    endogeneity: float | None = None
    errors: str = "normal"
    weights: str = ""
    """Lognormal weights that are the errors' `precisions`, or `unrelated` to them."""
    levels: int = 0
    """Of an absorbed effect. With clusters, there are effects of those and of so many periods."""

    @property
    def hypothesis(self) -> list[str]:
        return [f"{term} = 0" for term in self.tested.split()]


class Design:
    def __init__(self, case: Case, generator: np.random.Generator) -> None:
        n, k, count = case.n, case.k, 1 + (case.other is not None)
        g = np.arange(n)
        if case.clusters:
            shares = np.exp(0.5 * generator.standard_normal(case.clusters))
            sizes = 2 + generator.multinomial(n - 2 * case.clusters, shares / shares.sum())
            g = np.repeat(np.arange(case.clusters), sizes)
        values = generator.standard_normal((n, k + 1))
        if case.clusters:
            values = (values + generator.standard_normal((case.clusters, k + 1))[g]) / np.sqrt(2)
        w, Z = values[:, 0], values[:, 1:]
        Z = {"normal": Z, "lognormal": np.exp(Z), "dummy": (Z > 0.5) * 1.0}[case.z]
        Z = (Z - Z.mean(0)) / Z.std(0).clip(1e-9)
        weights = np.exp(generator.standard_normal(n)) if case.weights else np.ones(n)
        weights /= weights.mean()
        level = generator.permutation(n) % max(case.levels, 1)
        groups = [level, *[g] * bool(case.clusters and case.levels)]
        W = np.hstack([w[:, None], *(pd.get_dummies(own).to_numpy(float) for own in groups)])
        roots = np.sqrt(weights)[:, None]
        net = Z * roots - W * roots @ np.linalg.lstsq(W * roots, Z * roots)[0]

        driver = w if case.tested == "w" else Z[:, 0]
        sd = np.sqrt(0.2 + driver**2) if case.variance != "equal" else np.ones(n)
        first_sd = np.sqrt(0.2 + Z[:, -1] ** 2) if case.variance == "crossed" else sd
        factor = roots[:, 0] if case.weights == "unrelated" else 1.0
        sd, first_sd = (
            own * factor / np.sqrt(np.mean((own * factor) ** 2)) for own in (sd, first_sd)
        )
        rho = case.endogeneity or (0.95 if case.strength < 16 else 0.6)
        signs = np.where(Z[:, 0] > 0, 1, -1) if case.variance == "crossed" else 1
        self.loadings = np.zeros((count + 1, count + 1, n))
        self.loadings[0, 0] = sd
        for j in range(1, count + 1):
            self.loadings[j, 0], self.loadings[j, j] = (
                rho * signs * first_sd,
                np.sqrt(1 - rho**2) * first_sd,
            )
        self.case, self.correlation = case, 0.3 * bool(case.clusters)

        def covariance(weights: np.ndarray) -> np.ndarray:
            """Of these combinations, a column each, of shocks with unit variance."""
            sums = np.add.reduceat(weights, np.flatnonzero(np.diff(g, prepend=-1)))
            return (1 - self.correlation) * weights.T @ weights + self.correlation * sums.T @ sums

        Q = np.linalg.qr(net)[0]
        R = np.linalg.qr(generator.standard_normal((k, count)))[0]
        noise = np.trace(covariance(Q * first_sd[:, None])) / k
        added = Q @ R * np.sqrt(noise * np.array([case.strength, case.other][:count]))
        self.means = (added + 0.5 * w[:, None] * roots).T.copy()

        names = ["x", "x2"][:count]
        self.data = pd.DataFrame({"w": w, "g": g, "level": level, "pop": weights})
        self.data[[f"z{j}" for j in range(k)]] = Z
        self.data[["y", *names]] = generator.standard_normal((n, count + 1))
        effects = " | level" + " + g" * bool(case.clusters) if case.levels else ""
        instruments = " + ".join(f"z{j}" for j in range(k))
        self.formula = f"y ~ w + [{' + '.join(names)} ~ {instruments}]{effects}"

        own = (
            np.linalg.pinv(np.hstack([self.means.T, W * roots]))[count * (case.tested == "w")] * sd
        )
        self.effect = 2.8 * np.sqrt(covariance(own)) if case.strength else 0.0

    def fit(self, kind: str) -> ts.IvFit:
        case, options = self.case, {"cov": kind}
        if kind != "classical":
            options = (
                {"cov": f"cr{kind}", "cluster": "g"} if case.clusters else {"cov": f"hc{kind}"}
            )
        return ts.iv(self.formula, self.data, **options, weights="pop" if case.weights else None)

    def rates(self, columns: Columns, reps: int, seed: int) -> np.ndarray:
        """By column, the size and the power. A quarter as many samples serve the latter."""
        found = np.empty((len(columns), 2))
        errors = Errors("skewed", 3.0) if self.case.errors == "skewed" else Errors()
        shocks = Truth(np.ones(self.case.n), self.correlation, 0.0)
        truth = (
            shocks.errors(self.fit("1")._model, errors, len(self.loadings)),
            self.loadings,
            self.means,
        )
        for kind in {kind for kind, _ in columns.values()}:
            fit = self.fit(kind)
            H, model = fit._hypothesis(self.case.hypothesis).H, fit._model
            runs = []
            for side, count in ((0, reps), (1, reps // 8), (-1, reps // 8)):
                hypothesis = (H, np.full(len(H), side * self.effect))
                run = Run(3 * seed + side + 1, count, threads=1)
                rows = model.instruments.study(hypothesis, truth, "2sls", METHODS[1:], run)
                rows[0] = Reference(len(H), model.usual_df).pvalue(np.abs(rows[0]))
                assert not np.isnan(rows).any()
                runs.append(np.mean(rows <= 0.05, axis=1))
            for i, (own, method) in enumerate(columns.values()):
                if own == kind:
                    size, *power = (rates[METHODS.index(method)] for rates in runs)
                    found[i] = size, np.mean(power)
        return 100 * found


def designs(case: Case, count: int, seed: int = 0) -> Iterator[Design]:
    """Those that the package refuses, for an instrument that rests on one row, are drawn again."""
    generator = np.random.default_rng(seed)
    while count:
        design = Design(case, generator)
        try:
            design.fit("3").test(case.hypothesis)
        except ts.TruesizeError:
            continue
        count -= 1
        yield design


def header(first: str, columns: Columns) -> None:
    print(f"| {first} | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")


def table(cases: list[tuple[str, Case]], columns: Columns) -> None:
    """10,000 samples a row, on 20 draws of the design."""
    header("n, k, strength", columns)
    for words, case in cases:
        rates = np.mean([d.rates(columns, 500, i) for i, d in enumerate(designs(case, 20))], 0)
        name = f"{case.n}, {case.k}, {case.strength:g}{'; ' * bool(words)}{words}"
        print(f"| {name} | {' | '.join(f'{s:.1f} / {p:.0f}' for s, p in rates)} |", flush=True)


def designed() -> None:
    cases = [
        ("", Case(25, 1, 1)),
        ("", Case(25, 1, 64)),
        ("lognormal z, unequal", Case(50, 1, 4, "unequal", "lognormal")),
        ("10 clusters, unequal", Case(60, 1, 4, "unequal", clusters=10)),
        ("unequal", Case(25, 2, 16, "unequal")),
        ("", Case(25, 5, 64)),
        ("", Case(25, 10, 64)),
        ("unequal", Case(50, 5, 4, "unequal")),
        ("", Case(50, 5, 64)),
        ("", Case(50, 10, 64)),
        ("lognormal z, unequal", Case(100, 5, 16, "unequal", "lognormal")),
        ("crossed", Case(200, 10, 0, "crossed")),
        ("", Case(200, 10, 64)),
        ("30 clusters, unequal", Case(180, 3, 16, "unequal", clusters=30)),
        ("another regressor at 1, unequal", Case(50, 3, 64, "unequal", other=1)),
        ("another regressor at 400, unequal", Case(200, 3, 64, "unequal", other=400)),
        ("a control, unequal", Case(50, 1, 1, "unequal", tested="w")),
        ("a control, unequal", Case(200, 3, 400, "unequal", tested="w")),
    ]
    table(cases, COLUMNS)


def weighted_and_absorbed() -> None:
    panel = {"clusters": 20, "levels": 6}
    cases = [
        ("weights are precisions", Case(100, 1, 4, weights="precisions")),
        ("weights are unrelated", Case(100, 1, 4, weights="unrelated")),
        ("weights are unrelated, unequal", Case(100, 3, 16, "unequal", weights="unrelated")),
        ("the same, a control", Case(100, 3, 16, "unequal", tested="w", weights="unrelated")),
        ("25 effects, unequal", Case(100, 1, 4, "unequal", levels=25)),
        ("25 effects, unequal", Case(100, 3, 16, "unequal", levels=25)),
        ("20 clusters, two effects, unequal", Case(120, 1, 4, "unequal", **panel)),
        ("the same", Case(120, 3, 16, "unequal", **panel)),
        ("the same, unrelated weights", Case(120, 3, 16, "unequal", weights="unrelated", **panel)),
        (
            "the same, a control",
            Case(120, 2, 4, "unequal", tested="w", weights="unrelated", **panel),
        ),
        ("unequal", Case(1_000, 20, 64, "unequal")),
    ]
    table(cases, FEW)


def random_case(kind: str, generator: np.random.Generator) -> Case:
    def pick(*options: object) -> Any:
        return options[generator.integers(len(options))]

    clusters = pick(0, 0, 0, 10, 20, 30)
    n = 6 * clusters or pick(25, 50, 100, 200)
    k = pick(*{"one": (1,), "several": (2, 3, 5, 10), "control": (1, 2, 3, 5)}.get(kind, (2, 3, 5)))
    extras = {"weights": pick("precisions", "unrelated"), "levels": pick(0, 3, n // 8)}
    return Case(
        n,
        min(k, 5) if clusters == 10 else k,
        pick(0, 1, 4, 16, 64, 400),
        pick("equal", "unequal", "crossed"),
        pick("normal", "lognormal", "dummy"),
        clusters,
        pick(1, 16, 400) if kind in ("subset", "joint") else None,
        {"control": "w", "joint": "x w"}.get(kind, "x"),
        pick(0.3, 0.6, 0.95),
        pick("normal", "skewed"),
        **(extras if kind == "weights" else {}),
    )


def sweep(count: int = 60, reps: int = 2_000) -> None:
    """Random designs: the mean size, how many pass 6.5, the worst, and the power if strong."""
    columns = {name: COLUMNS[name] for name in ("2SLS t, HC1", "Asymptotic", "AR", "Default")}
    header("Test", columns)
    titles = {
        "one": "One instrument",
        "several": "2 to 10 instruments",
        "subset": "One of two regressors",
        "control": "A control",
        "joint": "One of two regressors, and a control",
        "weights": "Weights and effects, 2 to 5 instruments",
    }
    for seed, (kind, title) in enumerate(titles.items()):
        generator = np.random.default_rng(seed)
        cases = [random_case(kind, generator) for _ in range(count)]
        rates = np.array(
            [next(designs(c, 1, i)).rates(columns, reps, i) for i, c in enumerate(cases)]
        )
        power = rates[[case.strength >= 16 for case in cases], :, 1].mean(0)
        cells = (
            f"{size.mean():.1f}, {np.sum(size > 6.5)}, {size.max():.1f} / {own:.0f}"
            for size, own in zip(rates[..., 0].T, power, strict=True)
        )
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
        print("The default's worst:", cases[rates[:, -1, 0].argmax()], file=sys.stderr)


def overidentified(count: int = 40, reps: int = 2_000) -> None:
    """The over-identification test's size on random designs, summed up as in `sweep`."""
    generator, sizes = np.random.default_rng(0), []
    for i in range(count):
        design = next(designs(random_case("several", generator), 1, i))
        instruments, g = design.fit("3")._model.instruments, design.data.g.to_numpy()
        shape = (2, reps, 2, design.case.n)
        is_skewed = design.case.errors == "skewed"
        own, common = (
            (generator.chisquare(3, shape) - 3) / 6**0.5
            if is_skewed
            else generator.normal(size=shape)
        )
        shocks = (
            np.sqrt(1 - design.correlation) * own + np.sqrt(design.correlation) * common[..., g]
        )
        rejected = np.zeros(2)
        for y, v in np.einsum("asn,rsn->ran", design.loadings, shocks):
            problem = instruments.reduce(y, (design.means + v).T).problem(np.zeros((0, 3)))
            rejected += [problem.test(np.zeros(0), m).pvalue <= 0.05 for m in ("asymptotic", "ar")]
        sizes.append(100 * rejected / reps)
    for name, size in zip(("chi-square", "default"), np.transpose(sizes), strict=True):
        print(f"J, {name}: {size.mean():.1f}, {np.sum(size > 6.5)}, {size.max():.1f}")


TABLES = {
    table.__name__: table for table in (designed, weighted_and_absorbed, sweep, overidentified)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ts.TruesizeWarning)
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
        print()
